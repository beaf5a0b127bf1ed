//! `ferrule why`

use model::words::printable;
use serde_json::Value as Json;

use super::client::{Client, Flags, escaped};
use super::print::{self, items, text, time};
use crate::command::Outcome;

pub(super) fn main(tag: &str, flags: &Flags) -> Outcome {
    let answer = Client::new(flags)?.get(&format!("tags/{}/why", escaped(tag)))?;
    let cut = (answer["cut"] == true).then(|| "There is more; ask about one of these tags.".to_owned());
    print::answer(flags, &answer, || {
        items(&answer["chain"]).iter().map(line).chain(cut).collect::<Vec<_>>().join("\n")
    });
    Ok(())
}

fn line(reason: &Json) -> String {
    let [name, quality, because] = ["name", "quality", "because"].map(|key| text(&reason[key]));
    let unit = reason["unit"].as_str().map(|unit| format!(" {unit}")).unwrap_or_default();
    let doubt = match reason["reason"].as_str() {
        Some(words) if !because.contains(words) => format!(" ({quality}: {words})"),
        Some(_) => format!(" ({quality})"),
        None => String::new(),
    };
    let since =
        Some(time(&reason["timestamp"])).filter(|time| !time.is_empty()).map(|time| format!(" since {time}"));
    let indent = "  ".repeat(reason["depth"].as_u64().unwrap_or(0).min(200) as usize);
    printable(&format!(
        "{indent}{name} = {}{unit}{doubt}{}: {because}",
        reason["value"],
        since.unwrap_or_default()
    ))
}
