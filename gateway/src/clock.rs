//! The only place where the real clocks become the model's time.

use std::time::{Duration, Instant, SystemTime};

use model::{Now, Timestamp};
use nix::time::ClockId;

pub fn wall() -> Timestamp {
    Timestamp::of(SystemTime::now())
}

pub fn now() -> Now {
    Now { instant: Instant::now(), wall: wall() }
}

/// For how long this machine has been suspended since it booted.
pub fn suspended() -> Duration {
    let [awake, all] = [ClockId::CLOCK_MONOTONIC, ClockId::CLOCK_BOOTTIME]
        .map(|clock| clock.now().map_or(Duration::ZERO, Duration::from));
    all.saturating_sub(awake)
}
