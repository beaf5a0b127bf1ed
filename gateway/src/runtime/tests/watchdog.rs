//! A client that falls silent, and one that comes back.

use super::*;

const LINKED: &str = "tags: { run: { type: bool }, beat: { type: bool }, go: { expr: run } }
links: { b.m1.do1: go }
modbus: [{ unit: 1, watchdog: 1s, coils: { 0: run, 1: beat, 2: b.m1.do1 }, discrete_inputs: { 0: sys.unit1.alive } }]";

fn fallen_silent() -> Harness {
    let mut harness = racks(LINKED);
    harness.set_by_modbus(1, "run", true);
    harness.trace("sim.b.m1.do1");
    harness.run(1100);
    harness
}

#[test]
fn a_linked_output_waits_for_a_write_that_feeds_its_link() {
    let mut harness = fallen_silent();
    assert_eq!(
        (harness.alarms(), harness.value("sys.unit1.alive")),
        (vec!["b.m1.do1.held".into(), "sys.unit1.watchdog".into()], json!(false))
    );
    harness.set("run", true);
    harness.release("*");
    harness.set_by_modbus(1, "beat", true);
    assert_eq!(
        (held(&harness, "b.m1.do1"), harness.value("sys.unit1.alive")),
        (Some(Hold::Watchdog(1)), json!(true))
    );
    assert!(harness.patch(json!({"run": true, "go": true})).is_err());
    assert_eq!(harness.trace("sim.b.m1.do1"), json!([true, false]));
    harness.set_by_modbus(1, "run", true);
    assert_eq!((harness.value("sim.b.m1.do1"), harness.alarms()), (json!(true), Vec::new()));
}

#[test]
fn a_cyclic_write_does_not_end_the_hold_of_an_outage() {
    let mut harness = fallen_silent();
    power(&mut harness, "b", false);
    power(&mut harness, "b", true);
    harness.set_by_modbus(1, "run", true);
    assert_eq!(
        (harness.value("sim.b.m1.do1"), held(&harness, "b.m1.do1")),
        (json!(false), Some(Hold::Outage))
    );
}

#[test]
fn a_soft_modules_inputs_from_its_master_are_guarded_whether_mapped_or_linked() {
    for (link, written) in [("", "q.from_bm1"), ("links: { q.from_bm1: run }", "run")] {
        let mut harness = Harness::new(&format!(
            "devices: {{ q: {{ type: QPR346-00, soft: true }} }}\ntags: {{ run: {{ type: bool }}, beat: {{ type: bool }} }}\n{link}
modbus: [{{ unit: 1, watchdog: 1s, coils: {{ 0: {written}, 1: beat }} }}]"
        ));
        let state = |harness: &mut Harness| {
            harness.run(10);
            ["q.from_bm1", "q.q1", "q.bus_active"].map(|name| harness.value(name))
        };
        harness.set_by_modbus(1, written, true);
        assert_eq!(state(&mut harness), [true, true, true]);
        harness.run(1000);
        assert_eq!(harness.patch(json!({"q.from_bm1": true})).unwrap_err().why, Why::NotWritable);
        assert_eq!(state(&mut harness), [false, false, false]);
        harness.set_by_modbus(1, "beat", true);
        assert_eq!(state(&mut harness), [false, false, true]);
        harness.set_by_modbus(1, written, true);
        assert_eq!(state(&mut harness), [true, true, true]);
    }
}

#[test]
fn valid_for_is_a_watchdog_for_any_client_and_no_reload_feeds_it() {
    let profile =
        format!("{RACKS}tags: {{ run: {{ type: bool, valid_for: 2s }} }}\nlinks: {{ b.m1.do1: run }}");
    let mut harness = Harness::new(&profile);
    assert_eq!(harness.show("run"), "null bad");
    for _ in 0..2 {
        harness.set("run", true);
        harness.run(1900);
    }
    harness.reload(&profile);
    assert_eq!([harness.show("run"), harness.show("sim.b.m1.do1")], ["true good", "true good"]);
    harness.run(200);
    assert_eq!(
        [harness.reason("run"), harness.show("sim.b.m1.do1")],
        ["run has not been written for 2s", "false good"]
    );
    harness.reload(&profile.replace(", valid_for: 2s", ""));
    assert_eq!(harness.show("run"), "true bad");
    harness.set("run", true);
    assert_eq!(harness.value("sim.b.m1.do1"), true);
}

const QPR: &str = "devices: { q: { type: QPR346-00, soft: true } }\n";

#[test]
fn a_soft_module_has_its_master_back_before_that_has_written_every_word() {
    let mut harness = Harness::new(&format!(
        "{QPR}modbus: [{{ unit: 1, watchdog: 1s, coils: {{ 0: q.from_bm1..2 }}, holding_registers: {{ 0: q.target }} }}]"
    ));
    harness.run(1000);
    harness.set_by_modbus(1, "q.from_bm1", true);
    harness.run(10);
    assert_eq!(harness.show("q.q1"), "true good");
}

#[test]
fn a_command_that_is_bad_only_while_its_master_lives_stalls_nothing() {
    let mut harness = Harness::new(&format!(
        "{QPR}tags: {{ sp: {{ type: i32 }}, want: {{ expr: 'q.bus_active ? sp : 0' }} }}\nlinks: {{ q.target: want }}"
    ));
    harness.set("sp", -1);
    harness.run(100);
    assert_eq!(harness.value("q.bus_active"), false);
    harness.set("sp", 1);
    harness.run(10);
    assert_eq!([harness.show("q.bus_active"), harness.show("q.target")], ["true good", "1 good"]);
}

#[test]
fn an_interlock_with_the_watchdogs_own_tag_is_no_request() {
    let mut harness = racks(&LINKED.replace("expr: run", "expr: run and sys.unit1.alive"));
    harness.set_by_modbus(1, "run", true);
    harness.run(1100);
    harness.set_by_modbus(1, "beat", true);
    harness.run(100);
    assert_eq!(
        (harness.value("sim.b.m1.do1"), held(&harness, "b.m1.do1")),
        (json!(false), Some(Hold::Watchdog(1)))
    );
}

#[test]
fn a_cyclic_write_fires_no_one_shot_after_a_reload() {
    let profile = "buses: { line: { protocol: pnet, serial: /dev/ttyS1 } }
devices: { v: { type: PD3120, bus: line, node: 3, channels: { 1: { function: one-shot, time: 200ms } } } }
tags: { run: { type: bool } }
links: { v.ch1.control: run }
modbus: [{ unit: 1, watchdog: 3s, coils: { 0: run, 1: v.ch1.control } }]";
    let mut harness = Harness::new(profile);
    harness.set_by_modbus(1, "run", true);
    harness.run(4000);
    harness.reload(&profile.replace("200ms", "300ms"));
    harness.run(2000);
    harness.set_by_modbus(1, "run", true);
    assert_eq!(held(&harness, "v.ch1.control"), Some(Hold::NoEdge));
}
