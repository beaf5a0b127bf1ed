//! The history and the journal, across restarts and damage.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::RACK;
use crate::daemon::{Daemon, Folder, wait_for};

const RUN: &str = "run plant.yaml --simulate --state-dir state";
const TAGS: &str = "tags:
  speed: { type: f32, max: 100, unit: rpm }
  kept: { type: u16, retain: true }
  note: { type: string }
  run: { type: bool }
  pulse: { expr: 'tp(run, 1ms)' }
";

fn folder() -> Folder {
    Folder::with(&[("plant.yaml", &format!("{RACK}{TAGS}"))])
}

fn course(daemon: &Daemon, name: &str) -> Vec<String> {
    let history = daemon.rest.get(&format!("history/{name}"));
    let words = |sample: &Value| format!("{} {}", sample["value"], sample["quality"].as_str().unwrap());
    history["samples"].as_array().unwrap().iter().map(words).collect()
}

/// In India, whose offset has minutes and never changes.
fn ask(daemon: &Daemon, arguments: &str) -> (i32, String) {
    let output = daemon
        .folder
        .command(arguments)
        .env("TZ", "IST-5:30")
        .env("FERRULE_URL", &daemon.rest.url)
        .output()
        .unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn alarm(daemon: &Daemon) -> Option<String> {
    let alarms = daemon.rest.list("alarms");
    alarms.iter().find(|alarm| alarm["name"] == "sys.history").map(|alarm| alarm["text"].to_string())
}

#[test]
fn values_pulses_writes_and_refusals_outlive_a_restart_which_is_a_gap() {
    let folder = folder();
    let mut daemon = folder.start(RUN).online();
    daemon.rest.set("speed", 20.1);
    assert_eq!(daemon.rest.put("speed", 101).0, 422);
    daemon.rest.set("run", true);
    wait_for("the pulse", || course(&daemon, "pulse").len() == 3);
    let written = daemon.rest.tag("speed")["timestamp"].as_str().unwrap().to_owned();
    let last_id = daemon.rest.list("events").last().unwrap()["id"].as_u64();
    assert!(daemon.process.end(Signal::SIGTERM).success());

    let daemon = folder.start(RUN).online();
    assert_eq!(course(&daemon, "speed"), ["0.0 good", "20.1 good", "null bad", "0.0 good"]);
    assert_eq!(course(&daemon, "pulse")[..3], ["false good", "true good", "false good"]);
    let gap = daemon.rest.get("history/speed")["samples"][2]["timestamp"].as_str().unwrap().to_owned();
    let then = |at: &str| daemon.rest.get(&format!("tags?match=speed&at={at}"))["tags"][0].clone();
    assert_eq!(json!([then(&written)["value"], then(&written)["writable"]]), json!([20.1, false]));
    assert_eq!(
        json!([then(&gap)["value"], then(&gap)["reason"]]),
        json!([null, "the gateway was not running"])
    );

    let events = daemon.rest.get("events?match=speed&from=-1h")["events"].as_array().unwrap().clone();
    assert_eq!(events.iter().map(|event| &event["code"]).collect::<Vec<_>>(), ["written", "write_refused"]);
    assert!(events.iter().all(|event| event["origin"].as_str().unwrap().contains("127.0.0.1")));
    let all = daemon.rest.list("events");
    assert!(all.contains(&events[0]) && all.last().unwrap()["id"].as_u64() > last_id);
    assert_eq!(alarm(&daemon), None);
}

#[test]
fn the_commands_print_local_time_and_text_stays_text() {
    let daemon = folder().start("run plant.yaml --simulate");
    daemon.rest.set("note", "=1+1;@x\n");
    daemon.rest.set("speed", -2.5);
    let (code, csv) = ask(&daemon, "history note --from -1h --csv");
    assert!(code == 0 && csv.starts_with("\u{FEFF}timestamp,name,value,"), "{csv}");
    assert!(csv.contains("+05:30,note,'=1+1;'@x ,"), "{csv}");
    for command in ["history s*d", "events speed --format csv", "get speed --at now", "why speed"] {
        let (code, printed) = ask(&daemon, command);
        assert!(
            code == 0 && printed.contains("+05:30") && printed.contains("-2.5") && !printed.contains("'-"),
            "{printed}"
        );
    }
    assert!(ask(&daemon, "history speed --json").1.contains("Z\""));
    for (command, words) in [
        ("history sped", "did you mean speed?"),
        ("events --from 3", "such as 03:12"),
        ("get --at 2999-01-01", "has not come yet"),
    ] {
        let (code, printed) = ask(&daemon, command);
        assert!(code != 0 && printed.contains(words), "{printed}");
    }
}

#[test]
fn a_damaged_or_removed_file_costs_only_history() {
    let folder = folder();
    let mut daemon = folder.start(RUN);
    daemon.rest.set("kept", 7);
    daemon.process.end(Signal::SIGTERM);
    folder.write("state/simulated/history.db", [0x55; 5000]);

    let daemon = folder.start(RUN);
    assert_eq!(course(&daemon, "kept"), ["7 good"]);
    wait_for("the alarm", || alarm(&daemon).is_some_and(|text| text.contains("history.db.damaged")));
    for name in ["history.db.damaged", "history.db"] {
        std::fs::remove_file(folder.path(&format!("state/simulated/{name}"))).unwrap();
    }
    wait_for("a new file", || alarm(&daemon).is_none() && folder.path("state/simulated/history.db").exists());
    assert_eq!(course(&daemon, "kept"), ["7 good"]);
}

#[test]
fn a_file_that_is_moved_away_is_whole_and_can_be_put_back() {
    let folder = folder();
    let (daemon, file) = (folder.start(RUN), folder.path("state/simulated/history.db"));
    daemon.rest.set("speed", 7);
    daemon.rest.set("speed", 8);
    std::fs::rename(&file, folder.path("kept.db")).unwrap();
    wait_for("a new file", || daemon.rest.events().contains("has been moved"));
    assert_eq!(course(&daemon, "speed"), ["8.0 good"]);
    std::fs::rename(folder.path("kept.db"), &file).unwrap();
    wait_for("the old file", || course(&daemon, "speed").len() > 1);
    assert_eq!(course(&daemon, "speed"), ["0.0 good", "7.0 good", "8.0 good", "null bad", "8.0 good"]);
    assert!(!folder.path("state/simulated/history.db-shm").exists());
}

#[test]
fn a_file_that_cannot_be_opened_or_is_of_a_later_format_is_left_as_it_is() {
    let (later, blocked) = (folder(), folder());
    later.start(RUN).process.end(Signal::SIGTERM);
    let mut bytes = std::fs::read(later.path("state/simulated/history.db")).unwrap();
    // SQLite's `user_version`.
    bytes[63] = 2;
    later.write("state/simulated/history.db", &bytes);
    blocked.write("state/simulated/history.db/in-the-way", "");
    for (folder, words) in [(&later, "format version 2"), (&blocked, "is not being saved")] {
        let mut daemon = folder.start(RUN);
        daemon.rest.set("kept", 7);
        wait_for("the alarm", || alarm(&daemon).is_some_and(|text| text.contains(words)));
        assert_eq!(course(&daemon, "kept"), ["0 good", "7 good"]);
        assert!(daemon.process.end(Signal::SIGTERM).success());
    }
    assert!(std::fs::read(later.path("state/simulated/history.db")).unwrap() == bytes);
}

#[test]
fn the_settings_choose_the_tags_or_switch_it_off() {
    for (settings, statuses) in [("history: { tags: [sp*] }", [200, 404]), ("history: off", [404, 404])] {
        let folder = folder();
        folder.write("ferrule.yaml", settings);
        let daemon = folder.start(&format!("{RUN} --config ferrule.yaml"));
        assert_eq!(
            ["speed", "kept"].map(|name| daemon.rest.call("GET", &format!("history/{name}"), "").0),
            statuses
        );
        assert_eq!(folder.path("state/simulated/history.db").exists(), statuses[0] == 200);
        assert_eq!(daemon.rest.get("events?match=profile")["events"][0]["code"], "profile_applied");
    }
}
