//! `ferrule history` and `ferrule events`

use model::Timestamp;
use model::words::quoted;
use serde_json::{Value as Json, json};

use super::Selection;
use super::client::{Client, escaped};
use super::print::{self, items, text, time};
use crate::cli::table::{Format, aligned, spreadsheet};
use crate::command::{Outcome, complain, say};
use crate::local_time;

const MOST_TAGS: usize = 1000;
const MOST_ROWS: usize = 1_000_000;

#[derive(clap::Args)]
pub struct Form {
    #[arg(long, default_value = "table", conflicts_with = "json")]
    format: Format,
    /// Print CSV for a spreadsheet
    #[arg(long, conflicts_with_all = ["json", "format"])]
    csv: bool,
}

impl Form {
    fn chosen(&self, selection: &Selection) -> Format {
        match (selection.flags.json, self.csv) {
            (true, _) => Format::Json,
            (_, true) => Format::Csv,
            _ => self.format,
        }
    }

    /// `rows` have their time in UTC, in the column `timestamp`.
    pub(super) fn print<const N: usize>(
        &self,
        selection: &Selection,
        answer: &Json,
        head: [&str; N],
        rows: impl Iterator<Item = [Json; N]>,
    ) -> Outcome {
        let at = head.iter().position(|name| *name == "timestamp").unwrap_or(0);
        let local = |mut row: [Json; N]| {
            row[at] = time(&row[at]).into();
            row
        };
        say(match self.chosen(selection) {
            Format::Json => format!("{answer:#}"),
            Format::Table => aligned(head, rows.map(|row| local(row).map(|cell| text(&cell)))),
            Format::Csv => {
                let cells = |row: [Json; N]| {
                    let plain = local_time::for_spreadsheet(&text(&row[at]));
                    local(row).iter().map(text).chain([plain]).collect()
                };
                spreadsheet(&[&head[..], &["local_time"]].concat(), rows.map(cells))?
            }
        });
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Search {
    /// Such as 03:12, 'yesterday 22:00' or -2h [default: the oldest that is kept]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = local_time::parse)]
    from: Option<Timestamp>,
    /// [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = local_time::parse)]
    to: Option<Timestamp>,
    #[command(flatten)]
    form: Form,
    #[command(flatten)]
    selection: Selection,
}

impl Search {
    fn query(&self) -> Outcome<String> {
        if let Some((from, to)) = self.from.zip(self.to).filter(|(from, to)| from > to) {
            return Err(format!(
                "--from is {}, which is after --to at {}",
                time(&json!(from)),
                time(&json!(to))
            )
            .into());
        }
        let ends = [("from", self.from), ("to", self.to)];
        Ok(ends
            .iter()
            .filter_map(|(key, time)| Some(format!("{key}={}&", escaped(&(*time)?.to_string()))))
            .collect())
    }
}

pub(super) fn history(search: &Search, points: Option<usize>) -> Outcome {
    let Selection { glob, flags } = &search.selection;
    let (client, is_pattern) = (Client::new(flags)?, glob.contains(['*', '?']));
    let query = search.query()? + &points.map(|points| format!("points={points}")).unwrap_or_default();
    let names = match is_pattern {
        true => items(&client.get(&format!("history?match={}", escaped(glob)))?["tags"])
            .iter()
            .map(|tag| text(&tag["name"]))
            .collect(),
        false => vec![glob.clone()],
    };
    match names.len() {
        0 => return Err(format!("no recorded tag matches {}", quoted(glob)).into()),
        1..=MOST_TAGS => {}
        count => {
            return Err(
                format!("{count} tags match, and the most is {MOST_TAGS}; give a narrower pattern").into()
            );
        }
    }
    let (mut tags, mut count) = (Vec::new(), 0);
    for name in names {
        let tag = client.get(&format!("history/{}?{query}", escaped(&name)))?;
        count += items(&tag["samples"]).len();
        if count > MOST_ROWS {
            return Err(format!("there are more than {MOST_ROWS} samples; ask for fewer tags or a shorter time, or give --points").into());
        }
        tags.push(tag);
    }
    let answer = if is_pattern { json!({ "tags": tags }) } else { tags.remove(0) };
    let rows = merged(if is_pattern { items(&answer["tags"]) } else { std::slice::from_ref(&answer) }).map(
        |(tag, sample)| {
            let [timestamp, value, quality] =
                ["timestamp", "value", "quality"].map(|key| sample[key].clone());
            [
                timestamp,
                tag["name"].clone(),
                value,
                tag["unit"].clone(),
                quality,
                print::reason(sample).into(),
            ]
        },
    );
    search.form.print(
        &search.selection,
        &answer,
        ["timestamp", "name", "value", "unit", "quality", "reason"],
        rows,
    )
}

/// Each sample with its tag, by time. Those of one tag keep their order even where the clock has jumped back.
fn merged(tags: &[Json]) -> impl Iterator<Item = (&Json, &Json)> {
    let mut rows = Vec::new();
    for tag in tags {
        let mut latest = None;
        for sample in
            tag.get("before").filter(|before| !before.is_null()).into_iter().chain(items(&tag["samples"]))
        {
            latest = latest.max(sample["timestamp"].as_str());
            rows.push((latest, tag, sample));
        }
    }
    rows.sort_by_key(|(latest, ..)| *latest);
    rows.into_iter().map(|(_, tag, sample)| (tag, sample))
}

pub(super) fn events(search: &Search) -> Outcome {
    let Selection { glob, flags } = &search.selection;
    let answer = Client::new(flags)?.get(&format!("events?{}match={}", search.query()?, escaped(glob)))?;
    let events = items(&answer["events"]);
    let rows = events.iter().map(|event| {
        let [timestamp, level, source] = ["timestamp", "level", "source"].map(|key| event[key].clone());
        let repeats = event
            .get("until")
            .map(|until| format!(" ({} times; this one at {})", event["count"], time(until)));
        [timestamp, level, source, (text(&event["message"]) + &repeats.unwrap_or_default()).into()]
    });
    search.form.print(&search.selection, &answer, ["timestamp", "level", "source", "message"], rows)?;
    if answer["more"] == true {
        complain(format!("these are the latest {} events; --to shows those before them", events.len()));
    }
    Ok(())
}
