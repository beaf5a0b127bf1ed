//! All that the rest of the gateway knows of a module family.
//!
//! A [`Family`] turns its part of a profile into points and setups. A [`Bus`] runs those setups.

mod backlog;
mod bus;
mod family;
mod setup;
mod tools;
mod traffic;

pub use self::backlog::Backlog;
pub use self::bus::{Bus, BusStatus, DeviceId, DeviceStatus, NextPoll, Parting, Remembered, Report};
pub use self::family::{
    BUS, Bench, BusSetup, Device, DeviceEntry, Duty, Family, PLACEMENT, Point, PortId, SOFT, Segment, Setups,
    UNRECORDED, View,
};
pub use self::setup::Setup;
pub use self::tools::{BusTools, Claim, Drawing, Subcommand, Tools};
pub use self::traffic::{Decoded, Traffic};
