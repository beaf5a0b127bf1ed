//! Tags pinned to a value for commissioning.

use std::sync::Arc;
use std::time::{Duration, Instant};

use model::{EventCode, Plan, Quality, Refusal, Sample, TagId, Timestamp, Value, Why};

use super::Logic;
use crate::timers::{TagTimer, Timer};

/// A force as it was asked for. This much outlives a reload.
#[derive(Clone, Debug)]
pub struct Pin {
    pub name: Arc<str>,
    pub value: Value,
    pub origin: Option<Arc<str>>,
    pub since: Timestamp,
    pub until: Option<Instant>,
}

#[derive(Clone, Debug)]
pub struct Force {
    pin: Pin,
    /// In the units of the tag that it is put on.
    value: Value,
}

impl Force {
    pub fn new(pin: Pin, value: Value) -> Self {
        Self { pin, value }
    }

    pub(super) fn pin(&self) -> &Pin {
        &self.pin
    }

    pub(super) fn value(&self) -> &Value {
        &self.value
    }

    /// What it makes a tag show, unless that is an output, which shows what is on the bus.
    pub(super) fn sample(&self) -> Sample {
        Sample { forced: true, ..Sample::new(self.value.clone(), Quality::forced(), self.pin.since) }
    }
}

/// The tag that takes a write or a force of `tag`. Both go back through `from`, or the name would show one thing
/// while the output did another. On a read-only value a force stays where it is put.
fn target(plan: &Plan, tag: TagId, is_force: bool) -> Option<TagId> {
    let root = plan.rule(tag).root;
    let origin = &plan.rule(root).origin;
    (origin.takes_writes() && !(is_force && origin.is_setting())).then_some(root)
}

/// That tag, and the value in its units.
pub fn resolve(plan: &Plan, tag: TagId, value: &Value, is_force: bool) -> Result<(TagId, Value), Refusal> {
    let value = plan
        .kind(tag)
        .accept(value)
        .map_err(|error| Why::Invalid.because(format!("{}: {error}", plan.name(tag))))?;
    match target(plan, tag, is_force) {
        Some(root) => Ok((root, plan.to_root(tag, &value).map_err(|error| Why::Invalid.because(error))?)),
        None => Ok((tag, value)),
    }
}

impl Logic {
    pub fn pins(&self) -> impl Iterator<Item = &Pin> {
        self.forces.values().map(|force| &force.pin)
    }

    /// A force that begins now.
    pub fn pin(
        &self,
        named: TagId,
        value: Value,
        origin: Option<Arc<str>>,
        lasting: Option<Duration>,
    ) -> Pin {
        let until = lasting.map(|lasting| self.now.instant + lasting);
        Pin { name: self.plan.catalog[named].name.clone(), value, origin, since: self.now.wall, until }
    }

    /// Returns the force that it replaces.
    pub fn force(&mut self, tag: TagId, force: Force) -> Option<Force> {
        self.timers.set_or_cancel(Timer::Tag(tag, TagTimer::ForceEnds), force.pin.until);
        let replaced = self.forces.insert(tag, force);
        self.refresh(tag);
        replaced
    }

    /// Takes back a force that has not gone through, unless something has ended it already.
    pub fn withdraw_force(&mut self, tag: TagId, replaced: Option<Force>) {
        match replaced {
            Some(replaced) if self.forces.contains_key(&tag) => _ = self.force(tag, replaced),
            _ => _ = self.end_force(tag, "it was not confirmed"),
        }
    }

    /// False if there was none. `cause` is for the event log.
    pub fn end_force(&mut self, tag: TagId, cause: &str) -> bool {
        let Some(force) = self.forces.remove(&tag) else { return false };
        self.timers.cancel(Timer::Tag(tag, TagTimer::ForceEnds));
        self.log(EventCode::ForceEnded.of(&*force.pin.name, format!("no longer forced: {cause}")));
        self.refresh(tag);
        true
    }

    /// Returns the tags that the force was on.
    pub fn unforce(&mut self, name: &str, origin: &str) -> Result<Vec<TagId>, Refusal> {
        let (plan, cause) = (self.plan.clone(), format!("released by {origin}"));
        let tag = plan
            .catalog
            .find(name)
            .ok_or_else(|| Why::NotFound.because(format!("there is no tag {name}")))?;
        let mut tags = vec![target(&plan, tag, true).unwrap_or(tag)];
        if let bits @ [_, _, ..] = plan.holders(tag) {
            tags.extend(bits);
        }
        tags.retain(|&tag| self.end_force(tag, &cause));
        if tags.is_empty() {
            return Err(Why::NotFound.because(format!("there is no force on {name}")));
        }
        Ok(tags)
    }

    /// A force of the plan before stays with the tag that it was put on, and with its value there.
    pub(super) fn restore_forces(&mut self, old: &Self) {
        for (&former, force) in &old.forces {
            match self.same_target(old, former, force) {
                Ok(tag) => _ = self.force(tag, force.clone()),
                Err(cause) => {
                    self.log(EventCode::ForceLost.of(&*force.pin.name, format!("no longer forced: {cause}")))
                }
            }
        }
    }

    fn same_target(&self, old: &Self, former: TagId, force: &Force) -> Result<TagId, String> {
        let plan = &self.plan;
        let named = plan.catalog.find(&force.pin.name).ok_or("the tag is gone")?;
        let (tag, value) = resolve(plan, named, &force.pin.value, true).map_err(|refusal| refusal.message)?;
        let place = |plan: &Plan, tag: TagId| {
            let root = plan.rule(tag).root;
            let address = plan.point(root).map(|(device, point)| {
                let device = &plan.devices[device];
                (device.address.clone(), device.places.get(point).cloned())
            });
            (plan.name(tag).to_owned(), plan.name(root).to_owned(), address)
        };
        if place(plan, tag) != place(&old.plan, former) || value != force.value {
            return Err("its name now stands for something else".to_owned());
        }
        if self.output(tag).is_some() && old.output(former).is_none() {
            return Err("it has become an output".to_owned());
        }
        let would_act_again =
            self.output(tag).is_some() && plan.acts_on_edge(tag) && self.unreachable(tag).is_some();
        if would_act_again { Err("it acts on an edge, and its device restarts".to_owned()) } else { Ok(tag) }
    }
}
