use model::{Quality, Value};

use super::*;

#[test]
fn a_silent_device_turns_bad_in_time_and_keeps_value_and_timestamp() {
    let mut harness = racks(
        "tags:\n  level: { from: a.m1.s1.ai1.raw }\n  twice: { expr: level * 2 }\n  copy: { type: i32 }\nlinks: { copy: twice }",
    );
    flip(&mut harness, "a.m1.s1.ai1.raw", 42);
    harness.run(1000);
    let names = ["a.m1.s1.ai1.raw", "level", "twice", "copy"];
    let times = names.map(|name| harness.sample(name).time);
    harness.set("sim.a.powered", false);
    harness.run(1530);
    assert_eq!(names.map(|name| harness.show(name)), ["42 bad", "42 bad", "84.0 bad", "84 bad"]);
    assert_eq!(names.map(|name| harness.sample(name).time), times);
    assert!(harness.reason("copy").contains("node 1"), "{}", harness.reason("copy"));
}

#[test]
fn what_is_no_number_is_null_and_bad() {
    let mut harness = fake("tags:\n  x: { type: f32, initial: 2 }\n  ratio: { expr: d.in / x }");
    let report = |harness: &mut Harness, number: f64| {
        tell(
            harness,
            DeviceEvent::Value { point: 0, value: Some(Value::Number(number)), quality: Quality::Good },
        );
    };
    for number in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        report(&mut harness, 6.0);
        assert_eq!(harness.show("ratio"), "3.0 good");
        report(&mut harness, number);
        assert_eq!([harness.show("d.in"), harness.show("ratio")], ["null bad", "3.0 bad"]);
    }
    report(&mut harness, 6.0);
    harness.set("x", 0);
    assert_eq!([harness.show("ratio"), harness.reason("ratio")], ["null bad", "ratio: division by zero"]);
}

#[test]
fn a_jump_of_the_wall_clock_moves_no_timer() {
    const YEAR: u64 = 365 * 24 * 3600 * 1000;
    for wall in [(1 << 40) + YEAR, (1 << 40) - YEAR] {
        let mut harness = racks("modbus: [{ unit: 1, watchdog: 3s, coils: { 0: b.m1.do1 } }]");
        harness.set_by_modbus(1, "b.m1.do1", true);
        harness.force("b.m1.di1", true, Some(3000)).unwrap();
        harness.set("sim.a.powered", false);
        harness.set_wall_clock(wall);
        harness.run(700);
        assert_eq!(harness.value("a.online"), true);
        harness.run(2200);
        assert_eq!(
            ["a.online", "sim.b.m1.do1", "b.m1.di1"].map(|name| harness.value(name)),
            [false, true, true]
        );
        harness.run(200);
        assert_eq!(
            ["b.online", "sim.b.m1.do1", "b.m1.di1"].map(|name| harness.value(name)),
            [true, false, false]
        );
    }
}

#[test]
fn a_change_crosses_buses_without_any_time_passing() {
    let mut harness = racks("links: { b.m1.do1..2: a.m2.di3..4 }");
    harness.set("sim.a.m2.di4", true);
    assert_eq!([harness.value("sim.b.m1.do1"), harness.value("sim.b.m1.do2")], [false, true]);
}

#[test]
fn no_intermediate_value_reaches_a_bus() {
    // `out` is always 7, unless it is evaluated between `x` and the longer of its two ways.
    let mut harness = fake(
        "tags:\n  sum: { expr: far - x + 7 }\n  far: { from: near }\n  near: { type: i16 }\n  x: { type: i16 }\n  mid: { expr: x }
links: { d.out: sum, near: mid }",
    );
    (1..20).for_each(|number| harness.set("x", number));
    assert_eq!((SCRIPT.take().sent, harness.value("far")), (vec![0.0, 7.0], json!(19)));
}

#[test]
fn a_fallback_stands_in_as_uncertain() {
    let mut harness = racks("links: { b.m1.do1: { from: a.m2.di1, fallback: true } }");
    assert_eq!(harness.show("b.m1.do1"), "false good");
    power(&mut harness, "a", false);
    assert_eq!(
        (harness.show("b.m1.do1").as_str(), harness.value("sim.b.m1.do1")),
        ("true uncertain", json!(true))
    );
}

#[test]
fn a_write_goes_back_through_from_and_is_checked_whole() {
    let mut harness = racks(
        "tags:
  speed: { from: a.m1.s2.ao1, scale: { from: [0, 10], to: [0, 1500] }, min: 0, max: 1200 }
  closed: { from: a.m2.do1, invert: true }
links: { a.m2.do8: a.m2.di8 }",
    );
    harness.patch(json!({"speed": 750, "closed": false})).unwrap();
    assert_eq!(
        [harness.show("sim.a.m1.s2.ao1"), harness.show("speed"), harness.show("sim.a.m2.do1")],
        ["5.0 good", "750.0 good", "true good"]
    );
    for (name, value, why) in [
        ("speed", json!(1201), Why::Invalid),
        ("a.m1.s2.ao2", json!(10.01), Why::Invalid),
        ("a.m1.s2.ao2.raw", json!(0.5), Why::Invalid),
        ("a.m2.do2", json!(1), Why::Invalid),
        ("a.m2.do1", json!(true), Why::Invalid),
        ("a.m2.di1", json!(true), Why::NotWritable),
        ("a.m2.do8", json!(true), Why::NotWritable),
    ] {
        assert_eq!(
            harness.patch(json!({"closed": true, name: value})).map_err(|refusal| refusal.why),
            Err(why),
            "{name}"
        );
        assert_eq!(harness.value("sim.a.m2.do1"), true);
    }
}

#[test]
fn a_force_shows_drives_links_refuses_writes_and_expires() {
    let mut harness = racks("tags: { mode: { type: u16 } }\nlinks: { b.m1.do1: a.m2.di1 }");
    harness.force("a.m2.di1", true, Some(60_000)).unwrap();
    assert_eq!(
        [harness.show("a.m2.di1"), harness.show("b.m1.do1"), harness.show("sim.b.m1.do1")],
        ["true uncertain", "true uncertain", "true good"]
    );
    assert!(harness.sample("a.m2.di1").forced && !harness.sample("b.m1.do1").forced);
    harness.force("mode", 3, None).unwrap();
    assert_eq!(harness.patch(json!({"mode": 4})).unwrap_err().why, Why::NotWritable);
    harness.run(60_000);
    assert_eq!(
        [harness.show("a.m2.di1"), harness.show("sim.b.m1.do1"), harness.show("mode")],
        ["false good", "false good", "3 uncertain"]
    );
    harness.unforce("mode").unwrap();
    assert_eq!(
        (harness.show("mode").as_str(), harness.unforce("mode").unwrap_err().why),
        ("0 good", Why::NotFound)
    );
    let events = harness.events();
    assert!(
        events.contains("a.m2.di1: forced to true for 1m by test") && events.contains("its time is up"),
        "{events}"
    );
}

#[test]
fn an_output_may_hold_itself_through_its_device() {
    let mut harness = racks(
        "tags: { latch: { expr: (b.m1.di1 or b.m1.do1) and not b.m1.di2 } }\nlinks: { b.m1.do1: latch }",
    );
    for (input, on, latched) in
        [("di1", true, true), ("di1", false, true), ("di2", true, false), ("di2", false, false)]
    {
        flip(&mut harness, &format!("b.m1.{input}"), on);
        assert_eq!(harness.show("b.m1.do1"), format!("{latched} good"));
    }
}
