//! The commands that work on a CAN bus.

pub mod log;
pub mod monitor;
pub mod scan;
