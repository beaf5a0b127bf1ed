//! The tags as clients read them.

use std::ops::Index;
use std::sync::Arc;

use model::{EventCode, Sample, TagId};

use crate::events::Events;
use crate::runtime::{Cursor, Handle, Live};
use crate::simulation::Ms;
use crate::simulation::profile::{Link, Profile};
use crate::simulation::tags::Tag;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quality {
    Good,
    Uncertain,
    #[default]
    Bad,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Reading {
    pub value: Option<i32>,
    pub quality: Quality,
    pub is_forced: bool,
    pub is_held: bool,
}

impl Reading {
    fn of(sample: &Sample) -> Self {
        Self {
            value: sample.value.as_ref().map(|value| value.number() as i32),
            quality: [Quality::Good, Quality::Uncertain, Quality::Bad][usize::from(sample.quality.code())],
            is_forced: sample.forced,
            is_held: sample.held.is_some(),
        }
    }

    pub fn good(self) -> Option<i32> {
        self.value.filter(|_| self.quality == Quality::Good)
    }

    pub fn usable(self) -> Option<i32> {
        self.value.filter(|_| self.quality != Quality::Bad)
    }
}

pub struct Served {
    live: Option<(Arc<Live>, Events)>,
    /// Sorted, and `tags` in the same order.
    ids: Vec<TagId>,
    tags: Vec<Tag>,
    cursor: Cursor,
    readings: [Reading; Tag::COUNT],
    /// As at the last look.
    before: [Reading; Tag::COUNT],
    /// It has changed since the last look, if only there and back.
    is_touched: [bool; Tag::COUNT],
}

impl Default for Served {
    fn default() -> Self {
        let readings = [Reading::default(); Tag::COUNT];
        Self {
            live: None,
            ids: Vec::new(),
            tags: Vec::new(),
            cursor: Cursor::default(),
            readings,
            before: readings,
            is_touched: [false; Tag::COUNT],
        }
    }
}

impl Index<Tag> for Served {
    type Output = Reading;

    fn index(&self, tag: Tag) -> &Reading {
        &self.readings[tag.index()]
    }
}

impl Served {
    pub fn read(&mut self, gateway: &Handle) -> bool {
        let live = gateway.live();
        if !self.live.as_ref().is_some_and(|(known, _)| Arc::ptr_eq(known, &live)) {
            self.read_anew(live, gateway.events.clone());
            return true;
        }
        let changes = live.store.changes(&self.ids, &mut self.cursor);
        for (id, sample) in &changes {
            let index = self.tags[self.ids.partition_point(|other| other < id)].index();
            self.readings[index] = Reading::of(sample);
            self.is_touched[index] = true;
        }
        !changes.is_empty()
    }

    fn read_anew(&mut self, live: Arc<Live>, events: Events) {
        let mut found: Vec<(TagId, Tag)> =
            Tag::all().filter_map(|tag| Some((live.plan.catalog.find(tag.name())?, tag))).collect();
        found.sort();
        (self.ids, self.tags) = found.into_iter().unzip();
        let (samples, cursor) = live.store.snapshot(&self.ids);
        self.readings.fill(Reading::default());
        for (tag, (_, sample)) in self.tags.iter().zip(&samples) {
            self.readings[tag.index()] = Reading::of(sample);
        }
        for index in 0..Tag::COUNT {
            self.is_touched[index] |= self.readings[index] != self.before[index];
        }
        self.cursor = cursor;
        self.live = Some((live, events));
    }

    pub fn before(&self, tag: Tag) -> Reading {
        self.before[tag.index()]
    }

    /// It has gone there and back since the last look.
    pub fn has_pulsed(&self, tag: Tag) -> bool {
        self.is_touched(tag) && self.before(tag) == self[tag]
    }

    pub fn is_touched(&self, tag: Tag) -> bool {
        self.is_touched[tag.index()]
    }

    pub fn forget_changes(&mut self) {
        self.before = self.readings;
        self.is_touched.fill(false);
    }

    /// What a link's source has to give, unless it is bad or does not fit.
    pub fn offered(&self, profile: &Profile, destination: Tag, link: Link) -> Option<i32> {
        self[link.source].usable().filter(|&value| profile.fits(destination, value))
    }

    pub fn has_told_of_lost_value(&self, tag: Tag) -> bool {
        let events = self.live.iter().flat_map(|(_, events)| events.after(0));
        let mut losses = events.filter(|event| event.code == EventCode::ValueLost);
        losses.any(|event| event.source == tag.name() || event.message.contains(tag.name()))
    }

    pub fn show(&self, tag: Tag) -> String {
        let Reading { value, quality, is_forced, is_held } = self[tag];
        let value = value.map_or("null".to_owned(), |value| tag.show(value));
        format!(
            "{value}, {quality:?}{}{}",
            if is_forced { ", forced" } else { "" },
            if is_held { ", held" } else { "" }
        )
    }
}

/// Something that is looked at again and again, and since when it has been as it is.
#[derive(Clone, Copy, Default)]
pub struct Steady<T> {
    state: T,
    since: Ms,
}

impl<T: PartialEq> Steady<T> {
    /// Returns for how long it has been so.
    pub fn see(&mut self, state: T, now: Ms) -> Ms {
        if self.state != state {
            *self = Self { state, since: now };
        }
        now - self.since
    }
}
