//! Tags pinned to a value for commissioning.

use std::sync::Arc;
use std::time::Instant;

use model::{Plan, Quality, Sample, TagId, Timestamp, Value};

use super::logic::Logic;
use super::{Refusal, Why};
use crate::events::{EventKind, Level};

/// A force as it was asked for. This much outlives a reload.
#[derive(Clone, Debug)]
pub(super) struct Pin {
    pub name: Arc<str>,
    pub value: Value,
    pub origin: Option<Arc<str>>,
    pub since: Timestamp,
    pub until: Option<Instant>,
}

#[derive(Debug)]
pub(super) struct Force {
    pub pin: Pin,
    /// In the units of the tag that it is put on.
    pub value: Value,
    /// What that tag shows once the force ends.
    pub beneath: Sample,
}

/// The tag that a force on `tag` is put on. Like a write it goes back through `from`, or the name would
/// show one thing while the output did another. On a read-only value it stays where it is put.
pub(super) fn target(plan: &Plan, tag: TagId) -> TagId {
    let root = plan.rule(tag).root;
    let origin = &plan.rule(root).origin;
    if origin.takes_writes() && !origin.is_setting() { root } else { tag }
}

/// The tag that takes a write or a force of `tag`, and the value in its units.
pub(super) fn resolve(
    plan: &Plan,
    tag: TagId,
    value: &Value,
    is_force: bool,
) -> Result<(TagId, Value), Refusal> {
    let value = plan
        .kind(tag)
        .accept(value)
        .map_err(|error| Why::Invalid.because(format!("{}: {error}", plan.name(tag))))?;
    let origin = &plan.rule(plan.rule(tag).root).origin;
    match origin.takes_writes() && !(is_force && origin.is_setting()) {
        true => {
            Ok((plan.rule(tag).root, plan.to_root(tag, &value).map_err(|error| Why::Invalid.because(error))?))
        }
        false => Ok((tag, value)),
    }
}

impl Logic {
    pub fn force(&mut self, tag: TagId, value: Value, pin: Pin) {
        let shown = Sample { forced: true, ..Sample::new(value.clone(), Quality::forced(), pin.since) };
        let beneath = self.own(tag).clone();
        self.forces.insert(tag, Force { pin, value, beneath });
        if self.outputs.contains_key(&tag) { self.enqueue(tag) } else { self.show(tag, shown) }
    }

    /// False if there was none. `cause` is for the event log.
    pub fn end_force(&mut self, tag: TagId, cause: &str) -> bool {
        let Some(force) = self.forces.remove(&tag) else { return false };
        self.events.add(EventKind::Force, Level::Info, &force.pin.name, format!("no longer forced: {cause}"));
        if self.outputs.contains_key(&tag) {
            self.enqueue(tag)
        } else {
            self.show(tag, force.beneath)
        }
        true
    }

    /// Returns the tags that the force was on.
    pub fn unforce(&mut self, name: &str, origin: &str) -> Result<Vec<TagId>, Refusal> {
        let tag = self
            .plan
            .catalog
            .find(name)
            .ok_or_else(|| Why::NotFound.because(format!("there is no tag {name}")))?;
        let (plan, cause) = (self.plan.clone(), format!("released by {origin}"));
        let bits = if plan.holders(tag).len() > 1 { plan.holders(tag) } else { &[] };
        let ended: Vec<TagId> = [target(&plan, tag)]
            .into_iter()
            .chain(bits.iter().copied())
            .filter(|&tag| self.end_force(tag, &cause))
            .collect();
        if ended.is_empty() {
            Err(Why::NotFound.because(format!("there is no force on {name}")))
        } else {
            Ok(ended)
        }
    }

    pub fn next_force_expiry(&self) -> Option<(Instant, TagId)> {
        self.forces.iter().filter_map(|(&tag, force)| Some((force.pin.until?, tag))).min()
    }

    pub fn expire_forces(&mut self) {
        while let Some((_, tag)) = self.next_force_expiry().filter(|&(until, _)| self.now.instant >= until) {
            self.end_force(tag, "its time is up");
        }
    }
}
