use model::{Quality, Value};

use super::*;

#[test]
fn field_case_1_a_silent_device_turns_bad_in_time_and_keeps_value_and_timestamp() {
    let mut rig = racks(
        "tags:\n  level: { from: a.m1.s1.ai1.raw }\n  twice: { expr: level * 2 }\n  copy: { type: i32 }\nlinks: { copy: twice }",
    );
    flip(&mut rig, "a.m1.s1.ai1.raw", 42);
    rig.run(1000);
    let names = ["a.m1.s1.ai1.raw", "level", "twice", "copy"];
    let times = names.map(|name| rig.sample(name).time);
    rig.set("sim.a.powered", false);
    rig.run(1530);
    assert_eq!(names.map(|name| rig.show(name)), ["42 bad", "42 bad", "84.0 bad", "84 bad"]);
    assert_eq!(names.map(|name| rig.sample(name).time), times);
    assert!(rig.reason("copy").contains("node 1"), "{}", rig.reason("copy"));
}

#[test]
fn field_case_7_what_is_no_number_is_null_and_bad() {
    let mut rig = fake("tags:\n  x: { type: f32, initial: 2 }\n  ratio: { expr: d.in / x }");
    let report = |rig: &mut Rig, number: f64| {
        tell(rig, News::Value { point: 0, value: Some(Value::Number(number)), quality: Quality::Good });
    };
    for number in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        report(&mut rig, 6.0);
        assert_eq!(rig.show("ratio"), "3.0 good");
        report(&mut rig, number);
        assert_eq!([rig.show("d.in"), rig.show("ratio")], ["null bad", "3.0 bad"]);
    }
    report(&mut rig, 6.0);
    rig.set("x", 0);
    assert_eq!([rig.show("ratio"), rig.reason("ratio")], ["null bad", "ratio: division by zero"]);
}

#[test]
fn field_case_18_a_jump_of_the_wall_clock_moves_no_timer() {
    const YEAR: u64 = 365 * 24 * 3600 * 1000;
    for wall in [(1 << 40) + YEAR, (1 << 40) - YEAR] {
        let mut rig = racks("modbus: [{ unit: 1, watchdog: 3s, coils: { 0: b.m1.do1 } }]");
        rig.set_by_modbus(1, "b.m1.do1", true);
        rig.force("b.m1.di1", true, Some(3000)).unwrap();
        rig.set("sim.a.powered", false);
        rig.set_wall_clock(wall);
        rig.run(700);
        assert_eq!(rig.value("a.online"), true);
        rig.run(2200);
        assert_eq!(["a.online", "sim.b.m1.do1", "b.m1.di1"].map(|name| rig.value(name)), [false, true, true]);
        rig.run(200);
        assert_eq!(
            ["b.online", "sim.b.m1.do1", "b.m1.di1"].map(|name| rig.value(name)),
            [true, false, false]
        );
    }
}

#[test]
fn a_change_crosses_buses_without_any_time_passing() {
    let mut rig = racks("links: { b.m1.do1..2: a.m2.di3..4 }");
    rig.set("sim.a.m2.di4", true);
    assert_eq!([rig.value("sim.b.m1.do1"), rig.value("sim.b.m1.do2")], [false, true]);
}

#[test]
fn no_intermediate_value_reaches_a_bus() {
    // `out` is always 7, unless it is evaluated between `x` and the longer of its two ways.
    let mut rig = fake(
        "tags:\n  sum: { expr: far - x + 7 }\n  far: { from: near }\n  near: { type: i16 }\n  x: { type: i16 }\n  mid: { expr: x }
links: { d.out: sum, near: mid }",
    );
    (1..20).for_each(|number| rig.set("x", number));
    assert_eq!((SCRIPT.take().sent, rig.value("far")), (vec![0.0, 7.0], json!(19)));
}

#[test]
fn a_fallback_stands_in_as_uncertain() {
    let mut rig = racks("links: { b.m1.do1: { from: a.m2.di1, fallback: true } }");
    assert_eq!(rig.show("b.m1.do1"), "false good");
    power(&mut rig, "a", false);
    assert_eq!((rig.show("b.m1.do1").as_str(), rig.value("sim.b.m1.do1")), ("true uncertain", json!(true)));
}

#[test]
fn a_write_goes_back_through_from_and_is_checked_whole() {
    let mut rig = racks(
        "tags:
  speed: { from: a.m1.s2.ao1, scale: { from: [0, 10], to: [0, 1500] }, min: 0, max: 1200 }
  closed: { from: a.m2.do1, invert: true }
links: { a.m2.do8: a.m2.di8 }",
    );
    rig.patch(json!({"speed": 750, "closed": false})).unwrap();
    assert_eq!(
        [rig.show("sim.a.m1.s2.ao1"), rig.show("speed"), rig.show("sim.a.m2.do1")],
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
            rig.patch(json!({"closed": true, name: value})).map_err(|refusal| refusal.why),
            Err(why),
            "{name}"
        );
        assert_eq!(rig.value("sim.a.m2.do1"), true);
    }
}

#[test]
fn a_force_shows_drives_links_refuses_writes_and_expires() {
    let mut rig = racks("tags: { mode: { type: u16 } }\nlinks: { b.m1.do1: a.m2.di1 }");
    rig.force("a.m2.di1", true, Some(60_000)).unwrap();
    assert_eq!(
        [rig.show("a.m2.di1"), rig.show("b.m1.do1"), rig.show("sim.b.m1.do1")],
        ["true uncertain", "true uncertain", "true good"]
    );
    assert!(rig.sample("a.m2.di1").forced && !rig.sample("b.m1.do1").forced);
    rig.force("mode", 3, None).unwrap();
    assert_eq!(rig.patch(json!({"mode": 4})).unwrap_err().why, Why::NotWritable);
    rig.run(60_000);
    assert_eq!(
        [rig.show("a.m2.di1"), rig.show("sim.b.m1.do1"), rig.show("mode")],
        ["false good", "false good", "3 uncertain"]
    );
    rig.unforce("mode").unwrap();
    assert_eq!((rig.show("mode").as_str(), rig.unforce("mode").unwrap_err().why), ("0 good", Why::NotFound));
    let events = rig.events();
    assert!(
        events.contains("a.m2.di1: forced to true for 1m by test") && events.contains("its time is up"),
        "{events}"
    );
}

#[test]
fn an_output_may_hold_itself_through_its_device() {
    let mut rig = racks(
        "tags: { latch: { expr: (b.m1.di1 or b.m1.do1) and not b.m1.di2 } }\nlinks: { b.m1.do1: latch }",
    );
    for (input, on, latched) in
        [("di1", true, true), ("di1", false, true), ("di2", true, false), ("di2", false, false)]
    {
        flip(&mut rig, &format!("b.m1.{input}"), on);
        assert_eq!(rig.show("b.m1.do1"), format!("{latched} good"));
    }
}
