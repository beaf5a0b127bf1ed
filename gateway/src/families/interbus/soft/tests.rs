//! Counts and markers that are preset, written and retained.

use std::path::Path;

use interbus::qpr::Program;
use model::Cause;
use reader::Source;
use serde_json::{Value as Json, json};

use crate::families::interbus::soft_tests::{outage, put, shown, source, start};
use crate::profile;
use crate::runtime::harness::Harness;

const LIST: &str = "; Program 123. On a bus fault the logic runs on. At a stop the outputs go off.
M1 = (I1 | M1) & /I2
Q1 = M1
M2 = M1
M4 = M2^ | M1^
Q2 = M4 | Q2
M3 = /I3
C2 = up-counter to 3 (count: M3, reset: I4)
Q3 = C2
C3 = up-counter to 9 (count: C2)
Q4 = (C2 | Q4) & /I5
Q5 = M9
C5 = up/down-counter (up: I6, take target: BM1->)
";
const RACK: &str = "links: { q.i2: rack.m1.di1, q.i4: rack.m1.di2, rack.m1.do1: q.q1, rack.m1.do2: q.q4 }";

fn with_list(keys: &str, rest: &str, text: &str) -> Source {
    let mut source = source(rest, &Program::compile(text, None).unwrap().program.to_string());
    source.files[0].text = source.files[0].text.replace("soft: true", &format!("soft: true, {keys}"));
    source
}

fn plant(keys: &str) -> Source {
    with_list(keys, RACK, LIST)
}

fn pulse(harness: &mut Harness, name: &str) {
    put(harness, name, true);
    put(harness, name, false);
}

fn restart(mut harness: Harness, source: &Source, folder: &Path) -> Harness {
    harness.stop();
    drop(harness);
    start(source, Some(folder))
}

/// Both the errors and the warnings.
fn problems(source: &Source) -> String {
    match profile::load(source, model::Mode::Simulated) {
        Ok(loaded) => loaded.warnings.iter().map(|warning| format!("{warning}\n")).collect(),
        Err(faulty) => faulty.to_string(),
    }
}

#[test]
fn a_preset_is_no_edge_and_comes_back_with_a_cold_start() {
    let mut harness = start(&plant("preset: { c2: 120, m1: true, m9: true }"), None);
    let names = ["c2.value", "q1", "q3", "q5", "q2", "c3.value"];
    let preset = ["120 good", "true good", "true good", "true good", "false good", "0 good"];
    assert_eq!(shown(&harness, names), preset);
    pulse(&mut harness, "q.i3");
    pulse(&mut harness, "sim.rack.m1.di1");
    assert_eq!(shown(&harness, ["c2.value", "q1"]), ["121 good", "false good"]);
    for command in ["stop", "nstart"] {
        harness.command("q", command, Json::Null).unwrap();
        harness.run(10);
    }
    assert_eq!(shown(&harness, names), preset);
}

#[test]
fn a_written_value_is_no_edge_and_makes_a_count_good_again() {
    let mut harness = start(&plant("retain: true"), None);
    harness.patch(json!({"q.c2.value": 1, "q.m1": true})).unwrap();
    outage(&mut harness, false);
    assert_eq!(shown(&harness, ["c2.value", "m1"]), ["1 uncertain", "false good"]);
    harness.patch(json!({"q.c2.value": 7, "q.m1": true, "q.c3.value": 0})).unwrap();
    assert_eq!(
        shown(&harness, ["c2.value", "q3", "q1", "q2", "c3.value"]),
        ["7 good", "true good", "true good", "false good", "0 good"]
    );
    for (write, why) in
        [(json!({"q.m2": true}), "M2 is no latch"), (json!({"q.c1.value": 1}), "no network for C1")]
    {
        assert!(harness.patch(write).unwrap_err().message.contains(why), "{why}");
    }
}

#[test]
fn the_command_presets_all_or_nothing_and_needs_no_key() {
    let mut harness = start(&plant("retain: false"), None);
    assert!(harness.patch(json!({"q.c2.value": 1})).unwrap_err().message.contains("read-only"));
    for (arguments, why) in [
        (json!({"c2": 1, "m2": true}), "M2 is no latch"),
        (json!({"c2": 1, "m1": 2}), "m1 takes true or false"),
        (json!({"c2": 65536}), "0 to 65535"),
        (json!({"c2": 1, "q1": true}), "is none of the counters"),
        (Json::Null, "give counts and markers"),
    ] {
        assert!(harness.command("q", "preset", arguments).unwrap_err().message.contains(why), "{why}");
    }
    assert_eq!(harness.show("q.c2.value"), "0 good");
    harness.command("q", "preset", json!({"c2": 3, "M1": 1})).unwrap();
    assert_eq!(
        shown(&harness, ["c2.value", "q3", "q1", "q2"]),
        ["3 good", "true good", "true good", "false good"]
    );
}

#[test]
fn a_stop_button_that_is_held_wins_over_a_written_marker_at_once() {
    let mut harness =
        start(&with_list("retain: true", "links: { q.i8: q.q1 }", &format!("{LIST}Q8 = I8 | Q8")), None);
    put(&mut harness, "q.i2", true);
    harness.set("q.m1", true);
    harness.run(10);
    assert_eq!(shown(&harness, ["m1", "q8"]), ["false good"; 2]);
}

#[test]
fn a_value_that_is_written_while_it_is_stopped_moves_nothing_until_the_start() {
    let mut harness = start(&plant("retain: true"), None);
    harness.command("q", "stop", Json::Null).unwrap();
    harness.patch(json!({"q.c2.value": 2, "q.m1": true})).unwrap();
    assert_eq!(shown(&harness, ["c2.value", "m1", "q1"]), ["2 good", "true good", "false good"]);
    harness.command("q", "start", Json::Null).unwrap();
    harness.run(10);
    assert_eq!(shown(&harness, ["c2.value", "q1", "q2"]), ["2 good", "true good", "false good"]);
}

#[test]
fn what_is_retained_comes_back_after_a_stop_and_gains_no_edge() {
    let (folder, source) = (tempfile::tempdir().unwrap(), plant("retain: [c2, c5, m1]"));
    let mut harness = start(&source, Some(folder.path()));
    harness.patch(json!({"q.c2.value": 1, "q.target": 5, "q.from_bm1": true})).unwrap();
    harness.command("q", "preset", json!({"m9": true})).unwrap();
    for name in ["q.i1", "q.i3", "q.i6"] {
        pulse(&mut harness, name);
    }
    for _ in 0..2 {
        harness = restart(harness, &source, folder.path());
        assert_eq!(
            shown(&harness, ["c2.value", "c5.value", "c5", "q1", "q2", "m9"]),
            ["2 good", "1 good", "false good", "true good", "false good", "false good"]
        );
    }
    assert_eq!(harness.value("rack.m1.do1"), true);
}

#[test]
fn after_a_kill_it_is_uncertain_and_starts_no_output_until_it_is_written_or_decided() {
    let (folder, source) = (tempfile::tempdir().unwrap(), plant("retain: true"));
    let mut harness = start(&source, Some(folder.path()));
    harness.patch(json!({"q.c2.value": 5, "q.m1": true, "q.m9": true})).unwrap();
    drop(harness);
    let mut harness = start(&source, Some(folder.path()));
    for _ in 0..2 {
        assert_eq!(
            shown(&harness, ["c2.value", "q1", "q4", "m9"]),
            ["5 uncertain", "true uncertain", "true uncertain", "true good"]
        );
        assert_eq!(["rack.m1.do1", "rack.m1.do2"].map(|name| harness.value(name)), [false; 2]);
        harness = restart(harness, &source, folder.path());
    }
    harness.set("q.c2.value", 1);
    harness.run(100);
    assert_eq!(
        shown(&harness, ["c2.value", "q4"]),
        ["1 good", "false good"],
        "Q4 had latched on the old count"
    );
    pulse(&mut harness, "q.i1");
    assert_eq!([harness.show("q.m1"), harness.show("rack.m1.do1")], ["true good"; 2]);
    assert_eq!(harness.value("rack.m1.do2"), false);
}

#[test]
fn a_count_that_moves_reaches_the_disk_on_the_timer() {
    let (folder, source) = (tempfile::tempdir().unwrap(), plant("retain: c5"));
    let mut harness = start(&source, Some(folder.path()));
    pulse(&mut harness, "q.i6");
    harness.run(31_000);
    drop(harness);
    let mut harness = start(&source, Some(folder.path()));
    assert_eq!(harness.show("q.c5.value"), "1 uncertain");
    assert!(harness.events().contains("last values of c5.value; each is uncertain"));
    for command in ["stop", "nstart"] {
        harness.command("q", command, Json::Null).unwrap();
        harness.run(10);
    }
    assert_eq!(harness.show("q.c5.value"), "0 good");
}

#[test]
fn what_ran_blind_stays_uncertain_or_void_across_restarts() {
    for is_back in [true, false] {
        let (folder, source) = (tempfile::tempdir().unwrap(), plant("retain: true"));
        let mut harness = start(&source, Some(folder.path()));
        harness.patch(json!({"q.c2.value": 2, "q.m1": true})).unwrap();
        harness.set("sim.rack.powered", false);
        harness.run(3000);
        harness.set("sim.rack.powered", is_back);
        harness.run(4000);
        for _ in 0..2 {
            harness = restart(harness, &source, folder.path());
            assert_eq!(shown(&harness, ["c2.value", "m1"]), ["2 uncertain", "false good"]);
            assert_eq!(harness.sample("q.c2.value").quality.cause(), Some(Cause::Blind));
        }
        pulse(&mut harness, "sim.rack.m1.di2");
        assert_eq!(harness.show("q.c2.value"), "0 good");
    }
}

#[test]
fn a_value_waits_for_its_inputs_but_not_for_ever() {
    let unwritten = "tags: { stop: { from: q.i2, initial: null }, reset: { from: q.i4, initial: null } }";
    let source = with_list("preset: { c2: 2, m1: true }", unwritten, LIST);
    for (wait, has_pulse, expected) in [
        (2000, false, ["2 good", "true good"]),
        (2000, true, ["2 uncertain", "true good"]),
        (20_000, false, ["2 uncertain", "false good"]),
    ] {
        let mut harness = start(&source, None);
        assert_eq!(shown(&harness, ["c2.value", "m1"]), ["2 bad", "true bad"]);
        if has_pulse {
            pulse(&mut harness, "q.i3");
        }
        harness.run(wait);
        harness.patch(json!({"stop": false, "reset": false})).unwrap();
        harness.run(10);
        assert_eq!(shown(&harness, ["c2.value", "m1"]), expected);
        assert_eq!(harness.show("q.q2"), "false good");
    }
}

#[test]
fn a_damaged_file_leaves_it_uncertain_even_with_a_preset() {
    let (folder, source) = (tempfile::tempdir().unwrap(), plant("retain: [c2], preset: { c2: 120 }"));
    std::fs::write(folder.path().join("retained.state"), "damaged").unwrap();
    let mut harness = start(&source, Some(folder.path()));
    harness.command("q", "start", Json::Null).unwrap();
    let harness = restart(harness, &source, folder.path());
    assert_eq!(shown(&harness, ["c2.value", "running"]), ["120 uncertain", "true good"]);
}

#[test]
fn a_reload_keeps_what_is_retained_unless_its_preset_or_the_list_has_changed() {
    let mut harness = start(&plant("retain: false"), None);
    harness.command("q", "preset", json!({"c2": 7, "c5.value": 8})).unwrap();
    let changed = format!("{LIST}Q6 = I6");
    for (keys, list, expected) in [
        ("retain: [c2, c5]", LIST, ["7 good", "8 good"]),
        ("retain: [c2, c5], preset: { c5: 50 }", LIST, ["7 good", "50 good"]),
        ("retain: [c2..3, c5], preset: { c5: 50 }", LIST, ["7 good", "51 good"]),
        ("retain: [c5], preset: { c2: 4 }", LIST, ["4 good", "52 good"]),
        ("retain: [c5], preset: { c2: 4 }", &changed, ["4 good", "0 good"]),
    ] {
        harness.load(&with_list(keys, RACK, list));
        harness.run(100);
        assert_eq!(shown(&harness, ["c2.value", "c5.value"]), expected, "{keys}");
        pulse(&mut harness, "q.i6");
    }
    assert!(harness.events().contains("the counts and markers that it retains start cold"));
}

#[test]
fn check_names_what_cannot_be_kept_and_the_outputs_that_a_marker_can_start() {
    for (keys, expected) in [
        ("retain: true", "warning: m1 is retained, so it can switch q1, q2 on at a start"),
        ("preset: { m9: true }", "warning: m9 is preset, so it can switch q5 on at a start"),
        ("retain: [m2]", "error: m2 cannot be retained: M2 is no latch"),
        ("retain: [t1]", "is none of the counters c1..8 and the markers m1..16"),
        ("preset: { c1: 1 }", "c1.value cannot be preset: the list has no network for C1"),
        ("preset: { c2: 65536 }", "65535"),
        ("preset: { c2: 1, C2.value: 2 }", "c2.value has two presets"),
    ] {
        let found = problems(&plant(keys));
        assert!(found.contains(expected), "{keys}: {found}");
    }
    assert!(!problems(&plant("retain: [c2, m10], preset: { m1: false }")).contains("at a start, with"));
    let emergency = with_list("retain: true", "", &LIST.replace("runs on", "takes over"));
    assert!(problems(&emergency).contains("nothing is retained: a list with the control word K3x"));
    let linked = with_list("retain: true", "links: { q.m9: q.i1 }", LIST);
    assert!(problems(&linked).contains("q.m9 belongs to its device's own logic"));
}
