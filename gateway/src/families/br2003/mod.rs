//! B&R System 2003 racks on CAN.

mod bus;
mod cli;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
#[cfg(test)]
mod line_tests;
mod points;
mod profile;
mod real;
mod soft;
#[cfg(test)]
mod tests;
mod tools;
pub mod write;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use br2003::{CONTROLLERS, Rack};
use model::Mode;
use reader::{Keys, Table};

use self::bus::CanBus;
use crate::command::Outcome;
use crate::driver::{Bus, BusSetup, Device, DeviceEntry, Family, PortId, Segment};
use crate::ports::Ports;
use crate::ports::can::{CanSettings, Way};
use crate::ports::recorded::Recording;

/// Before its first frame, Ferrule listens this long for another master. One that keeps outputs on has to send
/// within the default idle time of 640 ms.
pub const LISTENING: Duration = Duration::from_millis(700);

pub struct Br2003;

/// `None` is the in-process wire.
#[derive(Debug, PartialEq)]
struct Transport(Option<CanSettings>);

/// Which end of a rack's conversation the gateway holds.
#[derive(Clone, Copy, Debug, PartialEq)]
enum End {
    Master,
    Listener,
    /// A listener whose outputs can be linked.
    Shadow,
    Twin,
    Soft {
        is_preset: bool,
    },
    /// A soft rack on no bus, which is its tags and nothing else.
    Loose,
}

#[derive(Debug, PartialEq)]
struct RackSetup {
    rack: Rack,
    end: End,
}

impl Family for Br2003 {
    fn protocols(&self) -> &'static [&'static str] {
        &["br-can"]
    }

    fn types(&self) -> Vec<&'static str> {
        CONTROLLERS.iter().map(|controller| controller.name).collect()
    }

    fn bus_keys(&self) -> &'static [Table<'static>] {
        profile::BUS_KEYS
    }

    fn device_keys(&self, _: &str) -> &'static [Table<'static>] {
        profile::RACK_KEYS
    }

    fn plan(&self, bus: Option<&Keys<'_>>, entries: &[DeviceEntry<'_>], mode: Mode) -> Segment {
        let simulate = mode.has_twins();
        let (transport, setups) = profile::read(bus, entries, mode);
        let device = |setup: RackSetup| Device {
            address: format!("node {}", setup.rack.node()),
            points: points::of(&setup),
            setup: Arc::new(setup),
        };
        let with_twin = |setup: RackSetup| {
            let has_twin = simulate && matches!(setup.end, End::Master | End::Listener);
            let twin = has_twin.then(|| device(RackSetup { rack: setup.rack.clone(), end: End::Twin }));
            (device(setup), twin)
        };
        Segment {
            bus: transport
                .map(|real| Arc::new(if simulate { Transport(None) } else { real }) as Arc<dyn BusSetup>),
            devices: setups.into_iter().map(|setup| setup.map(with_twin)).collect(),
        }
    }
}

impl BusSetup for Transport {
    fn start(&self, ports: &dyn Ports, now: Instant) -> Box<dyn Bus> {
        let listens = self.0.as_ref().is_some_and(|settings| settings.listens);
        Box::new(CanBus::new(self.0.as_ref().map(|settings| ports.can(settings, now)), listens, now))
    }

    fn transport(&self) -> String {
        self.0.as_ref().map_or("simulated".to_owned(), CanSettings::to_string)
    }

    fn read_recording(&self, path: &Path, bytes: &[u8]) -> Outcome<Recording> {
        let interface = match &self.0 {
            Some(CanSettings { way: Way::SocketCan(interface, _), .. }) => Some(interface.as_str()),
            _ => None,
        };
        cli::log::recording(path, bytes, interface)
    }

    fn port(&self) -> Option<PortId> {
        Some(match &self.0.as_ref()?.way {
            Way::SocketCan(interface, _) => PortId::Named(interface.clone()),
            Way::Slcan(line, _) => PortId::File(line.path.clone()),
        })
    }
}
