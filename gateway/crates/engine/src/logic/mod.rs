//! The state of all tags of one plan. The files beside this one each hold the rules for one thing that changes it.

mod calculations;
mod conditions;
mod derive;
mod devices;
mod explain;
mod forces;
mod forecast;
mod holds;
mod inputs;
mod kept;
mod memory;
mod outputs;
mod preview;
mod recall;
mod restore;
mod shadow;
mod system;
mod watchdogs;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use model::{Access, Event, Now, Origin, Plan, Quality, Sample, TagId, Value};

pub use self::devices::DeviceState;
pub use self::explain::Explanation;
pub use self::forces::{Force, Pin, resolve};
pub use self::forecast::Move;
pub use self::kept::Urgency;
use self::memory::Written;
pub use self::recall::{Recalled, fit};
use self::restore::StrayHolds;
use crate::alarms::Alarms;
use crate::calculation::Calculation;
use crate::comparison::Comparison;
use crate::door::Effects;
use crate::output::Output;
use crate::permit::Permit;
use crate::timers::Timers;
use crate::values::{Marked, Values};
use crate::watchdog::Watchdog;

#[derive(Debug)]
pub struct Logic {
    plan: Arc<Plan>,
    now: Now,
    started: Instant,
    /// What each tag shows.
    values: Values,
    /// What a tag would show, while a force, a hold or a dead master covers that.
    beneath: BTreeMap<TagId, Sample>,
    /// In the order of the plan's devices.
    devices: Vec<DeviceState>,
    outputs: HashMap<TagId, Output>,
    calculations: HashMap<TagId, Calculation>,
    /// The calculations that have something new for the disk.
    unkept: BTreeMap<TagId, Urgency>,
    /// What moves by itself is shown anew no more often than this.
    stride: Duration,
    /// In a shadow run: those of the linked outputs, the other outputs that the old master uses, and all that have been
    /// decided since the tags last settled.
    comparisons: BTreeMap<TagId, Comparison>,
    unlinked: BTreeSet<TagId>,
    to_compare: BTreeSet<TagId>,
    forces: BTreeMap<TagId, Force>,
    watchdogs: Vec<Watchdog>,
    /// The tags whose value is a client's.
    written: HashMap<TagId, Written>,
    /// The tags whose initial value stands in for one that was lost.
    lost: BTreeSet<TagId>,
    /// The outputs and command inputs that show a hold.
    held: BTreeSet<TagId>,
    stray_holds: StrayHolds,
    /// The command inputs that a watchdog has reset, and that have not been asked for since.
    reset_inputs: BTreeMap<TagId, Permit>,
    /// The inputs and settings that their drivers know as bad.
    blind: BTreeSet<TagId>,
    /// The `master_alive` inputs that show false, and the devices to look at again for that.
    dead_masters: BTreeSet<TagId>,
    masters_to_check: BTreeSet<usize>,
    /// The tags that act on a rising edge, and are good and false.
    armed: BTreeSet<TagId>,
    /// What each setting was last given while its device was online.
    given: HashMap<TagId, Value>,
    /// Points whose value their driver has not got yet.
    to_drive: Marked,
    /// What the inputs of devices that run on showed in the plan before. Empty once this one has settled.
    former_inputs: HashMap<TagId, Option<Value>>,
    /// Until the plan has settled for the first time.
    is_new: bool,
    /// This is the empty plan that the engine starts with.
    is_start: bool,
    alarms: Alarms,
    timers: Timers,
    effects: Effects,
}

impl Logic {
    /// Of a plan with nothing in it.
    pub fn empty(now: Now) -> Self {
        Self {
            plan: Arc::default(),
            now,
            started: now.instant,
            values: Values::default(),
            beneath: BTreeMap::new(),
            devices: Vec::new(),
            outputs: HashMap::new(),
            calculations: HashMap::new(),
            unkept: BTreeMap::new(),
            stride: Duration::ZERO,
            comparisons: BTreeMap::new(),
            unlinked: BTreeSet::new(),
            to_compare: BTreeSet::new(),
            forces: BTreeMap::new(),
            watchdogs: Vec::new(),
            written: HashMap::new(),
            lost: BTreeSet::new(),
            held: BTreeSet::new(),
            stray_holds: StrayHolds::default(),
            reset_inputs: BTreeMap::new(),
            blind: BTreeSet::new(),
            dead_masters: BTreeSet::new(),
            masters_to_check: BTreeSet::new(),
            armed: BTreeSet::new(),
            given: HashMap::new(),
            to_drive: Marked::default(),
            former_inputs: HashMap::new(),
            is_new: true,
            is_start: true,
            alarms: Alarms::default(),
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

    /// What a tag would show if nothing covered it, or for an output what its device has reported.
    pub fn own(&self, tag: TagId) -> &Sample {
        match self.output(tag) {
            Some(output) => output.reported(),
            None => self.beneath.get(&tag).unwrap_or(self.sample(tag)),
        }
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

    fn set_own(&mut self, tag: TagId, own: Sample) {
        if let Some(output) = self.output_mut(tag) {
            output.report(own);
        } else if let Some(cover) =
            self.forces.get(&tag).map(Force::sample).or_else(|| self.cover_input(tag, &own))
        {
            self.beneath.insert(tag, own);
            self.show(tag, cover);
        } else {
            self.beneath.remove(&tag);
            self.show(tag, own);
        }
    }

    /// After a change in what covers a tag.
    fn refresh(&mut self, tag: TagId) {
        self.set_own(tag, self.own(tag).clone());
    }

    /// Takes a value, or only a quality, from whatever feeds the tag.
    pub fn update(&mut self, tag: TagId, value: Option<Value>, quality: Quality) {
        let sample = derive::next(&self.plan, tag, self.own(tag), value, quality, self.now.wall);
        self.set_own(tag, sample);
    }

    fn show(&mut self, tag: TagId, sample: Sample) {
        let before = self.sample(tag);
        let is_new_state =
            (before.quality.is_bad(), before.forced) != (sample.quality.is_bad(), sample.forced);
        let is_new_hold = before.held != sample.held;
        if !self.values.show(&self.plan, tag, sample) {
            return;
        }
        let Origin::Point { device, ref access, .. } = self.plan.rule(tag).origin else { return };
        if let Access::Input { is_command, .. } = *access {
            self.to_drive.mark(tag);
            if is_command && is_new_state {
                self.masters_to_check.insert(device as usize);
            }
        }
        if is_new_hold {
            self.announce_hold(tag);
        }
    }

    fn enqueue(&mut self, tag: TagId) {
        self.values.enqueue(&self.plan, tag);
    }

    /// Spreads the changes, and tells the drivers. Returns the tags that have changed.
    pub fn settle(&mut self) -> Vec<TagId> {
        // First, so that a request and what it does to them are one change.
        self.update_system_tags();
        self.spread();
        self.alarms.drop_unconfirmed();
        if !self.plan.system.is_empty() {
            self.run_system_tags();
        }
        if !self.to_compare.is_empty() {
            self.compare_outputs();
        }
        let mut points = self.to_drive.take();
        if self.is_new {
            self.await_echoes(&points);
        }
        if !self.dead_masters.is_empty() {
            // A module has to know that its master is dead before it sees that master's data go to 0.
            points.sort_by_key(|tag| !self.dead_masters.contains(tag));
        }
        let mut last_inputs = BTreeMap::new();
        for tag in points {
            self.drive(tag);
            if let Origin::Point { device, access: Access::Input { .. }, .. } = self.plan.rule(tag).origin {
                last_inputs.insert(device, self.effects.orders.len() - 1);
            }
        }
        self.effects.change_ends.extend(last_inputs.into_values());
        self.is_new = false;
        self.values.take_changed()
    }

    /// Evaluates whatever the changes so far lead to. No driver and no client hears of it yet.
    pub fn spread(&mut self) {
        let plan = self.plan.clone();
        loop {
            while let Some(tag) = self.values.next_due() {
                self.evaluate(&plan, tag);
            }
            let Some(device) = self.masters_to_check.pop_first() else { return };
            self.check_master(device);
        }
    }

    fn evaluate(&mut self, plan: &Plan, tag: TagId) {
        let rule = plan.rule(tag);
        match (&rule.origin, rule.link.as_deref()) {
            (Origin::Point { access: Access::Output { .. }, .. }, link) => self.decide(tag, link),
            (Origin::Point { access: Access::Setting, .. }, link) => self.feed_setting(tag, link),
            (Origin::Point { .. }, Some(link)) => self.feed_input(tag, link),
            (&Origin::Acknowledged { active }, Some(link)) => self.follow_button(tag, active, link),
            (Origin::Alarm(_), _) => self.calculate(tag),
            (Origin::Expr { expression, .. }, _) if !expression.calls().is_empty() => self.calculate(tag),
            _ => {
                let read = |tag: TagId| self.sample(tag);
                if let Some(sample) = derive::sample(plan, tag, self.own(tag), &read, self.now.wall) {
                    self.set_own(tag, sample);
                }
            }
        }
    }
}
