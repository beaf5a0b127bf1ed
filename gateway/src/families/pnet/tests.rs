use model::Why;
use reader::Source;
use serde_json::{Value as Json, json};

use crate::profile;
use crate::runtime::StateDir;
use crate::runtime::harness::Harness;

const PLANT: &str = "
buses:
  line: { protocol: pnet, serial: tty, wire: assumed }
devices:
  valves:
    type: PD3120
    bus: line
    node: 33
    watchdog: 2s
    channels: { 1: { function: output, feedback_a: 2, feedback_time: 2s }, 3: { function: one-shot, time: 500ms } }
    calculator: [data.real_b = 2 * data.real_a]
  meter:
    type: pnet-node
    bus: line
    node: 7
    device_number: 340
    variables:
      flow: { swno: 0x10, type: real, unit: l/h }
      alarm: { swno: 0x11, offset: 1, type: boolean, bit: 3 }
      pump: { swno: 0x11, offset: 1, type: boolean, bit: 0, access: output }
      name: { swno: 0x12, type: string, length: 8, access: setting, poll: slow }
  local:
    type: PD3120
    soft: true
    channels: { 1: output, 4: output, 5: { function: output, max_current: 0.5 } }
    calculator:
      - ch1.out = ch1.out or not ch2.in
      - ch4.out: data.real_a / data.integer_a > 1
";

fn put(harness: &mut Harness, name: &str, value: impl Into<Json>) {
    harness.set(name, value);
    harness.run(700);
}

#[test]
fn a_valve_is_driven_supervised_and_safe_after_an_outage() {
    let mut harness = Harness::new(PLANT);
    put(&mut harness, "valves.ch1.out", true);
    assert_eq!(
        ["sim.valves.ch1.out", "valves.ch1.error"].map(|name| harness.show(name)),
        ["true good", "0 good"]
    );
    harness.run(2000);
    assert!(
        harness.value("valves.ch1.error") == 2
            && harness.events().contains("valves: channel 1: the feedback did not follow")
    );
    put(&mut harness, "sim.valves.ch2.in", true);
    assert_eq!(
        ["ch1.error", "ch1.error_history", "ch2.counter"]
            .map(|name| harness.value(&format!("valves.{name}"))),
        [0, 2, 1]
    );
    harness.command("valves", "acknowledge", Json::Null).unwrap();
    assert_eq!(harness.value("valves.ch1.error_history"), 0);
    assert!(
        harness
            .patch(json!({"valves.ch2.out": true}))
            .unwrap_err()
            .message
            .contains("channel 2 has the function `input`")
    );

    harness.trace("sim.valves.ch3.out");
    put(&mut harness, "valves.ch3.control", true);
    assert_eq!(harness.trace("sim.valves.ch3.out"), json!([false, true, false]));

    put(&mut harness, "sim.valves.powered", false);
    assert_eq!([harness.show("valves.ch2.in"), harness.show("meter.online")], ["true bad", "true good"]);
    assert_eq!(harness.command("valves", "stop", Json::Null).unwrap_err().why, Why::Offline);
    harness.trace("sim.valves.ch1.out");
    harness.set("sim.valves.powered", true);
    harness.run(5000);
    assert_eq!(
        (harness.trace("sim.valves.ch1.out"), harness.show("valves.ch1.out").as_str()),
        (json!([false]), "false good")
    );
}

#[test]
fn the_calculator_is_started_and_stopped_through_the_program_channel() {
    let mut harness = Harness::new(PLANT);
    put(&mut harness, "valves.data.real_a", 1.5);
    assert_eq!(harness.command("valves", "stop", Json::Null).unwrap()["state"], "stopped");
    put(&mut harness, "valves.data.real_a", 4);
    assert_eq!(harness.value("valves.data.real_b"), 3.0);
    assert_eq!(
        harness.command("valves", "select", Json::Null).unwrap_err().message,
        "`select` has no effect while its program is stopped"
    );
    assert_eq!(harness.command("valves", "start", Json::Null).unwrap()["state"], "running");
    harness.run(700);
    assert_eq!(harness.value("valves.data.real_b"), 8.0);

    harness.command("local", "stop", Json::Null).unwrap();
    harness.reload(&PLANT.replace("> 1", "> 2"));
    assert_eq!(harness.command("local", "status", Json::Null).unwrap()["state"], "stopped");
}

#[test]
fn any_other_node_is_its_variables() {
    let mut harness = Harness::new(PLANT);
    harness.patch(
        json!({"sim.meter.flow": 12.5, "sim.meter.alarm": true, "meter.pump": true, "meter.name": "Milk"}),
    )
    .unwrap();
    harness.run(100);
    assert_eq!(
        ["meter.flow", "meter.alarm", "sim.meter.pump", "sim.meter.name"].map(|name| harness.value(name)),
        [json!(12.5), json!(true), json!(true), json!("Milk")]
    );
    assert!(
        harness.patch(json!({"meter.name": "far too long"})).unwrap_err().message.contains("does not fit")
    );
}

#[test]
fn a_listener_fills_read_only_tags_from_another_masters_traffic() {
    let mut harness = Harness::new(&PLANT.replace("wire: assumed", "listen_only: true"));
    put(&mut harness, "sim.valves.ch2.in", true);
    assert_eq!(
        ["valves.ch2.in", "valves.ch1.out"].map(|name| harness.show(name)),
        ["true good", "false good"]
    );
    assert_eq!(harness.patch(json!({"valves.ch1.out": true})).unwrap_err().why, Why::NotWritable);
    harness.set("sim.valves.powered", false);
    harness.run(5100);
    assert_eq!([harness.show("valves.ch2.in"), harness.show("meter.online")], ["true bad", "true good"]);
}

#[test]
fn quality_passes_through_a_soft_module_and_nothing_latches_on_a_guess() {
    let mut harness = Harness::empty(None);
    harness.reload(&format!("{PLANT}links: {{ local.ch2.in: meter.alarm, local.data.real_a: meter.flow }}"));
    harness.patch(json!({"sim.meter.powered": false, "sim.meter.alarm": true, "sim.meter.flow": 5})).unwrap();
    // The link has had its first value already, so the module starts again without one.
    harness.run(1000);
    harness.reload(&format!(
        "{}links: {{ local.ch6.in: meter.alarm, local.data.real_a: meter.flow }}",
        PLANT.replace("ch2.in", "ch6.in")
    ));
    harness.run(1000);
    let show = |harness: &Harness| {
        ["ch1.out", "ch6.counter", "ch4.out", "ch5.out"].map(|name| harness.show(&format!("local.{name}")))
    };
    assert_eq!(show(&harness), ["false bad", "0 bad", "false bad", "false good"]);
    harness.set("sim.meter.powered", true);
    harness.run(5000);
    assert!(harness.reason("local.ch4.out").ends_with("division by zero"));
    put(&mut harness, "local.data.integer_a", 2);
    assert_eq!(show(&harness), ["false good", "0 good", "true good", "false good"]);
}

#[test]
fn an_overload_in_a_soft_module_holds_until_the_next_write() {
    let mut harness = Harness::new(PLANT);
    put(&mut harness, "local.ch5.out", true);
    put(&mut harness, "local.ch5.current", 0.75);
    put(&mut harness, "local.ch5.current", 0.25);
    assert_eq!([harness.value("local.ch5.out"), harness.value("local.ch5.error")], [json!(false), json!(64)]);
    put(&mut harness, "local.ch5.out", true);
    assert_eq!([harness.value("local.ch5.out"), harness.value("local.ch5.error")], [json!(true), json!(0)]);
}

#[test]
fn an_overloaded_output_is_not_restored_after_an_outage() {
    let mut harness = Harness::new(&PLANT.replace("node: 33", "node: 33\n    on_reconnect: restore"));
    put(&mut harness, "valves.ch1.out", true);
    put(&mut harness, "sim.valves.ch1.current", 1.5);
    harness.run(2500);
    put(&mut harness, "sim.valves.ch1.current", 0.1);
    put(&mut harness, "sim.valves.powered", false);
    harness.set("sim.valves.powered", true);
    harness.run(5000);
    assert_eq!(harness.show("valves.ch1.out"), "false good");
}

#[test]
fn counters_and_error_history_outlive_the_process_and_a_removed_setting_does_not() {
    let folder = tempfile::tempdir().unwrap();
    let start = |profile: &str| {
        let mut harness = Harness::empty(Some(&StateDir::open(folder.path()).unwrap()));
        harness.reload(profile);
        harness.run(500);
        harness
    };
    let mut harness = start(PLANT);
    for on in [true, false] {
        harness.patch(json!({"local.ch2.in": on, "sim.valves.ch1.in": on})).unwrap();
        harness.run(700);
    }
    harness.set("local.write_enable", true);
    harness.set("local.data.real_b", 7);
    harness.stop();
    drop(harness);
    let mut harness = start(&PLANT.replace(", 5: { function: output, max_current: 0.5 }", ""));
    assert_eq!(
        ["local.ch2.counter", "valves.ch1.error_history", "local.data.real_b"]
            .map(|name| harness.value(name).as_f64().unwrap()),
        [1.0, 16.0, 7.0]
    );
    assert_eq!(harness.patch(json!({"local.ch5.out": true})).unwrap_err().why, Why::NotWritable);
}

#[test]
fn faults_of_a_profile_are_located_errors() {
    for (old, new, expected) in [
        (", wire: assumed", "", "to send on a serial port, give `wire:`"),
        ("wire: assumed", "wire: { load: 1 }", "`load` and `store` both have the code 1"),
        ("node: 7", "node: 33", "node 33 is already valves"),
        ("    device_number: 340\n", "", "give its `device_number`"),
        ("soft: true", "soft: true\n    bus: line\n    node: 2", "needs `framing: marked`"),
        ("feedback_a: 2", "feedback_a: 1", "its own feedback"),
        ("one-shot", "oneshot", "did you mean one-shot?"),
        ("4: output", "4: output, 0x4: input", "channel 4 is listed twice"),
        ("watchdog: 2s", "watchdog: 10ms", "at least 250ms"),
        ("not ch2.in", "not ch2.inn", "did you mean ch2.in?"),
        ("ch1.out =", "ch1.in =", "ch1.in is read-only"),
        ("2 * data.real_a", "true", "data.real_b is of type f32, and this gives a bool"),
    ] {
        let found = profile::load(
            &Source::from_text("p.yaml", &format!("version: 1{}", PLANT.replacen(old, new, 1))),
            model::Mode::Real,
        )
        .unwrap_err()
        .to_string();
        assert!(found.contains(expected) && found.lines().count() == 1, "{new}: {found}");
    }
}
