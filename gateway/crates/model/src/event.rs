//! What has happened: a code for programs, and words for people.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub code: EventCode,
    /// The bus, device or tag concerned, or a part of the gateway such as `profile` or `state`.
    pub source: String,
    pub message: String,
    /// Who has asked, for a write, a force or a command.
    pub origin: Option<Arc<str>>,
}

impl Event {
    pub fn by(self, origin: &Arc<str>) -> Self {
        Self { origin: Some(origin.clone()), ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum EventCode {
    BusUp,
    BusDown,
    BusTrouble,
    DeviceOnline,
    DeviceOffline,
    DeviceNotice,
    DeviceAlarm,
    AlarmRaised,
    AlarmEnded,
    ShadowDiffers,
    SafeNotDelivered,
    WatchdogRanOut,
    WatchdogFed,
    Held,
    Released,
    Acknowledged,
    Written,
    WriteRefused,
    WriteWithdrawn,
    AccessRefused,
    Command,
    CountLoaded,
    Forced,
    ForceEnded,
    ForceLost,
    NoStateFolder,
    ValueLost,
    DiskFault,
    DiskRecovered,
    ProfileApplied,
    ProfileWarning,
    ProfileRefused,
    BrokerConnected,
    BrokerTrouble,
    ChangesLost,
    ClientTrouble,
    PortOpened,
    PortLost,
    Stopped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum EventKind {
    Alarm,
    State,
    Reload,
    Write,
    Force,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Info,
    Warning,
    Error,
}

impl EventCode {
    pub fn of(self, source: impl Into<String>, message: impl Into<String>) -> Event {
        Event { code: self, source: source.into(), message: message.into(), origin: None }
    }

    pub fn kind_and_level(self) -> (EventKind, Level) {
        use EventKind::{Alarm, Force, Reload, State, Write};
        use Level::{Error, Info, Warning};
        match self {
            Self::BusUp
            | Self::DeviceOnline
            | Self::DeviceNotice
            | Self::WatchdogFed
            | Self::Released
            | Self::Acknowledged
            | Self::CountLoaded
            | Self::DiskRecovered
            | Self::PortOpened
            | Self::Stopped
            | Self::BrokerConnected => (State, Info),
            Self::BusDown
            | Self::BusTrouble
            | Self::DeviceOffline
            | Self::NoStateFolder
            | Self::ValueLost
            | Self::ClientTrouble
            | Self::PortLost
            | Self::BrokerTrouble => (State, Warning),
            Self::DeviceAlarm
            | Self::AlarmRaised
            | Self::ShadowDiffers
            | Self::WatchdogRanOut
            | Self::Held
            | Self::ChangesLost => (Alarm, Warning),
            Self::AlarmEnded => (Alarm, Info),
            Self::SafeNotDelivered | Self::DiskFault => (Alarm, Error),
            Self::Written | Self::Command => (Write, Info),
            Self::WriteRefused | Self::WriteWithdrawn | Self::AccessRefused => (Write, Warning),
            Self::ForceEnded => (Force, Info),
            Self::Forced | Self::ForceLost => (Force, Warning),
            Self::ProfileApplied => (Reload, Info),
            Self::ProfileWarning => (Reload, Warning),
            Self::ProfileRefused => (Reload, Error),
        }
    }
}
