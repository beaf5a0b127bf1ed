//! What a device reports, and the commands that it takes.

use serde_json::Value as Json;

use crate::{Quality, Value};

#[derive(Clone, Debug, PartialEq)]
pub enum DeviceEvent {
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
