//! The watchdog of a Modbus unit.

use std::time::{Duration, Instant};

use model::{Plan, TagId};

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Fed(Instant),
    RanOut,
    /// Fed again, by a write that has not taken effect yet.
    Returning(Instant),
}

#[derive(Clone, Debug)]
pub struct Watchdog {
    unit: u8,
    timeout: Duration,
    /// Sorted.
    guarded: Vec<TagId>,
    state: State,
}

impl Watchdog {
    /// Those of a plan. Each goes on from the `former` one of its unit, or else starts now.
    pub(crate) fn all(plan: &Plan, former: &[Self], now: Instant) -> Vec<Self> {
        let mut watchdogs = Vec::new();
        for unit in &plan.modbus.units {
            let Some(timeout) = unit.watchdog else { continue };
            let state = former
                .iter()
                .find(|former| former.unit == unit.id)
                .map_or(State::Fed(now), |former| former.state);
            watchdogs.push(Self { unit: unit.id, timeout, guarded: unit.outputs(plan), state });
        }
        watchdogs
    }

    pub fn unit(&self) -> u8 {
        self.unit
    }

    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    pub fn has_run_out(&self) -> bool {
        self.state == State::RanOut
    }

    pub(crate) fn guarded(&self) -> &[TagId] {
        &self.guarded
    }

    pub(crate) fn guards(&self, tag: TagId) -> bool {
        self.guarded.binary_search(&tag).is_ok()
    }

    /// A soft module must not see its master back before it sees what that master has written.
    pub(crate) fn misses_master(&self) -> bool {
        !matches!(self.state, State::Fed(_))
    }

    /// `None` once it has.
    pub(crate) fn runs_out_at(&self) -> Option<Instant> {
        match self.state {
            State::Fed(at) | State::Returning(at) => Some(at + self.timeout),
            State::RanOut => None,
        }
    }

    pub(crate) fn feed(&mut self, now: Instant) {
        self.state = if self.misses_master() { State::Returning(now) } else { State::Fed(now) };
    }

    /// The write that fed it again has been carried out or refused.
    pub(crate) fn end_return(&mut self) {
        if let State::Returning(at) = self.state {
            self.state = State::Fed(at);
        }
    }

    pub(crate) fn run_out(&mut self) {
        self.state = State::RanOut;
    }
}
