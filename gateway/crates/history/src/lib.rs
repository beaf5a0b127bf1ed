//! The values and the events of a plant's past. It reads no clock, and has no thread of its own.
//!
//! Changes are appended to a log, a few seconds of all tags in one row, which costs the disk little. From time to time
//! the log is sorted into packed chunks of one tag each, which take little room and are quick to find.

mod bytes;
mod chunk;
mod clock;
mod database;
mod journal;
mod log;
mod moment;
mod point;
mod range;
mod recorder;
mod run;
#[cfg(test)]
mod tests;
mod thin;
mod trim;
mod window;

pub use self::database::{Database, FORMAT, Fault};
pub use self::journal::{Entry, Search};
pub use self::moment::Moment;
pub use self::point::{Mark, Past, Series};
pub use self::range::{Course, Range};
pub use self::recorder::{Recorder, Scope, Trimmed};
pub use self::window::Window;

/// Reads any bytes as what the database holds, past the checksum.
pub fn fuzz(bytes: &[u8]) {
    let _ = run::decode(bytes, &mut Vec::new());
    let _ = log::runs(bytes, |_, _| Some(()));
}
