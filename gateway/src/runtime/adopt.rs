//! Going over from one plan to the next, or to none.
//!
//! First the devices that go get their safe outputs, and writes in progress end. Then the plan is swapped
//! in one step, and all that has not changed is carried over by name.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Instant;

use model::{Origin, Plan, TagId};
use tokio::sync::oneshot;

use super::core::{Plant, RunningBus};
use super::logic::{DeviceState, Logic};
use super::store::Store;
use super::writes::SEND_TIME;
use super::{Live, forces};
use crate::driver::{DeviceId, Setups};
use crate::events::{EventKind, Level};

pub(super) struct Adoption {
    /// `None` stops the plant.
    plan: Option<(Arc<Plan>, Setups)>,
    answer: oneshot::Sender<()>,
    /// From when the devices that go have been told: how long their safe outputs may take.
    until: Option<Instant>,
}

impl Adoption {
    pub fn new(plan: Option<(Arc<Plan>, Setups)>, answer: oneshot::Sender<()>) -> Self {
        Self { plan, answer, until: None }
    }

    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        self.until.filter(|&until| until > now)
    }
}

/// For each bus and each device of a new plan, its place in the old one if it runs on as it is.
struct Kept {
    buses: Vec<Option<usize>>,
    devices: Vec<Option<usize>>,
}

impl Kept {
    fn between(old: &Plan, old_setups: &Setups, new: &Plan, setups: &Setups) -> Self {
        let buses: Vec<Option<usize>> = (new.buses.iter().zip(&setups.buses))
            .map(|(bus, setup)| {
                old.buses
                    .iter()
                    .zip(&old_setups.buses)
                    .position(|(other, theirs)| other.name == bus.name && theirs.same_as(&**setup))
            })
            .collect();
        let by_name: HashMap<&str, usize> =
            old.devices.iter().zip(0..).map(|(device, n)| (&*device.name, n)).collect();
        let devices = new.devices.iter().zip(&setups.devices).map(|(device, setup)| {
            let same = |n: &usize| {
                buses[device.bus] == Some(old.devices[*n].bus) && old_setups.devices[*n].same_as(&**setup)
            };
            by_name.get(&*device.name).copied().filter(same)
        });
        Self { devices: devices.collect(), buses }
    }
}

impl Plant {
    /// Moves the first adoption on. True if it is done.
    pub fn adopt(&mut self) -> bool {
        let Some(mut adoption) = self.adoptions.pop_front() else { return false };
        let ((plan, setups), now) = (adoption.plan.clone().unwrap_or_default(), self.logic.now.instant);
        if adoption.until.is_none() {
            adoption.until = Some(now + SEND_TIME);
            self.dismiss(&Kept::between(&self.logic.plan, &self.setups, &plan, &setups));
        }
        let logic = &self.logic;
        let unsent = logic.outputs.iter().filter(|(_, output)| output.is_unsent);
        let owners = unsent.filter_map(|(&tag, _)| logic.owner(tag));
        let stranded: HashSet<&str> = owners
            .filter(|(_, state)| state.is_leaving && state.offline.is_none())
            .map(|(name, _)| name)
            .collect();
        let is_leaving = logic.devices.iter().any(|state| state.is_leaving);
        let is_flushing = is_leaving && self.buses.iter().any(|running| running.bus.is_flushing());
        if !self.writes.is_idle()
            || ((!stranded.is_empty() || is_flushing) && adoption.deadline(now).is_some())
        {
            self.adoptions.push_front(adoption);
            return false;
        }
        let mut handovers = HashMap::new();
        for (state, planned) in logic.devices.iter().zip(&logic.plan.devices).filter(|pair| pair.0.is_leaving)
        {
            let Some(parting) = self.buses.get(planned.bus).map(|running| running.bus.parting(state.id))
            else {
                continue;
            };
            if parting.is_stranded || stranded.contains(&*planned.name) {
                let message = "its safe outputs could not be sent; its own watchdog decides now".to_owned();
                logic.events.add(EventKind::Alarm, Level::Error, &planned.name, message);
            }
            parting
                .memory
                .into_iter()
                .for_each(|memory| self.retained.remember(&planned.name, memory, false, now));
            handovers.extend(parting.handover.map(|handover| (planned.name.clone(), handover)));
        }
        self.publish();
        self.retained.save_changes(&self.logic);
        if adoption.plan.is_some() {
            self.swap(plan, setups, &handovers);
        } else {
            self.buses.clear();
            self.calls.clear();
            self.retained.close();
            self.is_stopped = true;
        }
        let _ = adoption.answer.send(());
        !self.is_stopped
    }

    /// Sends the safe outputs of all devices that are not kept.
    fn dismiss(&mut self, kept: &Kept) {
        let plan = self.logic.plan.clone();
        self.logic.devices.iter_mut().for_each(|state| state.is_leaving = true);
        kept.devices.iter().flatten().for_each(|&device| self.logic.devices[device].is_leaving = false);
        for (device, planned) in plan.devices.iter().enumerate() {
            if self.logic.devices[device].is_leaving {
                let outputs = planned.points.iter().filter(|&&tag| plan.rule(tag).origin.is_output());
                outputs.for_each(|&tag| self.logic.resend(tag));
            }
        }
        self.settle();
        for (state, planned) in self.logic.devices.iter().zip(&plan.devices).filter(|pair| pair.0.is_leaving)
        {
            self.buses
                .get_mut(planned.bus)
                .into_iter()
                .for_each(|running| running.bus.leave(state.id, self.logic.now.instant));
        }
    }

    fn swap(&mut self, plan: Arc<Plan>, setups: Setups, handovers: &HashMap<String, serde_json::Value>) {
        let (kept, now) = (Kept::between(&self.logic.plan, &self.setups, &plan, &setups), self.logic.now);
        self.setups = setups;
        for (state, planned) in
            self.logic.devices.iter().zip(&self.logic.plan.devices).filter(|pair| pair.0.is_leaving)
        {
            self.buses[planned.bus].bus.detach(state.id);
        }
        let mut old: Vec<Option<RunningBus>> = self.buses.drain(..).map(Some).collect();
        let running: Vec<Option<RunningBus>> = kept.buses.iter().map(|bus| old[(*bus)?].take()).collect();
        // Closed before the new ones open, as one of them may want the same port.
        drop(old);
        for (running, setup) in running.into_iter().zip(&self.setups.buses) {
            let down = Some("not opened yet".to_owned());
            self.buses.push(running.unwrap_or_else(|| RunningBus {
                bus: setup.start(&crate::ports::System, now.instant),
                down,
                last_error: None,
            }));
        }
        let devices = kept.devices.iter().zip(&plan.devices).zip(&self.setups.devices).map(
            |((kept, planned), setup)| match kept {
                Some(old) => self.logic.devices[*old].clone(),
                None => {
                    self.last_id += 1;
                    let id = DeviceId(self.last_id);
                    self.buses[planned.bus].bus.attach(
                        id,
                        &**setup,
                        self.retained.memory(&planned.name),
                        now.instant,
                    );
                    if let Some(handover) = handovers.get(&planned.name) {
                        self.buses[planned.bus].bus.take_over(id, handover, now.instant);
                    }
                    DeviceState {
                        id,
                        offline: Some("waiting for its first answer".to_owned()),
                        is_leaving: false,
                        outages: 0,
                    }
                }
            },
        );
        let fresh = Logic::new(plan.clone(), devices.collect(), self.logic.events.clone(), now);
        let old = std::mem::replace(&mut self.logic, fresh);
        self.index_of = self.logic.devices.iter().zip(0..).map(|(state, index)| (state.id, index)).collect();

        let carried = inherit(&mut self.logic, &old, &kept);
        self.retained.restore(&mut self.logic, &carried);
        inherit_forces(&mut self.logic, old);
        self.settle();
        let changed = self.logic.changed.take();
        self.retained.notice(&self.logic, &changed);
        self.live.send_replace(Arc::new(Live { plan, store: Store::new(self.logic.samples.clone()) }));
    }
}

/// Carries values and the state of outputs over. Returns for each tag whether its value was.
fn inherit(new: &mut Logic, old: &Logic, kept: &Kept) -> Vec<bool> {
    let plan = new.plan.clone();
    let mut carried = vec![false; plan.catalog.len()];
    for tag in plan.catalog.ids() {
        let is_kept = plan.point(tag).is_some_and(|(device, _)| kept.devices[device].is_some());
        if let Some(former) = old.plan.catalog.find(plan.name(tag)) {
            if plan.rule(tag).origin.is_output() {
                inherit_output(new, tag, old, former, is_kept);
            } else if keeps_value(&plan, tag, old, former, is_kept) {
                new.samples[tag.index()] = old.own(former).clone();
                carried[tag.index()] = true;
            }
        }
        let origin = &plan.rule(tag).origin;
        if let Some(given) = old
            .plan
            .catalog
            .find(plan.name(tag))
            .and_then(|former| old.given.get(&former))
            .filter(|_| is_kept)
        {
            new.given.insert(tag, given.clone());
        }
        if plan.point(tag).is_some() && (origin.initial().is_some() || (origin.is_output() && !is_kept)) {
            new.to_drive.mark(tag);
        }
    }
    (0..plan.devices.len()).for_each(|device| new.spoil(device));
    for watchdog in &mut new.watchdogs {
        watchdog.fed = old
            .watchdogs
            .iter()
            .find(|former| former.unit == watchdog.unit)
            .map_or(watchdog.fed, |former| former.fed);
    }
    (0..new.watchdogs.len()).for_each(|index| new.starve(index));
    carried
}

fn keeps_value(plan: &Plan, tag: TagId, old: &Logic, former: TagId, is_kept: bool) -> bool {
    let (rule, former_rule, value) = (plan.rule(tag), old.plan.rule(former), old.own(former).value.as_ref());
    if plan.kind(tag) != old.plan.kind(former) {
        return false;
    }
    match (rule.origin.initial(), former_rule.origin.initial()) {
        (Some(initial), Some(former_initial)) => {
            // Without its link, the value that the link left would look as if someone had chosen it.
            let is_orphan = former_rule.link.is_some() && rule.link.is_none();
            let was_never_set = initial != former_initial && value == Some(former_initial);
            !is_orphan && !was_never_set && value.is_some_and(|value| plan.to_root(tag, value).is_ok())
        }
        _ => match (&rule.origin, &former_rule.origin) {
            (Origin::Point { .. }, Origin::Point { .. }) => is_kept,
            // These are worked out again; keeping them keeps their timestamps.
            (Origin::Word { .. }, Origin::Word { .. })
            | (Origin::Online, Origin::Online)
            | (Origin::Expr(_), Origin::Expr(_)) => true,
            _ => false,
        },
    }
}

fn inherit_output(new: &mut Logic, tag: TagId, old: &Logic, former: TagId, is_kept: bool) {
    let (Some(output), Some(before)) = (new.outputs.get_mut(&tag), old.outputs.get(&former)) else { return };
    // Editing the profile must not restart what an outage has stopped.
    output.is_held = before.is_held;
    if is_kept {
        *output = super::outputs::Output { safe: output.safe.clone(), ..before.clone() };
        let source = |plan: &Plan, tag: TagId| {
            plan.rule(tag).link.as_ref().map(|link| plan.catalog[link.source].name.clone())
        };
        if source(&new.plan, tag) != source(&old.plan, former) {
            (output.written, output.seen) = (None, None);
        }
    }
}

fn inherit_forces(new: &mut Logic, old: Logic) {
    for force in old.forces.into_values() {
        let tag = new.plan.catalog.find(&force.pin.name);
        match tag.map(|tag| forces::resolve(&new.plan, tag, &force.pin.value, true)) {
            Some(Ok((target, value))) => new.force(target, value, force.pin),
            other => {
                let cause = other
                    .and_then(Result::err)
                    .map_or("the tag is gone".to_owned(), |refusal| refusal.message);
                new.events.add(
                    EventKind::Force,
                    Level::Warning,
                    &force.pin.name,
                    format!("no longer forced: {cause}"),
                );
            }
        }
    }
}
