//! `ferrule test`: a whole profile on virtual time, through the steps of a scenario.

mod bench;
mod expectation;
pub mod junit;
mod modbus;
mod play;
mod replay;
mod steps;
#[cfg(test)]
mod tests;

pub use self::bench::Bench;
pub use self::play::play;
pub use self::replay::Replay;
pub use self::steps::Scenario;

use std::time::Duration;

/// Such as `1h 5s 20ms`.
pub fn elapsed(time: Duration) -> String {
    humantime::format_duration(Duration::from_millis(time.as_millis() as u64)).to_string()
}
