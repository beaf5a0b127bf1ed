//! What a module family adds to the command line and to the console.

use std::ops::RangeInclusive;
use std::path::Path;

use clap::{ArgMatches, Command};

use crate::command::Outcome;
use crate::command::monitor::Output;

pub trait Tools {
    fn subcommand(&self) -> Option<Subcommand> {
        None
    }

    fn bus_tools(&self) -> Option<&dyn BusTools> {
        None
    }

    /// A commented profile to start from, and a scenario for it. `ferrule init` writes those of the first family which
    /// has them.
    fn starting_profile(&self) -> Option<[String; 2]> {
        None
    }

    /// Without one, the console shows a device as plain blocks of tags.
    fn drawing(&self) -> Option<Drawing> {
        None
    }
}

/// The files in `families/FOLDER/console/`. `gateway/console/cabinet.js` says what `drawing.js` exports.
pub struct Drawing {
    pub folder: &'static str,
    /// Each module with its file name. The console imports `drawing.js`.
    pub scripts: &'static [(&'static str, &'static str)],
    /// Rules that follow those of the console.
    pub style: &'static str,
}

/// `ferrule NAME ...`
pub struct Subcommand {
    pub command: Command,
    pub run: fn(&ArgMatches) -> Outcome,
}

/// A family's part of `ferrule scan` and `ferrule monitor`. Each command has the flags of all families, so their
/// names must differ.
pub trait BusTools {
    /// The ids of the flags that name a port. Of those of all families, only one can be given.
    fn port_flags(&self) -> &'static [&'static str];

    /// Those flags in words, for someone who has given none.
    fn port_usage(&self) -> &'static str;

    fn add_scan_flags(&self, command: Command) -> Command;

    fn add_monitor_flags(&self, command: Command) -> Command;

    /// Whether the flags name a bus of this family. Fails if its own flags are faulty.
    fn claims_flags(&self, flags: &ArgMatches) -> Outcome<bool>;

    fn claims_recording(&self, bytes: &[u8]) -> Claim;

    /// A profile for what answers. `nodes` may reach beyond the numbers that the bus has.
    fn scan(&self, flags: &ArgMatches, nodes: &RangeInclusive<u8>) -> Outcome<String>;

    fn monitor(&self, flags: &ArgMatches, output: &mut Output) -> Outcome;

    /// Prints a recording. `path` is for messages.
    fn replay(&self, flags: &ArgMatches, path: &Path, bytes: &[u8]) -> Outcome;
}

/// Whether a recording is a family's own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Claim {
    No,
    /// Its recordings have no sure mark, so it tries those that no other family knows.
    Perhaps,
    Yes,
}
