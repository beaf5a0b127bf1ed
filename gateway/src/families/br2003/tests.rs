//! Racks in a whole plant, on virtual time.

use reader::Source;
use serde_json::json;

use crate::profile;
use crate::runtime::harness::Harness;

fn profile(bus: &str, rack: &str) -> String {
    format!(
        "buses: {{ can: {{ protocol: br-can, socketcan: can0, {bus} }} }}\ndevices:\n  r: {{ type: EX470, bus: can, {rack} }}\n"
    )
}

fn harness(modules: &str) -> Harness {
    let mut harness = Harness::new(&profile("", &format!("node: 1, modules: [{modules}]")));
    harness.run(1000);
    harness
}

/// The errors, or else the warnings and the figures.
fn checked(text: &str) -> String {
    match profile::load(&Source::from_text("p.yaml", &format!("version: 1\n{text}")), model::Mode::Real) {
        Ok(loaded) => {
            loaded.warnings.iter().map(ToString::to_string).chain(loaded.notes).collect::<Vec<_>>().join("\n")
        }
        Err(faulty) => faulty.to_string(),
    }
}

#[test]
fn counters_gauges_and_combination_modules_carry_their_values() {
    let mut harness = harness(
        "{ type: AF101, slots: [AI261, { type: DI135, mode: counter }, { type: DO135, signal: [pwm, switch, off, off], period: 20ms }, NC161] }, CM211",
    );
    for (name, value) in [
        ("m1.s1.ai1", -100_000),
        ("m1.s2.count2", 65_000),
        ("m1.s4.count", -70_000),
        ("m2.s3.count", 1 << 20),
    ] {
        harness.set(&format!("sim.r.{name}"), value);
        harness.run(100);
        assert_eq!(
            harness.show(&format!("r.{name}")),
            format!("{value} good"),
            "{}",
            harness.reason(&format!("r.{name}"))
        );
    }
    harness
        .patch(json!({ "r.m1.s3.ao1": 50, "r.m1.s3.do2": true, "r.m2.do8": true, "r.m2.s2.ao2": -10 }))
        .unwrap();
    assert_eq!(
        ["m1.s3.ao1.raw", "m1.s3.do2", "m2.do8", "m2.s2.ao2.raw"]
            .map(|name| harness.value(&format!("sim.r.{name}"))),
        [json!(16384), json!(true), json!(true), json!(-32767)]
    );
    harness.command("r", "reference", json!({ "module": 1, "slot": 4 })).unwrap();
    harness.run(100);
    assert_eq!([harness.show("r.m1.s4.count"), harness.show("r.m1.s4.referenced")], ["0 good", "true good"]);
}

#[test]
fn each_fault_of_a_twin_spoils_its_tags_until_it_ends() {
    let mut harness = harness("{ type: AF101, slots: [{ type: AT324, sensor: PT100 }, AI354] }, DM435");
    for (fault, tag, words) in [
        ("m2.short_circuit", "m2.do1", "short circuit"),
        ("m2.no_supply", "m2.di1", "supply"),
        ("m1.s1.ai2.open", "m1.s1.ai2", "open"),
        ("m1.s2.pulled", "m1.s2.ai1", "removed"),
    ] {
        let (fault, tag) = (format!("sim.r.{fault}"), format!("r.{tag}"));
        harness.set(&fault, true);
        harness.run(3000);
        assert!(
            harness.show(&tag).ends_with("bad") && harness.reason(&tag).contains(words),
            "{fault}: {}",
            harness.reason(&tag)
        );
        harness.set(&fault, false);
        harness.run(3000);
        assert!(harness.show(&tag).ends_with("good"), "{fault}: {}", harness.reason(&tag));
    }
}

#[test]
fn parameters_reach_the_node_and_its_memory_is_written_only_on_request() {
    let mut harness = Harness::new(&profile(
        "",
        "node: 40, modules: [DM435], parameters: { digital_input_inhibit: 25ms }, identifiers: { alarm: 100, m1.in: 101, m1.out: 102 }",
    ));
    assert_eq!(harness.command("r", "read_parameter", json!({ "parameter": 21 })).unwrap()["value"], 25);
    assert!(
        harness
            .command("r", "read_parameter", json!({}))
            .unwrap_err()
            .message
            .contains("`parameter` is missing")
    );
    assert!(
        format!("{:?}", harness.command("r", "read_parameter", json!({ "parameter": 4 })))
            .contains("wrong parameter")
    );
    harness.run(10_000);
    assert!(!harness.events().contains("configuration memory"));
    harness.command("r", "save_configuration", json!({})).unwrap();
    harness.run(10_000);
    assert!(harness.events().contains("the configuration memory has been written"), "{}", harness.events());
}

#[test]
fn a_frozen_counter_stays_bad_and_a_command_cannot_contradict_the_profile() {
    let rack =
        profile("", "node: 1, modules: [{ type: AF101, slots: [NC161] }, { type: DO435, outputs: [3] }]");
    let mut harness = Harness::new(
        &(rack
            + "tags: { a: { type: u16, initial: 1 }, b: { expr: 100 / a } }\nlinks: { sim.r.m1.s1.count: b }"),
    );
    for (divisor, shown) in [(0, "100 bad"), (1, "100 good")] {
        harness.run(1000);
        harness.set("a", divisor);
        harness.run(5000);
        assert_eq!(harness.show("r.m1.s1.count"), shown);
    }
    harness.set("sim.r.m2.di1", true);
    harness.command("r", "set_output_mask", json!({ "module": 2, "value": 13 })).unwrap();
    harness.run(1000);
    assert_eq!(harness.show("r.m2.di1"), "true good");
    assert!(
        harness.events().contains("not the profile's")
            && harness.events().contains(r#"{"module":2,"value":13}"#),
        "{}",
        harness.events()
    );
}

#[test]
fn a_listener_shows_both_ways_and_takes_no_writes() {
    let mut harness = Harness::new(&profile("listen_only: true", "node: 1, modules: [DM435]"));
    harness.set("sim.r.m1.di3", true);
    harness.run(700);
    assert_eq!([harness.show("r.m1.di3"), harness.show("r.m1.do1")], ["true good", "false good"]);
    assert!(harness.patch(json!({ "r.m1.do1": true })).is_err());
    harness.set("sim.r.m1.short_circuit", true);
    harness.run(100);
    harness.command("r", "acknowledge", json!({})).unwrap();
    harness.run(1500);
    assert_eq!(harness.show("r.m1.do1"), "false bad", "its master has asked for the module's status");
    harness.set("sim.r.powered", false);
    harness.run(2000);
    assert_eq!(harness.show("r.m1.di3"), "true bad");
}

#[test]
fn a_soft_rack_on_no_bus_is_written_from_both_sides() {
    let mut harness = Harness::new("devices: { r: { type: EX270, soft: true, modules: [DM435] } }");
    harness.patch(json!({ "r.m1.di1": true, "r.m1.do1": true })).unwrap();
    assert_eq!(["r.online", "r.m1.di1", "r.m1.do1"].map(|name| harness.show(name)), ["true good"; 3]);
}

#[test]
fn check_gives_the_figures_of_chapter_6_and_names_what_cannot_be() {
    let second = |keys: &str| {
        profile("", "node: 1, modules: [DM435]")
            + &format!("  s: {{ type: EX270, bus: can, node: 2, {keys} }}")
    };
    for (text, words) in [
        (
            profile("", "node: 1, modules: [DM435, DM435, DM435, DM435]"),
            "r: draws 2.0 of 14.0 W; reacts at worst in: digital 3.9 ms\ncan0: 22 % load at worst, with 2 objects every 5.0 ms",
        ),
        (
            profile("bitrate: 50000", "node: 1, modules: [DM435]"),
            "warning: 109 % load at worst, with 2 objects every 5.0 ms at 50000 bit/s; to stay within 85 %, raise the bit rate, or the racks' inhibit times to 7 ms",
        ),
        (
            second("modules: [DM435], identifiers: { alarm: 286 }"),
            "`alarm` has the identifier 286, which is `m1.in` of r",
        ),
        (
            second("modules: [DI435], identifiers: { m1.out: 100 }"),
            "warning: with its packing, this rack has no such object",
        ),
        (
            second("modules: [DM435]"),
            "1.6 % of the bus is polling\nr: its status and outputs are polled every 0.6 s",
        ),
        (
            second("modules: [DM435] }\n  t: { type: EX270, bus: can, node: 3, modules: [DM435]")
                .replace("socketcan: can0", "slcan: /dev/ttyS0, bitrate: 250000"),
            "warning: these racks can need 135948 bit/s on the serial line, and `baud` is 115200",
        ),
        (
            profile("bitrate: 800000", "node: 1, modules: [DM435]"),
            "warning: no bus controller runs at 800000",
        ),
        (second("modules: [DO720, DO721, DO722]"), "the modules draw 4.2 W"),
        (
            second("modules: [CM211, CM211]"),
            "5:57: error: an EX270 takes analog modules at addresses 1 to 2 only",
        ),
        (
            second("modules: [{ type: CM411, slots: [null, null, { mode: counter, reverse: true }] }]"),
            "unknown key `reverse`",
        ),
        (
            second("modules: [], parameters: { digital_output_idle: 70s }"),
            "expected whole milliseconds up to 65000ms",
        ),
        (
            second("modules: [{ type: AF101, slots: [{ type: DI135, words: { 14: 0x1000 } }] }]"),
            "selects the mode counter",
        ),
        (profile("", "node: 33, modules: [DM435]"), "a node above 32 has no fixed identifier for `alarm`"),
    ] {
        assert!(checked(&text).contains(words), "{text}\n{}", checked(&text));
    }
}

#[test]
fn a_tare_outlives_reloads_until_the_profile_has_another() {
    let scale = |keys: &str| {
        let slot = format!("{{ type: AI261, calibration: {{ 1000: 0, 2000: 1000 }}, {keys} }}");
        profile("", &format!("node: 1, modules: [{{ type: AF101, slots: [{slot}] }}]"))
    };
    let mut harness = Harness::new(&scale(""));
    harness.set("sim.r.m1.s1.ai1", 5000);
    harness.run(2000);
    harness.command("r", "tare", json!({ "module": 1, "slot": 1 })).unwrap();
    for (keys, shown) in [("rate: 25", "200 good"), ("rate: 100", "200 good"), ("tare: 4000", "1200 good")] {
        harness.reload(&scale(keys));
        harness.set("sim.r.m1.s1.ai1", 5200);
        harness.run(3000);
        assert_eq!(harness.show("r.m1.s1.ai1"), shown, "{keys}");
    }
}

#[test]
fn a_force_on_a_comparators_tag_ends_when_that_becomes_an_output() {
    let rack = |comparator: &str| {
        let slots = format!("[null, null, {{ comparator: {comparator} }}]");
        profile("", &format!("node: 1, modules: [{{ type: CM211, slots: {slots} }}]"))
    };
    let mut harness = Harness::new(&rack("high"));
    harness.run(1000);
    harness.force("r.m1.do1", true, None).unwrap();
    harness.reload(&rack("off"));
    harness.run(2000);
    assert_eq!([harness.show("r.m1.do1"), harness.show("sim.r.m1.do1")], ["false good", "false good"]);
    assert!(harness.events().contains("no longer forced: it has become an output"));
}

#[test]
fn an_external_junction_does_not_go_with_the_terminals() {
    let slot = "{ type: AT664, sensor: K, junction: terminals, words: { 9: 500 } }";
    let found = checked(&profile("", &format!("node: 1, modules: [{{ type: AF101, slots: [{slot}] }}]")));
    assert!(found.contains("take out `junction: terminals`"), "{found}");
}
