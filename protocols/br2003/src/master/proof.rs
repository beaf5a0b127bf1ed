//! Whether the latest outputs have reached a node that would keep the old ones for ever.
//!
//! That a frame has left the port says nothing of this node, as any other may have acknowledged it. The proof is a
//! response to a request that followed the frames.

use std::time::Instant;

use super::Master;
use super::setup::IdleTimes;

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Given,
    Wanted,
    Asked,
}

#[derive(Debug)]
pub(super) struct Proof {
    /// The outputs that had no idle time at the last set-up.
    unguarded: Vec<usize>,
    state: State,
    /// Outputs that change all the time must not double the load of the bus.
    not_before: Instant,
}

impl Proof {
    pub fn new(now: Instant) -> Self {
        Self { unguarded: Vec::new(), state: State::Given, not_before: now }
    }

    pub fn begin(&mut self, unguarded: Vec<usize>) {
        self.state = if unguarded.is_empty() { State::Given } else { State::Wanted };
        self.unguarded = unguarded;
    }

    pub fn note_change(&mut self, channel: usize) {
        if self.unguarded.contains(&channel) {
            self.state = State::Wanted;
        }
    }

    pub fn due(&self) -> Option<Instant> {
        (self.state != State::Given).then_some(self.not_before)
    }

    pub fn ask(&mut self, now: Instant) {
        (self.state, self.not_before) = (State::Asked, now + IdleTimes::DEFAULT);
    }

    /// `unsent` says for each channel whether its value has yet to leave the port.
    pub fn take_response(&mut self, unsent: &[bool]) {
        if self.state == State::Asked && !self.unguarded.iter().any(|&channel| unsent[channel]) {
            self.state = State::Given;
        }
    }
}

impl Master {
    /// Whether the node may hold other outputs than those last set, with no idle time to drop them.
    pub fn is_stranded(&self) -> bool {
        self.proof.state != State::Given
    }

    /// What each channel was last set to.
    pub fn wanted(&self) -> &[i32] {
        &self.channels.wanted
    }

    /// Finds out at once whether the node has got its outputs, as a reload or a stop cannot wait for that.
    pub fn hurry(&mut self, now: Instant) {
        self.proof.not_before = now;
    }
}
