//! A master for Modbus I/O modules, and their twin.
//!
//! The [`Master`] decides what is asked, whatever carries it. [`Rtu`] carries it on a serial line. Values are registers
//! here, and a bit is a register of 0 or 1.

mod listener;
mod master;
mod request;
mod rtu;
mod sniffer;
mod spec;
mod twin;

pub use listener::Listener;
pub use master::{Ages, Counters, Debt, Event, Master, Outcome, Pace};
pub use request::{Reply, Request, Table};
pub use rtu::{Heard, Rtu};
pub use sniffer::{Piece, Sniffer};
pub use spec::{Item, NodeSpec, Role, WriteFunction};
pub use twin::Twin;

/// The highest unit on a serial line.
pub const LAST_UNIT: u8 = 247;

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
