//! What is to be on disk. A client's write to a retained tag is saved before it takes effect, and a link's value on a
//! timer. The memory of a soft device is saved after it has changed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use model::{AlarmLevel, Cause, EventCode, Origin, Plan, Quality, Sample, Shown, TagId, Value};
use serde_json::Value as Json;

use crate::alarms::Lasts;
use crate::door::{Disk, Stored};
use crate::logic::{Logic, Recalled, Urgency, fit};
use crate::timers::Timer;

/// How long a value that changes by itself may stay unsaved. Flash wears with every save.
const SAVE_TIMER: Duration = Duration::from_secs(30);
const MOST_IN_FLIGHT: usize = 256;
const FAILING: &str = "sys.disk";
const DAMAGED: &str = "sys.damaged";

/// Names one save.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket(u64);

#[derive(Clone, Debug, Default)]
pub struct Retained {
    has_disk: bool,
    /// What is known to be on disk.
    saved: Stored,
    /// What the disk has not answered yet.
    in_flight: VecDeque<(Ticket, Stored)>,
    last_ticket: u64,
    /// The tags and the devices to save when the timer is up.
    unsaved_tags: BTreeSet<Arc<str>>,
    unsaved_devices: BTreeSet<String>,
    /// The latest memory of each device.
    memories: BTreeMap<String, Json>,
    /// The doubts that the disk has not confirmed. Every save repeats them, so that none can overtake them.
    doubts: Stored,
    /// The tags with a write under way. Their old values must not follow it to the disk.
    reserved: BTreeSet<TagId>,
    /// The tags that are not retained, and have a value on disk from a time when they were.
    formerly_retained: BTreeSet<TagId>,
    was_damaged: bool,
    has_warned: bool,
    is_failing: bool,
}

fn is_retained(plan: &Plan, tag: TagId) -> bool {
    matches!(plan.rule(tag).origin, Origin::Memory { retain: true, .. })
}

fn to_json(plan: &Plan, tag: TagId, value: &Value) -> Json {
    serde_json::json!(Shown(plan.kind(tag), value.clone()))
}

fn start_timer(logic: &mut Logic) {
    let at = logic.now() + SAVE_TIMER;
    logic.timers().set_by(Timer::Save, at);
}

impl Retained {
    pub fn new(disk: Disk, logic: &mut Logic) -> Self {
        let mut retained = Self { has_disk: !matches!(disk, Disk::Absent), ..Self::default() };
        match disk {
            Disk::Absent => {}
            Disk::Sound(saved) => (retained.memories, retained.saved) = (saved.devices.clone(), saved),
            Disk::Damaged => retained.doubts.was_damaged = Some(true),
        }
        retained.was_damaged = retained.doubts.was_damaged.or(retained.saved.was_damaged) == Some(true);
        if retained.was_damaged {
            let text = "the file of retained values has been found damaged, or cannot be read; check the retained tags \
                        and the soft devices, and then acknowledge this";
            logic.raise(DAMAGED.to_owned(), AlarmLevel::Critical, text.to_owned(), Lasts::UntilAcknowledged);
        }
        retained
    }

    /// Once a person knows of the damage, a tag that is added to the profile is a new one again.
    pub fn follow_acknowledgement(&mut self, logic: &mut Logic) {
        if self.was_damaged && !logic.alarms().any(|alarm| alarm.name == DAMAGED) {
            self.was_damaged = false;
            self.doubts.was_damaged = Some(false);
            self.save(logic, Stored::default());
        }
    }

    pub fn recall(&self, plan: &Plan, tag: TagId) -> Recalled {
        if !is_retained(plan, tag) {
            return Recalled::Nothing;
        }
        let name = plan.name(tag);
        let value = self.latest(name).map(|json| {
            let value = Value::from_json(json).ok_or_else(|| format!("{name}: {json} is no value"))?;
            fit(plan, tag, None, &value)
        });
        match value {
            _ if self.is_doubtful(name) => Recalled::Doubtful(value.and_then(Result::ok)),
            Some(Ok(value)) => Recalled::Value(value),
            Some(Err(error)) => Recalled::Unfit(error),
            None if self.was_damaged => Recalled::Damaged,
            None => Recalled::Nothing,
        }
    }

    /// Brings the disk into line with a plan that has just been restored and has settled.
    pub fn begin_plan(&mut self, logic: &mut Logic) {
        let plan = logic.plan().clone();
        self.warn_without_disk(logic);
        for (name, memory) in logic.outdated(self.memories.iter()) {
            self.remember(logic, &name, memory, false);
        }
        for tag in plan.catalog.ids().filter(|&tag| is_retained(&plan, tag)) {
            let name = plan.name(tag);
            // It may have been written, or have lost its value, while it was not marked as retained.
            if self.latest(name).is_some() || logic.is_written(tag) || logic.own(tag).quality != Quality::Good
            {
                self.unsaved_tags.insert(plan.catalog[tag].name.clone());
            }
        }
        let stored = self.in_flight.iter().map(|(_, stored)| stored).chain([&self.saved]);
        let tags = stored.flat_map(|stored| stored.tags.keys()).filter_map(|name| plan.catalog.find(name));
        self.formerly_retained = tags.filter(|&tag| !is_retained(&plan, tag)).collect();
        if self.was_damaged {
            let names = plan.devices.iter().map(|device| device.name.clone());
            self.doubts.lost_devices.extend(names.filter(|name| !self.saved.lost_devices.contains(name)));
        }
        self.save_waiting(logic);
    }

    fn warn_without_disk(&mut self, logic: &mut Logic) {
        if self.has_disk || self.has_warned {
            return;
        }
        let plan = logic.plan().clone();
        let words = plan.catalog.ids().find_map(|tag| match &plan.rule(tag).origin {
            Origin::Memory { retain: true, .. } | Origin::Expr { retain: true, .. } => {
                Some(format!("`retain` has no effect on {} or others", plan.name(tag)))
            }
            Origin::Alarm(rule) if rule.latches => {
                Some(format!("a restart ends the latched alarm {}, and `retain` has no effect", rule.name))
            }
            _ => None,
        });
        if let Some(words) = words {
            self.has_warned = true;
            logic.log(
                EventCode::NoStateFolder
                    .of("state", format!("there is no state folder, so {words}; give --state-dir")),
            );
        }
    }

    /// What the disk has, or will have if all goes well.
    fn latest(&self, name: &str) -> Option<&Json> {
        self.on_its_way(name).or_else(|| self.saved.tags.get(name))
    }

    fn on_its_way(&self, name: &str) -> Option<&Json> {
        self.in_flight.iter().rev().find_map(|(_, stored)| stored.tags.get(name))
    }

    /// Starts saving those of a write's values that are retained. `None` if the disk has nothing new to take.
    /// [`end_write`](Self::end_write) must follow.
    pub fn begin_write(
        &mut self,
        logic: &mut Logic,
        values: impl Iterator<Item = (TagId, Value)>,
    ) -> Option<Ticket> {
        let mut changes = Stored::default();
        for (tag, value) in values.filter(|&(tag, _)| is_retained(logic.plan(), tag)) {
            self.reserved.insert(tag);
            self.add_value(&mut changes, logic.plan(), tag, &value);
        }
        if changes.is_empty() { None } else { self.save(logic, changes) }
    }

    /// If the write was refused it may have reached the disk all the same, so what stands instead is saved.
    pub fn end_write(&mut self, logic: &mut Logic, tags: impl Iterator<Item = TagId>, is_accepted: bool) {
        let (plan, mut changes) = (logic.plan().clone(), Stored::default());
        for tag in tags {
            if !self.reserved.remove(&tag) || is_accepted || self.latest(plan.name(tag)).is_none() {
                continue;
            }
            self.add_state(&mut changes, logic, tag);
        }
        if !changes.is_empty() {
            self.save(logic, changes);
        }
    }

    fn add_state(&mut self, changes: &mut Stored, logic: &Logic, tag: TagId) {
        match logic.own(tag) {
            Sample { value: Some(value), quality: Quality::Good, .. } => {
                self.add_value(changes, logic.plan(), tag, value)
            }
            _ => changes.doubtful.extend(self.add_doubt(logic, tag)),
        }
    }

    fn add_value(&self, changes: &mut Stored, plan: &Plan, tag: TagId, value: &Value) {
        let (name, json) = (plan.name(tag), to_json(plan, tag, value));
        if self.on_its_way(name).is_some()
            || self.is_doubtful(name)
            || self.saved.tags.get(name) != Some(&json)
        {
            changes.tags.insert(name.to_owned(), json);
        }
    }

    /// For a tag that is not good, so that what the disk has does not come back as good. Returns its name if that is news.
    fn add_doubt(&mut self, logic: &Logic, tag: TagId) -> Option<String> {
        let (plan, name) = (logic.plan(), logic.plan().name(tag));
        let is_needed = match self.recall(plan, tag) {
            Recalled::Value(_) | Recalled::Damaged => true,
            Recalled::Doubtful(_) => false,
            // It is the last write, and is good again once it fits.
            Recalled::Unfit(_) => plan.rule(tag).link.is_some(),
            Recalled::Nothing => logic.own(tag).quality.cause() == Some(Cause::Lost),
        };
        (is_needed && self.has_disk && self.doubts.doubtful.insert(name.to_owned())).then(|| name.to_owned())
    }

    fn is_doubtful(&self, name: &str) -> bool {
        let mut latest_first = self.in_flight.iter().rev().map(|(_, stored)| stored);
        match latest_first.find(|stored| stored.tags.contains_key(name) || stored.doubtful.contains(name)) {
            Some(stored) => stored.doubtful.contains(name),
            None => self.doubts.doubtful.contains(name) || self.saved.doubtful.contains(name),
        }
    }

    fn save(&mut self, logic: &mut Logic, mut changes: Stored) -> Option<Ticket> {
        for name in &self.doubts.doubtful {
            if !changes.tags.contains_key(name) && self.is_doubtful(name) {
                changes.doubtful.insert(name.clone());
            }
        }
        changes.lost_devices.clone_from(&self.doubts.lost_devices);
        changes.was_damaged = self.doubts.was_damaged;
        if !self.has_disk || changes.is_empty() {
            return None;
        }
        self.last_ticket += 1;
        logic.effects().saves.push(changes.clone());
        self.in_flight.push_back((Ticket(self.last_ticket), changes));
        Some(Ticket(self.last_ticket))
    }

    pub fn memory(&self, device: &str) -> Option<&Json> {
        self.memories.get(device)
    }

    pub fn has_lost_memory(&self, device: &str) -> bool {
        (self.was_damaged || self.saved.lost_devices.contains(device)) && !self.memories.contains_key(device)
    }

    pub fn remember(&mut self, logic: &mut Logic, device: &str, memory: Json, is_urgent: bool) {
        self.memories.insert(device.to_owned(), memory.clone());
        // A client that writes without pause must not queue saves faster than the disk takes them.
        if is_urgent && self.in_flight.len() < MOST_IN_FLIGHT {
            self.unsaved_devices.remove(device);
            self.save(logic, Stored { devices: [(device.to_owned(), memory)].into(), ..Stored::default() });
        } else if self.has_disk {
            self.unsaved_devices.insert(device.to_owned());
            start_timer(logic);
        }
    }

    /// Takes the counts and the latched alarms that have changed. One save carries them all.
    pub fn keep_calculations(&mut self, logic: &mut Logic) {
        let Some((mut kept, urgency)) = logic.take_unkept() else { return };
        if urgency == Urgency::Now && self.in_flight.len() < MOST_IN_FLIGHT {
            self.memories.extend(kept.clone());
            self.save(logic, Stored { devices: kept.into_iter().collect(), ..Stored::default() });
            return;
        }
        kept.retain(|(name, memory)| self.memories.get(name) != Some(memory));
        for (name, memory) in kept {
            self.remember(logic, &name, memory, false);
        }
    }

    /// The save after which all that this device has remembered so far is on disk.
    pub fn awaited(&self, device: &str) -> Option<Ticket> {
        let mut saves = self.in_flight.iter().rev();
        saves.find(|(_, stored)| stored.devices.contains_key(device)).map(|(ticket, _)| *ticket)
    }

    /// A retained tag's new value waits for the timer. That it is no longer good does not.
    pub fn notice(&mut self, logic: &mut Logic, changed: &[TagId]) {
        if !self.has_disk {
            return;
        }
        let mut changes = Stored::default();
        for &tag in changed {
            let name = logic.plan().name(tag);
            // What the disk has of it is no longer its last value.
            if self.formerly_retained.remove(&tag) && !self.is_doubtful(name) {
                self.doubts.doubtful.insert(name.to_owned());
                changes.doubtful.insert(name.to_owned());
            }
            if !is_retained(logic.plan(), tag) {
                continue;
            }
            self.unsaved_tags.insert(logic.plan().catalog[tag].name.clone());
            start_timer(logic);
            if logic.own(tag).quality != Quality::Good && !self.reserved.contains(&tag) {
                changes.doubtful.extend(self.add_doubt(logic, tag));
            }
        }
        if !changes.is_empty() {
            self.save(logic, changes);
        }
    }

    /// Saves what the timer is waiting for, now.
    pub fn save_waiting(&mut self, logic: &mut Logic) {
        logic.timers().cancel(Timer::Save);
        let (plan, mut changes) = (logic.plan().clone(), Stored::default());
        for name in std::mem::take(&mut self.unsaved_tags) {
            let tag = plan
                .catalog
                .find(&name)
                .filter(|&tag| is_retained(&plan, tag) && !self.reserved.contains(&tag));
            let Some(tag) = tag else { continue };
            self.add_state(&mut changes, logic, tag);
        }
        for name in std::mem::take(&mut self.unsaved_devices) {
            changes.devices.extend(self.memories.get(&name).map(|memory| (name, memory.clone())));
        }
        self.save(logic, changes);
    }

    /// Takes the disk's answer, and says which save it is for.
    pub fn answered(&mut self, logic: &mut Logic, result: &Result<(), String>) -> Option<Ticket> {
        let (ticket, changes) = self.in_flight.pop_front()?;
        let was_failing = std::mem::replace(&mut self.is_failing, result.is_err());
        match result {
            Ok(()) => {
                self.saved.merge(&changes);
                self.doubts.was_damaged.take_if(|unconfirmed| changes.was_damaged == Some(*unconfirmed));
                self.doubts.lost_devices.retain(|name| !changes.lost_devices.contains(name));
                for name in changes.doubtful.iter().chain(changes.tags.keys()) {
                    // A later doubt of the same tag may still be on its way.
                    if !self.in_flight.iter().any(|(_, later)| later.doubtful.contains(name)) {
                        self.doubts.doubtful.remove(name);
                    }
                }
                if was_failing {
                    logic.end_alarm(FAILING);
                    logic.log(EventCode::DiskRecovered.of("state", "retained values are being saved again"));
                }
            }
            Err(error) => {
                logic.log(EventCode::DiskFault.of("state", error));
                let text = format!(
                    "{error}; writes to retained tags are refused until the state folder can be written"
                );
                logic.raise(FAILING.to_owned(), AlarmLevel::Critical, text, Lasts::Always);
                self.try_again_later(logic, changes);
            }
        }
        Some(ticket)
    }

    /// A client's write is refused instead.
    fn try_again_later(&mut self, logic: &mut Logic, changes: Stored) {
        if !self.doubts.is_empty() {
            start_timer(logic);
        }
        for name in changes.devices.into_keys() {
            self.unsaved_devices.insert(name);
            start_timer(logic);
        }
        let plan = logic.plan().clone();
        for tag in changes.tags.keys().filter_map(|name| plan.catalog.find(name)) {
            if !self.reserved.contains(&tag) {
                self.unsaved_tags.insert(plan.catalog[tag].name.clone());
                start_timer(logic);
            }
        }
    }
}
