//! Time as data. Nothing in this crate reads a clock.

use std::fmt;
use std::num::NonZeroU64;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use serde::{Serialize, Serializer};

/// One moment on both clocks. Only `instant` decides anything.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub instant: Instant,
    pub wall: Timestamp,
}

/// The wall clock in milliseconds. It stamps values and events, and decides nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(NonZeroU64);

impl Timestamp {
    /// The end of the year 9999, beyond which RFC 3339 has no form.
    const LAST: u64 = 253_402_300_799_999;

    pub fn of(time: SystemTime) -> Self {
        let elapsed = time.duration_since(UNIX_EPOCH).unwrap_or_default();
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

/// Such as `70 ms` or `2.4 s`.
pub fn rounded_up(time: Duration) -> String {
    match time.as_micros().div_ceil(1000) {
        milliseconds @ ..1000 => format!("{milliseconds} ms"),
        milliseconds => format!("{:.1} s", milliseconds.div_ceil(100) as f64 / 10.0),
    }
}

/// No time in a profile is longer.
pub const LONGEST_TIME: Duration = Duration::from_secs(366 * 24 * 3600);

/// Such as `640ms` or `1h 30min`. What is far beyond [`LONGEST_TIME`] may come out as less than it is.
pub fn parse_duration(text: &str) -> Option<Duration> {
    // humantime panics where terms add up to just over the longest `Duration`, so each is tried alone first.
    let mut rest = text;
    while let Some(unit) = rest.find(char::is_alphabetic) {
        let end = rest[unit..].find(|c: char| !c.is_alphabetic()).map_or(rest.len(), |end| unit + end);
        if let Ok(term) = humantime::parse_duration(&rest[..end])
            && term > 100 * LONGEST_TIME
        {
            return Some(term);
        }
        rest = &rest[end..];
    }
    humantime::parse_duration(text).ok()
}
