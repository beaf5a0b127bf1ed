//! What a Modbus unit's watchdog does to the tags that it guards.

use model::{Quality, TagId};

use super::Logic;
use crate::timers::Timer;
use crate::watchdog::Watchdog;

impl Logic {
    /// The Modbus unit, if any, whose watchdog keeps this tag safe.
    pub fn expired_unit(&self, tag: TagId) -> Option<u8> {
        self.watchdogs.iter().find(|watchdog| watchdog.keeps_safe(tag)).map(Watchdog::unit)
    }

    fn watchdog_of(&self, unit: u8) -> Option<usize> {
        self.watchdogs.iter().position(|watchdog| watchdog.unit() == unit)
    }

    pub fn feed_watchdog(&mut self, unit: u8) {
        let Some(index) = self.watchdog_of(unit) else { return };
        // A write that comes too late does not undo that.
        if self.watchdogs[index].runs_out_at().is_some_and(|at| self.now.instant >= at) {
            self.run_out(unit);
        }
        if let Some(event) = self.watchdogs[index].feed(self.now.instant) {
            self.log(event);
            for tag in self.watchdogs[index].guarded().to_vec() {
                self.enqueue(tag);
            }
        }
        self.enforce_watchdog(index);
    }

    pub fn run_out(&mut self, unit: u8) {
        let Some(index) = self.watchdog_of(unit) else { return };
        let event = self.watchdogs[index].run_out();
        self.log(event);
        self.enforce_watchdog(index);
    }

    /// Sets its timer or, if it has run out, makes its tags safe.
    pub(super) fn enforce_watchdog(&mut self, index: usize) {
        let watchdog = &self.watchdogs[index];
        if let Some(at) = watchdog.runs_out_at() {
            return self.timers.set(Timer::Watchdog(watchdog.unit()), at);
        }
        let plan = self.plan.clone();
        for tag in watchdog.guarded().to_vec() {
            let rule = plan.rule(tag);
            if let Some(output) = self.output_mut(tag) {
                output.expire();
            } else if let (Some(initial), None) = (rule.origin.initial(), &rule.link) {
                self.update(tag, Some(initial.clone()), Quality::Good);
            }
        }
    }
}
