//! An alarm of the profile's own: its delay, its latch and its acknowledgement.

use std::time::Instant;

use model::{Alarm, AlarmRule, Cause, Now, Quality, Timestamp, Value};
use serde::{Deserialize, Serialize};

use crate::functions::Reading;

const LOST: &str =
    "its latch was lost with the file of retained values; check the plant, and acknowledge this";

/// What is kept of a latched alarm across a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct KeptLatch {
    /// When it came, in milliseconds since 1970.
    since: Option<u64>,
    acknowledged: bool,
    lost: bool,
}

impl KeptLatch {
    pub const LOST: Self = Self { since: None, acknowledged: false, lost: true };
}

#[derive(Clone, Debug, Default)]
pub struct Condition {
    /// While the condition holds.
    true_since: Option<Instant>,
    /// While the alarm stands.
    stands_since: Option<Timestamp>,
    /// While it cannot be told whether the alarm is to stand, and why not.
    unknown: Option<(Timestamp, String)>,
    is_acknowledged: bool,
    is_lost: bool,
}

impl Condition {
    pub fn recalled(KeptLatch { since, acknowledged, lost }: KeptLatch) -> Self {
        let stands_since = since.map(Timestamp::from_millis);
        Self { stands_since, is_acknowledged: acknowledged, is_lost: lost, ..Self::default() }
    }

    pub fn kept(&self) -> KeptLatch {
        let since = self.stands_since.map(Timestamp::millis);
        KeptLatch { since, acknowledged: self.is_acknowledged && since.is_some(), lost: self.is_lost }
    }

    /// The condition is another one now. An alarm that stands goes on.
    pub fn restart_delay(&mut self) {
        self.true_since = None;
    }

    pub fn stands(&self) -> bool {
        self.stands_since.is_some()
    }

    pub fn is_unknown(&self) -> bool {
        self.unknown.is_some()
    }

    pub fn is_acknowledged(&self) -> bool {
        self.is_acknowledged
    }

    /// False if there was nothing to acknowledge. A [`step`](Self::step) must follow.
    pub fn acknowledge(&mut self) -> bool {
        self.is_lost = false;
        (self.stands() || self.is_unknown()) && !std::mem::replace(&mut self.is_acknowledged, true)
    }

    /// Returns what `NAME.active` shows, and when the delay runs out.
    pub fn step(&mut self, rule: &AlarmRule, when: Reading, now: Now) -> (Reading, Option<Instant>) {
        let holds = when.value.as_ref().map(Value::is_on);
        self.true_since = (holds == Some(true)).then(|| self.true_since.unwrap_or(now.instant));
        let mut due = self.true_since.filter(|_| !self.stands()).map(|since| since + rule.delay);
        if due.take_if(|due| now.instant >= *due).is_some() {
            (self.stands_since, self.is_acknowledged, self.is_lost) = (Some(now.wall), false, false);
        }
        self.is_lost &= rule.latches;
        let is_latched = self.stands() && rule.latches && !self.is_acknowledged;
        if holds == Some(false) && !is_latched {
            self.stands_since = None;
        }

        let quality = if self.is_lost {
            Quality::bad(Cause::Lost, format!("{}: {LOST}", rule.name))
        } else {
            when.quality
        };
        let since = self.unknown.take().map_or(now.wall, |(since, _)| since);
        self.unknown = quality.reason().filter(|_| quality.is_bad()).map(|reason| (since, reason.to_owned()));
        self.is_acknowledged &= self.stands() || self.is_unknown();
        let quality = match (&self.unknown, quality.cause()) {
            // It is active whatever its condition is, and its horn must not fall silent.
            (Some((_, reason)), Some(cause)) if is_latched => Quality::uncertain(cause, reason),
            _ => quality,
        };
        (Reading { value: (!quality.is_bad()).then_some(Value::Bool(self.stands())), quality }, due)
    }

    /// Its entry in the list of alarms, while it has one.
    pub fn listed(&self, rule: &AlarmRule) -> Option<Alarm> {
        let text = match (&self.unknown, self.stands()) {
            (None, _) => rule.text.clone(),
            (Some((_, reason)), true) => {
                format!("{} (whether that still holds cannot be evaluated: {reason})", rule.text)
            }
            (Some((_, reason)), false) => {
                format!("the alarm \"{}\" cannot be evaluated: {reason}", rule.text)
            }
        };
        Some(Alarm {
            name: rule.name.clone(),
            text,
            level: rule.level,
            since: self.stands_since.or(self.unknown.as_ref().map(|(since, _)| *since))?,
            active: true,
            acknowledged: self.is_acknowledged,
            unknown: self.unknown.as_ref().map(|(_, reason)| reason.clone()),
        })
    }
}
