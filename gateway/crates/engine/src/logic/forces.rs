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

#[derive(Debug)]
pub(super) struct Force {
    pin: Pin,
    /// In the units of the tag that it is put on.
    value: Value,
    /// What that tag shows once the force ends.
    beneath: Sample,
}

impl Force {
    pub fn value(&self) -> &Value {
        &self.value
    }

    pub fn beneath(&self) -> &Sample {
        &self.beneath
    }

    pub fn set_beneath(&mut self, sample: Sample) {
        self.beneath = sample;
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

    pub fn force(&mut self, tag: TagId, value: Value, pin: Pin) {
        let timer = Timer::Tag(tag, TagTimer::ForceEnds);
        match pin.until {
            Some(until) => self.timers.set(timer, until),
            None => self.timers.cancel(timer),
        }
        let shown = Sample { forced: true, ..Sample::new(value.clone(), Quality::forced(), pin.since) };
        let beneath = self.own(tag).clone();
        self.forces.insert(tag, Force { pin, value, beneath });
        self.show_unless_output(tag, shown);
    }

    /// False if there was none. `cause` is for the event log.
    pub fn end_force(&mut self, tag: TagId, cause: &str) -> bool {
        let Some(force) = self.forces.remove(&tag) else { return false };
        self.timers.cancel(Timer::Tag(tag, TagTimer::ForceEnds));
        self.log(EventCode::ForceEnded.of(&*force.pin.name, format!("no longer forced: {cause}")));
        self.show_unless_output(tag, force.beneath);
        true
    }

    /// An output shows what is on the bus.
    fn show_unless_output(&mut self, tag: TagId, sample: Sample) {
        if self.output(tag).is_some() { self.enqueue(tag) } else { self.show(tag, sample) }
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

    /// Puts the forces of the plan before on the tags that have their names now.
    pub(super) fn restore_forces(&mut self, former: &Self) {
        for pin in former.pins() {
            let resolved = match self.plan.catalog.find(&pin.name) {
                Some(tag) => resolve(&self.plan, tag, &pin.value, true).map_err(|refusal| refusal.message),
                None => Err("the tag is gone".to_owned()),
            };
            match resolved {
                Ok((target, value)) => self.force(target, value, pin.clone()),
                Err(cause) => {
                    self.log(EventCode::ForceLost.of(&*pin.name, format!("no longer forced: {cause}")))
                }
            }
        }
    }
}
