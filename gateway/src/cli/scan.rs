//! `ferrule scan`

use std::ops::RangeInclusive;

use clap::{ArgMatches, Args, Command, FromArgMatches};

use super::buses;
use crate::command::{Outcome, say};

pub(super) const NAME: &str = "scan";

#[derive(Args)]
struct Flags {
    /// The node numbers to try, such as 1-32 [default: all]
    #[arg(long, value_name = "FIRST-LAST", value_parser = range)]
    nodes: Option<RangeInclusive<u8>>,
}

fn range(text: &str) -> Result<RangeInclusive<u8>, &'static str> {
    let (first, last) = text.split_once('-').or_else(|| text.split_once("..")).unwrap_or((text, text));
    match (first.parse(), last.parse()) {
        (Ok(first @ 1..), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err("expected a node number, or two such as 1-32"),
    }
}

pub(super) fn command() -> Command {
    buses::add_flags(Flags::augment_args(Command::new(NAME)), |tools, command| tools.add_scan_flags(command))
        .about("Find the devices on a bus with read commands, and print a profile for them")
}

pub(super) fn main(matches: &ArgMatches) -> Outcome {
    let nodes = Flags::from_arg_matches(matches)?.nodes.unwrap_or(1..=u8::MAX);
    say(buses::named_by(matches)?.scan(matches, &nodes)?.trim_end());
    Ok(())
}
