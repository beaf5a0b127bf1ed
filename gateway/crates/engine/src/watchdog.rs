//! The watchdog of a Modbus unit.

use std::time::{Duration, Instant};

use model::{Event, EventCode, Plan, TagId};

#[derive(Debug)]
pub struct Watchdog {
    unit: u8,
    timeout: Duration,
    /// Sorted.
    guarded: Vec<TagId>,
    /// `None` once it has run out.
    fed_at: Option<Instant>,
}

impl Watchdog {
    /// Those of a plan. Each goes on from the `former` one of its unit, or else starts now.
    pub fn all(plan: &Plan, former: &[Self], now: Instant) -> Vec<Self> {
        let mut watchdogs = Vec::new();
        for unit in &plan.modbus.units {
            let Some(timeout) = unit.watchdog else { continue };
            let fed_at =
                former.iter().find(|former| former.unit == unit.id).map_or(Some(now), |former| former.fed_at);
            watchdogs.push(Self { unit: unit.id, timeout, guarded: unit.outputs(plan), fed_at });
        }
        watchdogs
    }

    pub fn unit(&self) -> u8 {
        self.unit
    }

    pub fn guarded(&self) -> &[TagId] {
        &self.guarded
    }

    /// `None` once it has.
    pub fn runs_out_at(&self) -> Option<Instant> {
        Some(self.fed_at? + self.timeout)
    }

    pub fn keeps_safe(&self, tag: TagId) -> bool {
        self.fed_at.is_none() && self.guarded.binary_search(&tag).is_ok()
    }

    /// There is an event if it had run out.
    pub fn feed(&mut self, now: Instant) -> Option<Event> {
        let had_run_out = self.fed_at.replace(now).is_none();
        had_run_out.then(|| EventCode::WatchdogFed.of(self.name(), "the watchdog is fed again"))
    }

    pub fn run_out(&mut self) -> Event {
        self.fed_at = None;
        let timeout = humantime::format_duration(self.timeout);
        let words = format!(
            "the watchdog has run out: no write for {timeout}, so its outputs go to their safe values"
        );
        EventCode::WatchdogRanOut.of(self.name(), words)
    }

    fn name(&self) -> String {
        format!("modbus unit {}", self.unit)
    }
}
