//! The value of every tag, and how a change spreads through `from`, `expr` and links.
//!
//! Changed tags queue their readers, and the queue is worked off in the order of rank, so each tag is
//! evaluated once, after all that it reads. Nothing is shown to clients until the queue is empty.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashMap};
use std::sync::Arc;

use model::{Access, Cause, Link, Now, Origin, Plan, Quality, Role, Sample, TagId, Value};

use super::forces::Force;
use super::outputs::{Output, Watchdog};
use crate::driver::DeviceId;
use crate::events::{EventKind, Events, Level};

#[derive(Clone, Debug)]
pub(super) struct DeviceState {
    pub id: DeviceId,
    /// Why it is not online.
    pub offline: Option<String>,
    /// A reload or the stop is about to take it away.
    pub is_leaving: bool,
    pub outages: u64,
}

/// A set of tags that remembers the order in which they were added.
#[derive(Debug, Default)]
pub(super) struct Marked {
    is_marked: Vec<bool>,
    list: Vec<TagId>,
}

impl Marked {
    fn new(count: usize) -> Self {
        Self { is_marked: vec![false; count], list: Vec::new() }
    }

    pub fn mark(&mut self, tag: TagId) {
        if !std::mem::replace(&mut self.is_marked[tag.index()], true) {
            self.list.push(tag);
        }
    }

    pub fn take(&mut self) -> Vec<TagId> {
        self.list.iter().for_each(|tag| self.is_marked[tag.index()] = false);
        std::mem::take(&mut self.list)
    }
}

pub(super) struct Logic {
    pub plan: Arc<Plan>,
    pub events: Events,
    pub now: Now,
    /// What each tag shows.
    pub samples: Vec<Sample>,
    /// In the order of the plan's devices.
    pub devices: Vec<DeviceState>,
    pub outputs: HashMap<TagId, Output>,
    pub forces: BTreeMap<TagId, Force>,
    pub watchdogs: Vec<Watchdog>,
    /// What each setting was last given while its device was online.
    pub given: HashMap<TagId, Value>,
    /// Tags whose sample the store has not got yet.
    pub changed: Marked,
    /// Points whose value their driver has not got yet.
    pub to_drive: Marked,
    /// The qualities that links give to settings, which their drivers have not got yet.
    pub taints: Vec<(TagId, Quality)>,
    queue: BinaryHeap<Reverse<(u32, TagId)>>,
    is_queued: Vec<bool>,
}

impl Logic {
    /// Every tag starts as if never read, and is due for evaluation.
    pub fn new(plan: Arc<Plan>, devices: Vec<DeviceState>, events: Events, now: Now) -> Self {
        let count = plan.catalog.len();
        let unread = Sample::unread(Quality::bad(Cause::NotRead, "not read yet"));
        let mut logic = Self {
            samples: vec![unread.clone(); count],
            outputs: HashMap::new(),
            forces: BTreeMap::new(),
            given: HashMap::new(),
            watchdogs: Watchdog::all(&plan, now.instant),
            changed: Marked::new(count),
            to_drive: Marked::new(count),
            taints: Vec::new(),
            queue: BinaryHeap::new(),
            is_queued: vec![false; count],
            plan: plan.clone(),
            devices,
            events,
            now,
        };
        for tag in plan.catalog.ids() {
            match &plan.rule(tag).origin {
                Origin::Point { access: Access::Output { safe }, .. } => {
                    logic.outputs.insert(tag, Output::new(safe.clone(), unread.clone()));
                }
                Origin::Online => {
                    logic.samples[tag.index()] = Sample::new(Value::Bool(false), Quality::Good, now.wall)
                }
                origin => {
                    if let (Some(initial), None) = (origin.initial(), &plan.rule(tag).link) {
                        logic.samples[tag.index()] = Sample::new(initial.clone(), Quality::Good, now.wall);
                    }
                }
            }
            logic.enqueue(tag);
        }
        logic
    }

    pub fn sample(&self, tag: TagId) -> &Sample {
        &self.samples[tag.index()]
    }

    /// What a tag would show without a force, or for an output what its device has reported.
    pub fn own(&self, tag: TagId) -> &Sample {
        match (self.plan.rule(tag).origin.is_output(), self.sample(tag).forced) {
            (true, _) => self.outputs.get(&tag).map(|output| &output.reported),
            (false, true) => self.forces.get(&tag).map(|force| &force.beneath),
            (false, false) => None,
        }
        .unwrap_or(self.sample(tag))
    }

    pub fn set_own(&mut self, tag: TagId, sample: Sample) {
        if let Some(output) =
            self.plan.rule(tag).origin.is_output().then(|| self.outputs.get_mut(&tag)).flatten()
        {
            output.reported = sample;
            self.enqueue(tag);
        } else if let Some(force) = self.forces.get_mut(&tag) {
            force.beneath = sample;
        } else {
            self.show(tag, sample);
        }
    }

    /// Takes a value, or only a quality, from whatever feeds the tag.
    pub fn update(&mut self, tag: TagId, value: Option<Value>, quality: Quality) {
        let sample = match value.map(|value| self.plan.kind(tag).convert(&value)).transpose() {
            Ok(value) => self.own(tag).then(value, quality, self.now.wall),
            Err(error) => self.no_value(tag, &error),
        };
        self.set_own(tag, sample);
    }

    /// For a result that is no value of the tag's type, such as NaN.
    fn no_value(&self, tag: TagId, cause: &str) -> Sample {
        let own = self.own(tag);
        let time = if own.value.is_some() { Some(self.now.wall) } else { own.time };
        Sample {
            time,
            ..Sample::unread(Quality::bad(Cause::NoResult, format!("{}: {cause}", self.plan.name(tag))))
        }
    }

    pub fn show(&mut self, tag: TagId, sample: Sample) {
        if self.samples[tag.index()] == sample {
            return;
        }
        self.samples[tag.index()] = sample;
        self.changed.mark(tag);
        let rule = self.plan.rule(tag);
        if matches!(rule.origin, Origin::Point { access: Access::Input { .. }, .. }) {
            self.to_drive.mark(tag);
        }
        for &reader in &rule.readers {
            if !std::mem::replace(&mut self.is_queued[reader.index()], true) {
                self.queue.push(Reverse((self.plan.rule(reader).rank, reader)));
            }
        }
    }

    pub fn enqueue(&mut self, tag: TagId) {
        if !std::mem::replace(&mut self.is_queued[tag.index()], true) {
            self.queue.push(Reverse((self.plan.rule(tag).rank, tag)));
        }
    }

    /// Evaluates whatever the changes so far lead to.
    pub fn settle(&mut self) {
        let plan = self.plan.clone();
        while let Some(Reverse((_, tag))) = self.queue.pop() {
            self.is_queued[tag.index()] = false;
            self.evaluate(&plan, tag);
        }
    }

    fn evaluate(&mut self, plan: &Plan, tag: TagId) {
        let rule = plan.rule(tag);
        match (&rule.origin, &rule.link) {
            (Origin::From { tag: behind, step }, _) => {
                let behind = self.sample(*behind);
                let sample = match behind
                    .value
                    .as_ref()
                    .map(|value| plan.kind(tag).convert(&step.forward(value)))
                    .transpose()
                {
                    Ok(value) => Sample { value, quality: behind.quality.clone(), ..*behind },
                    Err(error) => self.no_value(tag, &error),
                };
                self.set_own(tag, sample);
            }
            (Origin::Expr(expression), _) => {
                let inputs = expression.inputs().iter().map(|&input| &self.samples[input].quality);
                let quality = inputs.fold(&Quality::Good, Quality::or_worse).clone();
                if quality.is_bad() {
                    return self.update(tag, None, quality);
                }
                match expression
                    .evaluate(&|input| self.samples[input].value.clone().unwrap_or(Value::Bool(false)))
                {
                    Ok(value) => self.update(tag, Some(value), quality),
                    Err(cause) => self.set_own(tag, self.no_value(tag, cause)),
                }
            }
            (Origin::Word { bits, .. }, _) => {
                let bits = || bits.iter().rev().map(|&bit| self.sample(bit));
                let word = bits().try_fold(0.0, |word, bit| Some(2.0 * word + bit.value.as_ref()?.number()));
                let quality = bits().map(|bit| &bit.quality).fold(&Quality::Good, Quality::or_worse).clone();
                let sample = self.own(tag).then(word.map(Value::Number), quality, self.now.wall);
                self.set_own(tag, Sample { forced: bits().any(|bit| bit.forced), ..sample });
            }
            (origin, link) if origin.is_output() => self.decide(tag, link.as_deref()),
            (origin, None) if origin.is_setting() => self.taints.push((tag, Quality::Good)),
            (origin, Some(link)) if origin.is_setting() => {
                let is_online = self.owner(tag).is_some_and(|(_, state)| state.offline.is_none());
                let ((value, quality), source, name) =
                    (self.feed(link), &self.sample(link.source).quality, &plan.catalog[tag].name);
                let is_own = link.is_feedback || source.has_passed(name);
                self.taints.push((tag, if is_own { Quality::Good } else { quality.passing(source, name) }));
                if let Some(value) = value.filter(|value| is_online && self.given.get(&tag) != Some(value)) {
                    self.give(tag, value);
                }
            }
            (Origin::Point { .. }, Some(link)) => {
                let (source, name) = (self.sample(link.source), &plan.catalog[tag].name);
                let (value, quality) = match (source.quality.has_passed(name), &source.value) {
                    (false, _) => {
                        let (value, quality) = self.feed(link);
                        (value, quality.passing(&source.quality, name))
                    }
                    // The fault is this input's own, come back round a loop.
                    (true, Some(_)) => {
                        self.feed_from(link, &Sample { quality: Quality::Good, ..source.clone() })
                    }
                    (true, None) => {
                        (self.own(tag).value.as_ref().or(rule.origin.initial()).cloned(), Quality::Good)
                    }
                };
                self.update(tag, value, quality);
            }
            (_, Some(link)) => {
                let (value, quality) = self.feed(link);
                self.update(tag, value, quality);
            }
            _ => {}
        }
    }

    /// Hands a value to the device that holds this setting.
    pub fn give(&mut self, tag: TagId, value: Value) {
        self.given.insert(tag, value);
        self.to_drive.mark(tag);
    }

    /// What a link gives the tag that holds it. There is a value unless the quality is bad.
    pub fn feed(&self, link: &Link) -> (Option<Value>, Quality) {
        self.feed_from(link, self.sample(link.source))
    }

    fn feed_from(&self, link: &Link, source: &Sample) -> (Option<Value>, Quality) {
        let name = self.plan.name(link.source);
        let (value, quality) = match (source.usable(), &link.fallback) {
            (Some(value), _) => (value, source.quality.clone()),
            (None, Some(fallback)) => {
                let reason = source.quality.reason().unwrap_or_default();
                (
                    fallback,
                    Quality::uncertain(
                        Cause::Fallback,
                        format!("on its fallback, as {name} is bad: {reason}"),
                    ),
                )
            }
            (None, None) => return (None, source.quality.clone()),
        };
        match self.plan.to_root(link.destination, value) {
            Ok(value) => (Some(link.bit.map(|bit| value.bit(bit)).unwrap_or(value)), quality),
            Err(error) => (
                None,
                Quality::bad(Cause::NoResult, format!("the link from {name} is out of range for {error}")),
            ),
        }
    }

    /// The name of the device that `tag` belongs to, and its state.
    pub fn owner(&self, tag: TagId) -> Option<(&str, &DeviceState)> {
        self.plan
            .point(tag)
            .map(|(device, _)| (self.plan.devices[device].name.as_str(), &self.devices[device]))
    }

    pub fn set_online(&mut self, device: usize) {
        let plan = self.plan.clone();
        let planned = &plan.devices[device];
        self.devices[device].offline = None;
        self.update(planned.online, Some(Value::Bool(true)), Quality::Good);
        for &tag in &planned.points {
            self.rearm(tag);
            // It may have lost what a link gave it.
            if plan.rule(tag).origin.is_setting() {
                self.given.remove(&tag);
                self.enqueue(tag);
            }
        }
        if planned.role == Role::Real {
            self.events.add(EventKind::State, Level::Info, &planned.name, "online".to_owned());
        }
    }

    pub fn set_offline(&mut self, device: usize, reason: String) {
        let plan = self.plan.clone();
        let planned = &plan.devices[device];
        self.events.add(EventKind::State, Level::Warning, &planned.name, format!("offline: {reason}"));
        if self.devices[device].offline.replace(reason).is_none() {
            self.devices[device].outages += 1;
            planned.points.iter().for_each(|&tag| self.interrupt(tag, true));
        }
        self.spoil(device);
    }

    /// Makes all that an offline device has reported bad.
    pub fn spoil(&mut self, device: usize) {
        let plan = self.plan.clone();
        let planned = &plan.devices[device];
        let Some(reason) = &self.devices[device].offline else { return };
        let quality = Quality::bad(Cause::Offline, format!("{} is offline: {reason}", planned.name));
        self.update(planned.online, Some(Value::Bool(false)), Quality::Good);
        for &tag in planned.points.iter().filter(|&&tag| plan.rule(tag).origin.initial().is_none()) {
            self.update(tag, None, quality.clone());
        }
    }
}
