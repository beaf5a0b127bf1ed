//! `ferrule qpr run`

use std::io::{BufWriter, ErrorKind, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use interbus::qpr::{Qpr, Signal};
use model::words::{closest, quoted};

use super::lists::Args;
use crate::command::{Failure, Outcome, read};

const LARGEST: usize = 256 << 20;

pub(super) fn run(list: &Args, path: &Path) -> Outcome {
    let (program, variants) = list.load()?;
    let signals = Signal::all(variants[0]);
    let table = Table::parse(&read(path, LARGEST)?, &signals);
    let table = table.map_err(|(line, words)| Failure::at(format!("{}:{line}", path.display()), words))?;
    let start = Instant::now();
    let (mut qpr, mut output) =
        (Qpr::new(variants[0], Some(program), start), BufWriter::new(std::io::stdout().lock()));
    let mut print = || {
        writeln!(output, "{}", signals.iter().map(Signal::to_string).collect::<Vec<_>>().join(","))?;
        for (cycle, row) in (0..).zip(table.values.chunks(table.columns.len())) {
            let now = start + Duration::from_millis(cycle);
            for (&signal, &value) in table.columns.iter().zip(row) {
                if cycle == 0 { qpr.assume(signal, value, now) } else { qpr.set(signal, value, now) }
            }
            qpr.cycle(now);
            writeln!(
                output,
                "{}",
                signals.iter().map(|&signal| qpr.get(signal).to_string()).collect::<Vec<_>>().join(",")
            )?;
        }
        output.flush()
    };
    print().or_else(|error| if error.kind() == ErrorKind::BrokenPipe { Ok(()) } else { Err(error.into()) })
}

#[derive(Debug, PartialEq)]
pub struct Table {
    /// Never empty.
    columns: Vec<Signal>,
    /// Row after row.
    values: Vec<u16>,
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
        let mut values = Vec::new();
        for (line, cells) in records {
            if let Some((_, stray)) = cells
                .iter()
                .enumerate()
                .find(|(at, cell)| !cell.is_empty() && places.iter().all(|place| place.0 != *at))
            {
                return Err((
                    line,
                    format!("{} is in a column that the header does not name", quoted(stray)),
                ));
            }
            for &(at, signal) in &places {
                values.push(
                    value(signal, cells.get(at).map_or("", String::as_str)).map_err(|words| (line, words))?,
                );
            }
        }
        Ok(Self { columns: places.into_iter().map(|(_, signal)| signal).collect(), values })
    }
}

/// Each named column's place and input.
fn header(names: &[String], signals: &[Signal]) -> Result<Vec<(usize, Signal)>, String> {
    let inputs: Vec<(String, Signal)> = signals
        .iter()
        .filter(|signal| signal.is_input())
        .map(|&signal| (signal.to_string(), signal))
        .collect();
    let column = |(at, name): (usize, &String)| match inputs.iter().find(|input| input.0 == *name) {
        Some(_) if names[..at].contains(name) => Err(format!("the header names {name} twice")),
        Some(&(_, signal)) => Ok((at, signal)),
        None => {
            let fix = closest(name, inputs.iter().map(|input| input.0.as_str()))
                .map(|near| format!("did you mean {near}?"));
            let fix = fix
                .unwrap_or_else(|| "the first row names inputs, such as i1, from_bm1 or target".to_owned());
            Err(format!("this module has no input {}; {fix}", quoted(name)))
        }
    };
    names.iter().enumerate().filter(|(_, name)| !name.is_empty()).map(column).collect()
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
            assert_eq!(
                parse(text),
                Ok(Table { columns: vec![Signal::Input(1), Signal::Target], values: vec![1, 500, 0, 7] })
            );
        }
    }

    #[test]
    fn what_is_unclear_is_refused_with_its_line() {
        for (text, line, words) in [
            ("", 1, "expected a header"),
            ("i1,q1", 1, "no input `q1`"),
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
