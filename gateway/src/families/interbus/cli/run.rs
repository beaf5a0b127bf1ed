//! `ferrule qpr run`

use std::io::{BufWriter, ErrorKind, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use interbus::qpr::{Qpr, Signal};

use super::lists::Args;
use super::rows::{TIME, Table};
use crate::command::{Failure, Outcome, complain, read};

const LARGEST: usize = 256 << 20;
const MOST_NAMED: usize = 200;

pub(super) fn main(list: &Args, path: &Path) -> Outcome {
    let (program, variants) = list.load()?;
    let signals = Signal::all(variants[0]);
    let at_line = |line: u64, words: String| Failure::at(format!("{}:{line}", path.display()), words);
    let table =
        Table::parse(&read(path, LARGEST)?, &signals).map_err(|(line, words)| at_line(line, words))?;
    let start = Instant::now();
    let mut qpr = Qpr::new(variants[0], Some(program), start);
    let mut output = BufWriter::new(std::io::stdout().lock());
    let line = |time: String, cells: Vec<String>| {
        [Vec::from_iter(table.has_times.then_some(time)), cells].concat().join(",")
    };
    let mut printed =
        writeln!(output, "{}", line(TIME.to_owned(), signals.iter().map(Signal::to_string).collect()));
    let (mut next, mut differences) = (0, 0);
    for (row, &(number, time)) in table.rows.iter().enumerate() {
        let cells = table.columns.iter().zip(&table.values[row * table.columns.len()..]);
        let given = cells.filter_map(|(&signal, &value)| Some((signal, value?)));
        let (inputs, expected): (Vec<_>, Vec<_>) = given.partition(|(signal, _)| signal.is_input());
        // Nothing runs before the first row, whose inputs are no edges.
        for cycle in (next..time).filter(|_| row > 0) {
            qpr.cycle(start + Duration::from_millis(cycle));
        }
        let now = start + Duration::from_millis(time);
        for (signal, value) in inputs {
            if row == 0 { qpr.assume(signal, value, now) } else { qpr.set(signal, value, now) }
        }
        qpr.cycle(now);
        next = time + 1;
        let shown = signals.iter().map(|&signal| qpr.get(signal).to_string()).collect();
        printed = printed.and_then(|()| writeln!(output, "{}", line(time.to_string(), shown)));
        for (signal, value) in expected.into_iter().filter(|&(signal, value)| qpr.get(signal) != value) {
            differences += 1;
            if differences <= MOST_NAMED {
                let words =
                    format!("at {time} ms: expected {signal} to be {value}, found {}", qpr.get(signal));
                complain(at_line(number, words).words);
            }
        }
    }
    match printed.and_then(|()| output.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ if differences > 0 => Err(format!("values that are not as expected: {differences}").into()),
        _ => Ok(()),
    }
}
