//! `ferrule alarms`, `acknowledge` and `release`

use model::words::{closest, printable, quoted};
use serde_json::json;
use wildmatch::WildMatch;

use super::client::{Client, Flags, escaped};
use super::print::{self, faulty, items, text};
use super::{Selection, matching};
use crate::command::Outcome;

pub(super) fn list(flags: &Flags) -> Outcome {
    let answer = Client::new(flags)?.get("alarms")?;
    print::answer(flags, &answer, || match items(&answer["alarms"]) {
        [] => "There is no alarm.".to_owned(),
        alarms => print::alarm_table(alarms),
    });
    Ok(())
}

pub(super) fn acknowledge(Selection { glob, flags }: &Selection) -> Outcome {
    let client = Client::new(flags)?;
    let standing = client.get("alarms")?;
    let names: Vec<&str> =
        items(&standing["alarms"]).iter().filter_map(|alarm| alarm["name"].as_str()).collect();
    let pattern = WildMatch::new(glob);
    let mut acknowledged = Vec::new();
    for name in names.iter().filter(|name| pattern.matches(name)) {
        match client.call("POST", &format!("alarms/{}/acknowledge", escaped(name)), None) {
            Ok(alarm) => acknowledged.push(alarm),
            // It may have ended since it was listed.
            Err(_) if !items(&client.get("alarms")?["alarms"]).iter().any(|alarm| alarm["name"] == *name) => {
            }
            Err(failure) => return Err(failure),
        }
    }
    if acknowledged.is_empty() && !glob.contains(['*', '?']) {
        let fix = closest(glob, names).map(|name| format!("; did you mean {name}?")).unwrap_or_default();
        return Err(format!("there is no alarm {}{fix}", quoted(glob)).into());
    }
    print::answer(flags, &json!({ "alarms": acknowledged }), || match &acknowledged[..] {
        [] => "There is no such alarm to acknowledge.".to_owned(),
        alarms => print::alarm_table(alarms),
    });
    Ok(())
}

pub(super) fn release(Selection { glob, flags }: &Selection) -> Outcome {
    let client = Client::new(flags)?;
    // A slip in a name must not look like an output that is not held.
    if glob != "*" {
        matching(&client, glob)?;
    }
    let answer = client.call("POST", "release", Some(json!({ "match": glob })))?;
    let (released, held) = (items(&answer["released"]), items(&answer["held"]));
    print::answer(flags, &answer, || {
        let mut lines: Vec<String> =
            released.iter().map(|name| format!("released {}", printable(&text(name)))).collect();
        if !held.is_empty() {
            lines.push(print::held_table(held));
        } else if released.is_empty() {
            lines.push("There is no such output to release.".to_owned());
        }
        lines.join("\n")
    });
    faulty(held.len(), "outputs that stay held, as the cause still stands")
}
