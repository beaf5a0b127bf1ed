use reader::Source;
use serde_json::{Value as Json, json};

use crate::profile;
use crate::runtime::StateDir;
use crate::runtime::harness::Harness;

const PLANT: &str = "
buses: { can: { protocol: br-can, socketcan: can0 } }
devices:
  rack: { type: EX470, bus: can, node: 1, modules: [{ type: AF101, slots: [{ type: AT664, sensor: K }] }] }
  c:
    type: 88QT02
    soft: true
    analog_inputs: { 0: { limits: [{ max: 80, hysteresis: HY2 }], threshold: 1.56 } }
    temperature_inputs: { 2: { range: 300, limits: [{ min: 10 }] }, 4: { sensor: PT100, range: 150 } }
    binary_inputs: { 6: EB10 }
    counters: { 8: { bits: 32 } }
    analog_outputs: { 0: { from: reg2, range: [25, 75] } }
    binary_outputs: { 1: { from: rx3, bits: { 0: reg1.b3 } } }
links: { c.ti2: rack.m1.s1.ai1 }
";

fn shown<const N: usize>(harness: &Harness, names: [&str; N]) -> [String; N] {
    names.map(|name| harness.show(&format!("c.{name}")))
}

#[test]
fn values_become_telegrams_and_outputs_at_once() {
    let mut harness = Harness::new(PLANT);
    harness
        .patch(json!({ "c.ai0": 81.25, "c.ti4": 138.51, "c.bi6.eb18": true, "c.ci8": 1, "c.rx3": 0x100 }))
        .unwrap();
    assert_eq!(
        ["reg0", "reg1", "reg7", "reg11", "reg210", "bo1"].map(|name| harness.value(&format!("c.{name}"))),
        [0x3400, 8, 2, 0x0232, 0x6000, 0x101]
    );
    assert_eq!(
        shown(&harness, ["ai0.limit1", "ti4.celsius", "ai0.events"]),
        ["true good", "100.01 good", "1 good"]
    );
    harness.set("c.ai0", 79);
    harness.reload(&PLANT.replace("min: 10", "min: 11"));
    assert_eq!(harness.show("c.bo1.b0"), "true good", "it is within its hysteresis");
    harness.set("c.ai0", 119);
    assert_eq!(harness.show("c.bo1.b0"), "false uncertain");
    assert_eq!(
        shown(&harness, ["ai0.limit1", "ai0.disturbed", "reg246"]),
        ["false uncertain", "true good", "16392 good"]
    );
}

#[test]
fn a_bad_source_is_a_silent_module_and_a_simulation_stands_in_for_it() {
    let mut harness = Harness::new(PLANT);
    harness.patch(json!({ "sim.rack.m1.s1.ai1": 150, "c.ti4": 100 })).unwrap();
    harness.run(100);
    assert_eq!(shown(&harness, ["reg2", "ao0", "ti2.state"]), ["8194 good", "50.0 good", "\"present\" good"]);
    harness.set("sim.rack.powered", false);
    harness.run(2000);
    assert_eq!(
        shown(&harness, ["reg2", "ti2.limit1", "ao0", "sink_fault", "reg0"]),
        ["8194 bad", "false bad", "50.0 bad", "true good", "0 good"]
    );
    assert!(harness.value("c.reg211") == 0xE102 && harness.events().contains("c: ti2 has fallen silent"));
    harness.command("c", "simulate", json!({ "output": 0, "value": 25 })).unwrap();
    harness.reload(&PLANT.replace("max: 80", "max: 70"));
    assert_eq!(shown(&harness, ["ao0", "simulated"]), ["25.0 uncertain", "true good"]);
    assert_eq!(harness.value("c.reg211"), 0xE102);
    harness.command("c", "end_simulation", Json::Null).unwrap();
    assert_eq!(shown(&harness, ["ao0", "simulated"]), ["25.0 bad", "false good"]);
}

#[test]
fn the_ram_pack_outlives_the_process_until_it_is_switched_back() {
    let folder = tempfile::tempdir().unwrap();
    let start = || {
        let mut harness = Harness::empty(Some(&StateDir::open(folder.path()).unwrap()));
        harness.reload(PLANT);
        harness.set("c.ai0", 60);
        harness
    };
    let mut harness = start();
    assert!(
        harness
            .command("c", "set_limit", json!({ "input": 0, "limit": 1, "max": 111 }))
            .unwrap_err()
            .message
            .contains("0 to 110")
    );
    harness.command("c", "set_limit", json!({ "input": 0, "limit": 1, "max": 50 })).unwrap();
    harness.command("c", "set_threshold", json!({ "input": 0, "threshold": 5 })).unwrap();
    drop(harness);
    let mut harness = start();
    assert_eq!(shown(&harness, ["ai0.limit1", "ram_pack"]), ["true good"; 2]);
    assert_eq!(
        harness.command("c", "limits", Json::Null).unwrap()["running"]["0"],
        json!({ "limits": [{ "max": 50.0, "hysteresis": "HY2" }, null, null, null], "threshold": 5.0 })
    );
    harness.command("c", "use_profile", Json::Null).unwrap();
    assert_eq!(shown(&harness, ["ai0.limit1", "ram_pack"]), ["false good"; 2]);
    assert!(
        harness
            .command("c", "set_threshold", json!({ "input": 2 }))
            .unwrap_err()
            .message
            .contains("earlier changes")
    );
}

#[test]
fn faults_of_a_profile_are_located_errors() {
    for (old, new, expected) in [
        ("{ 6: EB10 }", "{ 7: EB10 }", "an input starts at an even register"),
        ("{ 6: EB10 }", "{ 4: EB10 }", "4 is already in use under `temperature_inputs`"),
        ("{ 6: EB10 }", "{ 6: EB11 }", "register 8 belongs to the input at 6"),
        ("{ 8: {", "{ 190: {", "would reach 193"),
        ("PT100", "Cu-CuNi", "no linearisation"),
        ("PT100, range: 150", "L, range: 1000", "end at 900 °C"),
        ("max: 80", "max: 111", "expected 0 to 110 % of the range"),
        ("from: reg2", "from: reg3", "reg3 holds no analog value"),
        ("rx3", "rx192", "ends at rx191"),
        ("{ 1: { from", "{ 7: { from", "belongs to the EB10 at 6"),
        ("soft: true", "bus: can", "cannot carry this 88QT02"),
    ] {
        let found = profile::load(
            &Source::from_text("p.yaml", &format!("version: 1{}", PLANT.replacen(old, new, 1))),
            model::Mode::Real,
        )
        .unwrap_err()
        .to_string();
        assert!(found.contains(expected), "{new}: {found}");
    }
}

const CONTROL: &str = "
tags: { level: { type: bool, initial: null } }
devices:
  c:
    type: 88QT02
    soft: true
    control_modules: { 0: 83 SR10/R0200, 2: SR11, 10: wf10, 190: SR10 }
    binary_outputs: { 0: { bits: { 15: rx1.b0, 1: reg3.b0 } }, 4: { from: rx2 }, 16: { from: rx2 }, 20: { from: rx2 } }
    analog_inputs: { 30: { module: EA10/R0200 }, 32: { module: EA11 } }
    temperature_inputs: { 34: { sensor: L, range: 600, module: ET10/R0200 }, 36: { sensor: PT100, range: 150 } }
    binary_inputs: { 38: EB11/R0100 }
    counters: { 46: { bits: 32 } }
    analog_outputs: { 60: { from: reg30 } }
links: { c.sr2.fe3.vo: level }
";

#[test]
fn a_control_module_receives_under_its_even_addresses_and_sends_under_the_odd_ones() {
    let mut harness = Harness::new(CONTROL);
    let sent =
        ["sr0.a1", "sr0.a16", "sr2.fe1.ste", "sr2.fe2.ue", "sr2.fe2.ass", "sr2.fe4.e10", "wf10.fe4.b15"];
    harness.patch(sent.iter().map(|name| (format!("c.{name}"), json!(true))).collect()).unwrap();
    harness.patch(json!({ "c.rx1": 1, "c.rx2": 0x100, "level": true })).unwrap();
    assert_eq!(
        ["reg0", "reg1", "reg3", "reg5", "reg7", "reg9", "reg17", "bo0", "bo16"]
            .map(|name| harness.value(&format!("c.{name}"))),
        [0, 0x8001, 1, 0x8040, 2, 8, 0x8000, 0x8002, 0x100]
    );
    assert_eq!(
        shown(&harness, ["sr0.e16", "sr0.e2", "sr0.e1", "sr2.fe2.b20", "sr2.fe2.b10"]),
        ["true good", "true good", "false good", "true good", "false good"]
    );
}

#[test]
fn a_control_module_that_falls_silent_has_error_code_14_with_no_address_extension() {
    let mut harness = Harness::new(&CONTROL.replace("initial: null", "valid_for: 1s"));
    harness.set("level", true);
    harness.run(2000);
    assert_eq!(shown(&harness, ["reg7", "reg5", "sr2.state"]), ["2 bad", "0 good", "\"failed\" good"]);
    assert_eq!(harness.value("c.reg211"), 0xE007);
}

#[test]
fn a_module_has_its_specification_code_where_the_profile_tells_it() {
    let harness = Harness::new(CONTROL);
    let name = |module: &str| format!("c.{module}.specification");
    assert_eq!(
        ["sr0", "sr2", "wf10", "ai30", "ti34", "ti36", "bi38", "ci46", "bo20", "ao60"]
            .map(|module| harness.value(&name(module))),
        [23, 27, 28, 9, 6, 11, 19, 15, 20, 21]
    );
    assert_eq!(["sr190", "ai32", "bo0"].map(|module| harness.plan().catalog.find(&name(module))), [None; 3]);
}

#[test]
fn what_a_module_cannot_be_or_take_is_an_error() {
    for (old, new, expected) in [
        ("190: SR10", "190: SR11", "would reach 197"),
        ("10: wf10", "8: wf10", "register 8 belongs to the input at 2"),
        ("10: wf10", "10: SR12", "unknown control module"),
        ("SR10/R0200", "SR10/R0300", "it can be SR10/R0100 or SR10/R0200"),
        ("4: { from: rx2 }", "5: { from: rx2 }", "which sends under it; it receives under 4"),
        ("4: { from: rx2 }", "4: { bits: { 7: rx2.b0 } }", "the SR11 at 2, which takes whole telegrams only"),
        ("60: { from", "12: { from", "the WF10 at 10, which takes binary telegrams only"),
        ("EA10/R0200", "ET10/R0100", "is no module for this input; it can be EA10/R0100, "),
        ("sensor: L, ", "", "give its `sensor` too"),
    ] {
        let source = Source::from_text("p.yaml", &format!("version: 1{}", CONTROL.replacen(old, new, 1)));
        let found = profile::load(&source, model::Mode::Real).unwrap_err().to_string();
        assert!(found.contains(expected), "{new}: {found}");
    }
}
