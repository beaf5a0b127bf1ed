//! A stretch of time that is asked about.

use model::Timestamp;

/// By the wall clock, with both ends in it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Window {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

impl Window {
    pub(crate) fn millis(self) -> [i64; 2] {
        [self.from.map_or(0, |from| from.millis() as i64), self.to.map_or(1 << 60, |to| to.millis() as i64)]
    }

    pub fn contains(self, timestamp: Timestamp) -> bool {
        self.from.is_none_or(|from| timestamp >= from) && self.to.is_none_or(|to| timestamp <= to)
    }
}
