//! The latest frames of a bus. They are put into words only when someone asks.

use std::collections::VecDeque;
use std::time::Instant;

const KEPT: usize = 200;

pub struct Decoded {
    pub at: Instant,
    pub bytes: String,
    pub words: String,
}

pub struct Traffic<T>(VecDeque<(Instant, T)>);

impl<T> Default for Traffic<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> Traffic<T> {
    pub fn push(&mut self, frame: T, now: Instant) {
        if self.0.len() == KEPT {
            self.0.pop_front();
        }
        self.0.push_back((now, frame));
    }

    /// `decode` gives the bytes and the words.
    pub fn decoded(&self, decode: impl Fn(&T) -> (String, String)) -> Vec<Decoded> {
        self.0
            .iter()
            .map(|(at, frame)| {
                let (bytes, words) = decode(frame);
                Decoded { at: *at, bytes, words }
            })
            .collect()
    }
}
