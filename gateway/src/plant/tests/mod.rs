//! The plant's rules, on virtual time. `sim.` tags show what reaches the terminals.

mod logic;
mod outputs;
mod reload;
mod retain;

use serde_json::json;

use super::Why;
use super::rig::Rig;
use crate::devices::News;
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

fn racks(rest: &str) -> Rig {
    Rig::new(&format!("{RACKS}{rest}"))
}

fn fake(rest: &str) -> Rig {
    let mut rig = Rig::new(&format!(
        "buses: {{ f: {{ protocol: fake }} }}\ndevices: {{ d: {{ type: FAKE, bus: f }} }}\n{rest}"
    ));
    tell(&mut rig, News::Online);
    rig
}

fn tell(rig: &mut Rig, news: News) {
    SCRIPT.with_borrow_mut(|script| script.news.push(news));
    rig.run(0);
}

fn power(rig: &mut Rig, device: &str, on: bool) {
    rig.set(&format!("sim.{device}.powered"), on);
    rig.run(4000);
    assert_eq!(rig.show(&format!("{device}.online")), format!("{on} good"));
}

/// Sets a twin's input, and lets the node's inhibit time pass.
fn flip(rig: &mut Rig, input: &str, value: impl Into<serde_json::Value>) {
    rig.set(&format!("sim.{input}"), value);
    rig.run(50);
}
