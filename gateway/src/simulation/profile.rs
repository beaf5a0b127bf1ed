//! A profile as data, which the oracle can read and a life can edit.

use std::collections::BTreeMap;

use super::Ms;
use super::tags::{Device, Line, Role, Tag};

#[derive(Clone, Default, PartialEq)]
pub struct Profile {
    /// Each with whether a key of it has been edited.
    pub buses: BTreeMap<Line, bool>,
    pub devices: BTreeMap<Device, Entry>,
    /// The soft QPR's.
    pub on_bus_fault: OnBusFault,
    pub memory: BTreeMap<Tag, Memory>,
    pub derived: BTreeMap<Tag, Formula>,
    /// By destination.
    pub links: BTreeMap<Tag, Link>,
    /// Units 1 and 2.
    pub units: [Unit; 2],
    pub has_spare_tag: bool,
    pub has_release: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Entry {
    pub restores: bool,
    /// A key differs that changes nothing at the terminals.
    pub is_edited: bool,
    /// On INTERBUS, its outputs are in other words.
    pub is_moved: bool,
    /// The soft QPR retains its count, which clients may then write.
    pub retains: bool,
}

/// The first digit of a control word.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum OnBusFault {
    Halt = 1,
    #[default]
    RunOn = 2,
    TakeOver = 3,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Memory {
    pub initial: Option<i32>,
    pub is_retained: bool,
    pub range: Range,
    pub valid_for: Option<Ms>,
}

/// The type and bounds of a number in memory.
#[derive(Clone, Copy, PartialEq)]
pub enum Range {
    U16,
    U32,
    UpTo2500,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Formula {
    Alias(Tag),
    Inverted(Tag),
    And(Tag, Tag),
    OrNot(Tag, Tag),
    Above1500(Tag),
    /// The same, where the number is valid only up to 3000.
    ValidAbove1500(Tag),
    /// The first while it is good, and else false.
    IfGood(Tag),
    Stateful(Function, Tag),
}

/// The time of each timer, and the delay of the alarm.
pub const DELAY: Ms = 700;

#[derive(Clone, Copy, PartialEq)]
pub enum Function {
    OnDelay,
    OffDelay,
    Pulse,
    /// With its reset.
    Latch(Tag),
    /// Whether it has counted an edge.
    Count,
    /// A latched one.
    Alarm,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Link {
    pub source: Tag,
    pub fallback: Option<i32>,
}

/// A tag's address is its place in the list. One that the profile lacks leaves a gap.
#[derive(Clone, Default, PartialEq)]
pub struct Unit {
    pub watchdog: Option<Ms>,
    pub coils: Vec<Tag>,
    pub registers: Vec<Tag>,
}

#[derive(Clone, Copy)]
pub enum Edit {
    SpareTag,
    Link(Tag, Option<Link>),
    Derive(Tag, Formula),
    Range(Tag, Range),
    Device(Device, Option<Entry>),
    Bus(Line),
    Watchdog(usize, Option<Ms>),
}

impl Formula {
    pub fn inputs(self) -> Vec<Tag> {
        match self {
            Self::And(first, second)
            | Self::OrNot(first, second)
            | Self::Stateful(Function::Latch(second), first) => vec![first, second],
            Self::Alias(tag)
            | Self::Inverted(tag)
            | Self::Above1500(tag)
            | Self::ValidAbove1500(tag)
            | Self::IfGood(tag)
            | Self::Stateful(_, tag) => vec![tag],
        }
    }
}

impl Unit {
    pub fn table(&self, is_bool: bool) -> &[Tag] {
        if is_bool { &self.coils } else { &self.registers }
    }

    pub fn address(&self, tag: Tag) -> Option<usize> {
        self.table(tag.is_bool()).iter().position(|&mapped| mapped == tag)
    }
}

impl Profile {
    pub fn edit(&mut self, edit: Edit) {
        match edit {
            Edit::SpareTag => self.has_spare_tag ^= true,
            Edit::Link(tag, Some(link)) => _ = self.links.insert(tag, link),
            Edit::Link(tag, None) => _ = self.links.remove(&tag),
            Edit::Derive(tag, formula) => _ = self.derived.insert(tag, formula),
            Edit::Range(tag, range) => _ = self.memory.entry(tag).and_modify(|memory| memory.range = range),
            Edit::Device(device, Some(entry)) => _ = self.devices.insert(device, entry),
            Edit::Device(device, None) => _ = self.devices.remove(&device),
            Edit::Bus(line) => _ = self.buses.entry(line).and_modify(|is_edited| *is_edited ^= true),
            Edit::Watchdog(unit, time) => self.units[unit].watchdog = time,
        }
    }

    /// Without all that names something missing, or closes a loop. So any edit gives a profile that loads.
    pub fn pruned(&self) -> Self {
        let mut pruned = Self { derived: BTreeMap::new(), links: BTreeMap::new(), ..self.clone() };
        pruned.devices.retain(|device, _| device.line().is_none_or(|line| self.buses.contains_key(&line)));
        for (&tag, &formula) in &self.derived {
            if formula.inputs().into_iter().all(|input| pruned.has(input)) {
                pruned.derived.insert(tag, formula);
            }
        }
        for (&tag, &link) in &self.links {
            let is_written_only = |memory: &Memory| memory.initial.is_none() || memory.valid_for.is_some();
            if pruned.has(tag)
                && pruned.has(link.source)
                && !pruned.upstream(link.source, true).contains(&tag)
                && !self.memory.get(&tag).is_some_and(is_written_only)
            {
                pruned.links.insert(tag, link);
            }
        }
        pruned
    }

    pub fn has(&self, tag: Tag) -> bool {
        match (tag.device(), tag.role()) {
            (Some(device), _) => self.devices.contains_key(&device),
            (None, Role::Release) => self.has_release,
            (None, _) => self.memory.contains_key(&tag) || self.derived.contains_key(&tag),
        }
    }

    pub fn tags(&self) -> impl Iterator<Item = Tag> {
        Tag::all().filter(|&tag| self.has(tag))
    }

    /// Where a write or a force on `tag` ends up.
    pub fn target(&self, tag: Tag) -> Tag {
        match self.derived.get(&tag) {
            Some(&Formula::Alias(behind)) if behind.is_driven() => behind,
            _ => tag,
        }
    }

    /// `tag` and all that feeds it.
    pub fn upstream(&self, tag: Tag, through_devices: bool) -> Vec<Tag> {
        let mut found = vec![tag];
        let mut next = 0;
        while let Some(&tag) = found.get(next) {
            let mut inputs = self.derived.get(&tag).map(|formula| formula.inputs()).unwrap_or_default();
            inputs.extend(self.links.get(&tag).map(|link| link.source));
            if let (true, Role::SoftOutput, Some(device)) = (through_devices, tag.role(), tag.device()) {
                inputs.extend(device.tags().filter(|input| input.is_driven()));
            }
            inputs.retain(|input| !found.contains(input));
            found.extend(inputs);
            next += 1;
        }
        found
    }

    pub fn fits(&self, tag: Tag, value: i32) -> bool {
        match self.memory.get(&tag).map(|memory| memory.range) {
            Some(Range::U32) => true,
            Some(Range::UpTo2500) => value <= 2500,
            Some(Range::U16) | None => value <= u16::MAX.into(),
        }
    }

    pub fn restores(&self, device: Device) -> bool {
        self.devices.get(&device).is_some_and(|entry| entry.restores)
    }

    /// An emergency program starts cold at each bus fault, so it retains nothing.
    pub fn retains_count(&self) -> bool {
        self.devices.get(&Device::Belt).is_some_and(|entry| entry.retains)
            && self.on_bus_fault != OnBusFault::TakeOver
    }

    /// Whether a reload from `old` starts this device anew, or ends it.
    pub fn restarts(&self, old: &Self, device: Device) -> bool {
        let bus = |profile: &Self| profile.buses.get(&device.line()?).copied();
        self.devices.get(&device) != old.devices.get(&device) || bus(self) != bus(old)
    }

    /// The on-delay of the soft QPR's timer.
    pub fn on_delay(&self) -> Ms {
        if self.devices.get(&Device::Belt).is_some_and(|entry| entry.is_edited) { 1800 } else { 900 }
    }
}
