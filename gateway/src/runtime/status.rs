//! The state of buses, devices, forces and of all that needs a person, as clients are told it.

use std::collections::BTreeMap;

use model::{Alarm, Shown, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Clone, Debug)]
pub struct Status {
    pub buses: Vec<BusView>,
    pub devices: Vec<DeviceView>,
    pub forces: Vec<ForceView>,
    pub alarms: Vec<Alarm>,
    pub held: Vec<HeldView>,
    pub watchdogs: Vec<WatchdogView>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = HeldOutput)]
pub struct HeldView {
    pub name: String,
    /// Why, in words.
    pub held: String,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Watchdog)]
pub struct WatchdogView {
    pub unit: u8,
    /// False from when it has run out until the next write to its unit.
    pub alive: bool,
    pub timeout_seconds: f64,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Bus)]
pub struct BusView {
    pub name: String,
    pub protocol: &'static str,
    pub transport: String,
    /// `up` or `down`.
    pub state: &'static str,
    /// Why it is down.
    pub reason: Option<String>,
    /// The latest error that it has survived.
    pub last_error: Option<String>,
    /// How long the last round over all devices took, on a bus that is polled.
    pub cycle_seconds: Option<f64>,
    pub counters: BTreeMap<&'static str, u64>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Device)]
pub struct DeviceView {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub bus: Option<String>,
    pub soft: bool,
    /// A twin stands in for it.
    pub simulated: bool,
    pub online: bool,
    /// `online` or `offline`.
    pub state: &'static str,
    /// Why it is not online.
    pub reason: Option<String>,
    /// The alarms that stand, in words.
    pub alarms: Vec<String>,
    /// What the device is and has said of itself. The keys depend on its type.
    #[schema(value_type = Object)]
    pub identity: serde_json::Map<String, serde_json::Value>,
    pub counters: BTreeMap<&'static str, u64>,
    /// What it takes under `commands/`.
    pub commands: Vec<&'static str>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Force)]
pub struct ForceView {
    pub name: String,
    #[schema(value_type = Value)]
    pub value: Shown,
    pub origin: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    pub since: Timestamp,
    /// When it ends by itself, if it does.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub expires: Option<Timestamp>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Frame)]
pub struct FrameView {
    #[schema(value_type = String, format = DateTime)]
    pub timestamp: Timestamp,
    /// In hex.
    pub bytes: String,
    pub words: String,
}
