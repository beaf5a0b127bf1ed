//! `why`, `diff`, `revisions` and `rollback`.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::daemon::{Daemon, Folder, wait_for};

const RUN: &str = "run plant --simulate --state-dir state";
const LIST: &str = "STX PI001 K10 KOP\nN1 1 33 128 128 128 0 0\nETX";
const PLANT: &str = "version: 1
buses: { can: { protocol: br-can, socketcan: nosuchcan } }
devices:
  a: { type: EX470, bus: can, node: 1, modules: [DM435] }
  b: { type: EX470, bus: can, node: 2, modules: [DM435] }
  belt: { type: QPR346-21, soft: true, program: belt.qpr }
tags:
  door: { from: b.m1.di1, invert: true }
  start: { type: bool }
  burner: { expr: door and start }
links: { a.m1.do1: burner, a.m1.do2: start, belt.i1: burner, a.m1.do3: belt.q1 }
";

fn running() -> Daemon {
    let daemon = Folder::with(&[("plant/a.yaml", PLANT), ("plant/belt.qpr", LIST)]).start(RUN).online();
    daemon.rest.set("start", true);
    daemon.rest.set("b.m1.do8", true);
    daemon.rest.wait_for("sim.a.m1.do3", "true good");
    daemon
}

#[track_caller]
fn ask(daemon: &Daemon, arguments: &str) -> String {
    let (code, output, errors) = daemon.folder.run(&format!("{arguments} --url {}", daemon.rest.url));
    assert_eq!(code, 0, "{errors}");
    output
}

fn chain(daemon: &Daemon, tag: &str) -> Vec<String> {
    let words = |reason: &Value| {
        format!("{} {} {} {}", reason["depth"], reason["name"], reason["value"], reason["rule"])
            .replace('"', "")
    };
    daemon.rest.get(&format!("tags/{tag}/why"))["chain"].as_array().unwrap().iter().map(words).collect()
}

#[test]
fn why_leads_through_a_soft_device_to_the_terminal_and_the_writer_and_names_a_hold_and_a_force() {
    let daemon = running();
    assert_eq!(
        chain(&daemon, "a.m1.do3"),
        [
            "0 a.m1.do3 true link",
            "1 belt.q1 true soft",
            "2 belt.i1 true link",
            "3 burner true expr",
            "4 door true from",
            "5 b.m1.di1 false device",
            "4 start true written"
        ]
    );
    let printed = ask(&daemon, "why a.m1.do1");
    assert!(
        printed.contains("`door and start`") && printed.contains("written by REST client 127.0.0.1"),
        "{printed}"
    );
    daemon.rest.set("sim.a.powered", false);
    wait_for("the outage", || chain(&daemon, "a.m1.do1")[0].ends_with("offline"));
    daemon.rest.set("sim.a.powered", true);
    wait_for("the hold", || chain(&daemon, "a.m1.do1")[0] == "0 a.m1.do1 false held");
    ask(&daemon, "force burner 0");
    assert_eq!(chain(&daemon, "belt.i1"), ["0 belt.i1 false link", "1 burner false forced"]);
}

#[test]
fn diff_names_the_outputs_that_the_reload_then_moves() {
    for (from, to, expected) in [
        ("door and start", "door  and start", vec![]),
        ("a.m1.do2: start", "a.m1.do4: start", vec!["a.m1.do2 true false null", "a.m1.do4 false true null"]),
        (
            "invert: true",
            "invert: false",
            vec!["a.m1.do1 true false null", "a.m1.do3 true true null may move"],
        ),
        (
            "2, modules: [DM435]",
            "2, modules: [DM435], parameters: { digital_output_idle: 1s }",
            vec!["a.m1.do1 true true false", "a.m1.do3 true true null may move", "b.m1.do8 true false null"],
        ),
    ] {
        let daemon = running();
        daemon.folder.write("next/other.yaml", PLANT.replace(from, to));
        daemon.folder.write("next/belt.qpr", LIST);
        let diff: Value = serde_json::from_str(&ask(&daemon, "diff next --json")).unwrap();
        let words = |output: &Value| {
            let doubt = if output["doubt"].is_null() { "" } else { " may move" };
            format!("{} {} {} {}{doubt}", output["name"], output["from"], output["to"], output["meanwhile"])
                .replace('"', "")
        };
        let outputs = diff["outputs"].as_array().unwrap();
        let found: Vec<String> = outputs.iter().map(words).collect();
        assert!(expected.iter().all(|line| found.contains(&line.to_string())), "{to}: {found:?}");
        assert_eq!(found.is_empty(), expected.is_empty());
        assert_eq!(daemon.rest.get("profile")["revision"], 1);

        let terminals =
            |daemon: &Daemon| daemon.rest.get("tags?match=sim.*.do?")["tags"].as_array().unwrap().clone();
        let before = terminals(&daemon);
        daemon.folder.write("plant/a.yaml", PLANT.replace(from, to));
        assert_eq!(daemon.rest.call("POST", "profile/reload", "").1["revision"], 2);
        let daemon = daemon.online();
        wait_for("the forecast", || {
            before.iter().zip(terminals(&daemon)).all(|(before, after)| {
                match outputs
                    .iter()
                    .find(|output| after["name"] == format!("sim.{}", output["name"].as_str().unwrap()))
                {
                    Some(output) => !output["doubt"].is_null() || output["to"] == after["value"],
                    // The twin of a rack that restarts is a new one.
                    None if after["name"].to_string().contains("sim.b.") => before["value"] == after["value"],
                    None => *before == after,
                }
            })
        });
    }
}

#[test]
fn diff_warns_of_a_watchdog_and_an_age_that_the_reload_would_start() {
    let daemon = running();
    let plant = PLANT.replace("start: { type: bool }", "start: { type: bool, valid_for: 1h }");
    daemon.folder.write(
        "next/a.yaml",
        plant + "modbus: [{ unit: 1, watchdog: 2s, coils: { 0: b.m1.do8, 1: b.m1.do7 } }]",
    );
    daemon.folder.write("next/belt.qpr", LIST);
    let printed = ask(&daemon, "diff next");
    let note = |name: &str| printed.lines().find(|line| line.starts_with(name)).unwrap_or_default();
    assert!(
        note("b.m1.do8").contains("watchdog of Modbus unit 1") && note("b.m1.do7").is_empty(),
        "{printed}"
    );
    assert!(note("a.m1.do2").contains("`valid_for` of start"), "{printed}");
}

#[test]
fn a_diff_reads_no_file_of_the_gateways() {
    let body = json!({ "files": [{ "path": "a.yaml", "text": PLANT }] }).to_string();
    let (status, problem) = running().rest.call("POST", "profile/diff", &body);
    assert!(
        status == 422 && problem["detail"].to_string().contains("has not come with the profile"),
        "{problem}"
    );
}

#[test]
fn numbers_never_repeat_and_a_rollback_keeps_what_it_replaces() {
    let mut daemon = running();
    let (folder, revision) =
        (daemon.folder.clone(), |daemon: &Daemon| daemon.rest.get("profile")["revision"].as_u64().unwrap());
    let (more, list) = ("version: 1\ntags: { extra: { type: bool } }", LIST.replace("33", "34"));
    folder.write("plant/b.yaml", more);
    wait_for("the reload", || revision(&daemon) == 2);
    assert!(daemon.rest.events().contains("tag extra added"));
    daemon.process.end(Signal::SIGKILL);
    assert_eq!(revision(&folder.start(RUN)), 2);
    fs::remove_file(folder.path("state/simulated/revision-2.state")).unwrap();
    folder.write("plant/belt.qpr", &list);
    let daemon = folder.start(RUN);
    assert_eq!(revision(&daemon), 3);

    let answer: Value = serde_json::from_str(&ask(&daemon, "rollback 1 plant --json")).unwrap();
    let read = |name: &str| fs::read_to_string(folder.path(name)).ok();
    let replaced =
        ["b.yaml", "belt.qpr"].map(|name| read(&format!("{}/{name}", answer["replaced"].as_str().unwrap())));
    assert_eq!(replaced, [Some(more.to_owned()), Some(list)]);
    assert_eq!([read("plant/b.yaml"), read("plant/belt.qpr")], [None, Some(LIST.to_owned())]);
    wait_for("the rollback", || daemon.rest.call("GET", "tags/extra", "").0 == 404);
    assert!(revision(&daemon) > 3 && ask(&daemon, "revisions").contains("tag extra removed"));
    assert_eq!(folder.run(&format!("rollback 99 plant --url {}", daemon.rest.url)).0, 1);
}
