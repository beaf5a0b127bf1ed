//! What clients have written, and for how long it holds.

use std::sync::Arc;
use std::time::{Duration, Instant};

use model::{AlarmLevel, Cause, EventCode, Origin, Quality, Sample, TagId, Value};

use super::Logic;
use crate::alarms::Lasts;
use crate::timers::{TagTimer, Timer};

const LOST: &str = "sys.lost";
const MOST_NAMED: usize = 5;

#[derive(Clone, Debug)]
pub(super) struct Written {
    /// The name that it was written through, whose bounds it has to fit too.
    pub named: TagId,
    /// `None` if that was before the start.
    pub at: Option<Instant>,
    pub origin: Option<Arc<str>>,
}

impl Logic {
    /// All parts of a write have gone through. An output or a setting has its value already.
    pub fn accept_write(&mut self, named: TagId, tag: TagId, value: Value, origin: Option<Arc<str>>) {
        if self.expired_unit(tag).is_some() {
            // It stays safe, whether the write was that value or was overtaken by the watchdog.
            return self.withdraw_write(tag);
        }
        self.written.insert(tag, Written { named, at: Some(self.now.instant), origin: origin.clone() });
        if let Some(output) = self.output_mut(tag) {
            output.accept_write();
        } else if let (&Origin::Acknowledged { active }, true) = (&self.plan.rule(tag).origin, value.is_on())
        {
            self.acknowledge_own(active, origin.as_deref().unwrap_or("a write to its tag"));
        } else if self.plan.rule(tag).origin.initial().is_some() {
            self.move_reset_input(tag, |permit| permit.accept_write(value.clone()));
            self.update(tag, Some(value), Quality::Good);
            self.watch_age(tag);
            if self.lost.remove(&tag) {
                self.announce_lost();
            }
        }
    }

    pub fn is_written(&self, tag: TagId) -> bool {
        self.written.contains_key(&tag)
    }

    pub(super) fn valid_for(&self, tag: TagId) -> Option<Duration> {
        self.plan.awaited.get(&tag)?.valid_for
    }

    /// Sets the timer of a written tag that has `valid_for`, or makes it bad if that is up.
    pub fn watch_age(&mut self, tag: TagId) {
        let (Some(valid_for), Some(&Written { at, .. })) = (self.valid_for(tag), self.written.get(&tag))
        else {
            return;
        };
        let plan = self.plan.clone();
        let (name, alarm) = (plan.name(tag), format!("{}.expired", plan.name(tag)));
        let words = match at.map(|at| at + valid_for) {
            Some(until) if until > self.now.instant => {
                self.alarms.end(&alarm);
                return self.timers.set(Timer::Tag(tag, TagTimer::Expires), until);
            }
            Some(_) => format!("{name} has not been written for {}", humantime::format_duration(valid_for)),
            None => format!("{name} has not been written since the start"),
        };
        let text = format!(
            "{words}, so it is bad and the outputs that follow it are safe; check the client that writes it"
        );
        if self.raise(alarm, AlarmLevel::Critical, text, Lasts::WithPlan) {
            self.log(EventCode::WatchdogRanOut.of(name, &words));
        }
        self.update(tag, None, Quality::bad(Cause::Expired, words));
    }

    /// What a memory tag or an input is until it is written.
    pub(super) fn unwritten(&self, tag: TagId, initial: &Value) -> Sample {
        let sample = Sample::new(initial.clone(), Quality::Good, self.now.wall);
        let Some(awaited) = self.plan.awaited.get(&tag) else { return sample };
        let quality =
            Quality::bad(Cause::NotRead, format!("{} has not been written yet", self.plan.name(tag)));
        if awaited.shows_initial { Sample { quality, ..sample } } else { Sample::unread(quality) }
    }

    pub(super) fn announce_lost(&mut self) {
        if self.lost.is_empty() {
            return self.alarms.end(LOST);
        }
        let names: Vec<&str> = self.lost.iter().take(MOST_NAMED).map(|&tag| self.plan.name(tag)).collect();
        let more = match self.lost.len().saturating_sub(MOST_NAMED) {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        let text = format!("these tags have lost their values; write each again: {}{more}", names.join(", "));
        self.raise(LOST.to_owned(), AlarmLevel::Warning, text, Lasts::WithPlan);
    }
}
