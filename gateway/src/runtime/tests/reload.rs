use super::*;

#[test]
fn changing_one_link_disturbs_no_other() {
    let profile = |source: &str| {
        format!(
            "{RACKS}tags: {{ on: {{ type: bool }}, off: {{ type: bool }} }}\nlinks: {{ a.m2.do1: {source}, a.m2.do2: on, b.m1.do1: on }}"
        )
    };
    let mut harness = Harness::new(&profile("on"));
    harness.patch(json!({"on": true, "a.m2.do3": true})).unwrap();
    let others = ["a.m2.do2", "sim.a.m2.do2", "sim.a.m2.do3", "sim.b.m1.do1", "a.online", "on"];
    let before = others.map(|name| (harness.trace(name), harness.sample(name)).1);
    harness.run(100);
    harness.reload(&profile("off"));
    harness.run(3000);
    assert_eq!(harness.value("sim.a.m2.do1"), false);
    assert_eq!(others.map(|name| harness.sample(name)), before);
    others.iter().for_each(|name| assert_eq!(harness.trace(name), json!([true]), "{name}"));
}

#[test]
fn only_the_changed_device_restarts() {
    let mut harness = racks("");
    harness.patch(json!({"b.m1.do1": true, "c.m1.do1": true})).unwrap();
    harness.trace("sim.c.m1.do1");
    harness.reload(&RACKS.replace("node: 1, modules: [DM435]", "node: 1, modules: [DM435, DI435]"));
    harness.run(1000);
    assert_eq!([harness.show("b.m2.di1"), harness.show("sim.b.m1.do1")], ["false good", "false good"]);
    assert_eq!(harness.trace("sim.c.m1.do1"), json!([true]));
}

#[test]
fn a_reload_keeps_forces_and_restarts_nothing_that_an_outage_or_a_watchdog_has_stopped() {
    let rest =
        "links: { b.m1.do1: run, a.m2.do2: run }\nmodbus: [{ unit: 1, watchdog: 1s, coils: { 0: a.m2.do2 } }]
tags:\n  run: { type: bool, initial: true }\n";
    let mut harness = racks(rest);
    power(&mut harness, "b", false);
    power(&mut harness, "b", true);
    harness.force("a.m2.do1", true, Some(5000)).unwrap();
    let names = ["sim.b.m1.do1", "sim.a.m2.do2", "sim.a.m2.do1"];
    names.iter().for_each(|name| drop(harness.trace(name)));
    harness.reload(&format!("{RACKS}{rest}  more: {{ type: u16 }}"));
    harness.run(4900);
    assert_eq!(names.map(|name| harness.trace(name)), [json!([false]), json!([false]), json!([true])]);
    harness.run(200);
    assert_eq!(harness.value("sim.a.m2.do1"), false);
}

#[test]
fn a_memory_tag_keeps_what_was_written_while_it_fits() {
    let profile = |initial: u8, max: u8| {
        format!("tags: {{ a: &t {{ type: u16, initial: {initial}, max: {max} }}, b: *t }}")
    };
    let mut harness = Harness::new(&profile(1, 100));
    harness.set("a", 50);
    harness.reload(&profile(2, 100));
    assert_eq!([harness.value("a"), harness.value("b")], [50, 2]);
    harness.reload(&profile(2, 10));
    assert_eq!(harness.value("a"), 2);
}
