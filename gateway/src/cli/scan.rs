//! `ferrule scan`

use std::io::{IsTerminal, Write};
use std::ops::RangeInclusive;
use std::path::Path;

use super::port::{CanFlags, PnetPort};
use super::{Outcome, can, complain, pnet, say};

/// The unit for the `online` tags. Each device has the unit of its node number.
pub(super) const HEALTH_UNIT: u8 = 200;

#[derive(clap::Args)]
pub struct Args {
    /// The node numbers to try, such as 1-32 [default: all]
    #[arg(long, value_name = "FIRST-LAST", value_parser = range)]
    nodes: Option<RangeInclusive<u8>>,
    /// On CAN, go on although another master is sending. It may take the responses for its own
    #[arg(long)]
    beside_master: bool,
    #[command(flatten)]
    can: CanFlags,
    #[command(flatten)]
    pnet: PnetPort,
}

fn range(text: &str) -> Result<RangeInclusive<u8>, &'static str> {
    let (first, last) = text.split_once('-').or_else(|| text.split_once("..")).unwrap_or((text, text));
    match (first.parse(), last.parse()) {
        (Ok(first @ 1..), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err("expected a node number, or two such as 1-32"),
    }
}

pub(super) fn main(args: &Args) -> Outcome {
    let nodes =
        |last: u8| args.nodes.as_ref().map_or(1..=last, |nodes| *nodes.start()..=last.min(*nodes.end()));
    let profile = match args.can.settings(&args.pnet, false)? {
        Some(settings) => can::scan::profile(
            &settings,
            args.can.bitrate,
            nodes(br2003::NodeNumber::MAX),
            args.beside_master,
        )?,
        None => pnet::scan::profile(&args.pnet, nodes(::pnet::LAST_NODE))?,
    };
    say(profile.trim_end());
    Ok(())
}

/// Overwrites the last such line on a terminal.
pub(super) fn progress(words: &str) {
    if std::io::stderr().is_terminal() {
        let _ = write!(std::io::stderr(), "\r\x1B[K{words}");
    }
}

pub(super) fn found(words: &str) {
    progress("");
    complain(model::words::printable(words));
}

/// In a form that holds wherever the profile is saved.
pub(super) fn path(path: &Path) -> String {
    serde_json::json!(std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).to_string_lossy())
        .to_string()
}
