//! All that decides a value or an output. It has no I/O, clock or lock.
//!
//! [`Engine::step`] is the one door: plain data goes in, and [`Effects`] come out. All that outlives a plan is a
//! [`Snapshot`], and both a reload and a start go through [`Engine::restore`].

mod alarms;
mod calculation;
mod commands;
mod comparison;
mod condition;
mod door;
mod engine;
mod functions;
mod logic;
mod output;
mod permit;
mod replies;
mod retained;
mod timers;
mod values;
mod watchdog;
mod writes;

pub use self::comparison::{Difference, Findings};
pub use self::door::{Command, Disk, Effects, Input, Reply, Report, Request, RequestId, Stored, Success};
pub use self::engine::{Engine, Fork, Snapshot};
pub use self::logic::{DeviceState, Explanation, Move, Pin};
pub use self::watchdog::Watchdog;
