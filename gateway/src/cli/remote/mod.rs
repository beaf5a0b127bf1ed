//! The commands that talk to a running daemon.

mod client;

use model::words::{printable, quoted};
use serde_json::{Value as Json, json};

use self::client::{Client, Flags, escaped};
use super::table::aligned;
use crate::command::{Failure, Outcome, say};

const FAULTY: u8 = 4;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print tags of a running daemon
    Get(Selection),
    /// Write a tag
    Set(Change),
    /// Print tags as they change
    Watch(Selection),
    /// Print the state of the profile, the buses and the devices
    Status(Flags),
    /// Pin a tag to a value
    Force {
        #[command(flatten)]
        change: Change,
        /// End it after this long, such as 10min
        #[arg(long = "for", value_name = "DURATION")]
        lasting: Option<String>,
    },
    /// End a force
    Unforce {
        tag: String,
        #[command(flatten)]
        flags: Flags,
    },
    /// List the forces
    Forces(Flags),
}

#[derive(clap::Args)]
pub struct Selection {
    /// A name, or a pattern in which * also matches dots
    #[arg(default_value = "*")]
    glob: String,
    #[command(flatten)]
    flags: Flags,
}

#[derive(clap::Args)]
pub struct Change {
    tag: String,
    /// A number, text, or true, false, on, off, 1 or 0
    #[arg(allow_negative_numbers = true)]
    value: String,
    #[command(flatten)]
    flags: Flags,
}

pub(super) fn main(command: Command) -> Outcome {
    match command {
        Command::Get(selection) => get(&selection),
        Command::Set(change) => put("tags", &change, None),
        Command::Watch(selection) => watch(&selection),
        Command::Status(flags) => status(&flags),
        Command::Force { change, lasting } => put("forces", &change, lasting),
        Command::Unforce { tag, flags } => print_tag(
            &flags,
            Client::new(&flags)?.call("DELETE", &format!("forces/{}", escaped(&tag)), None)?,
        ),
        Command::Forces(flags) => {
            let answer = Client::new(&flags)?.get("forces")?;
            say(if flags.json {
                format!("{answer:#}")
            } else {
                columns(["name", "value", "since", "expires", "origin"], &answer["forces"])
            });
            Ok(())
        }
    }
}

fn text(json: &Json) -> String {
    match json {
        Json::Null => String::new(),
        Json::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn items(json: &Json) -> &[Json] {
    json.as_array().map_or(&[], Vec::as_slice)
}

fn columns<const N: usize>(keys: [&str; N], list: &Json) -> String {
    aligned(keys, items(list).iter().map(|item| keys.map(|key| text(&item[key]))))
}

fn tag_table(tags: &Json) -> String {
    columns(["name", "value", "unit", "quality", "timestamp", "reason"], tags)
}

fn print_tag(flags: &Flags, tag: Json) -> Outcome {
    say(if flags.json { format!("{tag:#}") } else { tag_table(&json!([tag])) });
    Ok(())
}

fn faulty(count: usize, what: &str) -> Outcome {
    if count == 0 { Ok(()) } else { Err(Failure { words: format!("{what}: {count}"), code: FAULTY }) }
}

/// Never none.
fn matching(client: &Client, glob: &str) -> Outcome<Json> {
    let answer = client.get(&format!("tags?match={}", escaped(glob)))?;
    if items(&answer["tags"]).is_empty() {
        // That refusal has the likely fix.
        (!glob.contains(['*', '?'])).then(|| client.get(&format!("tags/{}", escaped(glob)))).transpose()?;
        return Err(format!("no tag matches {}", quoted(glob)).into());
    }
    Ok(answer)
}

fn get(Selection { glob, flags }: &Selection) -> Outcome {
    let answer = matching(&Client::new(flags)?, glob)?;
    say(if flags.json { format!("{answer:#}") } else { tag_table(&answer["tags"]) });
    faulty(items(&answer["tags"]).iter().filter(|tag| tag["quality"] == "bad").count(), "bad tags")
}

fn watch(Selection { glob, flags }: &Selection) -> Outcome {
    let client = Client::new(flags)?;
    let width = items(&matching(&client, glob)?["tags"])
        .iter()
        .map(|tag| text(&tag["name"]).len())
        .max()
        .unwrap_or(0);
    client.follow(&format!("stream?match={}", escaped(glob)), |event| {
        let tag: Json = event.parse().unwrap_or_default();
        let [name, value, unit, quality, reason] =
            ["name", "value", "unit", "quality", "reason"].map(|key| printable(&text(&tag[key])));
        let now = text(&json!(crate::clock::wall()));
        say(if flags.json {
            event.to_owned()
        } else {
            format!("{now}  {name:width$}  {value:>12} {unit:5}  {quality:9}  {reason}").trim_end().to_owned()
        })
    })
}

fn put(route: &str, Change { tag, value, flags }: &Change, lasting: Option<String>) -> Outcome {
    let (client, name) = (Client::new(flags)?, escaped(tag));
    let value =
        match (text(&client.get(&format!("tags/{name}"))?["type"]).as_str(), value.to_lowercase().as_str()) {
            ("string", _) => json!(value),
            ("bool", "true" | "on" | "1") => json!(true),
            ("bool", "false" | "off" | "0") => json!(false),
            ("bool", _) => {
                return Err(format!("{tag}: expected true or false, found {}", quoted(value)).into());
            }
            (_, digits) => {
                let number = digits
                    .strip_prefix("0x")
                    .map_or(digits.parse().ok(), |hex| u32::from_str_radix(hex, 16).ok().map(f64::from));
                json!(number.filter(|number| number.is_finite()).ok_or_else(|| format!(
                    "{tag}: expected a number with a decimal point, found {}",
                    quoted(value)
                ))?)
            }
        };
    let body =
        lasting.map_or(json!({ "value": value }), |lasting| json!({ "value": value, "expires_in": lasting }));
    print_tag(flags, client.call("PUT", &format!("{route}/{name}"), Some(body))?)
}

fn status(flags: &Flags) -> Outcome {
    let client = Client::new(flags)?;
    let list = |name: &str| client.get(name).map(|mut answer| answer[name].take());
    let (profile, buses, devices, forces) =
        (client.get("profile")?, list("buses")?, list("devices")?, list("forces")?);
    if flags.json {
        say(format!(
            "{:#}",
            json!({ "profile": profile, "buses": buses, "devices": devices, "forces": forces })
        ));
    } else {
        say(format!(
            "Revision {}{}; forces: {}",
            profile["revision"],
            if profile["simulated"] == true { ", simulated" } else { "" },
            items(&forces).len()
        ));
        for line in text(&profile["error"]).lines() {
            say(printable(line));
        }
        let device = |device: &Json| {
            let trouble: Vec<String> = [&device["reason"]]
                .into_iter()
                .chain(items(&device["alarms"]))
                .map(text)
                .filter(|words| !words.is_empty())
                .collect();
            [
                text(&device["name"]),
                text(&device["type"]),
                text(&device["bus"]),
                text(&device["state"]),
                trouble.join("; "),
            ]
        };
        let bus =
            |bus: &Json| ["name", "protocol", "transport", "state", "reason"].map(|key| text(&bus[key]));
        say(format!(
            "\n{}",
            aligned(["bus", "protocol", "transport", "state", "reason"], items(&buses).iter().map(bus))
        ));
        say(format!(
            "\n{}",
            aligned(
                ["device", "type", "bus", "state", "reason or alarms"],
                items(&devices).iter().map(device)
            )
        ));
    }
    let down = items(&buses).iter().chain(items(&devices)).filter(|item| !item["reason"].is_null()).count();
    faulty(down + usize::from(!profile["error"].is_null()), "faults")
}
