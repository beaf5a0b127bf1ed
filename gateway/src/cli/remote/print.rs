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

/// In local time, with the offset.
pub fn time(json: &Json) -> String {
    crate::local_time::shown(&text(json))
}

fn cell(item: &Json, key: &str) -> String {
    if matches!(key, "timestamp" | "since" | "expires") { time(&item[key]) } else { text(&item[key]) }
}

pub fn items(json: &Json) -> &[Json] {
    json.as_array().map_or(&[], Vec::as_slice)
}

pub(super) fn columns<const N: usize>(keys: [&str; N], list: &Json) -> String {
    aligned(keys, items(list).iter().map(|item| keys.map(|key| cell(item, key))))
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

pub(super) const TAG_HEAD: [&str; 6] = ["name", "value", "unit", "quality", "timestamp", "reason"];

pub(super) fn tag_row(tag: &Json) -> [Json; 6] {
    TAG_HEAD.map(|key| if key == "reason" { reason(tag).into() } else { tag[key].clone() })
}

pub(super) fn tag_table(tags: &[Json]) -> String {
    let row = |tag: &Json| TAG_HEAD.map(|key| if key == "reason" { reason(tag) } else { cell(tag, key) });
    aligned(TAG_HEAD, tags.iter().map(row))
}

pub(super) fn alarm_table(alarms: &[Json]) -> String {
    let row = |alarm: &Json| {
        let [name, level, since, words] = ["name", "level", "since", "text"].map(|key| cell(alarm, key));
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
