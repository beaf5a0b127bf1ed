//! INTERBUS modules behind a master's word image, and the QPR as a soft device.

mod cli;
mod commands;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod keys;
mod member;
mod pace;
mod points;
mod profile;
mod remote;
mod ring;
mod soft;
#[cfg(test)]
mod soft_tests;
#[cfg(test)]
mod tests;
mod tools;
mod twin;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use interbus::qpr::{Program, VARIANTS, Variant};
use interbus::{Layout, Life, Station};
use model::Mode;
use reader::{Keys, Table};

use self::remote::Remote;
use self::ring::Ring;
use self::soft::SoftBus;
use crate::driver::{Bench, Bus, BusSetup, Device, DeviceEntry, Family, PortId, Segment, Setup};
use crate::ports::Ports;
use crate::ports::image::{ImageSettings, ModbusMaster};

const NODE: &str = "interbus-node";

pub struct Interbus;

/// Where a master keeps what, and what is checked of it.
#[derive(Clone, Debug, PartialEq)]
struct RingSetup {
    layout: Layout,
    life: Option<Life>,
    /// The bits of the status word that show a peripheral fault, and whether that is a trip of all outputs.
    fault_bits: u16,
    trips: bool,
    reads_back: bool,
    is_shadow: bool,
}

impl RingSetup {
    fn unchecked(layout: Layout) -> Self {
        Self { layout, life: None, fault_bits: 0, trips: false, reads_back: false, is_shadow: false }
    }
}

#[derive(Debug, PartialEq)]
enum Transport {
    Modbus(ModbusMaster, RingSetup),
    Mapped(PathBuf, RingSetup),
    Wire,
    /// What a soft QPR runs on.
    Nothing,
}

#[derive(Clone, Debug, PartialEq)]
struct QprSetup {
    variant: &'static Variant,
    program: Option<Program>,
    terminal: Option<PathBuf>,
    stores: soft::Stores,
}

/// A module on a ring: a QPR, or else plain words.
#[derive(Clone, Debug, PartialEq)]
struct Module {
    position: u16,
    station: Station,
    qpr: Option<QprSetup>,
}

#[derive(Debug, PartialEq)]
enum End {
    Master(Module),
    Twin(Module),
    Soft(QprSetup),
}

impl End {
    fn address(&self) -> String {
        match self {
            Self::Master(module) | Self::Twin(module) => {
                format!("output word {}", module.station.outputs.start)
            }
            Self::Soft(_) => String::new(),
        }
    }
}

impl Family for Interbus {
    fn protocols(&self) -> &'static [&'static str] {
        &["interbus"]
    }

    fn types(&self) -> Vec<&'static str> {
        VARIANTS.iter().map(|variant| variant.name).chain([NODE]).collect()
    }

    fn has_bus(&self, kind: &str) -> bool {
        Variant::named(kind).is_none_or(|variant| variant.has_bus)
    }

    fn bus_keys(&self) -> &'static [Table<'static>] {
        &[keys::WAYS]
    }

    fn device_keys(&self, kind: &str) -> &'static [Table<'static>] {
        if kind == NODE { &[keys::ON_RING, keys::WIDTHS] } else { &[keys::ON_RING, keys::QPR, soft::STORES] }
    }

    fn plan(&self, bus: Option<&Keys<'_>>, entries: &[DeviceEntry<'_>], mode: Mode) -> Segment {
        let simulate = mode.has_twins();
        let device =
            |end: End| Device { address: end.address(), points: points::of(&end), setup: Arc::new(end) };
        let Some(bus) = bus else {
            let soft = |entry: &DeviceEntry<'_>| {
                let mut setup = profile::soft(entry)?;
                setup.terminal.take_if(|_| !mode.serves_terminals());
                Some((device(End::Soft(setup)), None))
            };
            return Segment {
                bus: Some(Arc::new(Transport::Nothing)),
                devices: entries.iter().map(soft).collect(),
            };
        };
        let modules = profile::modules(entries);
        let transport =
            profile::transport(bus, &modules, mode).map(|real| if simulate { Transport::Wire } else { real });
        let pair = |mut module: Module| {
            let twin = simulate.then(|| device(End::Twin(module.clone())));
            // A real module's list is in the module, so a change of the file must not restart its outputs.
            if let Some(qpr) = &mut module.qpr {
                qpr.program = None;
                qpr.terminal.take_if(|_| mode.is_shadow());
            }
            (device(End::Master(module)), twin)
        };
        Segment {
            bus: transport.map(|transport| Arc::new(transport) as Arc<dyn BusSetup>),
            devices: modules.into_iter().map(|module| module.map(pair)).collect(),
        }
    }
}

impl BusSetup for Transport {
    fn start(&self, ports: &dyn Ports, now: Instant) -> Box<dyn Bus> {
        match self {
            Self::Modbus(master, setup) => {
                Box::new(Ring::new(Some(ports.image(&ImageSettings::Modbus(master.clone()))), setup, now))
            }
            Self::Mapped(path, setup) => {
                Box::new(Ring::new(Some(ports.image(&ImageSettings::Mapped(path.clone()))), setup, now))
            }
            Self::Wire => Box::new(Ring::new(None, &RingSetup::unchecked(twin::LAYOUT), now)),
            Self::Nothing => Box::<SoftBus>::default(),
        }
    }

    fn bench(&self, device: &Arc<dyn Setup>, _: Instant) -> Option<Bench> {
        let End::Soft(qpr) = device.get()? else { return None };
        Some(Bench {
            bus: Box::<SoftBus>::default(),
            setup: Arc::new(End::Soft(QprSetup { terminal: None, ..qpr.clone() })),
            is_output: |name| name.starts_with('q') || name.starts_with("to_bm"),
            patience: Duration::MAX,
        })
    }

    fn transport(&self) -> String {
        match self {
            Self::Modbus(master, _) => format!("Modbus-TCP to {}, unit {}", master.address, master.unit),
            Self::Mapped(path, _) => format!("image {}", path.display()),
            Self::Wire | Self::Nothing => "simulated".to_owned(),
        }
    }

    fn port(&self) -> Option<PortId> {
        match self {
            Self::Modbus(master, _) => Some(PortId::Named(format!("{} {}", master.address, master.unit))),
            Self::Mapped(path, _) => Some(PortId::File(path.clone())),
            Self::Wire | Self::Nothing => None,
        }
    }
}
