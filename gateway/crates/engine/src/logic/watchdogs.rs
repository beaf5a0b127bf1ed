//! What a Modbus unit's watchdog does to the tags that it guards.

use model::{AlarmLevel, EventCode, Hold, TagId};

use super::Logic;
use crate::alarms::Lasts;
use crate::permit::Permit;
use crate::timers::{TagTimer, Timer};
use crate::watchdog::Watchdog;

fn source(unit: u8) -> String {
    format!("modbus unit {unit}")
}

fn alarm(unit: u8) -> String {
    format!("sys.unit{unit}.watchdog")
}

impl Logic {
    pub fn watchdogs(&self) -> &[Watchdog] {
        &self.watchdogs
    }

    /// The Modbus unit, if any, whose watchdog keeps this tag safe.
    pub fn expired_unit(&self, tag: TagId) -> Option<u8> {
        self.watchdogs
            .iter()
            .find(|watchdog| watchdog.has_run_out() && watchdog.guards(tag))
            .map(Watchdog::unit)
    }

    fn watchdog_of(&self, unit: u8) -> Option<usize> {
        self.watchdogs.iter().position(|watchdog| watchdog.unit() == unit)
    }

    /// True if it had run out. [`end_return`](Self::end_return) must then follow.
    pub fn feed_watchdog(&mut self, unit: u8) -> bool {
        let Some(index) = self.watchdog_of(unit) else { return false };
        // A write that comes too late does not undo that.
        if self.watchdogs[index].runs_out_at().is_some_and(|at| self.now.instant >= at) {
            self.run_out(unit);
        }
        let had_run_out = self.watchdogs[index].has_run_out();
        self.watchdogs[index].feed(self.now.instant);
        self.enforce_watchdog(index);
        if had_run_out {
            self.log(EventCode::WatchdogFed.of(source(unit), "the watchdog is fed again"));
            self.alarms.end(&alarm(unit));
            for tag in self.watchdogs[index].guarded().to_vec() {
                self.enqueue(tag);
            }
        }
        had_run_out
    }

    pub fn end_return(&mut self, unit: u8) {
        if let Some(index) = self.watchdog_of(unit) {
            self.watchdogs[index].end_return();
            self.masters_to_check.extend(0..self.devices.len());
        }
    }

    pub fn run_out(&mut self, unit: u8) {
        let Some(index) = self.watchdog_of(unit) else { return };
        self.watchdogs[index].run_out();
        let timeout = humantime::format_duration(self.watchdogs[index].timeout());
        let words = format!(
            "the watchdog has run out: no write for {timeout}, so its outputs go to their safe values"
        );
        self.log(EventCode::WatchdogRanOut.of(source(unit), words));
        self.enforce_watchdog(index);
    }

    /// Sets its timer or, if it has run out, makes its tags safe.
    pub(super) fn enforce_watchdog(&mut self, index: usize) {
        let (watchdog, unit) = (&self.watchdogs[index], self.watchdogs[index].unit());
        if let Some(at) = watchdog.runs_out_at() {
            return self.timers.set(Timer::Watchdog(unit), at);
        }
        let text = format!(
            "the watchdog of Modbus unit {unit} has run out, so the outputs that it guards are safe; check that its \
             client runs and writes at least every {}",
            humantime::format_duration(watchdog.timeout())
        );
        for tag in watchdog.guarded().to_vec() {
            match self.output_mut(tag) {
                Some(output) => output.hold_for(Hold::Watchdog(unit)),
                None => self.reset_input(tag, unit),
            }
        }
        self.raise(alarm(unit), AlarmLevel::Critical, text, Lasts::WithPlan);
        self.masters_to_check.extend(0..self.devices.len());
    }

    fn reset_input(&mut self, tag: TagId, unit: u8) {
        let plan = self.plan.clone();
        self.reset_inputs.entry(tag).or_default().interrupt(Hold::Watchdog(unit));
        self.to_drive.mark(tag);
        self.enqueue(tag);
        if let (Some(initial), None) = (plan.rule(tag).origin.initial(), &plan.rule(tag).link) {
            self.written.remove(&tag);
            self.timers.cancel(Timer::Tag(tag, TagTimer::Expires));
            let unwritten = self.unwritten(tag, initial);
            self.update(tag, Some(initial.clone()), unwritten.quality);
        }
    }

    /// After a watchdog, an accepted write is a request to all whose links it feeds, even if it changes nothing.
    pub fn accept_writes_upstream(&mut self, written: impl Iterator<Item = TagId>) {
        if self.watchdogs.is_empty() && self.held.is_empty() && self.reset_inputs.is_empty() {
            return;
        }
        for tag in self.plan.downstream(written) {
            if self.expired_unit(tag).is_some() {
                continue;
            }
            match self.output_mut(tag) {
                Some(output) => output.accept_write_upstream(),
                None => self.move_reset_input(tag, Permit::accept_write_upstream),
            }
        }
    }
}
