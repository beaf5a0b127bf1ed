//! One test or more for each row of the order of precedence, from the top.

use super::*;

const SAFE_NINE: &str = "tags: { nine: { from: d.out, safe: 9 }, x: { type: u16, initial: 5 } }\n";

fn sent() -> Vec<f64> {
    SCRIPT.take().sent
}

#[test]
fn at_start_and_stop_an_output_is_safe_even_if_linked_or_forced() {
    let mut rig = fake(&format!("{SAFE_NINE}links: {{ d.out: x }}"));
    rig.force("d.out", 6, None).unwrap();
    rig.stop();
    assert_eq!(sent(), [9.0, 5.0, 6.0, 9.0]);
}

#[test]
fn removing_an_output_or_its_link_makes_it_safe() {
    let mut rig = fake(&format!("{SAFE_NINE}links: {{ d.out: x }}"));
    rig.reload(&format!(
        "buses: {{ f: {{ protocol: fake }} }}\ndevices: {{ d: {{ type: FAKE, bus: f }} }}\n{SAFE_NINE}"
    ));
    rig.set("d.out", 4);
    rig.reload("");
    assert_eq!(sent(), [9.0, 5.0, 9.0, 4.0, 9.0]);
}

#[test]
fn a_force_beats_a_bad_source_and_a_watchdog_but_ends_with_an_outage() {
    let mut rig =
        racks("links: { c.m1.do1: a.m2.di1 }\nmodbus: [{ unit: 1, watchdog: 1s, coils: { 0: c.m1.do1 } }]");
    power(&mut rig, "a", false);
    rig.force("c.m1.do1", true, None).unwrap();
    assert_eq!([rig.show("sim.c.m1.do1"), rig.show("c.m1.do1")], ["true good", "true uncertain"]);
    power(&mut rig, "c", false);
    rig.trace("sim.c.m1.do1");
    power(&mut rig, "c", true);
    assert_eq!((rig.trace("sim.c.m1.do1"), rig.sample("c.m1.do1").forced), (json!([false]), false));
}

#[test]
fn a_bad_or_out_of_range_source_makes_an_output_safe_until_it_is_sound() {
    let mut rig = racks(
        "tags: { volts: { type: f32, initial: 4 }, fan: { from: a.m1.s2.ao1, safe: 2 } }\nlinks: { a.m2.do1: b.m1.di1, fan: volts }",
    );
    flip(&mut rig, "b.m1.di1", true);
    rig.trace("sim.a.m2.do1");
    power(&mut rig, "b", false);
    assert_eq!(rig.show("a.m2.do1"), "false bad");
    power(&mut rig, "b", true);
    assert_eq!(rig.trace("sim.a.m2.do1"), json!([true, false, true]));
    rig.set("volts", 11);
    assert_eq!([rig.show("sim.a.m1.s2.ao1"), rig.show("fan")], ["2.0 good", "2.0 bad"]);
}

#[test]
fn a_watchdog_is_fed_by_writes_to_its_own_unit_alone() {
    let mut rig = racks(
        "modbus: [{ unit: 1, watchdog: 2s, coils: { 0: b.m1.do1..2 } }, { unit: 2, coils: { 0: b.m1.do3 } }]",
    );
    rig.set_by_modbus(1, "b.m1.do1", true);
    rig.run(1900);
    rig.set_by_modbus(1, "b.m1.do2", true);
    rig.run(1900);
    rig.set_by_modbus(2, "b.m1.do3", true);
    let terminals = |rig: &Rig| [1, 2, 3].map(|number| rig.value(&format!("sim.b.m1.do{number}")));
    assert_eq!(terminals(&rig), [true, true, true]);
    rig.run(100);
    assert_eq!(terminals(&rig), [false, false, true]);
    assert!(rig.events().contains("modbus unit 1: the watchdog has run out: no write for 2s"));
    assert_eq!(rig.patch(json!({"b.m1.do1": true})).unwrap_err().why, Why::NotWritable);
    rig.set_by_modbus(1, "b.m1.do2", true);
    assert_eq!(terminals(&rig), [false, true, true]);
}

#[test]
fn after_an_outage_nothing_restarts_by_itself() {
    let mut rig = racks("tags: { run: { type: bool, initial: true } }\nlinks: { b.m1.do2: run }");
    rig.set("b.m1.do1", true);
    assert_eq!(rig.value("sim.b.m1.do2"), true, "a first contact is no outage");
    power(&mut rig, "b", false);
    assert_eq!(rig.patch(json!({"b.m1.do3": true})).unwrap_err().why, Why::Offline);
    // A change that nobody could see the machine follow is no request to start it later.
    rig.set("run", false);
    rig.set("run", true);
    let names = ["sim.b.m1.do1", "sim.b.m1.do2", "sim.b.m1.do3"];
    names.iter().for_each(|name| drop(rig.trace(name)));
    power(&mut rig, "b", true);
    assert_eq!(names.map(|name| rig.trace(name)), [json!([false]), json!([false]), json!([false])]);
    rig.set("b.m1.do1", true);
    rig.set("run", false);
    rig.set("run", true);
    assert_eq!(names.map(|name| rig.value(name)), [true, true, false]);
}

#[test]
fn a_restart_too_short_for_a_timeout_is_an_outage_too() {
    let mut rig = racks("");
    rig.set("b.m1.do1", true);
    rig.set("sim.b.powered", false);
    rig.set("sim.b.powered", true);
    rig.trace("sim.b.m1.do1");
    rig.run(5000);
    assert_eq!((rig.trace("sim.b.m1.do1"), rig.value("b.online")), (json!([false]), json!(true)));
}

#[test]
fn restore_brings_writes_and_links_back() {
    let mut rig = racks("tags: { run: { type: bool, initial: true } }\nlinks: { c.m1.do2: run }");
    rig.set("c.m1.do1", true);
    power(&mut rig, "c", false);
    power(&mut rig, "c", true);
    assert_eq!([rig.value("sim.c.m1.do1"), rig.value("sim.c.m1.do2")], [true, true]);
}

#[test]
fn otherwise_the_last_write_holds_for_hours() {
    let mut rig = racks("");
    rig.set("a.m2.do1", true);
    rig.trace("sim.a.m2.do1");
    rig.run(2 * 3_600_000);
    assert_eq!(rig.trace("sim.a.m2.do1"), json!([true]));
}

#[test]
fn a_write_that_times_out_is_not_sent_later() {
    let mut rig = fake("");
    rig.set("d.out", 1);
    SCRIPT.with_borrow_mut(|script| script.is_stalled = true);
    assert_eq!(rig.patch(json!({"d.out": 2})).unwrap_err().why, Why::Unconfirmed);
    assert_eq!(rig.force("d.out", 3, None).unwrap_err().why, Why::Unconfirmed);
    SCRIPT.with_borrow_mut(|script| script.is_stalled = false);
    rig.run(1000);
    assert_eq!((sent(), rig.show("d.out").as_str()), (vec![0.0, 1.0, 1.0], "1 good"));
}

#[test]
fn an_output_that_joins_a_watchdog_which_has_run_out_stays_safe() {
    let unit = |coils: &str| format!("modbus: [{{ unit: 1, watchdog: 1s, coils: {{ 0: b.m1.{coils} }} }}]");
    let mut rig = racks(&unit("do1"));
    rig.set("b.m1.do2", true);
    rig.run(1000);
    rig.reload(&format!("{RACKS}{}", unit("do1..2")));
    rig.set_by_modbus(1, "b.m1.do1", true);
    assert_eq!(rig.value("sim.b.m1.do2"), false);
}
