//! Modbus I/O modules: on TCP, on RTU over RS-485, and on RTU over TCP.

mod bus;
mod carrier;
mod channel;
mod cli;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod listening;
mod points;
mod profile;
#[cfg(test)]
mod tests;
mod twin;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use modbus_master::{NodeSpec, Pace};
use model::Mode;
use reader::{Keys, Table};

use self::points::Entry;
use crate::command::{Failure, Outcome, recording};
use crate::driver::{
    Bus, BusSetup, BusTools, Device, DeviceEntry, Family, PortId, Segment, Tools, UNRECORDED,
};
use crate::ports::Ports;
use crate::ports::recorded::Recording;
use crate::ports::stream::StreamSettings;

const RTU: &str = "modbus-rtu";
const TCP: &str = "modbus-tcp";
const NODE: &str = "modbus-node";

pub struct Modbus;

#[derive(Clone, Debug, PartialEq)]
enum Way {
    Rtu(StreamSettings),
    /// Unless it `is_shared`, each unit has a connection of its own.
    Tcp {
        address: String,
        is_shared: bool,
    },
    /// The twins answer.
    Simulated,
}

#[derive(Clone, Debug, PartialEq)]
struct LineSetup {
    way: Way,
    pace: Pace,
    /// From opening the port or a connection until the first request.
    connect_pause: Duration,
    is_shadow: bool,
}

#[derive(Clone, Debug, PartialEq)]
struct NodeSetup {
    spec: NodeSpec,
    /// One for each item.
    entries: Vec<Entry>,
    is_twin: bool,
}

impl Family for Modbus {
    fn protocols(&self) -> &'static [&'static str] {
        &[RTU, TCP]
    }

    fn types(&self) -> Vec<&'static str> {
        vec![NODE]
    }

    fn bus_keys(&self) -> &'static [Table<'static>] {
        profile::BUS_KEYS
    }

    fn device_keys(&self, _: &str) -> &'static [Table<'static>] {
        profile::NODE_KEYS
    }

    fn plan(&self, bus: Option<&Keys<'_>>, entries: &[DeviceEntry<'_>], mode: Mode) -> Segment {
        let simulate = mode.has_twins();
        let (line, nodes) = profile::read(bus, entries);
        let line = line.map(|line| {
            if simulate {
                LineSetup { way: Way::Simulated, ..line }
            } else {
                LineSetup { is_shadow: mode.is_shadow(), ..line }
            }
        });
        let device = |node: NodeSetup| Device {
            address: format!("unit {}", node.spec.unit),
            points: points::of(&node),
            setup: Arc::new(node),
        };
        let with_twin = |node: NodeSetup| {
            let twin = simulate.then(|| device(NodeSetup { is_twin: true, ..node.clone() }));
            (device(node), twin)
        };
        Segment {
            bus: line.map(|line| Arc::new(line) as Arc<dyn BusSetup>),
            devices: nodes.into_iter().map(|node| node.map(with_twin)).collect(),
        }
    }
}

impl Tools for Modbus {
    fn bus_tools(&self) -> Option<&dyn BusTools> {
        Some(&cli::LineTools)
    }
}

impl BusSetup for LineSetup {
    fn start(&self, ports: &dyn Ports, now: Instant) -> Box<dyn Bus> {
        match &self.way {
            Way::Rtu(settings) if self.is_shadow => {
                Box::new(listening::ListeningBus::new(ports.stream(settings, now), self.pace.character))
            }
            _ => Box::new(bus::ModbusBus::new(self, ports, now)),
        }
    }

    fn read_recording(&self, path: &Path, bytes: &[u8]) -> Outcome<Recording> {
        match self.way {
            Way::Rtu(_) => recording::read_timed(path, bytes),
            _ => Err(Failure::at(path.display(), UNRECORDED)),
        }
    }

    fn transport(&self) -> String {
        match &self.way {
            Way::Rtu(StreamSettings::Serial { line, .. }) => {
                format!("serial {} at {} bit/s", line.path.display(), line.baud)
            }
            Way::Rtu(StreamSettings::Tcp { address, .. }) => format!("RTU over TCP to {address}"),
            Way::Tcp { address, .. } => format!("Modbus-TCP to {address}"),
            Way::Simulated => "simulated".to_owned(),
        }
    }

    fn port(&self) -> Option<PortId> {
        match &self.way {
            Way::Rtu(StreamSettings::Serial { line, .. }) => Some(PortId::File(line.path.clone())),
            Way::Rtu(StreamSettings::Tcp { address, .. }) | Way::Tcp { address, .. } => {
                Some(PortId::Named(format!("Modbus devices at {address}")))
            }
            Way::Simulated => None,
        }
    }
}
