//! Every deadline of the engine, in one queue.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use model::TagId;

use crate::door::RequestId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Timer {
    /// Of the Modbus unit with this id.
    Watchdog(u8),
    Tag(TagId, TagTimer),
    Save,
    /// The `sys` tags are due to be brought up to date.
    System,
    Write(RequestId),
    Command(RequestId),
    Reply(RequestId),
}

/// A tag can have one timer for each of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TagTimer {
    ForceEnds,
    /// Its `valid_for` is up.
    Expires,
    /// A master that has died may be seen alive again.
    MasterMayReturn,
    /// What a reload has set in motion has reached the source of this output's link.
    Settled,
    /// A timer in its expression runs out, or the delay of its alarm.
    Switches,
    /// A total or a filter in its expression is to be shown anew.
    Moves,
    /// In a shadow run, its difference from the old master outlasts the tolerance.
    Differs,
}

#[derive(Clone, Debug, Default)]
pub struct Timers {
    queue: BTreeSet<(Instant, Timer)>,
    due_at: BTreeMap<Timer, Instant>,
}

impl Timers {
    /// Replaces the time that it had.
    pub fn set(&mut self, timer: Timer, at: Instant) {
        self.cancel(timer);
        self.due_at.insert(timer, at);
        self.queue.insert((at, timer));
    }

    pub fn set_or_cancel(&mut self, timer: Timer, at: Option<Instant>) {
        match at {
            _ if at == self.due_at(timer) => {}
            Some(at) => self.set(timer, at),
            None => self.cancel(timer),
        }
    }

    /// Leaves it alone if it is due sooner.
    pub fn set_by(&mut self, timer: Timer, at: Instant) {
        if self.due_at(timer).is_none_or(|due| at < due) {
            self.set(timer, at);
        }
    }

    pub fn cancel(&mut self, timer: Timer) {
        if let Some(at) = self.due_at.remove(&timer) {
            self.queue.remove(&(at, timer));
        }
    }

    pub fn due_at(&self, timer: Timer) -> Option<Instant> {
        self.due_at.get(&timer).copied()
    }

    pub fn next(&self) -> Option<Instant> {
        self.queue.first().map(|(at, _)| *at)
    }

    pub fn pop_due(&mut self, now: Instant) -> Option<Timer> {
        let &(_, timer) = self.queue.first().filter(|(at, _)| now >= *at)?;
        self.cancel(timer);
        Some(timer)
    }

    /// Drops those that mean nothing in another plan.
    pub fn end_plan(&mut self) {
        let outlives = |timer: &Timer| !matches!(timer, Timer::Tag(..) | Timer::Watchdog(_));
        self.queue.retain(|(_, timer)| outlives(timer));
        self.due_at.retain(|timer, _| outlives(timer));
    }
}
