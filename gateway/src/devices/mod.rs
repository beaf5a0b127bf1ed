//! The module families, and what the rest of the gateway knows of any of them.
//!
//! A [`Family`] turns its part of a profile into points and setups. A [`Bus`] runs those setups.

pub mod br2003;
mod bus;
mod family;
pub mod interbus;
pub mod pnet;
mod qt02;
mod traffic;

pub use self::bus::{Bus, BusStatus, Call, CallId, DeviceId, DeviceStatus, Failure, News, Parting, Report};
pub use self::family::{BusSetup, Device, DeviceEntry, Family, Point, Segment, Setup, Setups, View};

pub use self::traffic::{Decoded, Traffic};

pub static FAMILIES: &[&dyn Family] = &[
    &br2003::Br2003,
    &pnet::Pnet,
    &interbus::Interbus,
    &qt02::Qt02,
    #[cfg(test)]
    &crate::testing::Fake,
];
