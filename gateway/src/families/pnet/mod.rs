//! P-NET on RS-485, and the PD 3120 as a soft device.

mod bus;
mod calculator;
mod cli;
mod commands;
mod doubts;
mod flow;
mod forecast;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod points;
mod profile;
mod qualities;
mod slave;
mod soft;
#[cfg(test)]
mod soft_tests;
#[cfg(test)]
mod tests;
mod tools;
pub mod wire;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use model::Mode;
use pnet::pd3120::Settings;
use pnet::{NodeSpec, Timing, Transactor, Wire};
use reader::{Keys, Table};

use self::calculator::Calculator;
use crate::command::{Outcome, recording};
use crate::driver::{Bench, Bus, BusSetup, Device, DeviceEntry, Family, PortId, Segment, Setup};
use crate::ports::multidrop::{Framing, MultidropSettings};
use crate::ports::recorded::Recording;
use crate::ports::{Ports, System};

const MODULE: &str = "PD3120";
const NODE: &str = "pnet-node";
pub const TIMEOUT: Duration = Duration::from_millis(50);
/// After opening a port, another master has this long to show itself.
pub const LISTENING: Duration = Duration::from_secs(3);
/// The same for a line that Ferrule has run until a reload. A last reply has come by then.
const CHANGE_OVER: Duration = Duration::from_millis(200);

pub struct Pnet;

#[derive(Clone, Debug, PartialEq)]
struct LineSetup {
    /// `None` is the in-process wire.
    port: Option<MultidropSettings>,
    wire: Wire,
    master: u8,
    timeout: Duration,
    timing: Timing,
    /// What the port adds to each exchange.
    latency: Duration,
    listen_for: Duration,
    /// With `listen_only` or in a shadow run, how long a value holds.
    listens: Option<Duration>,
}

impl Default for LineSetup {
    fn default() -> Self {
        let timing = Timing { period: Duration::from_millis(50), slow_period: Duration::from_millis(500) };
        Self {
            port: None,
            wire: Wire::ASSUMED,
            master: 1,
            timeout: TIMEOUT,
            timing,
            latency: Duration::ZERO,
            listen_for: LISTENING,
            listens: None,
        }
    }
}

impl LineSetup {
    fn transactor(&self, now: Instant) -> Transactor {
        let Some(port) = &self.port else {
            return Transactor::new(self.wire.clone(), self.master, self.timeout, None, now);
        };
        // The time to listen begins when the port has opened.
        let never = now + Duration::from_hours(24);
        Transactor::new(self.wire.clone(), self.master, self.timeout, Some(port.baud), never)
            .on_port(self.latency, port.framing == Framing::Adapter)
    }
}

#[derive(Clone, Debug, PartialEq)]
struct SoftSetup {
    /// `None` if it is on no bus.
    node: Option<u8>,
    serial: String,
    settings: Settings,
    calculator: Option<Calculator>,
    is_twin: bool,
}

#[derive(Debug, PartialEq)]
enum End {
    /// The gateway is its master, or listens to it.
    Real(NodeSpec),
    Soft(SoftSetup),
    /// The twin of a `pnet-node`.
    Plain(NodeSpec),
}

impl End {
    fn address(&self) -> String {
        match self {
            Self::Real(spec) | Self::Plain(spec) => format!("node {}", spec.address),
            Self::Soft(setup) => setup.node.map(|node| format!("node {node}")).unwrap_or_default(),
        }
    }
}

impl Family for Pnet {
    fn protocols(&self) -> &'static [&'static str] {
        &["pnet"]
    }

    fn types(&self) -> Vec<&'static str> {
        vec![MODULE, NODE]
    }

    fn bus_keys(&self) -> &'static [Table<'static>] {
        &[profile::LINE]
    }

    fn device_keys(&self, kind: &str) -> &'static [Table<'static>] {
        if kind == NODE {
            &[profile::ON_LINE, profile::PLAIN_NODE]
        } else {
            &[profile::ON_LINE, profile::PD3120]
        }
    }

    fn plan(&self, bus: Option<&Keys<'_>>, entries: &[DeviceEntry<'_>], mode: Mode) -> Segment {
        let simulate = mode.has_twins();
        let line = bus.map_or(Some(LineSetup::default()), |bus| profile::line(bus, entries, mode));
        let listens = bus.is_some_and(|bus| bus.flag(&profile::LISTEN_ONLY)) && !mode.is_shadow();
        let device = |end: End| Device {
            address: end.address(),
            points: points::of(&end, listens),
            setup: Arc::new(end),
        };
        let ends = profile::ends(entries, line.as_ref().unwrap_or(&LineSetup::default()));
        if let (Some(bus), Some(line)) = (bus, &line) {
            forecast::note(
                bus,
                line,
                entries.iter().zip(&ends).filter_map(|(entry, ends)| Some((entry, &ends.as_ref()?.0))),
            );
        }
        Segment {
            bus: line.map(|line| Arc::new(line) as Arc<dyn BusSetup>),
            devices: ends
                .into_iter()
                .map(|ends| ends.map(|(end, twin)| (device(end), twin.filter(|_| simulate).map(device))))
                .collect(),
        }
    }
}

impl BusSetup for LineSetup {
    fn start(&self, ports: &dyn Ports, now: Instant) -> Box<dyn Bus> {
        Box::new(bus::PnetBus::new(self, ports, now))
    }

    fn bench(&self, device: &Arc<dyn Setup>, now: Instant) -> Option<Bench> {
        Some(Bench {
            // The default line is the in-process wire.
            bus: LineSetup::default().start(&System, now),
            setup: device.clone(),
            is_output: |name| name.ends_with(".out"),
            patience: Duration::from_secs(1),
        })
    }

    fn transport(&self) -> String {
        self.port.as_ref().map_or("simulated".to_owned(), |port| {
            format!("serial {} at {} bit/s", port.path.display(), port.baud)
        })
    }

    fn read_recording(&self, path: &Path, bytes: &[u8]) -> Outcome<Recording> {
        recording::read_timed(path, bytes)
    }

    fn port(&self) -> Option<PortId> {
        self.port.as_ref().map(|port| PortId::File(port.path.clone()))
    }
}
