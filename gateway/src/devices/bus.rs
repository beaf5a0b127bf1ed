//! What the plant asks of a running bus, and what it hears back.

use std::collections::BTreeMap;
use std::task::Context;
use std::time::Instant;

use model::{Quality, Value};
use serde_json::Value as Json;

use super::Setup;

/// Names a device from when it is attached until it is detached, across reloads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DeviceId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CallId(pub u64);

/// A command to a device.
#[derive(Debug)]
pub struct Call {
    pub id: CallId,
    pub name: &'static str,
    pub arguments: Json,
}

impl Call {
    /// No arguments at all read as an empty object.
    pub fn parse<T: serde::de::DeserializeOwned>(&self) -> Result<T, Failure> {
        let arguments = if self.arguments.is_null() { serde_json::json!({}) } else { self.arguments.clone() };
        serde_json::from_value(arguments)
            .map_err(|error| Failure::Invalid(format!("`{}`: {error}", self.name)))
    }
}

/// Why a command or a write came to nothing.
#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    /// The request is at fault.
    Invalid(String),
    /// The device will not do it, or not in its present state.
    Refused(String),
    Offline(String),
    /// The device may have done it.
    Unanswered(String),
}

/// A port with the state machines of the devices on it. No method may block.
///
/// The plant calls `poll`, acts on the reports, and only then calls `flush`, so that nothing is sent
/// which the reports have just made wrong.
pub trait Bus {
    /// A device starts offline, and with each of its outputs and inputs given to `set` before any poll.
    /// `memory` is what a device of this name last gave in [`News::Memory`], whatever its type was.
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
    /// only the latest value counts, and [`News::Sent`] follows when that one is on the bus.
    fn set(&mut self, device: DeviceId, point: usize, value: &Value, quality: &Quality, now: Instant);

    /// The quality of what a link gives to a setting.
    fn taint(&mut self, _device: DeviceId, _point: usize, _quality: &Quality) {}

    /// Makes sure that a value not yet reported as sent does not go out later. For an output, a `set`
    /// with the value that stands follows at once, which is enough for a driver that queues nothing.
    fn withdraw(&mut self, _device: DeviceId, _point: usize) {}

    /// Starts one of the commands that the device's status lists. [`News::Done`] must follow, and soon.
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
    /// As in [`News::Memory`].
    pub memory: Option<Json>,
    /// What outlives a reload, but not the process.
    pub handover: Option<Json>,
    /// Something that holds its outputs has not got the safe values.
    pub is_stranded: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    Device(DeviceId, News),
    /// Ends a set of values that belong together. Links and expressions see each such set, so that a
    /// pulse is not lost when two frames are read at one go.
    Boundary,
    Up,
    Down(String),
    Trouble(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum News {
    /// Comes after the values that it makes valid.
    Online,
    /// All that the device has reported turns bad. May come again with another reason.
    Offline(String),
    /// Without a value, the point keeps its last one.
    Value {
        point: usize,
        value: Option<Value>,
        quality: Quality,
    },
    /// The value last given to `set` is on the bus, and confirmed if the bus confirms.
    Sent(usize),
    /// The value last given to `set` will not be sent, for this reason.
    Refused(usize, String),
    Done(CallId, Result<Json, Failure>),
    /// A soft device's non-volatile memory, whole. If it `is_urgent` it is saved before any write or
    /// command to that device is answered; otherwise on the timer.
    Memory {
        content: Json,
        is_urgent: bool,
    },
    /// The device has let go of an output while staying online.
    Dropped(usize),
    /// The device has switched an output off to protect it. That holds even with `on_reconnect: restore`.
    Tripped(usize),
    Alarm(String),
    Notice(String),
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
