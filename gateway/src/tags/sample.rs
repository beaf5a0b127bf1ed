//! What a tag holds at one moment.

use std::fmt;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Serialize, Serializer};

use super::Value;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Quality {
    Good,
    Uncertain(Arc<Reason>),
    Bad(Arc<Reason>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reason {
    words: String,
    /// The inputs of soft devices that it has come through. Where outputs lead back to inputs, a fault
    /// would otherwise circle for ever after its cause is gone.
    through: Vec<Arc<str>>,
}

impl Quality {
    const FORCED: &str = "forced";

    pub fn forced() -> Self {
        Self::uncertain(Self::FORCED)
    }

    pub fn uncertain(reason: impl Into<String>) -> Self {
        Self::Uncertain(Arc::new(Reason { words: reason.into(), through: Vec::new() }))
    }

    pub fn bad(reason: impl Into<String>) -> Self {
        Self::Bad(Arc::new(Reason { words: reason.into(), through: Vec::new() }))
    }

    fn way(&self) -> &[Arc<str>] {
        match self {
            Self::Good => &[],
            Self::Uncertain(reason) | Self::Bad(reason) => &reason.through,
        }
    }

    pub fn has_passed(&self, input: &str) -> bool {
        self.way().iter().any(|passed| **passed == *input)
    }

    /// This quality as it enters a soft device at `input`, having come the way of `source`.
    pub fn passing(mut self, source: &Self, input: &Arc<str>) -> Self {
        if let Self::Uncertain(reason) | Self::Bad(reason) = &mut self {
            Arc::make_mut(reason).through = [source.way(), std::slice::from_ref(input)].concat();
        }
        self
    }

    /// 0 good, 1 uncertain, 2 bad.
    pub fn code(&self) -> u8 {
        match self {
            Self::Good => 0,
            Self::Uncertain(_) => 1,
            Self::Bad(_) => 2,
        }
    }

    pub fn name(&self) -> &'static str {
        ["good", "uncertain", "bad"][usize::from(self.code())]
    }

    /// The value is real, or someone has forced it: it is no stand-in.
    pub fn is_chosen(&self) -> bool {
        self.reason().is_none_or(|words| words == Self::FORCED)
    }

    pub fn is_bad(&self) -> bool {
        matches!(self, Self::Bad(_))
    }

    pub fn reason(&self) -> Option<&str> {
        match self {
            Self::Good => None,
            Self::Uncertain(reason) | Self::Bad(reason) => Some(&reason.words),
        }
    }

    /// The worse of the two. Of two that are alike, the one that is nearer to its cause, or else `self`.
    pub fn or_worse<'a>(&'a self, other: &'a Self) -> &'a Self {
        if (other.code(), self.way().len()) > (self.code(), other.way().len()) { other } else { self }
    }
}

/// The wall clock in milliseconds. It stamps values and events, and decides nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(NonZeroU64);

impl Timestamp {
    /// The end of the year 9999, beyond which RFC 3339 has no form.
    const LAST: u64 = 253_402_300_799_999;

    pub fn now() -> Self {
        let elapsed = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self::from_millis(0).plus(elapsed)
    }

    pub fn from_millis(milliseconds: u64) -> Self {
        Self(NonZeroU64::MIN.saturating_add(milliseconds.min(Self::LAST)))
    }

    pub fn millis(self) -> u64 {
        self.0.get() - 1
    }

    pub fn plus(self, duration: Duration) -> Self {
        Self::from_millis(self.millis().saturating_add(duration.as_millis().try_into().unwrap_or(u64::MAX)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_millis(self.millis())).fmt(f)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub value: Option<Value>,
    pub quality: Quality,
    /// When the value last changed, or came back after being bad.
    pub time: Option<Timestamp>,
    pub forced: bool,
}

impl Sample {
    pub fn new(value: Value, quality: Quality, time: Timestamp) -> Self {
        Self { value: Some(value), quality, time: Some(time), forced: false }
    }

    /// A tag that has never been read.
    pub fn unread(quality: Quality) -> Self {
        Self { value: None, quality, time: None, forced: false }
    }

    /// What follows this sample when its source gives `value`, or with `None` gives only a quality.
    pub fn then(&self, value: Option<Value>, quality: Quality, now: Timestamp) -> Self {
        let is_new = value.is_some() && (value != self.value || (self.quality.is_bad() && !quality.is_bad()));
        let time = if is_new { Some(now) } else { self.time };
        Self { value: value.or_else(|| self.value.clone()), quality, time, forced: false }
    }

    /// The value, unless it is bad.
    pub fn usable(&self) -> Option<&Value> {
        self.value.as_ref().filter(|_| !self.quality.is_bad())
    }
}
