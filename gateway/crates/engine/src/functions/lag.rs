//! `filter`: a lag of the first order. It is solved exactly, so its course does not depend on how often it is shown.

use std::time::{Duration, Instant};

use super::Next;

/// It comes to rest once this much of a step is left, which takes 14 times its time.
const LEFT_OVER: f64 = 1e-6;
/// It is shown so often in its time, at intervals within these bounds.
const SHOWINGS: u32 = 20;
const INTERVALS: [Duration; 2] = [Duration::from_millis(10), Duration::from_secs(1)];

/// Its course since its arguments last changed.
#[derive(Clone, Copy, Debug)]
pub struct Lag {
    from: f64,
    to: f64,
    time: Duration,
    since: Instant,
}

impl Lag {
    pub fn at_rest(input: f64, now: Instant) -> Self {
        Self { from: input, to: input, time: Duration::ZERO, since: now }
    }

    pub fn step(&mut self, input: f64, time: Duration, now: Instant) -> (f64, Next) {
        if (input, time) != (self.to, self.time) {
            *self = Self { from: self.at(now), to: input, time, since: now };
        }
        let output = self.at(now);
        let interval = (time / SHOWINGS).clamp(INTERVALS[0], INTERVALS[1]);
        (output, if output == input { Next::Rests } else { Next::Moves(interval) })
    }

    fn at(&self, now: Instant) -> f64 {
        let left =
            if self.time.is_zero() { 0.0 } else { (-(now - self.since).div_duration_f64(self.time)).exp() };
        if left < LEFT_OVER || self.from == self.to {
            self.to
        } else {
            self.from * left + self.to * (1.0 - left)
        }
    }
}
