//! What the plant asks of a running bus, and what it hears back.

use std::collections::BTreeMap;
use std::task::Context;
use std::time::Instant;

use super::Setup;
use crate::tags::{Quality, Value};

/// Names a device from when it is attached until it is detached, across reloads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DeviceId(pub u64);

/// A port with the state machines of the devices on it. No method may block.
///
/// The plant calls `poll`, acts on the reports, and only then calls `flush`, so that nothing is sent
/// which the reports have just made wrong.
pub trait Bus {
    /// A device starts offline, and with each of its outputs and inputs given to `set` before any poll.
    fn attach(&mut self, device: DeviceId, setup: &dyn Setup, now: Instant);

    fn detach(&mut self, device: DeviceId);

    /// Gives a point its value, which is of the point's type and within its bounds. An output is state:
    /// only the latest value counts, and [`News::Sent`] follows when that one is on the bus.
    fn set(&mut self, device: DeviceId, point: usize, value: &Value, quality: &Quality, now: Instant);

    /// Makes sure that a value not yet reported as sent does not go out later.
    fn withdraw(&mut self, device: DeviceId, point: usize);

    /// Takes in what has arrived and runs the timers.
    fn poll(&mut self, cx: &mut Context<'_>, now: Instant, reports: &mut Vec<Report>);

    /// Sends what is due. True if another poll should follow at once.
    fn flush(&mut self, cx: &mut Context<'_>, now: Instant) -> bool;

    /// When to poll next, unless `cx` is woken sooner.
    fn deadline(&self, now: Instant) -> Option<Instant>;

    fn status(&self) -> BusStatus;

    fn device_status(&self, device: DeviceId) -> DeviceStatus;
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
    /// The device has let go of an output while staying online.
    Dropped(usize),
    Alarm(String),
    Notice(String),
}

#[derive(Clone, Debug, Default)]
pub struct BusStatus {
    pub counters: BTreeMap<&'static str, u64>,
}

#[derive(Clone, Debug, Default)]
pub struct DeviceStatus {
    pub identity: serde_json::Map<String, serde_json::Value>,
    pub counters: BTreeMap<&'static str, u64>,
    /// The alarms that stand, in words.
    pub alarms: Vec<String>,
}
