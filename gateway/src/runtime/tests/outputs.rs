//! One test or more for each row of the order of precedence, from the top.

use super::*;

const SAFE_NINE: &str = "tags: { nine: { from: d.out, safe: 9 }, x: { type: u16, initial: 5 } }\n";

fn sent() -> Vec<f64> {
    SCRIPT.take().sent
}

#[test]
fn at_start_and_stop_an_output_is_safe_even_if_linked_or_forced() {
    let mut harness = fake(&format!("{SAFE_NINE}links: {{ d.out: x }}"));
    harness.force("d.out", 6, None).unwrap();
    harness.stop();
    assert_eq!(sent(), [9.0, 5.0, 6.0, 9.0]);
}

#[test]
fn removing_an_output_or_its_link_makes_it_safe() {
    let mut harness = fake(&format!("{SAFE_NINE}links: {{ d.out: x }}"));
    harness.reload(&format!(
        "buses: {{ f: {{ protocol: fake }} }}\ndevices: {{ d: {{ type: FAKE, bus: f }} }}\n{SAFE_NINE}"
    ));
    harness.set("d.out", 4);
    harness.reload("");
    assert_eq!(sent(), [9.0, 5.0, 9.0, 4.0, 9.0]);
}

#[test]
fn a_force_beats_a_bad_source_and_a_watchdog_but_ends_with_an_outage() {
    let mut harness =
        racks("links: { c.m1.do1: a.m2.di1 }\nmodbus: [{ unit: 1, watchdog: 1s, coils: { 0: c.m1.do1 } }]");
    power(&mut harness, "a", false);
    harness.force("c.m1.do1", true, None).unwrap();
    assert_eq!([harness.show("sim.c.m1.do1"), harness.show("c.m1.do1")], ["true good", "true uncertain"]);
    power(&mut harness, "c", false);
    harness.trace("sim.c.m1.do1");
    power(&mut harness, "c", true);
    assert_eq!((harness.trace("sim.c.m1.do1"), harness.sample("c.m1.do1").forced), (json!([false]), false));
}

#[test]
fn a_bad_or_out_of_range_source_makes_an_output_safe_until_it_is_sound() {
    let mut harness = racks(
        "tags: { volts: { type: f32, initial: 4 }, fan: { from: a.m1.s2.ao1, safe: 2 } }\nlinks: { a.m2.do1: b.m1.di1, fan: volts }",
    );
    flip(&mut harness, "b.m1.di1", true);
    harness.trace("sim.a.m2.do1");
    power(&mut harness, "b", false);
    assert_eq!(harness.show("a.m2.do1"), "false bad");
    power(&mut harness, "b", true);
    assert_eq!(harness.trace("sim.a.m2.do1"), json!([true, false, true]));
    harness.set("volts", 11);
    assert_eq!([harness.show("sim.a.m1.s2.ao1"), harness.show("fan")], ["2.0 good", "2.0 bad"]);
}

#[test]
fn a_watchdog_is_fed_by_writes_to_its_own_unit_alone() {
    let mut harness = racks(
        "modbus: [{ unit: 1, watchdog: 2s, coils: { 0: b.m1.do1..2 } }, { unit: 2, coils: { 0: b.m1.do3 } }]",
    );
    harness.set_by_modbus(1, "b.m1.do1", true);
    harness.run(1900);
    harness.set_by_modbus(1, "b.m1.do2", true);
    harness.run(1900);
    harness.set_by_modbus(2, "b.m1.do3", true);
    let terminals =
        |harness: &Harness| [1, 2, 3].map(|number| harness.value(&format!("sim.b.m1.do{number}")));
    assert_eq!(terminals(&harness), [true, true, true]);
    harness.run(100);
    assert_eq!(terminals(&harness), [false, false, true]);
    assert!(harness.events().contains("modbus unit 1: the watchdog has run out: no write for 2s"));
    assert_eq!(harness.patch(json!({"b.m1.do1": true})).unwrap_err().why, Why::NotWritable);
    harness.set_by_modbus(1, "b.m1.do2", true);
    assert_eq!(terminals(&harness), [false, true, true]);
}

#[test]
fn after_an_outage_nothing_restarts_by_itself() {
    let mut harness = racks("tags: { run: { type: bool, initial: true } }\nlinks: { b.m1.do2: run }");
    harness.set("b.m1.do1", true);
    assert_eq!(harness.value("sim.b.m1.do2"), true, "a first contact is no outage");
    power(&mut harness, "b", false);
    assert_eq!(harness.patch(json!({"b.m1.do3": true})).unwrap_err().why, Why::Offline);
    // A change that nobody could see the machine follow is no request to start it later.
    harness.set("run", false);
    harness.set("run", true);
    let names = ["sim.b.m1.do1", "sim.b.m1.do2", "sim.b.m1.do3"];
    names.iter().for_each(|name| drop(harness.trace(name)));
    power(&mut harness, "b", true);
    assert_eq!(names.map(|name| harness.trace(name)), [json!([false]), json!([false]), json!([false])]);
    harness.set("b.m1.do1", true);
    harness.set("run", false);
    harness.set("run", true);
    assert_eq!(names.map(|name| harness.value(name)), [true, true, false]);
}

#[test]
fn a_restart_too_short_for_a_timeout_is_an_outage_too() {
    let mut harness = racks("");
    harness.set("b.m1.do1", true);
    harness.set("sim.b.powered", false);
    harness.set("sim.b.powered", true);
    harness.trace("sim.b.m1.do1");
    harness.run(5000);
    assert_eq!((harness.trace("sim.b.m1.do1"), harness.value("b.online")), (json!([false]), json!(true)));
}

#[test]
fn restore_brings_writes_and_links_back() {
    let mut harness = racks("tags: { run: { type: bool, initial: true } }\nlinks: { c.m1.do2: run }");
    harness.set("c.m1.do1", true);
    power(&mut harness, "c", false);
    power(&mut harness, "c", true);
    assert_eq!([harness.value("sim.c.m1.do1"), harness.value("sim.c.m1.do2")], [true, true]);
}

#[test]
fn otherwise_the_last_write_holds_for_hours() {
    let mut harness = racks("");
    harness.set("a.m2.do1", true);
    harness.trace("sim.a.m2.do1");
    harness.run(2 * 3_600_000);
    assert_eq!(harness.trace("sim.a.m2.do1"), json!([true]));
}

#[test]
fn a_write_that_times_out_is_not_sent_later() {
    let mut harness = fake("");
    harness.set("d.out", 1);
    SCRIPT.with_borrow_mut(|script| script.is_stalled = true);
    assert_eq!(harness.patch(json!({"d.out": 2})).unwrap_err().why, Why::Unconfirmed);
    assert_eq!(harness.force("d.out", 3, None).unwrap_err().why, Why::Unconfirmed);
    SCRIPT.with_borrow_mut(|script| script.is_stalled = false);
    harness.run(1000);
    assert_eq!((sent(), harness.show("d.out").as_str()), (vec![0.0, 1.0, 1.0], "1 good"));
}

#[test]
fn an_output_that_joins_a_watchdog_which_has_run_out_stays_safe() {
    let unit = |coils: &str| format!("modbus: [{{ unit: 1, watchdog: 1s, coils: {{ 0: b.m1.{coils} }} }}]");
    let mut harness = racks(&unit("do1"));
    harness.set("b.m1.do2", true);
    harness.run(1000);
    harness.reload(&format!("{RACKS}{}", unit("do1..2")));
    harness.set_by_modbus(1, "b.m1.do1", true);
    assert_eq!(harness.value("sim.b.m1.do2"), false);
}
