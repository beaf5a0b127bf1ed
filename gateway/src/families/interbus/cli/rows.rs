//! The table that `ferrule qpr run` takes.

use std::time::Duration;

use interbus::qpr::Signal;
use model::words::{closest, quoted};

/// The name of the column with each row's time.
pub(super) const TIME: &str = "time";
const LONGEST: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Debug, PartialEq)]
pub struct Table {
    /// Inputs, and signals with their expected values.
    pub(super) columns: Vec<Signal>,
    /// Row after row. Only an expected value may be left out.
    pub(super) values: Vec<Option<u16>>,
    /// The line and the millisecond of each row.
    pub(super) rows: Vec<(u64, u64)>,
    pub(super) has_times: bool,
}

impl Table {
    /// Takes what spreadsheets save: commas, semicolons or tabs, quotes, and empty rows and columns.
    /// `Err` has the line and the cause.
    pub fn parse(text: &str, signals: &[Signal]) -> Result<Self, (u64, String)> {
        let is_hint = |line: &str| line.to_lowercase().starts_with("sep=");
        let first =
            text.lines().find(|line| !line.trim().is_empty() && !line.starts_with('#')).unwrap_or_default();
        let delimiter = first.bytes().find(|byte| b",;\t|".contains(byte)).unwrap_or(b',');
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true);
        let mut records =
            builder.from_reader(text.as_bytes()).into_records().flatten().filter_map(|record| {
                // The reader places a record at the first of the empty lines before it.
                let at = record.position()?;
                let skipped =
                    text.get(at.byte() as usize..)?.lines().take_while(|line| line.is_empty()).count();
                let cells: Vec<String> =
                    record.iter().map(|cell| cell.trim().trim_matches('"').to_lowercase()).collect();
                (cells.iter().any(|cell| !cell.is_empty()) && !is_hint(&cells[0]))
                    .then_some((at.line() + skipped as u64, cells))
            });
        // Below the header, `#` starts a spreadsheet's error, and no comment.
        let (line, names) = records
            .find(|(_, cells)| !cells[0].starts_with('#'))
            .ok_or((1, "expected a header that names inputs, such as i1,from_bm1".to_owned()))?;
        let places = header(&names, signals).map_err(|words| (line, words))?;
        let (mut values, mut rows) = (Vec::new(), Vec::<(u64, u64)>::new());
        let time_at = names.iter().position(|name| name == TIME);
        for (line, cells) in records {
            if let Some((_, stray)) = cells.iter().enumerate().find(|(at, cell)| {
                !cell.is_empty() && places.iter().all(|place| place.0 != *at) && time_at != Some(*at)
            }) {
                return Err((
                    line,
                    format!("{} is in a column that the header does not name", quoted(stray)),
                ));
            }
            let cell = |at: usize| cells.get(at).map_or("", String::as_str);
            for &(at, signal) in &places {
                let is_given = signal.is_input() || !cell(at).is_empty();
                values.push(
                    is_given.then(|| value(signal, cell(at))).transpose().map_err(|words| (line, words))?,
                );
            }
            let earliest = rows.last().map_or(0, |(_, time)| time + 1);
            rows.push((
                line,
                time_at.map_or(Ok(earliest), |at| time(cell(at), earliest)).map_err(|words| (line, words))?,
            ));
        }
        if rows.is_empty() && places.iter().any(|(_, signal)| !signal.is_input()) {
            return Err((line, "there is no row below the header, so nothing would be checked".to_owned()));
        }
        Ok(Self {
            columns: places.into_iter().map(|(_, signal)| signal).collect(),
            values,
            rows,
            has_times: time_at.is_some(),
        })
    }
}

/// The place and the signal of each named column but that of the time.
fn header(names: &[String], signals: &[Signal]) -> Result<Vec<(usize, Signal)>, String> {
    let known: Vec<String> = signals.iter().map(Signal::to_string).chain([TIME.to_owned()]).collect();
    let mut places = Vec::new();
    for (at, name) in names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
        let Some(index) = known.iter().position(|known| known == name) else {
            let fix =
                closest(name, known.iter().map(String::as_str)).map(|near| format!("did you mean {near}?"));
            let fix =
                fix.unwrap_or_else(|| "the first row has names such as time, i1, from_bm1 or q1".to_owned());
            return Err(format!("this module has no input or output {}; {fix}", quoted(name)));
        };
        if names[..at].contains(name) {
            return Err(format!("the header names {name} twice"));
        }
        places.extend(signals.get(index).map(|&signal| (at, signal)));
    }
    Ok(places)
}

/// In milliseconds.
fn time(cell: &str, earliest: u64) -> Result<u64, String> {
    let time = cell.parse().ok().map(Duration::from_millis).or_else(|| model::parse_duration(cell));
    match time.filter(|time| time.subsec_nanos() % 1_000_000 == 0) {
        Some(time) if time > LONGEST => Err(format!("{TIME}: a run lasts at most a week")),
        Some(time) if time.as_millis() as u64 >= earliest => Ok(time.as_millis() as u64),
        Some(_) => Err(format!("{TIME}: {} is not later than the row before", quoted(cell))),
        None => Err(format!(
            "{TIME}: expected whole milliseconds, or a time with its unit such as 2.5s, found {}",
            quoted(cell)
        )),
    }
}

fn value(signal: Signal, cell: &str) -> Result<u16, String> {
    // Three zeros may as well be thousands.
    let whole = [".0", ",0", ".00", ",00"].iter().find_map(|zeros| cell.strip_suffix(zeros)).unwrap_or(cell);
    let number = match whole {
        "true" | "false" if !signal.is_word() => Some((whole == "true").into()),
        _ => whole
            .strip_prefix("0x")
            .map_or_else(|| whole.parse().ok(), |hex| u16::from_str_radix(hex, 16).ok()),
    };
    number.filter(|&number| signal.is_word() || number <= 1).ok_or_else(|| {
        let wanted =
            if signal.is_word() { "a whole number from 0 to 65535, in digits alone" } else { "0 or 1" };
        format!(
            "{signal}: expected {wanted}, found {}",
            if cell.is_empty() { "nothing".to_owned() } else { quoted(cell) }
        )
    })
}

#[cfg(test)]
mod tests {
    use interbus::qpr::VARIANTS;

    use super::*;

    fn parse(text: &str) -> Result<Table, (u64, String)> {
        Table::parse(text, &Signal::all(&VARIANTS[0]))
    }

    #[test]
    fn what_spreadsheets_save_reads_alike() {
        for text in [
            "i1,target\n1,500\n0,7",
            "sep=;\n\"I1\"; Target;\nTRUE;500,00;\n;;\nfalse;0x7\n",
            "\n# a note\ni1\ttarget\n1.0\t500\n\n0\t7\n",
        ] {
            let Table { columns, values, .. } = parse(text).unwrap();
            assert_eq!(
                (columns, values),
                (vec![Signal::Input(1), Signal::Target], [1, 500, 0, 7].map(Some).into())
            );
        }
    }

    #[test]
    fn what_is_unclear_is_refused_with_its_line() {
        for (text, line, words) in [
            ("", 1, "expected a header"),
            ("i1,q99", 1, "no input or output `q99`"),
            ("time,i1\n5,1\n5ms,0", 3, "`5ms` is not later"),
            ("time,i1\n1.5,1", 2, "expected whole milliseconds"),
            ("time,i1\n8days,1", 2, "at most a week"),
            ("i1,q1", 1, "no row"),
            ("i1,I1", 1, "twice"),
            ("i1\n1\n\n2", 4, "i1: expected 0 or 1, found `2`"),
            ("i1,target\n1,1.000", 2, "in digits alone"),
            ("i1,target\n1,1,000", 2, "`000` is in a column"),
            ("i1,target\n1", 2, "found nothing"),
            ("i1\n#DIV/0!", 2, "found `#div/0!`"),
        ] {
            let found = parse(text).unwrap_err();
            assert!(found.0 == line && found.1.contains(words), "{text}: {found:?}");
        }
    }
}
