//! A soft PD 3120 through outages, reloads and restarts.

use std::path::Path;

use model::Cause;
use reader::Source;
use serde_json::{Value as Json, json};

use crate::profile;
use crate::runtime::StateDir;
use crate::runtime::harness::Harness;

const PLANT: &str = "
buses: { can: { protocol: br-can, socketcan: can0 } }
tags: { setpoint: { type: f32 } }
devices:
  rack: { type: EX470, bus: can, node: 1, modules: [DM435] }
  p:
    type: PD3120
    soft: true
    channels: { 1: output, 3: { function: one-shot, time: 200ms }, 4: output, 6: output, 8: duty-cycle }
    calculator:
      - ch1.out = ch1.out or ch2.in
      - ch3.control = ch2.in
      - ch4.out = ch4.out or ch5.in
      - data.integer_a = if(ch7.in, 0, data.integer_a + if(ch2.in and data.integer_array1 == 0, 1, 0))
      - data.integer_array1 = if(ch2.in, 1, 0)
      - ch6.out = data.real_a == 70.1
";
const LINK: &str = "links: { p.ch2.in: rack.m1.di1 }";

fn start(rest: &str, folder: Option<&Path>) -> Harness {
    let mut harness = Harness::empty(folder.map(|path| StateDir::open(path).unwrap()).as_ref());
    harness.reload(&format!("{PLANT}{rest}"));
    harness.run(500);
    harness
}

fn put(harness: &mut Harness, name: &str, value: impl Into<Json>) {
    harness.set(name, value);
    harness.run(400);
}

fn pulse(harness: &mut Harness, name: &str) {
    put(harness, name, true);
    put(harness, name, false);
}

fn cut(harness: &mut Harness) {
    harness.set("sim.rack.powered", false);
    harness.run(3000);
}

fn mend(harness: &mut Harness, di1: bool) {
    harness.patch(json!({"sim.rack.m1.di1": di1, "sim.rack.powered": true})).unwrap();
    harness.run(4000);
}

fn shown<const N: usize>(harness: &Harness, names: [&str; N]) -> [String; N] {
    names.map(|name| harness.show(&format!("p.{name}")))
}

fn counts(harness: &Harness) -> [String; 2] {
    shown(harness, ["ch2.counter", "data.integer_a"])
}

#[test]
fn a_latch_that_ran_blind_starts_cold_and_no_other_does() {
    let mut harness = start(LINK, None);
    pulse(&mut harness, "sim.rack.m1.di1");
    pulse(&mut harness, "p.ch5.in");
    assert_eq!(shown(&harness, ["ch1.out", "ch4.out"]), ["true good"; 2]);
    cut(&mut harness);
    mend(&mut harness, false);
    assert_eq!(shown(&harness, ["ch1.out", "ch4.out", "ch5.counter"]), ["false good", "true good", "1 good"]);
}

#[test]
fn an_inputs_return_fires_nothing_and_leaves_its_counts_uncertain_until_they_are_set() {
    let mut harness = start(LINK, None);
    harness.trace("p.ch3.out");
    pulse(&mut harness, "sim.rack.m1.di1");
    assert_eq!(harness.trace("p.ch3.out"), json!([false, true, false]));
    cut(&mut harness);
    mend(&mut harness, true);
    assert_eq!(harness.trace("p.ch3.out"), json!([false]));
    assert_eq!(counts(&harness), ["1 uncertain"; 2]);
    assert_eq!(harness.sample("p.ch2.counter").quality.cause(), Some(Cause::Blind));
    put(&mut harness, "p.ch2.counter", 7);
    pulse(&mut harness, "p.ch7.in");
    assert_eq!(counts(&harness), ["7 good", "0 good"]);
}

#[test]
fn a_reload_fires_nothing_whether_it_restarts_the_module_or_not() {
    let mut harness = start("", None);
    put(&mut harness, "sim.rack.m1.di1", true);
    harness.trace("p.ch3.out");
    for plant in [PLANT.to_owned(), PLANT.replace("200ms", "300ms")] {
        harness.reload(&format!("{plant}{LINK}"));
        harness.run(500);
        assert_eq!(counts(&harness), ["0 good"; 2]);
        assert_eq!(shown(&harness, ["ch3.control", "ch3.counter"]), ["true good", "0 good"]);
        let trace = harness.trace("p.ch3.out");
        assert!(!trace.as_array().unwrap().contains(&json!(true)), "{trace}");
    }
}

#[test]
fn no_restart_makes_a_count_good_that_was_blind_bad_or_forced() {
    for story in ["blind", "bad", "forced"] {
        let folder = tempfile::tempdir().unwrap();
        let mut harness = start(LINK, Some(folder.path()));
        if story == "forced" {
            harness.force("p.ch2.in", true, Some(100)).unwrap();
            harness.run(500);
        } else {
            pulse(&mut harness, "sim.rack.m1.di1");
            cut(&mut harness);
        }
        if story == "blind" {
            mend(&mut harness, false);
        }
        for _ in 0..2 {
            harness.stop();
            drop(harness);
            harness = start(LINK, Some(folder.path()));
            assert_eq!(counts(&harness), ["1 uncertain"; 2], "{story}");
            assert_eq!(harness.show("p.ch5.counter"), "0 good");
        }
    }
}

#[test]
fn a_setting_from_a_forced_source_stays_uncertain_without_its_link() {
    let folder = tempfile::tempdir().unwrap();
    let mut harness = start("links: { p.data.real_a: setpoint }", Some(folder.path()));
    harness.force("setpoint", 5, None).unwrap();
    harness.reload(PLANT);
    harness.run(500);
    assert_eq!(harness.show("p.data.real_a"), "5.0 uncertain");
    harness.stop();
    drop(harness);
    let mut harness = start("", Some(folder.path()));
    assert_eq!(harness.show("p.data.real_a"), "5.0 uncertain");
    put(&mut harness, "p.data.real_a", 5);
    assert_eq!(harness.show("p.data.real_a"), "5.0 good");
}

#[test]
fn a_stale_setting_is_good_again_when_its_source_is_but_not_when_its_link_goes() {
    let linked = PLANT.replace("tags: {", "tags: { source: { expr: 10 / setpoint },");
    let mut harness = Harness::new(&format!("{linked}links: {{ p.data.real_a: source }}"));
    for (divisor, shown) in [(2, "5.0 good"), (0, "5.0 bad"), (2, "5.0 good"), (0, "5.0 bad")] {
        put(&mut harness, "setpoint", divisor);
        assert_eq!(harness.show("p.data.real_a"), shown);
    }
    harness.reload(PLANT);
    harness.run(500);
    assert_eq!(harness.show("p.data.real_a"), "5.0 uncertain");
}

#[test]
fn a_stopped_calculator_stays_so_after_a_kill_until_the_module_is_reset() {
    let folder = tempfile::tempdir().unwrap();
    let mut harness = start("", Some(folder.path()));
    for (command, state) in
        [("stop", "stopped"), ("start", "running"), ("stop", "stopped"), ("reset_module", "running")]
    {
        harness.command("p", command, Json::Null).unwrap();
        drop(harness);
        harness = start("", Some(folder.path()));
        assert_eq!(harness.command("p", "status", Json::Null).unwrap()["state"], state, "after {command}");
    }
}

#[test]
fn a_lost_eeprom_is_uncertain_until_it_is_written() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("retained.state"), "damaged").unwrap();
    start("", Some(folder.path())).stop();
    let mut harness = start("", Some(folder.path()));
    assert!(harness.events().contains("p: the state folder has lost its EEPROM"));
    assert_eq!(harness.command("p", "status", Json::Null).unwrap()["state"], "stopped");
    assert_eq!(harness.sample("p.ch2.counter").quality.cause(), Some(Cause::Lost));
    put(&mut harness, "p.ch2.counter", 3);
    harness.command("p", "acknowledge", Json::Null).unwrap();
    drop(harness);
    let harness = start("", Some(folder.path()));
    assert_eq!(counts(&harness), ["3 good", "0 uncertain"]);
    assert!(!harness.events().contains("lost its EEPROM"));
}

#[test]
fn a_real_calculates_as_the_decimal_that_it_shows() {
    let mut harness = start("", None);
    put(&mut harness, "p.data.real_a", 70.1);
    assert_eq!(harness.show("p.ch6.out"), "true good");
}

#[test]
fn the_control_flag_acts_on_an_edge_unless_the_profile_rules_a_one_shot_out() {
    let plan = profile::load(&Source::from_text("p.yaml", &format!("version: 1{PLANT}")), model::Mode::Real)
        .unwrap()
        .plan;
    let edges = &plan.devices.iter().find(|device| device.name == "p").unwrap().edge_outputs;
    let acts = |name: &str| edges.contains(&plan.catalog.find(&format!("p.{name}")).unwrap());
    assert_eq!(
        ["ch3.control", "ch9.control", "ch8.control", "ch3.out"].map(acts),
        [true, true, false, false]
    );
}

#[test]
fn a_linked_timer_is_loaded_on_a_change_and_not_after_an_outage_or_a_reload() {
    let profile = "buses: { line: { protocol: pnet, serial: /dev/ttyS1 } }
devices: { v: { type: PD3120, bus: line, node: 3, on_reconnect: restore, channels: { 1: timer } } }
tags: { pulse: { type: f32 }, on: { type: bool, initial: true } }
links: { v.ch1.timer: pulse, v.ch1.control: on }";
    let mut harness = Harness::new(profile);
    harness.run(2000);
    harness.trace("sim.v.ch1.out");
    harness.set("pulse", 0.5);
    harness.run(2000);
    assert_eq!(harness.trace("sim.v.ch1.out"), json!([false, true, false]));
    for is_powered in [false, true] {
        harness.set("sim.v.powered", is_powered);
        harness.run(4000);
    }
    harness.reload(&profile.replace("1: timer", "1: timer, 2: input"));
    harness.run(4000);
    assert_eq!(harness.value("v.online"), true);
    assert!(!harness.trace("sim.v.ch1.out").as_array().unwrap().contains(&json!(true)));
}
