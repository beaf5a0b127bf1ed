//! What moves bytes. A port is polled from the field thread, never blocks, and reopens by itself.

pub mod can;
pub mod image;
pub mod modbus_tcp;
pub mod multidrop;
mod mute;
pub mod recorded;
pub mod serial;
pub mod stream;
mod system;
mod termios;

use std::time::Duration;

pub use self::mute::Mute;
pub use self::system::{Ports, System};

/// The pause between attempts to open a port that is not there.
pub const REOPEN: Duration = Duration::from_millis(500);
