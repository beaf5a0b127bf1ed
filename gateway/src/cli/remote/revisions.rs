//! `ferrule diff`, `revisions` and `rollback`

use std::path::Path;

use model::Mode;
use model::words::printable;
use reader::{File, Source};
use serde_json::{Value as Json, json};

use super::client::{Client, Flags};
use super::print::{self, items, text, time};
use crate::cli::replace::replace_profile;
use crate::cli::table::aligned;
use crate::command::{Failure, Outcome, complain};
use crate::profile;

pub(super) fn diff(path: &Path, flags: &Flags) -> Outcome {
    let (client, source) = (Client::new(flags)?, Source::read(path).map_err(Failure::faulty)?);
    // That reads the files which it names, and gives its faults with their paths here.
    profile::load(&source, Mode::simulated_if(client.get("profile")?["simulated"] == true))
        .map_err(Failure::faulty)?;
    let mut files = source.portable().all_files();
    let named = files.split_off(source.files.len());
    let answer = client.call("POST", "profile/diff", Some(json!({ "files": files, "named": named })))?;
    for warning in items(&answer["warnings"]) {
        complain(printable(&text(warning)));
    }
    print::answer(flags, &answer, || in_words(&answer));
    Ok(())
}

fn in_words(diff: &Json) -> String {
    let (changes, outputs) = (items(&diff["changes"]), items(&diff["outputs"]));
    let mut lines = vec![match changes {
        [] => format!("Nothing would change against revision {}.", diff["revision"]),
        _ => format!("Against revision {}:", diff["revision"]),
    }];
    for change in changes {
        let [part, name, action, before, after] =
            ["part", "name", "action", "before", "after"].map(|key| printable(&text(&change[key])));
        lines.push(format!("  {part} {name} would be {action}"));
        let sides = [("-", &before), ("+", &after)]
            .into_iter()
            .filter(|(_, words)| before != after && !words.is_empty());
        lines.extend(sides.map(|(sign, words)| format!("    {sign} {words}")));
    }
    let row = |output: &Json| {
        let notes = [
            (output["removed"] == true).then(|| "it is removed, and goes to its safe value".to_owned()),
            Some(&output["meanwhile"])
                .filter(|value| !value.is_null())
                .map(|value| format!("{value} while a device restarts")),
            output["doubt"].as_str().map(|doubt| format!("it may move further, as {doubt}")),
        ];
        [
            text(&output["name"]),
            text(&output["from"]),
            text(&output["to"]),
            notes.into_iter().flatten().collect::<Vec<_>>().join("; "),
        ]
    };
    lines.push(match outputs {
        [] => "As the plant is now, no output would move.".to_owned(),
        _ => format!(
            "As the plant is now, these outputs would move:\n{}",
            aligned(["output", "now", "then", "note"], outputs.iter().map(row))
        ),
    });
    lines.join("\n")
}

pub(super) fn list(flags: &Flags) -> Outcome {
    let answer = Client::new(flags)?.get("revisions")?;
    let row = |revision: &Json| {
        let state = if revision["running"] == true { "running" } else { "" };
        [
            text(&revision["revision"]),
            time(&revision["timestamp"]),
            state.to_owned(),
            text(&revision["changes"]),
        ]
    };
    print::answer(flags, &answer, || {
        aligned(["revision", "since", "state", "changes"], items(&answer["revisions"]).iter().map(row))
    });
    Ok(())
}

pub(super) fn rollback(number: u64, path: &Path, flags: &Flags) -> Outcome {
    let answer = Client::new(flags)?.get(&format!("revisions/{number}"))?;
    let files = |key: &str| serde_json::from_value::<Vec<File>>(answer[key].clone());
    let kept = replace_profile(path, &Source::sealed(files("files")?, files("named")?)?)?;
    print::answer(flags, &json!({ "revision": number, "replaced": kept }), || {
        let written =
            format!("{} now holds revision {number}. A gateway that follows it reloads it.", path.display());
        kept.as_ref().map_or(written.clone(), |kept| {
            format!("{written}\nWhat it has replaced is in {}.", kept.display())
        })
    });
    Ok(())
}
