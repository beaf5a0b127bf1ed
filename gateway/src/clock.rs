//! The only place where the real clocks become the model's time.

use std::time::{Instant, SystemTime};

use model::{Now, Timestamp};

pub fn wall() -> Timestamp {
    Timestamp::of(SystemTime::now())
}

pub fn now() -> Now {
    Now { instant: Instant::now(), wall: wall() }
}
