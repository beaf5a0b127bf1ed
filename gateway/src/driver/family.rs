//! What a module family contributes to a plan.

use std::fmt::Debug;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use model::{Access, Kind, Mode, Scale, Tag, Value};
use reader::form::{Flag, Text};
use reader::{Keys, Table};

use super::Tools;
use super::bus::Bus;
use super::setup::Setup;
use crate::command::{Failure, Outcome};
use crate::ports::Ports;
use crate::ports::recorded::Recording;

reader::keys! {
    /// Where a device of any family runs.
    pub PLACEMENT {
        BUS = "bus": Text,
        SOFT = "soft": Flag,
    }
}

pub trait Family: Tools + Sync {
    /// What `protocol:` calls its buses; none if it has soft devices only.
    fn protocols(&self) -> &'static [&'static str];

    fn types(&self) -> Vec<&'static str>;

    /// False for a type that can only be a soft device.
    fn has_bus(&self, _kind: &str) -> bool {
        true
    }

    /// The keys of a bus, beside `protocol`.
    fn bus_keys(&self) -> &'static [Table<'static>];

    /// The keys of a device, beside `type`, `bus`, `soft` and `on_reconnect`.
    fn device_keys(&self, kind: &str) -> &'static [Table<'static>];

    /// Plans a bus with all its devices, or without `bus` one soft device. Touches no hardware. In a shadow run the
    /// points are the same as in a real one, and the driver reports outputs as the other master has them.
    fn plan(&self, bus: Option<&Keys<'_>>, devices: &[DeviceEntry<'_>], mode: Mode) -> Segment;
}

pub struct DeviceEntry<'a> {
    pub name: &'a str,
    /// One of the family's types, spelled as the family does.
    pub kind: &'static str,
    pub soft: bool,
    pub keys: Keys<'a>,
}

/// Where something is `None`, an error has been reported.
pub struct Segment {
    pub bus: Option<Arc<dyn BusSetup>>,
    /// For each entry its device and, in a simulated run, its twin.
    pub devices: Vec<Option<(Device, Option<Device>)>>,
}

pub struct Device {
    pub setup: Arc<dyn Setup>,
    /// The driver names a point by its index here. Equal setups must give equal points.
    pub points: Vec<Point>,
    /// Its place on its bus, such as its node number. Empty on no bus.
    pub address: String,
}

/// A value that a driver reports or takes.
pub struct Point {
    /// Named without the device.
    pub tag: Tag,
    pub access: Access,
    /// A second tag that the plant derives from it.
    pub view: Option<(Tag, View)>,
    pub duty: Duty,
    /// Where it is in its device, for a device whose points the profile names.
    pub place: Option<String>,
}

impl Point {
    pub fn new(name: &str, kind: Kind, access: Access) -> Self {
        Self { tag: Tag::new(name, kind), access, view: None, duty: Duty::Plain, place: None }
    }

    pub fn read(name: &str, kind: Kind) -> Self {
        Self::new(name, kind, Access::Read)
    }

    pub fn output(name: &str, kind: Kind) -> Self {
        Self::new(name, kind, Access::Output { safe: kind.zero() })
    }

    /// An input that is true until it is written, such as a twin's `powered`.
    pub fn switch(name: &str) -> Self {
        Self::new(name, Kind::Bool, Access::input(Value::Bool(true)))
    }
}

/// What the engine has to know of a point beside its access.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Duty {
    Plain,
    /// See [`model::DevicePlan::edge_outputs`].
    ActsOnEdge,
    /// See [`model::DevicePlan::master_alive`].
    ShowsMaster,
    /// It has the name of an output, but its module's mode has made it an input, for this reason. What would drive it
    /// is a warning and no error, as older profiles may have that.
    NotDriven(&'static str),
    /// A setting that the device's own logic drives, so that a client may write it but no link may lead to it.
    TakesNoLink,
    /// It would take writes if its bus were not `listen_only`.
    Overheard,
}

pub enum View {
    /// The same value in engineering units.
    Scaled(Scale),
    /// The `u16` that has this point as its highest bit, and the 15 before it as the others.
    Word,
}

/// What each bus and each device of a plan is started with, in the plan's order.
#[derive(Clone, Debug, Default)]
pub struct Setups {
    pub buses: Vec<Arc<dyn BusSetup>>,
    pub devices: Vec<Arc<dyn Setup>>,
}

pub const UNRECORDED: &str =
    "only CAN and serial lines can be recorded; compare this bus live, with --shadow";

pub trait BusSetup: Setup {
    /// Starts the bus with no devices. A port that is not there is a state of the bus, not an error.
    fn start(&self, ports: &dyn Ports, now: Instant) -> Box<dyn Bus>;

    /// What it runs over, in words.
    fn transport(&self) -> String;

    /// What runs one of its soft devices alone, so that `check` can try its logic out. `None` if it has no logic.
    fn bench(&self, _device: &Arc<dyn Setup>, _now: Instant) -> Option<Bench> {
        None
    }

    /// Reads what `monitor` or another tool has recorded of it. `path` is for messages.
    fn read_recording(&self, path: &Path, _bytes: &[u8]) -> Outcome<Recording> {
        Err(Failure::at(path.display(), UNRECORDED))
    }

    /// `None` where nothing is behind it that outlives the process.
    fn port(&self) -> Option<PortId> {
        None
    }
}

/// A bus with no devices, and the setup to attach to it. Neither may touch a port.
pub struct Bench {
    pub bus: Box<dyn Bus>,
    /// It has the points of the device that it stands for.
    pub setup: Arc<dyn Setup>,
    /// Whether the point of this name is an output of the device, and not a marker, a count or a state.
    pub is_output: fn(&str) -> bool,
    /// For how long its timers are worth waiting. Virtual time is not free where each step of it is run.
    pub patience: Duration,
}

/// What two buses cannot share, whatever their other settings are.
#[derive(Clone, Debug)]
pub enum PortId {
    File(PathBuf),
    Named(String),
}

impl PortId {
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::File(one), Self::File(other)) => {
                one == other || one.canonicalize().is_ok_and(|one| other.canonicalize().ok() == Some(one))
            }
            (Self::Named(one), Self::Named(other)) => one == other,
            _ => false,
        }
    }
}
