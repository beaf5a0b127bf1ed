//! What is to be on disk. A client's write to a retained tag is saved before it takes effect, and a link's value on a
//! timer. The memory of a soft device is saved after it has changed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use model::{EventCode, Origin, Plan, Quality, Shown, TagId, Value};
use serde_json::Value as Json;

use crate::door::{Disk, Stored};
use crate::logic::{Logic, Recalled};
use crate::timers::Timer;

/// How long a value that changes by itself may stay unsaved. Flash wears with every save.
const SAVE_TIMER: Duration = Duration::from_secs(30);
const MOST_IN_FLIGHT: usize = 256;

/// Names one save.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket(u64);

#[derive(Debug, Default)]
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
    pub fn new(disk: Disk) -> Self {
        match disk {
            Disk::Absent => Self::default(),
            Disk::Sound(saved) => {
                Self { has_disk: true, memories: saved.devices.clone(), saved, ..Self::default() }
            }
            Disk::Damaged => Self { has_disk: true, was_damaged: true, ..Self::default() },
        }
    }

    pub fn recall(&self, plan: &Plan, tag: TagId) -> Recalled {
        let name = plan.name(tag);
        let json = match self.latest(name) {
            _ if !is_retained(plan, tag) => return Recalled::Nothing,
            Some(json) => json,
            None if self.was_damaged => return Recalled::Damaged,
            None => return Recalled::Nothing,
        };
        let value = Value::from_json(json).ok_or_else(|| format!("{json} is no value"));
        let value =
            value.and_then(|value| plan.kind(tag).accept(&value)).map_err(|error| format!("{name}: {error}"));
        value.and_then(|value| plan.to_root(tag, &value)).map_or_else(Recalled::Unfit, Recalled::Value)
    }

    /// Brings the disk into line with a plan that has just been restored.
    pub fn begin_plan(&mut self, logic: &mut Logic) {
        let plan = logic.plan().clone();
        for tag in plan.catalog.ids().filter(|&tag| is_retained(&plan, tag)) {
            let name = plan.name(tag);
            if !self.has_disk && !std::mem::replace(&mut self.has_warned, true) {
                let words = format!(
                    "there is no state folder, so `retain` has no effect on {name} or others; give --state-dir"
                );
                logic.log(EventCode::NoStateFolder.of("state", words));
            }
            // It may have been written while it was not marked as retained.
            if self.latest(name).is_some() || logic.own(tag).value.as_ref() != plan.rule(tag).origin.initial()
            {
                self.notice(logic, &[tag]);
            }
        }
        self.save_waiting(logic);
    }

    /// What the disk has, or will have if all goes well.
    fn latest(&self, name: &str) -> Option<&Json> {
        self.on_its_way(name).or_else(|| self.saved.tags.get(name))
    }

    fn on_its_way(&self, name: &str) -> Option<&Json> {
        self.in_flight.iter().rev().find_map(|(_, stored)| stored.tags.get(name))
    }

    /// Starts saving those of `values` that are retained. `None` if the disk has nothing new to take.
    pub fn save_values(
        &mut self,
        logic: &mut Logic,
        values: impl IntoIterator<Item = (TagId, Value)>,
    ) -> Option<Ticket> {
        let (plan, mut changes) = (logic.plan(), Stored::default());
        for (tag, value) in values.into_iter().filter(|&(tag, _)| is_retained(plan, tag)) {
            let (name, json) = (plan.name(tag), to_json(plan, tag, &value));
            if self.on_its_way(name).is_some() || self.saved.tags.get(name) != Some(&json) {
                changes.tags.insert(name.to_owned(), json);
            }
        }
        self.save(logic, changes)
    }

    fn save(&mut self, logic: &mut Logic, changes: Stored) -> Option<Ticket> {
        if !self.has_disk || (changes.tags.is_empty() && changes.devices.is_empty()) {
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
        self.was_damaged && !self.memories.contains_key(device)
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

    /// The save after which all that this device has remembered so far is on disk.
    pub fn awaited(&self, device: &str) -> Option<Ticket> {
        let mut saves = self.in_flight.iter().rev();
        saves.find(|(_, stored)| stored.devices.contains_key(device)).map(|(ticket, _)| *ticket)
    }

    /// A write was refused after it may have reached the disk: saves the values that stand instead.
    pub fn take_back(&mut self, logic: &mut Logic, tags: impl Iterator<Item = TagId>) {
        let mut standing = Vec::new();
        for tag in tags {
            if let (Some(value), Some(json)) = (&logic.own(tag).value, self.latest(logic.plan().name(tag)))
                && *json != to_json(logic.plan(), tag, value)
            {
                standing.push((tag, value.clone()));
            }
        }
        self.save_values(logic, standing);
    }

    /// Starts the timer for those of `changed` that are retained.
    pub fn notice(&mut self, logic: &mut Logic, changed: &[TagId]) {
        for &tag in changed {
            if self.has_disk && is_retained(logic.plan(), tag) {
                self.unsaved_tags.insert(logic.plan().catalog[tag].name.clone());
                start_timer(logic);
            }
        }
    }

    /// Saves what the timer is waiting for, now.
    pub fn save_waiting(&mut self, logic: &mut Logic) {
        logic.timers().cancel(Timer::Save);
        let mut values = Vec::new();
        for name in std::mem::take(&mut self.unsaved_tags) {
            let Some(tag) = logic.plan().catalog.find(&name) else { continue };
            let (own, is_linked) = (logic.own(tag), logic.plan().rule(tag).link.is_some());
            // A tag with a write on its way to the disk is about to change; its old value must not follow. And an
            // uncertain value that no link gave is a stand-in for a lost one.
            if is_linked || (self.on_its_way(&name).is_none() && own.quality == Quality::Good) {
                values.extend(own.value.clone().map(|value| (tag, value)));
            }
        }
        self.save_values(logic, values);
        let names = std::mem::take(&mut self.unsaved_devices).into_iter();
        let devices =
            names.filter_map(|name| Some((name.clone(), self.memories.get(&name)?.clone()))).collect();
        self.save(logic, Stored { devices, ..Stored::default() });
    }

    /// Takes the disk's answer, and says which save it is for.
    pub fn answered(&mut self, logic: &mut Logic, result: &Result<(), String>) -> Option<Ticket> {
        let (ticket, changes) = self.in_flight.pop_front()?;
        let was_failing = std::mem::replace(&mut self.is_failing, result.is_err());
        match result {
            Ok(()) => {
                self.saved.merge(&changes);
                if was_failing {
                    logic.log(EventCode::DiskRecovered.of("state", "retained values are being saved again"));
                }
            }
            Err(error) => {
                logic.log(EventCode::DiskFault.of("state", error));
                self.try_again_later(logic, changes);
            }
        }
        Some(ticket)
    }

    /// A client's write is refused instead.
    fn try_again_later(&mut self, logic: &mut Logic, changes: Stored) {
        for name in changes.devices.into_keys() {
            self.unsaved_devices.insert(name);
            start_timer(logic);
        }
        let plan = logic.plan().clone();
        let tags = changes.tags.keys().filter_map(|name| plan.catalog.find(name));
        self.notice(logic, &tags.filter(|&tag| plan.rule(tag).link.is_some()).collect::<Vec<_>>());
    }
}
