//! `ferrule scan` and `ferrule monitor` on CAN.

mod flags;
pub(super) mod log;
mod monitor;
mod scan;

use std::ops::RangeInclusive;
use std::path::Path;

use clap::{ArgMatches, Args, Command, FromArgMatches};

use self::flags::{CanFlags, CanScanFlags};
use crate::command::Outcome;
use crate::command::monitor::Output;
use crate::command::scan::up_to;
use crate::driver::{BusTools, Claim};

const NO_PORT: &str = "name the bus with --socketcan INTERFACE or --slcan PORT";

pub(super) struct CanTools;

impl BusTools for CanTools {
    fn port_flags(&self) -> &'static [&'static str] {
        &["socketcan", "slcan"]
    }

    fn port_usage(&self) -> &'static str {
        "--socketcan INTERFACE or --slcan PORT for CAN"
    }

    fn add_scan_flags(&self, command: Command) -> Command {
        CanScanFlags::augment_args(command)
    }

    fn add_monitor_flags(&self, command: Command) -> Command {
        CanFlags::augment_args(command)
    }

    fn claims_flags(&self, flags: &ArgMatches) -> Outcome<bool> {
        Ok(CanFlags::from_arg_matches(flags)?.settings(flags, true)?.is_some())
    }

    fn claims_recording(&self, bytes: &[u8]) -> Claim {
        if log::is_one(bytes) { Claim::Yes } else { Claim::No }
    }

    fn scan(&self, flags: &ArgMatches, nodes: &RangeInclusive<u8>) -> Outcome<String> {
        let CanScanFlags { beside_master, can } = CanScanFlags::from_arg_matches(flags)?;
        let settings = can.settings(flags, false)?.ok_or(NO_PORT)?;
        scan::profile(&settings, can.bitrate, up_to(br2003::NodeNumber::MAX, nodes), beside_master)
    }

    fn monitor(&self, flags: &ArgMatches, output: &mut Output) -> Outcome {
        let settings = CanFlags::from_arg_matches(flags)?.settings(flags, true)?.ok_or(NO_PORT)?;
        monitor::live(&settings, output)
    }

    fn replay(&self, _: &ArgMatches, path: &Path, bytes: &[u8]) -> Outcome {
        monitor::replay(path, bytes)
    }
}
