//! What a new plan takes over, by name, from the plan before it and from the disk. At the start, the plan before is empty.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use model::{Access, Cause, EventCode, Hold, Origin, Plan, Quality, Sample, TagId};

use super::memory::Written;
use super::recall::fit;
use super::{DeviceState, Logic};
use crate::output::{Nature, Output};
use crate::retained::Retained;
use crate::timers::{TagTimer, Timer};
use crate::values::{Marked, Values};
use crate::watchdog::Watchdog;

/// Longer than a soft device takes to work a change through, and a bus to confirm an output.
const ECHO_TIME: Duration = Duration::from_millis(250);

/// Holds whose output or link has left the profile. No edit may restart what an interruption has stopped, so they
/// wait for an output of that name, and for the next link from that source.
#[derive(Clone, Debug, Default)]
pub(super) struct StrayHolds {
    by_output: HashMap<String, Hold>,
    by_source: HashMap<String, Hold>,
    /// The state in which a device that has been removed begins if it is put back, as that may hide an outage too.
    devices: HashMap<String, DeviceState>,
}

/// The plan before, as one tag of the new one sees it.
struct Former<'a> {
    logic: &'a Logic,
    /// The tag of the same name.
    tag: Option<TagId>,
    /// Its device has not been restarted.
    runs_on: bool,
}

impl Logic {
    /// The logic of `plan`, going on from this one. A device runs on unless it has been dismissed.
    pub fn restore(mut self, plan: Arc<Plan>, retained: &Retained) -> Self {
        let by_name: HashMap<&str, usize> =
            self.plan.devices.iter().zip(0..).map(|(device, n)| (&*device.name, n)).collect();
        let formers: Vec<Option<usize>> =
            plan.devices.iter().map(|device| by_name.get(&*device.name).copied()).collect();
        let runs_on: Vec<bool> =
            formers.iter().map(|former| former.is_some_and(|n| !self.devices[n].is_leaving())).collect();
        let mut new = Self {
            plan: plan.clone(),
            started: self.started,
            stride: self.stride,
            devices: self.successors(&plan, &formers),
            watchdogs: Watchdog::all(&plan, &self.watchdogs, self.now.instant),
            masters_to_check: (0..plan.devices.len()).collect(),
            to_drive: Marked::new(plan.catalog.len()),
            stray_holds: std::mem::take(&mut self.stray_holds),
            alarms: std::mem::take(&mut self.alarms),
            timers: std::mem::take(&mut self.timers),
            is_start: false,
            ..Self::empty(self.now)
        };
        new.alarms.end_plan();
        new.timers.end_plan();
        new.collect_stray_holds(&self);

        let unread = Sample::unread(Quality::bad(Cause::NotRead, "not read yet"));
        let mut samples = Vec::with_capacity(plan.catalog.len());
        for tag in plan.catalog.ids() {
            let runs_on = plan.point(tag).is_some_and(|(device, _)| runs_on[device]);
            let former = Former { logic: &self, tag: self.plan.catalog.find(plan.name(tag)), runs_on };
            new.restore_point(tag, &former, &unread);
            new.restore_calculation(tag, &self, former.tag, retained);
            let sample = match plan.rule(tag).origin.initial() {
                Some(_) => new.recall(tag, &self, former.tag, retained.recall(&plan, tag)),
                None => former.sample(&plan, tag),
            };
            samples.push(sample.unwrap_or_else(|| unread.clone()));
        }
        new.values = Values::new(&plan, samples);
        new.stray_holds.by_source.retain(|source, _| !is_linked_anew(&plan, &self.plan, source));

        new.restore_forces(&self);
        for (device, runs_on) in runs_on.into_iter().enumerate() {
            if !runs_on && new.devices[device].is_out() {
                new.interrupt_all(device);
            }
            new.mark_bad(device);
            new.announce_device(device);
        }
        for &tag in plan.awaited.keys() {
            new.watch_age(tag);
        }
        for index in 0..new.watchdogs.len() {
            new.enforce_watchdog(index);
        }
        new.announce_lost();
        new
    }

    /// What a reload changes at a device comes back from it a moment later, and is no request either. So the held
    /// outputs that can follow one of these `points` take no change of their sources for a while.
    pub(super) fn await_echoes(&mut self, points: &[TagId]) {
        let (plan, former) = (self.plan.clone(), std::mem::take(&mut self.former_inputs));
        let has_moved = |tag: &TagId| former.get(tag).is_none_or(|value| *value != self.sample(*tag).value);
        if self.outputs.values().all(|output| output.hold().is_none()) {
            return;
        }
        let mut moved: Vec<TagId> = points.iter().copied().filter(has_moved).collect();
        let (mut reached, mut devices) = (BTreeSet::new(), BTreeSet::new());
        while !moved.is_empty() {
            let mut echoes = Vec::new();
            for tag in moved {
                match plan.point(tag) {
                    Some(_) if plan.rule(tag).origin.is_output() => echoes.push(tag),
                    Some((device, _)) if devices.insert(device) => {
                        echoes.extend(&plan.devices[device].points)
                    }
                    _ => {}
                }
            }
            moved = plan.downstream(echoes).into_iter().filter(|&tag| reached.insert(tag)).collect();
        }
        for tag in reached {
            if self.output(tag).is_some_and(|output| output.hold().is_some()) {
                self.timers.set(Timer::Tag(tag, TagTimer::Settled), self.now.instant + ECHO_TIME);
            }
        }
    }

    /// The state of each device of `plan`. `formers` has its place in this plan, if it has one.
    fn successors(&mut self, plan: &Plan, formers: &[Option<usize>]) -> Vec<DeviceState> {
        let staying: BTreeSet<usize> = formers.iter().flatten().copied().collect();
        for removed in (0..self.devices.len()).filter(|device| !staying.contains(device)) {
            self.stray_holds
                .devices
                .insert(self.plan.devices[removed].name.clone(), self.successor(Some(removed)));
        }
        let states = plan.devices.iter().zip(formers).map(|(device, &former)| {
            self.stray_holds.devices.remove(&device.name).unwrap_or_else(|| self.successor(former))
        });
        states.collect()
    }

    fn collect_stray_holds(&mut self, old: &Self) {
        for (&former, permit) in &old.reset_inputs {
            self.stray_holds
                .by_output
                .extend(permit.hold().map(|hold| (old.plan.name(former).to_owned(), hold)));
        }
        let outputs = old.plan.devices.iter().flat_map(|device| &device.points);
        for (&former, hold) in outputs.filter_map(|tag| Some((tag, old.output(*tag)?.hold()?))) {
            let (name, source) = (old.plan.name(former), source_name(&old.plan, former));
            let tag = self.plan.catalog.find(name).filter(|&tag| self.plan.rule(tag).origin.is_output());
            if tag.is_none() {
                self.stray_holds.by_output.insert(name.to_owned(), hold);
            }
            if let Some(source) = source
                && hold != Hold::NoEdge
                && tag.is_none_or(|tag| source_name(&self.plan, tag) != Some(source))
            {
                self.stray_holds.by_source.insert(source.to_owned(), hold);
            }
        }
    }

    /// Sets up what a driver is to be told of this tag, if it is a point.
    fn restore_point(&mut self, tag: TagId, former: &Former<'_>, unread: &Sample) {
        let plan = self.plan.clone();
        let Origin::Point { device, ref access, .. } = plan.rule(tag).origin else { return };
        let (old, running) = (former.logic, former.tag.filter(|_| former.runs_on));
        if running.is_some_and(|former| old.blind.contains(&former)) {
            self.blind.insert(tag);
        }
        match access {
            Access::Read => {}
            Access::Input { is_command, .. } => {
                self.former_inputs.extend(running.map(|former| (tag, old.sample(former).value.clone())));
                self.to_drive.mark(tag);
                let hold = self.stray_holds.by_output.remove(plan.name(tag));
                if let (true, Some(hold)) = (is_command, hold) {
                    self.reset_inputs.entry(tag).or_default().interrupt(hold);
                }
            }
            Access::Setting => {
                let former = if plan.acts_on_edge(tag) { former.tag } else { running };
                self.given.extend(former.and_then(|former| Some((tag, old.given.get(&former)?.clone()))));
            }
            Access::Output { safe } => {
                let planned = &plan.devices[device as usize];
                let acts_on_edge = plan.acts_on_edge(tag);
                let nature = Nature { safe: safe.clone(), restores: planned.restore, acts_on_edge };
                let output = self.restore_output(tag, Output::new(nature, unread.clone()), former);
                self.outputs.insert(tag, output);
            }
        }
    }

    fn restore_output(&mut self, tag: TagId, mut output: Output, former: &Former<'_>) -> Output {
        let (plan, old) = (self.plan.clone(), former.logic);
        let (source, before) = (source_name(&plan, tag), former.tag.and_then(|former| old.output(former)));
        let has_same_link = former.tag.is_some_and(|former| source_name(&old.plan, former) == source);
        match before {
            Some(before) if former.runs_on => output.carry_on(before, has_same_link),
            _ => {
                self.to_drive.mark(tag);
                let hold =
                    before.and_then(Output::hold).or(self.stray_holds.by_output.remove(plan.name(tag)));
                if let Some(hold) = hold {
                    output.hold_for(hold);
                }
                // The very first plan is the first contact.
                if !old.is_start {
                    output.start_anew();
                }
            }
        }
        if let Some(&hold) =
            source.filter(|_| !has_same_link).and_then(|source| self.stray_holds.by_source.get(source))
        {
            output.hold_for(hold);
        }
        if let (Some(written), Some(value)) =
            (former.tag.and_then(|former| old.written.get(&former)), output.written())
        {
            let named = plan.catalog.find(old.plan.name(written.named));
            match fit(&plan, tag, named, value) {
                Ok(_) => {
                    _ = self.written.insert(tag, Written { named: named.unwrap_or(tag), ..written.clone() })
                }
                Err(error) => {
                    let words =
                        format!("at its safe value, as the one that was written no longer fits {error}");
                    self.log(EventCode::ValueLost.of(plan.name(tag), &words));
                    output.lose_write(Quality::uncertain(Cause::Lost, words));
                }
            }
        }
        output
    }
}

impl Former<'_> {
    /// What a tag that a device reports, or that is worked out, shows until it has a new value.
    fn sample(&self, plan: &Plan, tag: TagId) -> Option<Sample> {
        let former = self.tag.filter(|&former| self.logic.plan.kind(former) == plan.kind(tag))?;
        let is_kept = match (&plan.rule(tag).origin, &self.logic.plan.rule(former).origin) {
            (origin @ Origin::Point { .. }, Origin::Point { .. }) => self.runs_on && !origin.is_output(),
            (Origin::From { valid: None, .. }, _) => false,
            // These are worked out again; keeping them keeps their timestamps.
            (new, old) => std::mem::discriminant(new) == std::mem::discriminant(old),
        };
        is_kept.then(|| self.logic.own(former).clone())
    }
}

fn source_name(plan: &Plan, tag: TagId) -> Option<&str> {
    plan.rule(tag).link.as_ref().map(|link| plan.name(link.source))
}

/// Whether `source` drives an output in `plan` that it did not drive in `old`.
fn is_linked_anew(plan: &Plan, old: &Plan, source: &str) -> bool {
    let readers = plan.catalog.find(source).map_or(&[][..], |source| &plan.rule(source).readers);
    readers.iter().any(|&tag| {
        let former = old.catalog.find(plan.name(tag));
        plan.rule(tag).origin.is_output()
            && former.is_none_or(|former| source_name(old, former) != Some(source))
    })
}
