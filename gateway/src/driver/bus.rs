//! What the plant asks of a running bus, and what it hears back.

use std::collections::BTreeMap;
use std::task::Context;
use std::time::Instant;

use model::{Call, DeviceEvent, Quality, Value};
use serde_json::Value as Json;

use super::Setup;

/// Names a device from when it is attached until it is detached, across reloads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DeviceId(pub u64);

/// A port with the state machines of the devices on it. No method may block.
///
/// The plant calls `poll`, acts on the reports, and only then calls `flush`, so that nothing is sent
/// which the reports have just made wrong.
pub trait Bus {
    /// A device starts offline, and with each of its outputs and inputs given to `set` before any poll.
    /// `memory` is what a device of this name last gave in [`DeviceEvent::Memory`], whatever its type was.
    fn attach(&mut self, device: DeviceId, setup: &dyn Setup, memory: Option<&Json>, now: Instant);

    /// The device is about to go, and its safe outputs have been set.
    fn leave(&mut self, _device: DeviceId, _now: Instant) {}

    /// What a device that goes leaves behind.
    fn parting(&self, _device: DeviceId) -> Parting {
        Parting::default()
    }

    /// Follows `attach` where a reload restarts a device that has left a [`Parting::handover`].
    fn take_over(&mut self, _device: DeviceId, _handover: &Json, _now: Instant) {}

    fn detach(&mut self, device: DeviceId);

    /// Gives a point its value, which is of the point's type and within its bounds. An output is state:
    /// only the latest value counts, and [`DeviceEvent::Sent`] follows when that one is on the bus.
    fn set(&mut self, device: DeviceId, point: usize, value: &Value, quality: &Quality, now: Instant);

    /// The quality of what a link gives to a setting.
    fn set_input_quality(&mut self, _device: DeviceId, _point: usize, _quality: &Quality) {}

    /// Makes sure that a value not yet reported as sent does not go out later. For an output, a `set`
    /// with the value that stands follows at once, which is enough for a driver that queues nothing.
    fn withdraw(&mut self, _device: DeviceId, _point: usize) {}

    /// Starts one of the commands that the device's status lists. [`DeviceEvent::Done`] must follow, and soon.
    fn command(&mut self, _device: DeviceId, _call: Call, _now: Instant) {}

    /// The device's urgent memory is on disk, or cannot be.
    fn remembered(&mut self, _device: DeviceId) {}

    /// Takes in what has arrived and runs the timers.
    fn poll(&mut self, cx: &mut Context<'_>, now: Instant, reports: &mut Vec<Report>);

    /// Sends what is due. True if another poll should follow at once.
    fn flush(&mut self, cx: &mut Context<'_>, now: Instant) -> bool;

    /// Whether the outputs of an offline device are still on their way to something that would hold
    /// the old ones. A stop waits for that.
    fn is_flushing(&self) -> bool {
        false
    }

    /// When to poll next, unless `cx` is woken sooner.
    fn deadline(&self, now: Instant) -> Option<Instant>;

    fn status(&self) -> BusStatus;

    /// Oldest first.
    fn traffic(&self) -> Vec<super::Decoded> {
        Vec::new()
    }

    fn device_status(&self, device: DeviceId) -> DeviceStatus;
}

#[derive(Debug, Default)]
pub struct Parting {
    /// As in [`DeviceEvent::Memory`].
    pub memory: Option<Json>,
    /// What outlives a reload, but not the process.
    pub handover: Option<Json>,
    /// Something that holds its outputs has not got the safe values.
    pub is_stranded: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    Device(DeviceId, DeviceEvent),
    /// Ends a set of values that belong together. Links and expressions see each such set, so that a
    /// pulse is not lost when two frames are read at one go.
    Boundary,
    Up,
    Down(String),
    Trouble(String),
}

#[derive(Clone, Debug, Default)]
pub struct BusStatus {
    pub counters: BTreeMap<&'static str, u64>,
    /// How long the last round over all devices took, on a bus that is polled.
    pub cycle_micros: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub struct DeviceStatus {
    pub identity: serde_json::Map<String, serde_json::Value>,
    pub counters: BTreeMap<&'static str, u64>,
    /// The alarms that stand, in words.
    pub alarms: Vec<String>,
    pub commands: &'static [&'static str],
}
