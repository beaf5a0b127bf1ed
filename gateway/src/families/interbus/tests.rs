use model::Why;
use reader::Source;
use serde_json::{Value as Json, json};

use crate::profile;
use crate::runtime::StateDir;
use crate::runtime::harness::Harness;

const RING: &str = "
buses:
  ring: { protocol: interbus, modbus: { address: plc, inputs: 0, outputs: 0 } }
  can: { protocol: br-can, socketcan: can0 }
devices:
  rack: { type: EX470, bus: can, node: 1, modules: [DM435] }
  real: { type: QPR346-00, bus: ring, position: 2, swap_words: true, terminal: tty }
  node: { type: interbus-node, bus: ring, position: 1, ident: 0x0203, outputs: 1, reverse_bits: true }
  belt: { type: QPR346-21, soft: true, program: a.qpr }
  other: { type: QPR330, soft: true, program: b.qpr }
";
/// Q1 = BM1→ & /I3 by way of M1, and Q2 holds itself through I5.
const BELT: &str =
    "STX PI123 K20 KOP N1 81 17 163 128 128 0 0 N2 1 81 128 128 128 0 0 N3 2 37 163 128 128 36 128 ETX";
const COUNTER: &str = "STX PI456 K00 KOP N1 114 33 0 0 9 0 0 ETX";

fn source(rest: &str, belt: &str) -> Source {
    Source::from_text("plant.yaml", &format!("version: 1{RING}{rest}"))
        .with_file("a.qpr", belt)
        .with_file("b.qpr", COUNTER)
}

fn start(rest: &str) -> Harness {
    let mut harness = Harness::empty(None);
    harness.load(&source(rest, BELT));
    harness.run(500);
    harness
}

fn put(harness: &mut Harness, name: &str, value: impl Into<Json>) {
    harness.set(name, value);
    harness.run(50);
}

#[test]
fn a_real_qpr_and_its_twin_meet_through_the_image() {
    let mut harness = start("");
    harness.patch(json!({"real.from_bm2": true, "real.target": 513, "sim.real.i16": true})).unwrap();
    harness.run(50);
    assert_eq!(
        ["sim.real.q2", "sim.real.target", "real.to_bm16"].map(|name| harness.show(name)),
        ["true good", "513 good", "true good"]
    );
    assert_eq!(harness.command("real", "status", Json::Null).unwrap()["status"], "S:001000");
    put(&mut harness, "sim.real.powered", false);
    assert_eq!([harness.show("real.to_bm16"), harness.show("node.online")], ["true bad", "true good"]);
    harness.trace("sim.real.q2");
    put(&mut harness, "sim.real.powered", true);
    assert_eq!(
        (harness.trace("sim.real.q2"), harness.show("real.to_bm16").as_str()),
        (json!([false]), "true good")
    );
}

#[test]
fn a_word_is_its_bits_and_each_bit_keeps_its_own_rules() {
    let mut harness = start("");
    put(&mut harness, "sim.node.in1", 0x8001);
    assert_eq!(
        ["node.in1", "node.in1.b15", "node.in1.b1"].map(|name| harness.show(name)),
        ["32769 good", "true good", "false good"]
    );
    put(&mut harness, "node.out0", 0x00F0);
    put(&mut harness, "node.out0.b0", true);
    assert_eq!([harness.value("node.out0"), harness.value("sim.node.out0")], [0xF1, 0xF1]);
    harness.force("node.out0.b15", true, None).unwrap();
    assert_eq!(
        (harness.show("node.out0").as_str(), harness.sample("node.out0").forced),
        ("33009 uncertain", true)
    );
    assert_eq!(harness.patch(json!({"node.out0": 0})).unwrap_err().why, Why::NotWritable);
    harness.force("node.out0", 3, None).unwrap();
    assert_eq!(harness.value("sim.node.out0"), 3);
    harness.unforce("node.out0").unwrap();
    assert_eq!(harness.show("sim.node.out0"), "241 good");

    let mut harness = start("tags: { word: { from: node.out0, safe: 0x0100 } }\nlinks: { word: node.in0 }");
    put(&mut harness, "sim.node.in0", 6);
    assert_eq!(
        (harness.value("sim.node.out0"), harness.patch(json!({"node.out0.b7": true})).unwrap_err().why),
        (json!(6), Why::NotWritable)
    );
    harness.load(&source(
        "tags: { word: { from: node.out0, safe: 0x0100 } }\nlinks: { node.out0.b1..2: node.in0.b2..3 }",
        BELT,
    ));
    assert_eq!(harness.value("sim.node.out0"), 0x0102);
}

#[test]
fn a_dead_limit_switch_never_reads_as_free_not_even_while_it_comes_back() {
    let mut harness = start("links: { belt.i3: rack.m1.di1, node.out0.b0: belt.q1 }");
    put(&mut harness, "belt.from_bm1", true);
    harness.trace("sim.node.out0.b0");
    harness.set("sim.rack.powered", false);
    harness.run(2000);
    assert_eq!(
        ["belt.q1", "belt.m1", "belt.q3", "belt.to_bm3"].map(|name| harness.show(name)),
        ["true bad", "true bad", "false good", "false bad"]
    );
    assert!(harness.reason("belt.q1").starts_with("rack is offline"));
    harness.patch(json!({"sim.rack.m1.di1": true, "sim.rack.powered": true})).unwrap();
    harness.run(4000);
    assert_eq!(
        (harness.show("belt.q1").as_str(), harness.trace("sim.node.out0.b0")),
        ("false good", json!([true, false]))
    );
}

#[test]
fn a_fault_does_not_circle_in_a_loop_after_its_cause_is_gone() {
    for back in ["belt.q2", "rack.m1.do1", "either", "other.q1"] {
        let loops = format!(
            "tags: {{ either: {{ expr: belt.q2 or rack.m1.di2 }} }}\nlinks: {{ belt.i3: rack.m1.di1, rack.m1.do1: belt.q2, other.i2: belt.q2, belt.i5: {back} }}"
        );
        let mut harness = Harness::empty(None);
        harness
            .load(&source(&loops, BELT).with_file("b.qpr", "STX PI456 K00 KOP N1 1 34 128 128 128 0 0 ETX"));
        for (is_powered, quality) in [(true, "good"), (false, "bad"), (true, "good")] {
            harness.set("sim.rack.powered", is_powered);
            harness.run(4000);
            assert_eq!(harness.show("belt.q2"), format!("false {quality}"), "through {back}");
        }
    }
}

#[test]
fn a_changed_list_restarts_that_device_alone_and_a_changed_comment_none() {
    let mut harness = start("");
    for on in [true, false, true] {
        harness.patch(json!({"other.i1": on, "belt.i4": !on, "belt.i5": true})).unwrap();
    }
    harness.run(50);
    harness.load(&source("", &format!("; a comment\n{BELT}")));
    assert_eq!(harness.show("belt.q2"), "true good");
    harness.load(&source("", &BELT.replace("PI123", "PI124")));
    harness.run(50);
    assert_eq!(
        ["belt.q2", "belt.i5", "other.c2.value"].map(|name| harness.show(name)),
        ["true good", "true good", "2 good"]
    );
    assert_eq!(
        harness.command("belt", "list", Json::Null).unwrap()["list"].as_str().unwrap()[..10],
        *"STX\r\nPI124"
    );
}

#[test]
fn a_loaded_list_is_retained_until_the_profiles_own_changes() {
    let folder = tempfile::tempdir().unwrap();
    let run = |belt: &str, load: Option<&str>| {
        let mut harness = Harness::empty(Some(&StateDir::open(folder.path()).unwrap()));
        harness.load(&source("", belt));
        if let Some(list) = load {
            assert_eq!(
                harness.command("belt", "load", json!({"list": list.replace("K20", "K90")})).unwrap_err().why,
                Why::Invalid
            );
            assert_eq!(harness.command("belt", "load", json!({"list": list})).unwrap()["running"], false);
            assert!(std::fs::read_to_string(folder.path().join("retained.state")).unwrap().contains("PINEW"));
        }
        let list =
            harness.command("belt", "list", Json::Null).unwrap()["list"].as_str().unwrap()[7..10].to_owned();
        harness.stop();
        list
    };
    let changed = BELT.replace("PI123", "PI124");
    assert_eq!(
        [run(BELT, Some("STX PINEW K20 KOP ETX")), run(BELT, None), run(&changed, None), run(BELT, None)],
        ["NEW", "NEW", "124", "123"]
    );
}

#[test]
fn faults_of_layout_and_list_are_located_errors() {
    for (old, new, expected) in [
        ("position: 2", "position: 1", "`position` 1 is already real"),
        ("position: 2", "position: 3", "follows a gap"),
        (
            "position: 2",
            "position: 2, offset: 0",
            "the outputs of position 1 would overwrite the outputs of position 2",
        ),
        (
            "inputs: 0",
            "inputs: { address: 3, table: holding_registers }",
            "the outputs of position 2 would overwrite the inputs of position 1",
        ),
        ("outputs: 0", "outputs: 0, heartbeat: 3", "would overwrite the heartbeat"),
        (
            "outputs: 0",
            "outputs: 0, life: { address: 3, table: holding_registers }",
            "would overwrite the life counter",
        ),
        ("outputs: 0", "outputs: 0, status: { address: 9, mask: 1, trip: true }", "`trip` needs `fault`"),
        ("outputs: 0", "outputs: 0, status: { address: 9, mask: 1, fault: 3 }", "set while the ring runs"),
        ("outputs: 0", "outputs: 65533", "would run past register 65535"),
        (
            "modbus: { address: plc, inputs: 0",
            "image: { path: x, inputs: 101",
            "expected an even byte offset",
        ),
        ("address: plc", "address: 'plc:x'", "expected a host and a port"),
        ("0x0203", "0x0903", "the length code"),
        ("QPR330, soft: true", "QPR330", "add `soft: true`"),
        ("QPR330, soft: true", "QPR346-00, soft: true, bus: ring", "a PC cannot be an INTERBUS slave"),
        ("QPR330", "QPR346-00", "b.qpr:1:11: error: QPR error 4 in line 1"),
        ("b.qpr", "nothing.qpr", "nothing.qpr: cannot read it"),
    ] {
        let mut source = source("", BELT);
        source.files[0].text = source.files[0].text.replacen(old, new, 1);
        let found = profile::load(&source, model::Mode::Real).unwrap_err().to_string();
        assert!(found.contains(expected) && found.lines().count() == 1, "{new}: {found}");
    }
}

#[test]
fn nothing_latches_on_an_input_that_has_never_been_read() {
    let latch = "STX PI123 K20 KOP N1 1 163 128 128 128 1 128 ETX";
    let mut harness = Harness::empty(None);
    harness.load(&source("links: { belt.i3: rack.m1.di1 }", latch));
    harness.patch(json!({"sim.rack.powered": false, "sim.rack.m1.di1": true})).unwrap();
    harness.run(500);
    assert_eq!(harness.show("belt.q1"), "true bad");
    harness.set("sim.rack.powered", true);
    harness.run(4000);
    assert_eq!(harness.show("belt.q1"), "false good");
}

#[test]
fn a_reload_starts_no_stopped_logic() {
    let mut harness = start("");
    harness.command("belt", "stop", Json::Null).unwrap();
    harness.load(&source("", &BELT.replace("PI123", "PI124")));
    harness.run(50);
    assert_eq!(harness.show("belt.running"), "false good");
}

#[test]
fn a_watchdog_takes_back_what_stands_for_a_master_and_no_field_input() {
    let mut harness = start("modbus: [{ unit: 1, watchdog: 2s, coils: { 0: belt.from_bm1, 1: belt.i4 } }]");
    ["belt.from_bm1", "belt.i4"].iter().for_each(|name| harness.set_by_modbus(1, name, true));
    harness.run(1900);
    assert_eq!(harness.value("belt.q1"), true);
    harness.run(200);
    assert_eq!(["belt.from_bm1", "belt.q1", "belt.i4"].map(|name| harness.value(name)), [false, false, true]);
}

#[test]
fn the_end_of_a_fallback_restarts_nothing_after_an_outage() {
    let mut harness =
        start("links: { belt.i3: { from: rack.m1.di1, fallback: true }, rack.m1.do1: belt.q1 }");
    put(&mut harness, "belt.from_bm1", true);
    harness.set("sim.rack.powered", false);
    harness.run(4000);
    harness.trace("sim.rack.m1.do1");
    harness.set("sim.rack.powered", true);
    harness.run(4000);
    assert_eq!(
        (harness.trace("sim.rack.m1.do1"), harness.show("belt.q1").as_str()),
        (json!([false]), "true good")
    );
}
