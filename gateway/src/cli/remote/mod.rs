//! The commands that talk to a running daemon.

mod alarms;
mod client;
mod past;
pub(super) mod print;
mod revisions;
mod status;
mod why;

use std::path::PathBuf;

use model::Timestamp;
use model::words::{printable, quoted};
use serde_json::{Value as Json, json};

use self::client::{Client, Flags, escaped};
use self::print::{columns, faulty, items, text};
use crate::command::{Outcome, say};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print tags of a running daemon
    Get {
        /// As they were then, such as 03:12, 'yesterday 22:00' or -2h
        #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = crate::local_time::parse)]
        at: Option<Timestamp>,
        #[command(flatten)]
        form: past::Form,
        #[command(flatten)]
        selection: Selection,
    },
    /// Print each change of tags in the past
    History {
        /// At most so many of each tag, with its extremes and faults among them
        #[arg(long)]
        points: Option<usize>,
        #[command(flatten)]
        search: past::Search,
    },
    /// Print the journal: events, alarms, forces, writes and refusals
    Events(past::Search),
    /// Explain a tag's value, back to the terminals and the clients that wrote
    Why {
        tag: String,
        #[command(flatten)]
        flags: Flags,
    },
    /// Print what a reload to a profile would change and restart, and which outputs would move
    Diff {
        profile: PathBuf,
        #[command(flatten)]
        flags: Flags,
    },
    /// List the profiles that have run
    Revisions(Flags),
    /// Write a profile that has run back to a file or a folder; the machine may move
    Rollback {
        revision: u64,
        profile: PathBuf,
        #[command(flatten)]
        flags: Flags,
    },
    /// Write a tag
    Set(Change),
    /// Give a value to the count, hours or total in a tag's expression
    Load {
        tag: String,
        #[arg(allow_negative_numbers = true)]
        value: String,
        #[command(flatten)]
        flags: Flags,
    },
    /// Print tags as they change
    Watch(Selection),
    /// Print the state of the profile, the buses, the devices, the watchdogs, the holds and the alarms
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
    /// Let held outputs follow their links again; the machine may move
    Release(Selection),
    /// List all that needs a person
    Alarms(Flags),
    /// Print how the logic of a shadow run differs from the old master
    Shadow(Flags),
    /// Acknowledge alarms
    Acknowledge(Selection),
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
        Command::Get { at, form, selection } => get(&selection, at, &form),
        Command::History { points, search } => past::history(&search, points),
        Command::Events(search) => past::events(&search),
        Command::Why { tag, flags } => why::main(&tag, &flags),
        Command::Diff { profile, flags } => revisions::diff(&profile, &flags),
        Command::Revisions(flags) => revisions::list(&flags),
        Command::Rollback { revision, profile, flags } => revisions::rollback(revision, &profile, &flags),
        Command::Set(change) => put("tags", &change, None),
        Command::Load { tag, value, flags } => {
            let body = json!({ "value": number(&tag, &value)? });
            print_tag(
                &flags,
                Client::new(&flags)?.call("POST", &format!("tags/{}/load", escaped(&tag)), Some(body))?,
            )
        }
        Command::Watch(selection) => watch(&selection),
        Command::Status(flags) => status::main(&flags),
        Command::Release(selection) => alarms::release(&selection),
        Command::Shadow(flags) => {
            let answer = Client::new(&flags)?.get("shadow")?;
            print::answer(&flags, &answer, || super::shadow::report(&answer));
            let differing = items(&answer["outputs"]).iter().filter(|output| output["verdict"] == "differs");
            faulty(differing.count(), "outputs that differ")
        }
        Command::Alarms(flags) => alarms::list(&flags),
        Command::Acknowledge(selection) => alarms::acknowledge(&selection),
        Command::Force { change, lasting } => put("forces", &change, lasting),
        Command::Unforce { tag, flags } => print_tag(
            &flags,
            Client::new(&flags)?.call("DELETE", &format!("forces/{}", escaped(&tag)), None)?,
        ),
        Command::Forces(flags) => {
            let answer = Client::new(&flags)?.get("forces")?;
            print::answer(&flags, &answer, || {
                columns(["name", "value", "since", "expires", "origin"], &answer["forces"])
            });
            Ok(())
        }
    }
}

fn print_tag(flags: &Flags, tag: Json) -> Outcome {
    print::answer(flags, &tag, || print::tag_table(std::slice::from_ref(&tag)));
    Ok(())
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

fn get(selection: &Selection, at: Option<Timestamp>, form: &past::Form) -> Outcome {
    let (client, glob) = (Client::new(&selection.flags)?, &selection.glob);
    let answer = match at {
        Some(at) => client.get(&format!("tags?match={}&at={}", escaped(glob), escaped(&at.to_string())))?,
        None => matching(&client, glob)?,
    };
    if items(&answer["tags"]).is_empty() {
        return Err(format!("no tag that was recorded then matches {}", quoted(glob)).into());
    }
    form.print(selection, &answer, print::TAG_HEAD, items(&answer["tags"]).iter().map(print::tag_row))?;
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
        let [name, value, unit, quality] =
            ["name", "value", "unit", "quality"].map(|key| printable(&text(&tag[key])));
        let reason = printable(&print::reason(&tag));
        let now = print::time(&json!(crate::clock::wall()));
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
            _ => json!(number(tag, value)?),
        };
    let body =
        lasting.map_or(json!({ "value": value }), |lasting| json!({ "value": value, "expires_in": lasting }));
    print_tag(flags, client.call("PUT", &format!("{route}/{name}"), Some(body))?)
}

fn number(tag: &str, text: &str) -> Result<f64, String> {
    let digits = text.to_lowercase();
    let number = digits
        .strip_prefix("0x")
        .map_or(digits.parse().ok(), |hex| u32::from_str_radix(hex, 16).ok().map(f64::from));
    number
        .filter(|number| number.is_finite())
        .ok_or_else(|| format!("{tag}: expected a number with a decimal point, found {}", quoted(text)))
}
