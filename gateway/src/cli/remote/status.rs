//! `ferrule status`

use model::words::printable;
use serde_json::{Value as Json, json};

use super::client::{Client, Flags};
use super::print::{self, faulty, items, text};
use crate::cli::table::aligned;
use crate::command::Outcome;

/// Each is a route, and the key of the list that it gives.
const LISTS: [&str; 6] = ["buses", "devices", "forces", "watchdogs", "held", "alarms"];

pub(super) fn main(flags: &Flags) -> Outcome {
    let client = Client::new(flags)?;
    let mut status = json!({ "profile": client.get("profile")? });
    for name in LISTS {
        // An upgrade does not restart the daemon, so it may be older than this command.
        status[name] = client.get_if_served(name)?.map_or(json!([]), |mut answer| answer[name].take());
    }
    print::answer(flags, &status, || words(&status));
    let parts = items(&status["buses"]).iter().chain(items(&status["devices"]));
    let down = parts.filter(|part| !part["reason"].is_null()).count();
    let is_faulty = !status["profile"]["error"].is_null();
    let named = down + usize::from(is_faulty) + tripped(&status).count() + items(&status["held"]).len();
    // Most of those have a critical alarm too, and are not counted twice.
    let critical = items(&status["alarms"]).iter().filter(|alarm| alarm["level"] == "critical").count();
    faulty(named.max(critical), "faults")
}

fn tripped(status: &Json) -> impl Iterator<Item = &Json> {
    items(&status["watchdogs"]).iter().filter(|watchdog| watchdog["alive"] == false)
}

fn words(status: &Json) -> String {
    let (profile, held, alarms) = (&status["profile"], items(&status["held"]), items(&status["alarms"]));
    let mut head = vec![format!(
        "Revision {}{}; forces: {}; held outputs: {}; alarms: {}",
        profile["revision"],
        match (profile["simulated"] == true, profile["shadow"] == true) {
            (true, _) => ", simulated",
            (_, true) => ", a shadow run that sends nothing",
            _ => "",
        },
        items(&status["forces"]).len(),
        held.len(),
        alarms.len(),
    )];
    head.extend(text(&profile["error"]).lines().map(printable));
    for watchdog in tripped(status) {
        let (unit, seconds) = (&watchdog["unit"], watchdog["timeout_seconds"].as_f64().unwrap_or_default());
        head.push(format!(
            "The watchdog of Modbus unit {unit} has run out: no write has come for {seconds} s."
        ));
    }
    let bus = |bus: &Json| ["name", "protocol", "transport", "state", "reason"].map(|key| text(&bus[key]));
    let mut blocks = vec![
        head.join("\n"),
        aligned(["bus", "protocol", "transport", "state", "reason"], items(&status["buses"]).iter().map(bus)),
        aligned(
            ["device", "type", "bus", "state", "reason or alarms"],
            items(&status["devices"]).iter().map(device),
        ),
    ];
    if !held.is_empty() {
        blocks.push(print::held_table(held));
    }
    if !alarms.is_empty() {
        blocks.push(print::alarm_table(alarms));
    }
    blocks.join("\n\n")
}

fn device(device: &Json) -> [String; 5] {
    let [name, kind, bus, state] = ["name", "type", "bus", "state"].map(|key| text(&device[key]));
    let trouble = [&device["reason"]].into_iter().chain(items(&device["alarms"])).map(text);
    let trouble: Vec<String> = trouble.filter(|words| !words.is_empty()).collect();
    [name, kind, bus, state, trouble.join("; ")]
}
