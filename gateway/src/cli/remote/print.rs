//! The API's JSON as text for a terminal.

use serde_json::Value as Json;

use super::client::Flags;
use crate::cli::table::aligned;
use crate::command::{Failure, Outcome, say};

const FAULTY: u8 = 4;

pub fn text(json: &Json) -> String {
    match json {
        Json::Null => String::new(),
        Json::String(text) => text.clone(),
        other => other.to_string(),
    }
}

pub fn items(json: &Json) -> &[Json] {
    json.as_array().map_or(&[], Vec::as_slice)
}

pub(super) fn columns<const N: usize>(keys: [&str; N], list: &Json) -> String {
    aligned(keys, items(list).iter().map(|item| keys.map(|key| text(&item[key]))))
}

/// Prints `answer` as it is with `--json`, and otherwise in `words`.
pub(super) fn answer(flags: &Flags, answer: &Json, words: impl FnOnce() -> String) {
    say(if flags.json { format!("{answer:#}") } else { words() });
}

/// Why a tag is not good, and why it is held.
pub(super) fn reason(tag: &Json) -> String {
    let held = tag["held"].as_str().map(|words| format!("held: {words}"));
    let parts: Vec<String> = tag["reason"].as_str().map(str::to_owned).into_iter().chain(held).collect();
    parts.join("; ")
}

pub(super) fn tag_table(tags: &[Json]) -> String {
    let row = |tag: &Json| {
        let [name, value, unit, quality, timestamp] =
            ["name", "value", "unit", "quality", "timestamp"].map(|key| text(&tag[key]));
        [name, value, unit, quality, timestamp, reason(tag)]
    };
    aligned(["name", "value", "unit", "quality", "timestamp", "reason"], tags.iter().map(row))
}

pub(super) fn alarm_table(alarms: &[Json]) -> String {
    let row = |alarm: &Json| {
        let [name, level, since, words] = ["name", "level", "since", "text"].map(|key| text(&alarm[key]));
        let cause = match (alarm["active"] == true, alarm["unknown"].is_null()) {
            (true, true) => "active",
            (true, false) => "unknown",
            (false, _) => "ended",
        };
        let seen = if alarm["acknowledged"] == true { "acknowledged" } else { "new" };
        [name, level, format!("{cause}, {seen}"), since, words]
    };
    aligned(["alarm", "level", "state", "since", "text"], alarms.iter().map(row))
}

pub(super) fn held_table(held: &[Json]) -> String {
    aligned(
        ["held output", "because"],
        held.iter().map(|output| [text(&output["name"]), text(&output["held"])]),
    )
}

/// The exit code for an answer that shows something wrong.
pub(super) fn faulty(count: usize, what: &str) -> Outcome {
    if count == 0 { Ok(()) } else { Err(Failure { words: format!("{what}: {count}"), code: FAULTY }) }
}
