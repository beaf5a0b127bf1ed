//! Tags with `retain: true`: a client's write is saved before it takes effect, a link's on a timer.
//! And the memory of soft devices, which is saved after it has changed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::sync::Arc;
use std::task::Context;
use std::time::{Duration, Instant};

use model::{Cause, Origin, Plan, Quality, Sample, Shown, TagId, Value};

use super::logic::Logic;
use super::state::saver::{self, Content, Saver};
use super::state::{StateDir, Stored};
use crate::events::{EventKind, Events, Level};

/// How long a value that changes by itself may stay unsaved. Flash wears with every save.
const SAVE_TIMER: Duration = Duration::from_secs(30);

const MOST_IN_FLIGHT: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ticket(u64);

pub(super) struct Retained {
    saver: Option<Saver>,
    events: Events,
    /// What is known to be on disk.
    saved: Content,
    /// What the saver has not answered yet.
    in_flight: VecDeque<(Ticket, Content)>,
    last_ticket: u64,
    /// Tags to save when the timer is up.
    unsaved: BTreeSet<Arc<str>>,
    /// The latest memory of each device, and whether it waits for the timer.
    memories: BTreeMap<String, (serde_json::Value, bool)>,
    save_at: Option<Instant>,
    was_damaged: bool,
    has_warned: bool,
    is_failing: bool,
}

fn is_retained(plan: &Plan, tag: TagId) -> bool {
    matches!(plan.rule(tag).origin, Origin::Memory { retain: true, .. })
}

impl Retained {
    pub fn open(folder: Option<&StateDir>, events: &Events) -> io::Result<Self> {
        let stored = folder.map_or(Ok(Stored::Nothing), |folder| folder.load(saver::FILE, events))?;
        let was_damaged = matches!(stored, Stored::Damaged);
        let saved: Content = if let Stored::Sound(content) = stored { content } else { Content::default() };
        Ok(Self {
            saver: folder.map(|folder| Saver::start(folder.clone(), saved.clone())).transpose()?,
            events: events.clone(),
            memories: saved
                .devices
                .iter()
                .map(|(name, memory)| (name.clone(), (memory.clone(), false)))
                .collect(),
            saved,
            in_flight: VecDeque::new(),
            last_ticket: 0,
            unsaved: BTreeSet::new(),
            save_at: None,
            was_damaged,
            has_warned: false,
            is_failing: false,
        })
    }

    /// Gives a new plan's retained tags their saved values, unless they are `carried` over from the old.
    pub fn restore(&mut self, logic: &mut Logic, carried: &[bool]) {
        let (plan, now) = (logic.plan.clone(), logic.now.wall);
        for tag in plan.catalog.ids().filter(|&tag| is_retained(&plan, tag)) {
            let name = plan.name(tag);
            if self.saver.is_none() && !std::mem::replace(&mut self.has_warned, true) {
                let message = format!(
                    "there is no state folder, so `retain` has no effect on {name} or others; give --state-dir"
                );
                self.events.add(EventKind::State, Level::Warning, "state", message);
            }
            if carried[tag.index()] {
                // It may have been written while it was not marked as retained.
                if self.latest(name).is_some()
                    || logic.own(tag).value.as_ref() != plan.rule(tag).origin.initial()
                {
                    self.notice(logic, &[tag]);
                    self.save_at = self.save_at.map(|_| logic.now.instant);
                }
                continue;
            }
            let stored = self.latest(name).map(|json| {
                let value = Value::from_json(json).ok_or_else(|| format!("{name}: {json} is no value"))?;
                plan.kind(tag)
                    .accept(&value)
                    .map_err(|error| format!("{name}: {error}"))
                    .and_then(|value| plan.to_root(tag, &value))
            });
            let lost = match stored {
                Some(Ok(value)) => {
                    logic.samples[tag.index()] = Sample::new(value, Quality::Good, now);
                    continue;
                }
                Some(Err(error)) => {
                    let reason = format!("at its initial value, as the retained one no longer fits {error}");
                    self.events.add(EventKind::State, Level::Warning, name, reason.clone());
                    reason
                }
                None if self.was_damaged => {
                    "at its initial value, as the file of retained values was damaged".to_owned()
                }
                None => continue,
            };
            if plan.rule(tag).link.is_none() {
                logic.samples[tag.index()].quality = Quality::uncertain(Cause::Lost, lost);
            }
        }
    }

    /// What the disk has, or will have if all goes well.
    fn latest(&self, name: &str) -> Option<&serde_json::Value> {
        let contents = self.in_flight.iter().rev().map(|(_, content)| content).chain([&self.saved]);
        contents.filter_map(|content| content.tags.get(name)).next()
    }

    /// Starts saving those of `values` that are retained. `None` if the disk has nothing new to take.
    pub fn save_first<'a>(
        &mut self,
        plan: &Plan,
        values: impl Iterator<Item = (TagId, &'a Value)>,
    ) -> Option<Ticket> {
        self.saver.as_ref()?;
        let mut changes = Content::default();
        for (tag, value) in values.filter(|&(tag, _)| is_retained(plan, tag)) {
            let (name, json) = (plan.name(tag), serde_json::json!(Shown(plan.kind(tag), value.clone())));
            let is_on_its_way = self.in_flight.iter().any(|(_, content)| content.tags.contains_key(name));
            if is_on_its_way || self.saved.tags.get(name) != Some(&json) {
                changes.tags.insert(name.to_owned(), json);
            }
        }
        self.save(changes)
    }

    fn save(&mut self, changes: Content) -> Option<Ticket> {
        self.saver.as_ref().filter(|_| changes.tags.len() + changes.devices.len() > 0)?.save(changes.clone());
        self.last_ticket += 1;
        self.in_flight.push_back((Ticket(self.last_ticket), changes));
        Some(Ticket(self.last_ticket))
    }

    pub fn memory(&self, device: &str) -> Option<&serde_json::Value> {
        self.memories.get(device).map(|(memory, _)| memory)
    }

    pub fn remember(&mut self, device: &str, memory: serde_json::Value, is_urgent: bool, now: Instant) {
        // A client that writes without pause must not queue saves faster than the disk takes them.
        let is_now = is_urgent && self.in_flight.len() < MOST_IN_FLIGHT;
        if is_now {
            self.save(Content {
                devices: [(device.to_owned(), memory.clone())].into(),
                ..Content::default()
            });
        } else if self.saver.is_some() {
            self.save_at.get_or_insert(now + SAVE_TIMER);
        }
        self.memories.insert(device.to_owned(), (memory, !is_now));
    }

    /// The save after which all that this device has remembered so far is on disk.
    pub fn awaited(&self, device: &str) -> Option<Ticket> {
        self.in_flight
            .iter()
            .rev()
            .find(|(_, content)| content.devices.contains_key(device))
            .map(|(ticket, _)| *ticket)
    }

    /// A write was refused after it may have reached the disk: saves the values that stand instead.
    pub fn take_back(&mut self, logic: &Logic, tags: impl Iterator<Item = TagId>) {
        let plan = &logic.plan;
        let differs = |tag: TagId, value: &Value| {
            self.latest(plan.name(tag))
                .is_some_and(|json| *json != serde_json::json!(Shown(plan.kind(tag), value.clone())))
        };
        let values = tags.filter_map(|tag| Some((tag, logic.own(tag).value.as_ref()?)));
        let stale: Vec<(TagId, &Value)> = values.filter(|&(tag, value)| differs(tag, value)).collect();
        self.save_first(plan, stale.into_iter());
    }

    /// Starts the timer for those of `changed` that are retained.
    pub fn notice(&mut self, logic: &Logic, changed: &[TagId]) {
        for &tag in changed.iter().filter(|&&tag| self.saver.is_some() && is_retained(&logic.plan, tag)) {
            self.unsaved.insert(logic.plan.catalog[tag].name.clone());
            self.save_at.get_or_insert(logic.now.instant + SAVE_TIMER);
        }
    }

    /// Saves what the timer is waiting for, now.
    pub fn save_changes(&mut self, logic: &Logic) {
        self.save_at = None;
        // A tag with a write on its way to the disk is about to change; its old value must not follow.
        let is_on_its_way =
            |name: &Arc<str>| self.in_flight.iter().any(|(_, content)| content.tags.contains_key(&**name));
        let names = std::mem::take(&mut self.unsaved);
        let tags = names.iter().filter_map(|name| {
            let tag = logic.plan.catalog.find(name)?;
            (logic.plan.rule(tag).link.is_some() || !is_on_its_way(name)).then_some(tag)
        });
        // An uncertain value that no link gave is a stand-in for a lost one.
        let values = tags
            .filter(|&tag| logic.plan.rule(tag).link.is_some() || logic.own(tag).quality == Quality::Good);
        let values: Vec<(TagId, &Value)> =
            values.filter_map(|tag| Some((tag, logic.own(tag).value.as_ref()?))).collect();
        self.save_first(&logic.plan, values.into_iter());
        let waiting = self.memories.iter_mut().filter_map(|(name, (memory, is_waiting))| {
            std::mem::take(is_waiting).then(|| (name.clone(), memory.clone()))
        });
        let devices = waiting.collect();
        self.save(Content { devices, ..Content::default() });
    }

    /// Runs the timer, and returns the next answer of the disk.
    pub fn poll(&mut self, cx: &mut Context<'_>, logic: &Logic) -> Option<(Ticket, Result<(), String>)> {
        if self.save_at.is_some_and(|at| logic.now.instant >= at) {
            self.save_changes(logic);
        }
        let result = self.saver.as_mut()?.poll(cx)?;
        let (ticket, changes) = self.in_flight.pop_front()?;
        match &result {
            Ok(()) => self.saved.merge(&changes),
            Err(error) => {
                self.events.add(EventKind::Alarm, Level::Error, "state", error.clone());
                for name in changes.devices.keys() {
                    self.memories.entry(name.clone()).and_modify(|(_, is_waiting)| *is_waiting = true);
                    self.save_at.get_or_insert(logic.now.instant + SAVE_TIMER);
                }
                let tags = changes.tags.keys().filter_map(|name| logic.plan.catalog.find(name));
                self.notice(
                    logic,
                    &tags.filter(|&tag| logic.plan.rule(tag).link.is_some()).collect::<Vec<_>>(),
                );
            }
        }
        if std::mem::replace(&mut self.is_failing, result.is_err()) && result.is_ok() {
            self.events.add(
                EventKind::State,
                Level::Info,
                "state",
                "retained values are being saved again".to_owned(),
            );
        }
        Some((ticket, result))
    }

    #[cfg(test)]
    pub fn is_saving(&self) -> bool {
        !self.in_flight.is_empty()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.save_at
    }

    /// Waits for the disk. Only for the stop, when there is no bus left to serve.
    pub fn close(&mut self) {
        if let Some(Err(error)) = self.saver.take().map(Saver::finish) {
            self.events.add(EventKind::Alarm, Level::Error, "state", error);
        }
    }
}
