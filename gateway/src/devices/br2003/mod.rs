//! B&R System 2003 racks on CAN.

mod bus;
mod points;
mod profile;

use std::sync::Arc;
use std::time::Instant;

use br2003::{CONTROLLERS, Rack};

use self::bus::CanBus;
use super::{Bus, BusSetup, Device, DeviceEntry, Family, Segment};
use crate::ports::can::{BITRATES, Slcan, SocketCan, Wire};
use crate::ports::serial::LineSettings;
use crate::profile::Keys;

pub struct Br2003;

#[derive(Debug, PartialEq)]
enum Transport {
    SocketCan(String),
    /// With an index into [`BITRATES`].
    Slcan(LineSettings, usize),
    Wire,
}

/// Which end of a rack's conversation the gateway holds.
#[derive(Debug, PartialEq)]
enum End {
    Master(Rack),
    Twin(Rack),
}

impl Family for Br2003 {
    fn protocol(&self) -> Option<&'static str> {
        Some("br-can")
    }

    fn types(&self) -> Vec<&'static str> {
        CONTROLLERS.iter().map(|controller| controller.name).collect()
    }

    fn bus_keys(&self) -> &'static [&'static str] {
        &["socketcan", "slcan", "bitrate", "baud"]
    }

    fn device_keys(&self, _: &str) -> &'static [&'static str] {
        &["node", "modules", "packing"]
    }

    fn plan(&self, bus: Option<&Keys<'_>>, entries: &[DeviceEntry<'_>], simulate: bool) -> Segment {
        let transport =
            bus.and_then(profile::transport).map(|real| if simulate { Transport::Wire } else { real });
        let device = |rack: Rack| {
            let twin = simulate
                .then(|| Device { points: points::of_twin(&rack), setup: Arc::new(End::Twin(rack.clone())) });
            (Device { points: points::of_master(&rack), setup: Arc::new(End::Master(rack)) }, twin)
        };
        Segment {
            bus: transport.map(|transport| Arc::new(transport) as Arc<dyn BusSetup>),
            devices: profile::racks(entries).into_iter().map(|rack| rack.map(device)).collect(),
        }
    }
}

impl BusSetup for Transport {
    fn start(&self, now: Instant) -> Box<dyn Bus> {
        Box::new(CanBus::new(match self {
            Self::SocketCan(interface) => Box::new(SocketCan::new(interface.clone(), now)),
            Self::Slcan(line, speed) => Box::new(Slcan::new(line.clone(), *speed, now)),
            Self::Wire => Box::new(Wire::new()),
        }))
    }

    fn transport(&self) -> String {
        match self {
            Self::SocketCan(interface) => format!("socketcan {interface}"),
            Self::Slcan(line, speed) => {
                format!("slcan {} at {} bit/s", line.path.display(), BITRATES[*speed])
            }
            Self::Wire => "simulated".to_owned(),
        }
    }
}
