//! What a new plan takes over, by name, from the plan before it and from the disk. At the start, the plan before is empty.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use model::{Access, Cause, EventCode, Origin, Plan, Quality, Sample, TagId, Value};

use super::{DeviceState, Logic};
use crate::door::Effects;
use crate::output::Output;
use crate::values::{Marked, Values};
use crate::watchdog::Watchdog;

/// What the disk knows of a retained tag.
pub enum Recalled {
    Nothing,
    Value(Value),
    /// It had a value that does not fit any more. The words continue "no longer fits".
    Unfit(String),
    /// It may have had one in a file that was damaged.
    Damaged,
}

impl Logic {
    /// The logic of `plan`, going on from this one. A device runs on unless it has been dismissed.
    pub fn restore(mut self, plan: Arc<Plan>, recall: &dyn Fn(TagId) -> Recalled) -> Self {
        let by_name: HashMap<&str, usize> =
            self.plan.devices.iter().zip(0..).map(|(device, n)| (&*device.name, n)).collect();
        let former_states: Vec<Option<&DeviceState>> =
            plan.devices.iter().map(|device| Some(&self.devices[*by_name.get(&*device.name)?])).collect();
        let runs_on: Vec<bool> =
            former_states.iter().map(|state| state.is_some_and(|state| !state.is_leaving())).collect();
        let devices = former_states.iter().map(|state| match state {
            Some(state) if !state.is_leaving() => (*state).clone(),
            _ => DeviceState::starting(),
        });
        let mut new = Self {
            plan: plan.clone(),
            now: self.now,
            values: Values::default(),
            devices: devices.collect(),
            outputs: HashMap::new(),
            forces: BTreeMap::new(),
            watchdogs: Watchdog::all(&plan, &self.watchdogs, self.now.instant),
            given: HashMap::new(),
            to_drive: Marked::new(plan.catalog.len()),
            timers: std::mem::take(&mut self.timers),
            effects: Effects::default(),
        };
        new.timers.end_plan();

        let unread = Sample::unread(Quality::bad(Cause::NotRead, "not read yet"));
        let mut samples = Vec::with_capacity(plan.catalog.len());
        for tag in plan.catalog.ids() {
            let former = self.plan.catalog.find(plan.name(tag));
            let runs_on = plan.point(tag).is_some_and(|(device, _)| runs_on[device]);
            new.restore_point(tag, &self, former, runs_on, &unread);
            let carried = former.filter(|&former| keeps_value(&plan, tag, &self, former, runs_on));
            samples.push(match carried {
                Some(former) => self.own(former).clone(),
                None => new.first_sample(tag, recall).unwrap_or_else(|| unread.clone()),
            });
        }
        new.values = Values::new(&plan, samples);
        for device in 0..plan.devices.len() {
            new.mark_bad(device);
        }
        for index in 0..new.watchdogs.len() {
            new.enforce_watchdog(index);
        }
        new.restore_forces(&self);
        new
    }

    /// Sets up what a driver is to be told of this tag, if it is a point.
    fn restore_point(
        &mut self,
        tag: TagId,
        old: &Self,
        former: Option<TagId>,
        runs_on: bool,
        unread: &Sample,
    ) {
        let Origin::Point { access, .. } = &self.plan.rule(tag).origin else { return };
        match access {
            Access::Read => {}
            Access::Input { .. } => self.to_drive.mark(tag),
            Access::Setting => {
                if runs_on && let Some(given) = former.and_then(|former| old.given.get(&former)) {
                    self.given.insert(tag, given.clone());
                }
            }
            Access::Output { safe } => {
                let mut output = Output::new(safe.clone(), unread.clone());
                match former.and_then(|former| Some((former, old.output(former)?))) {
                    Some((former, before)) if runs_on => {
                        output
                            .carry_on(before, source_name(&self.plan, tag) == source_name(&old.plan, former));
                    }
                    Some((_, before)) => output.succeed(before),
                    None => {}
                }
                self.outputs.insert(tag, output);
                if !runs_on {
                    self.to_drive.mark(tag);
                }
            }
        }
    }

    /// Of a tag that takes nothing over from the plan before. `None` if it has yet to be read.
    fn first_sample(&mut self, tag: TagId, recall: &dyn Fn(TagId) -> Recalled) -> Option<Sample> {
        let (plan, now) = (self.plan.clone(), self.now.wall);
        let rule = plan.rule(tag);
        if let Origin::Online = rule.origin {
            return Some(Sample::new(Value::Bool(false), Quality::Good, now));
        }
        let initial = rule.origin.initial()?;
        let quality = match recall(tag) {
            Recalled::Value(value) => return Some(Sample::new(value, Quality::Good, now)),
            Recalled::Nothing => Quality::Good,
            Recalled::Unfit(error) => {
                let reason = format!("at its initial value, as the retained one no longer fits {error}");
                self.log(EventCode::ValueLost.of(plan.name(tag), &reason));
                Quality::uncertain(Cause::Lost, reason)
            }
            Recalled::Damaged => Quality::uncertain(
                Cause::Lost,
                "at its initial value, as the file of retained values was damaged",
            ),
        };
        rule.link.is_none().then(|| Sample::new(initial.clone(), quality, now))
    }
}

fn source_name(plan: &Plan, tag: TagId) -> Option<&str> {
    plan.rule(tag).link.as_ref().map(|link| plan.name(link.source))
}

fn keeps_value(plan: &Plan, tag: TagId, old: &Logic, former: TagId, runs_on: bool) -> bool {
    let (rule, former_rule, value) = (plan.rule(tag), old.plan.rule(former), old.own(former).value.as_ref());
    if plan.kind(tag) != old.plan.kind(former) || rule.origin.is_output() {
        return false;
    }
    if let (Some(initial), Some(former_initial)) = (rule.origin.initial(), former_rule.origin.initial()) {
        // Without its link, the value that the link left would look as if someone had chosen it.
        let is_orphan = former_rule.link.is_some() && rule.link.is_none();
        let was_never_set = initial != former_initial && value == Some(former_initial);
        return !is_orphan && !was_never_set && value.is_some_and(|value| plan.to_root(tag, value).is_ok());
    }
    match (&rule.origin, &former_rule.origin) {
        (Origin::Point { .. }, Origin::Point { .. }) => runs_on,
        // These are worked out again; keeping them keeps their timestamps.
        (Origin::Word { .. }, Origin::Word { .. })
        | (Origin::Online, Origin::Online)
        | (Origin::Expr(_), Origin::Expr(_)) => true,
        _ => false,
    }
}
