//! The state of all tags of one plan. The files beside this one each hold the rules for one thing that changes it.

mod derive;
mod devices;
mod forces;
mod inputs;
mod outputs;
mod restore;
mod watchdogs;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;

use model::{Access, Event, Now, Order, Origin, Plan, Quality, Sample, TagId, Value};

pub use self::devices::DeviceState;
use self::forces::Force;
pub use self::forces::{Pin, resolve};
pub use self::restore::Recalled;
use crate::door::Effects;
use crate::output::Output;
use crate::timers::Timers;
use crate::values::{Marked, Values};
use crate::watchdog::Watchdog;

#[derive(Debug)]
pub struct Logic {
    plan: Arc<Plan>,
    now: Now,
    values: Values,
    /// In the order of the plan's devices.
    devices: Vec<DeviceState>,
    outputs: HashMap<TagId, Output>,
    forces: BTreeMap<TagId, Force>,
    watchdogs: Vec<Watchdog>,
    /// What each setting was last given while its device was online.
    given: HashMap<TagId, Value>,
    /// Points whose value their driver has not got yet.
    to_drive: Marked,
    timers: Timers,
    effects: Effects,
}

impl Logic {
    /// Of a plan with nothing in it.
    pub fn empty(now: Now) -> Self {
        Self {
            plan: Arc::default(),
            now,
            values: Values::default(),
            devices: Vec::new(),
            outputs: HashMap::new(),
            forces: BTreeMap::new(),
            watchdogs: Vec::new(),
            given: HashMap::new(),
            to_drive: Marked::default(),
            timers: Timers::default(),
            effects: Effects::default(),
        }
    }

    pub fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    pub fn now(&self) -> Instant {
        self.now.instant
    }

    pub fn set_time(&mut self, now: Now) {
        self.now = now;
    }

    pub fn timers(&mut self) -> &mut Timers {
        &mut self.timers
    }

    /// Those of the step that is under way.
    pub fn effects(&mut self) -> &mut Effects {
        &mut self.effects
    }

    pub fn log(&mut self, event: Event) {
        self.effects.events.push(event);
    }

    pub fn samples(&self) -> &[Sample] {
        self.values.all()
    }

    pub fn sample(&self, tag: TagId) -> &Sample {
        &self.values.all()[tag.index()]
    }

    /// What a tag would show without a force, or for an output what its device has reported.
    pub fn own(&self, tag: TagId) -> &Sample {
        if let Some(output) = self.output(tag) {
            return output.reported();
        }
        let shown = self.sample(tag);
        let force = if shown.forced { self.forces.get(&tag) } else { None };
        force.map_or(shown, Force::beneath)
    }

    fn output(&self, tag: TagId) -> Option<&Output> {
        if self.plan.rule(tag).origin.is_output() { self.outputs.get(&tag) } else { None }
    }

    /// For moving an output, which is then decided anew. `None` for any other tag.
    fn output_mut(&mut self, tag: TagId) -> Option<&mut Output> {
        if !self.plan.rule(tag).origin.is_output() {
            return None;
        }
        self.values.enqueue(&self.plan, tag);
        self.outputs.get_mut(&tag)
    }

    fn set_own(&mut self, tag: TagId, sample: Sample) {
        if let Some(output) = self.output_mut(tag) {
            output.report(sample);
        } else if let Some(force) = self.forces.get_mut(&tag) {
            force.set_beneath(sample);
        } else {
            self.show(tag, sample);
        }
    }

    /// Takes a value, or only a quality, from whatever feeds the tag.
    pub fn update(&mut self, tag: TagId, value: Option<Value>, quality: Quality) {
        let sample = derive::next(&self.plan, tag, self.own(tag), value, quality, self.now.wall);
        self.set_own(tag, sample);
    }

    fn show(&mut self, tag: TagId, sample: Sample) {
        let is_input =
            matches!(self.plan.rule(tag).origin, Origin::Point { access: Access::Input { .. }, .. });
        if self.values.show(&self.plan, tag, sample) && is_input {
            self.to_drive.mark(tag);
        }
    }

    fn enqueue(&mut self, tag: TagId) {
        self.values.enqueue(&self.plan, tag);
    }

    /// Evaluates whatever the changes so far lead to, and tells the drivers. Returns the tags that have changed.
    pub fn settle(&mut self) -> Vec<TagId> {
        let plan = self.plan.clone();
        while let Some(tag) = self.values.next_due() {
            self.evaluate(&plan, tag);
        }
        for tag in self.to_drive.take() {
            self.drive(tag);
        }
        self.values.take_changed()
    }

    fn evaluate(&mut self, plan: &Plan, tag: TagId) {
        let rule = plan.rule(tag);
        match (&rule.origin, rule.link.as_deref()) {
            (Origin::Point { access: Access::Output { .. }, .. }, link) => self.decide(tag, link),
            (Origin::Point { access: Access::Setting, .. }, link) => self.feed_setting(tag, link),
            (Origin::Point { .. }, Some(link)) => self.feed_input(tag, link),
            _ => {
                let read = |tag: TagId| self.sample(tag);
                if let Some(sample) = derive::sample(plan, tag, self.own(tag), &read, self.now.wall) {
                    self.set_own(tag, sample);
                }
            }
        }
    }

    fn drive(&mut self, tag: TagId) {
        let (origin, sample) = (&self.plan.rule(tag).origin, self.sample(tag));
        let (value, quality) = match self.output(tag) {
            Some(output) => (Some(output.wanted()), &Quality::Good),
            None if origin.is_setting() => (self.given.get(&tag), &sample.quality),
            None => (sample.value.as_ref().or(origin.initial()), &sample.quality),
        };
        if let (Some((device, point)), Some(value)) = (self.plan.point(tag), value) {
            let order = Order::Set {
                point,
                value: value.clone(),
                quality: quality.clone(),
                arrival: model::Arrival::Change,
            };
            self.effects.orders.push((device, order));
        }
    }
}
