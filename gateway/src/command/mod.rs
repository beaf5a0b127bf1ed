//! What the general commands and those of the families share.

mod failure;
mod io;
pub mod monitor;
mod polling;
pub mod recording;
pub mod scan;
pub mod timeline;

pub use self::failure::{Failure, Outcome};
pub use self::io::{complain, read, read_bytes, say};
pub use self::polling::Poller;
