use reader::Source;
use serde_json::json;

use crate::profile;
use crate::runtime::harness::Harness;

const PLANT: &str = "
buses:
  line: { protocol: modbus-rtu, serial: tty }
devices:
  box:
    type: modbus-node
    bus: line
    unit: 3
    watchdog: 1s
    discrete_inputs: { 0: di1..8 }
    coils: { 0: { name: do1..8, read_back: 0x200 } }
    input_registers:
      0: { name: level, type: i16, scale: 0.1, unit: cm }
      1: { bits: [ready, null, fault] }
      2: { name: total, type: u64, poll: slow }
    holding_registers:
      10: { name: speed, type: f32, order: CDAB, access: output }
      12: { name: valve, scale: 0.01, access: output }
      20: { name: label, length: 2, access: setting }
";

fn online() -> Harness {
    let mut harness = Harness::new(PLANT);
    harness.run(300);
    harness
}

#[test]
fn each_form_of_value_crosses_the_line() {
    let mut harness = online();
    let values = [
        ("sim.box.di8", "box.di8", json!(true)),
        ("sim.box.level", "box.level", json!(-12.3)),
        ("sim.box.fault", "box.fault", json!(true)),
        ("sim.box.total", "box.total", json!(5_000_000_000u64)),
        ("box.do2", "sim.box.do2", json!(true)),
        ("box.speed", "sim.box.speed", json!(1.1)),
        ("box.valve", "sim.box.valve", json!(655.35)),
        ("box.label", "sim.box.label", json!("Tür")),
    ];
    for (written, _, value) in &values {
        harness.set(written, value.clone());
    }
    harness.run(3000);
    for (written, read, _) in values {
        assert_eq!(harness.show(read), harness.show(written));
    }
    assert_eq!(
        ["box.level", "box.valve", "box.ready"].map(|name| harness.show(name)),
        ["-12.3 good", "655.35 good", "false good"]
    );
}

#[test]
fn a_value_that_its_registers_cannot_hold_is_refused() {
    let mut harness = online();
    for values in [json!({ "box.valve": 655.4 }), json!({ "box.valve": -1 }), json!({ "box.label": "abcde" })]
    {
        assert!(harness.patch(values.clone()).is_err(), "{values}");
    }
    assert_eq!((harness.value("sim.box.valve"), harness.value("sim.box.label")), (json!(0.0), json!("")));
}

#[test]
fn an_output_stays_off_after_a_loss_of_power_however_short() {
    for lasting in [1, 5000] {
        let mut harness = online();
        harness.set("box.do1", true);
        harness.set("sim.box.powered", false);
        harness.run(lasting);
        assert!(lasting == 1 || harness.reason("box.di1").contains("unit 3 does not answer"));
        harness.set("sim.box.powered", true);
        harness.run(6000);
        assert_eq!(["box.do1", "sim.box.do1"].map(|name| harness.show(name)), ["false good"; 2]);
    }
}

#[test]
fn restore_brings_back_an_output_that_the_module_has_dropped() {
    let mut harness = Harness::new(&PLANT.replace("unit: 3", "unit: 3\n    on_reconnect: restore"));
    harness.run(300);
    harness.set("box.do1", true);
    harness.set("sim.box.powered", false);
    harness.set("sim.box.powered", true);
    harness.run(3000);
    assert_eq!(["box.do1", "sim.box.do1"].map(|name| harness.show(name)), ["true good"; 2]);
}

#[test]
fn a_force_ends_when_its_name_moves_to_another_terminal() {
    let plain = "buses: { b: { protocol: pnet, serial: tty, wire: assumed } }
devices: { box: { type: pnet-node, bus: b, node: 7, device_number: 1,
  variables: { do1: { swno: 0x10, type: boolean, access: output } } } }";
    for (before, after) in [
        (PLANT, PLANT.replace("{ 0: { name: do1", "{ 8: { name: do1")),
        (plain, plain.replace("0x10", "0x11")),
    ] {
        let mut harness = Harness::new(before);
        harness.run(1000);
        harness.force("box.do1", true, None).unwrap();
        harness.reload(&after);
        harness.run(1000);
        assert_eq!(harness.show("box.do1"), "false good");
    }
}

/// What `check` says of a module with these keys.
fn problems(bus: &str, keys: &str) -> String {
    let text = format!(
        "version: 1\nbuses:\n  b: {{ {bus} }}\ndevices:\n  d: {{ type: modbus-node, bus: b, {keys} }}\n"
    );
    match profile::load(&Source::from_text("p.yaml", &text), model::Mode::Real) {
        Ok(loaded) => loaded.warnings.iter().map(ToString::to_string).collect(),
        Err(faulty) => faulty.to_string(),
    }
}

#[test]
fn check_warns_of_outputs_unless_a_watchdog_is_armed_or_denied() {
    let warns =
        |keys: &str| problems("protocol: modbus-tcp, address: m", keys).contains("may keep its outputs on");
    assert!(warns("coils: { 0: a }"));
    for keys in ["watchdog: none", "watchdog: 1s", "on_connect: [{ register: 0x1000, value: 10 }]"] {
        assert!(!warns(&format!("coils: {{ 0: a }}, {keys}")), "{keys}");
    }
    assert!(!warns("discrete_inputs: { 0: a }"));
}

#[test]
fn a_faulty_module_is_refused_with_its_cause() {
    let (tcp, rtu) = ("protocol: modbus-tcp, address: m", "protocol: modbus-rtu, serial: tty");
    for (bus, keys, words) in [
        (rtu, "coils: { 0: a }", "`unit` is missing"),
        (rtu, "unit: 0, coils: { 0: a }", "a unit from 1 to 247"),
        ("protocol: modbus-rtu, serial: tty, address: m", "unit: 1, coils: { 0: a }", "not both"),
        (
            "protocol: modbus-tcp, address: m, baud: 9600",
            "coils: { 0: a }",
            "goes with `protocol: modbus-rtu`",
        ),
        (tcp, "unit: 1", "give it something to read"),
        (tcp, "coils: { 0: a1..4, 3: b }", "coil 3 is already a4"),
        (tcp, "input_registers: { 0: { name: a, type: f32 }, 1: b }", "input register 1 is already a"),
        (tcp, "input_registers: { 65535: { name: a, type: u32 } }", "beyond address 65535"),
        (tcp, "input_registers: { 0: { name: a, access: output } }", "can only write coils and holding"),
        (tcp, "holding_registers: { 0: { name: a, bit: 1, access: setting } }", "other bits"),
        (tcp, "holding_registers: { 40001: a }", "as a reference"),
        (tcp, "coils: { 0: a }, discrete_inputs: { 0: a }", "already has a tag `a`"),
        (tcp, "coils: { 0: a b }", "not a valid name"),
        (tcp, "coils: { 0: a }, on_connect: [{ coil: 0, value: true }]", "only its tag may drive"),
        (rtu, "unit: 1, coils: { 0: a }, watchdog: 200ms", "could run out"),
    ] {
        let found = problems(bus, keys);
        assert!(found.contains(words), "{keys}: {found}");
    }
}
