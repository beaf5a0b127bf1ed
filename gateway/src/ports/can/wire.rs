//! The in-process wire: every frame leaves at once, to be heard by whatever shares the port.

use std::collections::VecDeque;
use std::task::Context;
use std::time::Instant;

use can_frame::Frame;

use super::{CanEvent, CanPort};

#[derive(Debug)]
pub struct Wire(VecDeque<CanEvent>);

impl Wire {
    pub fn new() -> Self {
        Self([CanEvent::Up].into())
    }
}

impl CanPort for Wire {
    fn poll(&mut self, _: &mut Context<'_>, _: Instant) -> Option<CanEvent> {
        self.0.pop_front()
    }

    fn send(&mut self, frame: Frame, _: Instant) -> bool {
        self.0.push_back(CanEvent::Sent(frame));
        true
    }

    fn deadline(&self) -> Option<Instant> {
        None
    }
}
