//! A recording of a serial line: a line for each frame, with its seconds and its bytes in hex.

use std::path::Path;
use std::time::{Instant, SystemTime};

use model::words::quoted;
use reader::text;

use super::timeline::Timeline;
use super::{Failure, Outcome};
use crate::ports::recorded::{RecordedFrame, Recording};

/// With its seconds.
type Frame = (f64, Vec<u8>);
type Frames = Vec<Frame>;

const ZERO: &str = "# Seconds count from ";
/// The clock of the P-NET adapter is set back by up to a second.
const SLACK: f64 = 2.0;

/// A comment with the seconds since 1970 at `start`, by which a replay lines this recording up with others.
pub fn zero_line(start: Instant) -> String {
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(start.elapsed());
    format!("{ZERO}{:.6}", since_1970.as_secs_f64())
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

pub fn line(seconds: f64, frame: &[u8]) -> String {
    format!("{seconds:.6} {}", hex(frame))
}

/// `path` is for messages.
pub fn read(path: &Path, bytes: &[u8]) -> Outcome<Frames> {
    parse(&text::decode(bytes))
        .map_err(|(number, words)| Failure::at(format!("{}:{number}", path.display()), words))
}

/// The same, for a replay.
pub fn read_timed(path: &Path, bytes: &[u8]) -> Outcome<Recording> {
    let (text, mut timeline) = (text::decode(bytes), Timeline::default());
    let at_line =
        |(number, words): (usize, String)| Failure::at(format!("{}:{number}", path.display()), words);
    timeline.zero = text
        .lines()
        .take(10)
        .find_map(|line| line.strip_prefix(ZERO)?.trim().parse().ok().filter(|zero: &f64| zero.is_finite()));
    for found in numbered(&text) {
        let (number, (seconds, frame)) = found.map_err(at_line)?;
        timeline
            .push(seconds, SLACK, RecordedFrame::Serial(frame.into()))
            .map_err(|words| at_line((number, words)))?;
    }
    Ok(timeline.finish())
}

pub fn parse(text: &str) -> Result<Frames, (usize, String)> {
    numbered(text).map(|found| found.map(|(_, frame)| frame)).collect()
}

/// Each frame or fault, with the number of its line.
fn numbered(text: &str) -> impl Iterator<Item = Result<(usize, Frame), (usize, String)>> {
    let frame = |line: &str| {
        let (seconds, rest) = line.split_once(char::is_whitespace)?;
        Some((seconds.parse().ok()?, text::unhex(rest)?))
    };
    let lines = text
        .split_inclusive('\n')
        .zip(1..)
        .filter(|(line, _)| !line.trim().is_empty() && !line.trim().starts_with('#'));
    // A recording that was cut off may end in half a line.
    lines.filter_map(move |(line, number)| match frame(line.trim()) {
        None if !line.ends_with('\n') && number > 1 => None,
        frame => Some(frame.map(|frame| (number, frame)).ok_or_else(|| {
            (
                number,
                format!(
                    "expected seconds and bytes in hex, as `ferrule monitor --record` writes them, found {}",
                    quoted(line.trim())
                ),
            )
        })),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn a_recording_reads_back_even_if_it_was_cut_off(frames in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..9), 2..9), cut in 1..12usize) {
            let text: String = frames.iter().map(|frame| line(1.5, frame) + "\n").collect();
            prop_assert_eq!(parse(&text).unwrap(), frames.iter().map(|frame| (1.5, frame.clone())).collect::<Vec<_>>());
            prop_assert!(parse(&text[..text.len() - cut]).unwrap().len() >= frames.len() - 1);
            prop_assert_eq!(parse(&format!("\n1 2G\n{text}")).unwrap_err().0, 2);
        }
    }
}
