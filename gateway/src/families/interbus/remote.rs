//! One conversation with a real QPR over its serial terminal. The port is open only for that long.

use std::path::Path;
use std::task::Context;
use std::time::Instant;

use interbus::qpr::{Answer, Conversation, Request, Step};
use tokio_serial::Parity;

use crate::ports::serial::{Line, LineEvent, LineSettings};

/// 9600 8E1 (2.3).
pub(super) fn line(path: &Path, now: Instant) -> Line {
    Line::new(LineSettings { path: path.to_owned(), baud: 9600, parity: Parity::Even }, now)
}

pub struct Remote {
    line: Line,
    conversation: Conversation,
    until: Instant,
}

impl Remote {
    pub fn new(path: &Path, request: Request, now: Instant) -> Self {
        Self { line: line(path, now), conversation: Conversation::new(request), until: now }
    }

    /// `Err` says why the port cannot be used.
    pub fn poll(&mut self, cx: &mut Context<'_>, now: Instant) -> Option<Result<Answer, String>> {
        let mut buffer = [0; 1024];
        while let Some(event) = self.line.poll(cx, now, &mut buffer) {
            match event {
                LineEvent::Opened => {}
                LineEvent::Closed(reason) => return Some(Err(reason)),
                LineEvent::Read(len) => self.conversation.receive(&buffer[..len], now),
            }
        }
        loop {
            match self.conversation.poll(now) {
                Step::Send(text) => self.line.write(text.as_bytes()),
                Step::Done(answer) => return Some(Ok(answer)),
                Step::Wait(until) => {
                    self.until = until;
                    self.line.flush(cx);
                    return None;
                }
            }
        }
    }

    pub fn deadline(&self) -> Instant {
        self.until
    }
}
