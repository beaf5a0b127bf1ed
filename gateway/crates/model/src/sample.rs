//! What a tag holds at one moment.

use crate::{Hold, Quality, Timestamp, Value};

#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub value: Option<Value>,
    pub quality: Quality,
    /// When the value last changed, or came back after being bad.
    pub time: Option<Timestamp>,
    pub forced: bool,
    pub held: Option<Hold>,
}

impl Sample {
    pub fn new(value: Value, quality: Quality, time: Timestamp) -> Self {
        Self { value: Some(value), quality, time: Some(time), forced: false, held: None }
    }

    /// A tag that has never been read.
    pub fn unread(quality: Quality) -> Self {
        Self { value: None, quality, time: None, forced: false, held: None }
    }

    /// What follows this sample when its source gives `value`, or with `None` gives only a quality.
    pub fn then(&self, value: Option<Value>, quality: Quality, now: Timestamp) -> Self {
        let is_new = value.is_some() && (value != self.value || (self.quality.is_bad() && !quality.is_bad()));
        let time = if is_new { Some(now) } else { self.time };
        Self { value: value.or_else(|| self.value.clone()), quality, time, forced: false, held: None }
    }

    /// The value, unless it is bad.
    pub fn usable(&self) -> Option<&Value> {
        self.value.as_ref().filter(|_| !self.quality.is_bad())
    }
}
