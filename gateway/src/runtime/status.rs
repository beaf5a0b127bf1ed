//! The state of buses, devices and forces, as clients are told it.

use std::collections::BTreeMap;

use model::{Now, Role, Shown, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;

use super::core::Plant;
use super::{Refusal, Why};

#[derive(Clone, Debug)]
pub struct Status {
    pub buses: Vec<BusView>,
    pub devices: Vec<DeviceView>,
    pub forces: Vec<ForceView>,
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

impl Plant {
    pub fn traffic(&self, name: &str) -> Result<Vec<FrameView>, Refusal> {
        let found = self
            .logic
            .plan
            .buses
            .iter()
            .zip(&self.buses)
            .find(|(planned, _)| planned.protocol.is_some() && planned.name == name);
        let (_, running) = found.ok_or_else(|| {
            Why::NotFound.because(format!("there is no bus {}", model::words::quoted(name)))
        })?;
        let Now { instant, wall } = self.logic.now;
        let timestamp = |at: std::time::Instant| {
            Timestamp::from_millis(wall.millis().saturating_sub((instant - at).as_millis() as u64))
        };
        Ok(running
            .bus
            .traffic()
            .into_iter()
            .map(|frame| FrameView { timestamp: timestamp(frame.at), bytes: frame.bytes, words: frame.words })
            .collect())
    }

    pub fn status(&self) -> Status {
        let (logic, plan) = (&self.logic, &self.logic.plan);
        let buses = plan.buses.iter().zip(&self.buses).zip(&self.setups.buses).filter_map(
            |((planned, running), setup)| {
                let own = running.bus.status();
                Some(BusView {
                    name: planned.name.clone(),
                    protocol: planned.protocol?,
                    transport: setup.transport(),
                    state: if running.down.is_none() { "up" } else { "down" },
                    reason: running.down.clone(),
                    last_error: running.last_error.clone(),
                    cycle_seconds: own.cycle_micros.map(|micros| micros as f64 / 1e6),
                    counters: own.counters,
                })
            },
        );
        let devices =
            plan.devices.iter().zip(&logic.devices).filter(|(planned, _)| planned.role != Role::Twin);
        let devices = devices.filter_map(|(planned, state)| {
            let (bus, mut own) =
                (&plan.buses[planned.bus], self.buses.get(planned.bus)?.bus.device_status(state.id));
            own.counters.insert("outages", state.outages);
            Some(DeviceView {
                name: planned.name.clone(),
                kind: planned.kind,
                bus: bus.protocol.map(|_| bus.name.clone()),
                soft: planned.role == Role::Soft,
                simulated: plan.simulated && planned.role == Role::Real,
                online: state.offline.is_none(),
                state: if state.offline.is_none() { "online" } else { "offline" },
                reason: state.offline.clone(),
                alarms: own.alarms,
                identity: own.identity,
                counters: own.counters,
                commands: own.commands.to_vec(),
            })
        });
        let forces = logic.forces.values().map(|force| &force.pin).filter_map(|pin| {
            Some(ForceView {
                name: pin.name.to_string(),
                value: Shown(plan.kind(plan.catalog.find(&pin.name)?), pin.value.clone()),
                origin: pin.origin.as_deref().map(str::to_owned),
                since: pin.since,
                expires: pin
                    .until
                    .map(|until| logic.now.wall.plus(until.saturating_duration_since(logic.now.instant))),
            })
        });
        Status { buses: buses.collect(), devices: devices.collect(), forces: forces.collect() }
    }
}
