//! Puts what the engine and the buses know into the form that clients are told it in.

use std::time::Instant;

use engine::Engine;
use model::words::{hint, quoted};
use model::{Now, Refusal, Role, Shown, Timestamp, Why};

use super::buses::Buses;
use super::handle::Command;
use super::status::{BusView, DeviceView, ForceView, FrameView, HeldView, Status, WatchdogView};

pub(super) fn status(engine: &Engine, buses: &Buses, now: Now) -> Status {
    let devices = (0..engine.plan().devices.len()).filter_map(|index| device(engine, buses, index));
    let held = engine
        .held()
        .map(|(tag, hold)| HeldView { name: engine.plan().name(tag).to_owned(), held: hold.to_string() });
    let watchdogs = engine.watchdogs().iter().map(|watchdog| WatchdogView {
        unit: watchdog.unit(),
        alive: !watchdog.has_run_out(),
        timeout_seconds: watchdog.timeout().as_secs_f64(),
    });
    Status {
        buses: bus_views(engine, buses),
        devices: devices.collect(),
        forces: forces(engine, now),
        alarms: engine.alarms().cloned().collect(),
        held: held.collect(),
        watchdogs: watchdogs.collect(),
    }
}

fn bus_views(engine: &Engine, buses: &Buses) -> Vec<BusView> {
    let views = engine.plan().buses.iter().zip(buses.running()).filter_map(|(planned, running)| {
        let own = running.bus.status();
        Some(BusView {
            name: planned.name.clone(),
            protocol: planned.protocol?,
            transport: running.transport.clone(),
            state: if running.down.is_none() { "up" } else { "down" },
            reason: running.down.clone(),
            last_error: running.last_error.clone(),
            cycle_seconds: own.cycle_micros.map(|micros| micros as f64 / 1e6),
            counters: own.counters,
        })
    });
    views.collect()
}

/// `None` for a twin.
fn device(engine: &Engine, buses: &Buses, index: usize) -> Option<DeviceView> {
    let (plan, state) = (engine.plan(), engine.device(index));
    let planned = Some(&plan.devices[index]).filter(|planned| planned.role != Role::Twin)?;
    let (bus, mut own) = (&plan.buses[planned.bus], buses.device_status(index)?);
    own.counters.insert("outages", state.outages());
    Some(DeviceView {
        name: planned.name.clone(),
        kind: planned.kind,
        bus: bus.protocol.map(|_| bus.name.clone()),
        soft: planned.role == Role::Soft,
        simulated: plan.mode.has_twins() && planned.role == Role::Real,
        online: state.offline().is_none(),
        state: if state.offline().is_none() { "online" } else { "offline" },
        reason: state.offline().map(str::to_owned),
        alarms: own.alarms,
        identity: own.identity,
        counters: own.counters,
        commands: own.commands.to_vec(),
    })
}

fn forces(engine: &Engine, now: Now) -> Vec<ForceView> {
    let plan = engine.plan();
    let views = engine.forces().filter_map(|pin| {
        Some(ForceView {
            name: pin.name.to_string(),
            value: Shown(plan.kind(plan.catalog.find(&pin.name)?), pin.value.clone()),
            origin: pin.origin.as_deref().map(str::to_owned),
            since: pin.since,
            expires: pin.until.map(|until| now.wall.plus(until.saturating_duration_since(now.instant))),
        })
    });
    views.collect()
}

pub(super) fn traffic(
    engine: &Engine,
    buses: &Buses,
    name: &str,
    now: Now,
) -> Result<Vec<FrameView>, Refusal> {
    let mut all = engine.plan().buses.iter().zip(buses.running());
    let (_, running) = all
        .find(|(planned, _)| planned.protocol.is_some() && planned.name == name)
        .ok_or_else(|| Why::NotFound.because(format!("there is no bus {}", quoted(name))))?;
    let timestamp = |at: Instant| {
        Timestamp::from_millis(now.wall.millis().saturating_sub((now.instant - at).as_millis() as u64))
    };
    let frames = running.bus.traffic().into_iter();
    Ok(frames
        .map(|frame| FrameView { timestamp: timestamp(frame.at), bytes: frame.bytes, words: frame.words })
        .collect())
}

/// Finds the device, and the command among those that it lists.
pub(super) fn find_command(
    engine: &Engine,
    buses: &Buses,
    command: Command,
) -> Result<engine::Command, Refusal> {
    let Command { device: owner, name, arguments, origin } = command;
    let names: Vec<&str> = engine.plan().devices.iter().map(|planned| planned.name.as_str()).collect();
    let device = names.iter().position(|known| *known == owner).ok_or_else(|| {
        Why::NotFound.because(format!("there is no device {}; {}", quoted(&owner), hint(&owner, &names)))
    })?;
    let known =
        buses.device_status(device).ok_or_else(|| Why::Offline.because("the gateway is stopping"))?.commands;
    let name = known.iter().find(|known| **known == name).ok_or_else(|| {
        Why::NotFound.because(format!("{owner} has no command {}; {}", quoted(&name), hint(&name, known)))
    })?;
    Ok(engine::Command { device, name, arguments, origin })
}
