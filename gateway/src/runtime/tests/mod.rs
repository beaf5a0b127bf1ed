//! The plant's rules, on virtual time. `sim.` tags show what reaches the terminals.

mod alarms;
mod failed_writes;
mod functions;
mod hardware;
mod holds;
mod logic;
mod modules;
mod outputs;
mod owed;
mod reload;
mod retain;
mod slow_bus;
mod storage;
mod watchdog;

use model::{DeviceEvent, Hold, Why};
use serde_json::json;

use super::harness::Harness;
use crate::testing::SCRIPT;

const RACKS: &str = "
buses:
  can: { protocol: br-can, socketcan: can0 }
  far: { protocol: br-can, socketcan: can1 }
devices:
  a: { type: EX470, bus: can, node: 1, modules: [{ type: AF101, slots: [AI351, AO352] }, DM435] }
  b: { type: EX270, bus: far, node: 1, modules: [DM435] }
  c: { type: EX270, bus: far, node: 2, modules: [DM435], on_reconnect: restore }
";

fn racks(rest: &str) -> Harness {
    Harness::new(&format!("{RACKS}{rest}"))
}

fn fake(rest: &str) -> Harness {
    let mut harness = Harness::new(&format!(
        "buses: {{ f: {{ protocol: fake }} }}\ndevices: {{ d: {{ type: FAKE, bus: f }} }}\n{rest}"
    ));
    tell(&mut harness, DeviceEvent::Online);
    harness
}

fn tell(harness: &mut Harness, event: DeviceEvent) {
    SCRIPT.with_borrow_mut(|script| script.events.push(event));
    harness.run(0);
}

fn held(harness: &Harness, name: &str) -> Option<Hold> {
    harness.sample(name).held
}

fn power(harness: &mut Harness, device: &str, on: bool) {
    harness.set(&format!("sim.{device}.powered"), on);
    harness.run(4000);
    assert_eq!(harness.show(&format!("{device}.online")), format!("{on} good"));
}

/// Sets a twin's input, and lets the node's inhibit time pass.
fn flip(harness: &mut Harness, input: &str, value: impl Into<serde_json::Value>) {
    harness.set(&format!("sim.{input}"), value);
    harness.run(50);
}
