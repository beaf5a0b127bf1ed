//! The log format of can-utils: `(1700000000.123456) can0 11E#0003`. What `candump` prints by default is read too.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use br2003::Frame;
use model::words::quoted;
use reader::text;

use crate::command::timeline::{SINCE_1970, Timeline};
use crate::command::{Failure, Outcome};
use crate::ports::recorded::{RecordedFrame, Recording};

/// An adapter that stamps frames itself may hand them over a little out of order, in seconds.
const SLACK: f64 = 0.1;

#[derive(Debug, PartialEq)]
pub struct Entry {
    pub seconds: Option<f64>,
    /// `None` for an extended, remote, error or FD frame.
    pub frame: Option<Frame>,
}

pub(super) fn line(since_1970: Duration, interface: &str, frame: &Frame) -> String {
    format!("({:010}.{:06}) {interface} {frame:?}", since_1970.as_secs(), since_1970.subsec_micros())
}

fn is_blank(line: &str) -> bool {
    line.trim().is_empty() || line.trim().starts_with('#')
}

/// Goes by the first line.
pub fn is_one(bytes: &[u8]) -> bool {
    let start = text::decode(&bytes[..bytes.len().min(4096)]);
    start
        .lines()
        .find(|line| !is_blank(line))
        .is_some_and(|line| line.trim().starts_with('(') || parse(line).is_some())
}

fn at_line(path: &Path, number: usize, words: impl std::fmt::Display) -> Failure {
    Failure::at(format!("{}:{number}", path.display()), words)
}

/// Each with the number of its line and the name of its interface. `path` is for messages.
pub(super) fn entries<'a>(
    path: &'a Path,
    content: &'a str,
) -> impl Iterator<Item = Outcome<(usize, &'a str, Entry)>> {
    let lines = content.split_inclusive('\n').zip(1..).filter(|(line, _)| !is_blank(line));
    lines.filter_map(move |(line, number)| match parse(line) {
        Some(entry) => {
            let after_time =
                line.split_once(')').filter(|_| line.trim().starts_with('(')).map_or(line, |(_, rest)| rest);
            Some(Ok((number, after_time.split_whitespace().next().unwrap_or_default(), entry)))
        }
        // A recording that was cut off may end in half a line.
        None if !line.ends_with('\n') && number > 1 => None,
        // `candump -e` explains an error frame on lines of their own.
        None if line.starts_with('\t') && number > 1 => None,
        None if line.contains("DROPCOUNT") => {
            Some(Err(at_line(path, number, "candump has lost frames here; record again, with a larger `-r`")))
        }
        None => {
            let words = format!(
                "expected a line such as `(1700000000.123456) can0 11E#0003`, found {}",
                quoted(line.trim())
            );
            Some(Err(at_line(path, number, words)))
        }
    })
}

/// For a replay. Of a log of several interfaces, only the frames of `interface` are taken.
pub fn recording(path: &Path, bytes: &[u8], interface: Option<&str>) -> Outcome<Recording> {
    let content = text::decode(bytes);
    let names: BTreeSet<&str> =
        entries(path, &content).map(|found| found.map(|(_, name, _)| name)).collect::<Outcome<_>>()?;
    if names.len() > 1 && !interface.is_some_and(|interface| names.contains(interface)) {
        let names: Vec<&str> = names.into_iter().take(8).collect();
        let words = format!(
            "it has the interfaces {}, and none is this bus's `socketcan`; keep the lines of one",
            names.join(", ")
        );
        return Err(Failure::at(path.display(), words));
    }
    let mut timeline = Timeline::default();
    for found in entries(path, &content) {
        let (number, name, Entry { seconds, frame }) = found?;
        let Some(frame) = frame.filter(|_| names.len() == 1 || Some(name) == interface) else { continue };
        let seconds = seconds.ok_or_else(|| {
            at_line(path, number, "this line has no time in seconds; record with `candump -L`")
        })?;
        // With no slack, a log of the times between frames is found out.
        let slack = if seconds < SINCE_1970 { 0.0 } else { SLACK };
        timeline
            .push(seconds, slack, RecordedFrame::Can(frame))
            .map_err(|words| at_line(path, number, words))?;
    }
    Ok(timeline.finish())
}

pub fn parse(line: &str) -> Option<Entry> {
    let (seconds, rest) = match line.trim().strip_prefix('(') {
        Some(timed) => timed.split_once(')').map(|(time, rest)| (time.trim().parse().ok(), rest))?,
        None => (None, line),
    };
    let mut words = rest.split_whitespace().skip(1);
    // `candump -x` adds the direction and two flags.
    let first = match words.next()? {
        "RX" | "TX" => words.nth(2)?,
        first => first,
    };
    let (id, data) = match first.split_once('#') {
        Some((id, data)) => (id, data.split('_').next()?.to_owned()),
        None => {
            let length: usize = words.next()?.strip_prefix('[')?.strip_suffix(']')?.parse().ok()?;
            let bytes: Vec<&str> = words.take(length.max(1)).collect();
            let is_remote = bytes.first() == Some(&"remote");
            (first, if is_remote { "R".to_owned() } else { bytes.get(..length)?.concat() })
        }
    };
    let number = u32::from_str_radix(id, 16).ok().filter(|_| matches!(id.len(), 3 | 8))?;
    if id.len() == 8 || data.starts_with(['R', '#']) {
        return Some(Entry { seconds, frame: None });
    }
    Some(Entry { seconds, frame: Some(Frame::new(number as u16, &text::unhex(&data)?)?) })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn both_forms_of_candump_are_read() {
        let frame = Frame::new(0x11E, &[0, 3]);
        assert_eq!(parse("(1.5) can0 11E#0003 R"), Some(Entry { seconds: Some(1.5), frame }));
        assert_eq!(parse("  can0  11E   [2]  00 03   '..'"), Some(Entry { seconds: None, frame }));
        assert_eq!(parse("  can0  RX - -  11E   [2]  00 03"), Some(Entry { seconds: None, frame }));
        assert_eq!(parse("can0 11E#0102030405060708_9"), parse("can0 11E#0102030405060708"));
        for other in [
            "(1.5) can0 12345678#00",
            "(1.5) can0 11E#R",
            "(1.5) can0 11E##100",
            "can0 11E [2] remote request",
        ] {
            assert_eq!(parse(other).unwrap().frame, None, "{other}");
        }
        for faulty in ["(1.5) can0 11E#0", "(1.5) can0 800#00", "can0 11E [2] 00", "0.5 21 02"] {
            assert_eq!(parse(faulty), None, "{faulty}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]
        #[test]
        fn a_line_reads_back_and_no_text_upsets_the_reader(id in 0..0x800u16, data in prop::collection::vec(any::<u8>(), 0..=8), noise in "[ (.)#\\[\\]0-9A-Fé]{0,30}") {
            let frame = Frame::new(id, &data);
            prop_assert_eq!(parse(&line(Duration::from_millis(2500), "can0", &frame.unwrap())), Some(Entry { seconds: Some(2.5), frame }));
            prop_assert!(parse(&noise).is_none() || noise.contains(['#', '[']));
        }
    }
}
