//! Finds the family that a `scan` or a `monitor` is meant for.

use clap::{ArgMatches, Command};

use crate::command::Outcome;
use crate::driver::{BusTools, Claim};
use crate::families::FAMILIES;

fn all() -> impl Iterator<Item = &'static dyn BusTools> {
    FAMILIES.iter().filter_map(|family| family.bus_tools())
}

pub(super) fn port_flags() -> Vec<&'static str> {
    all().flat_map(|tools| tools.port_flags()).copied().collect()
}

/// Lets each family add its flags, and allows only one port among them.
pub(super) fn add_flags(mut command: Command, add: impl Fn(&dyn BusTools, Command) -> Command) -> Command {
    for tools in all() {
        command = add(tools, command.next_help_heading(None));
    }
    let ports = port_flags();
    command.mut_args(|flag| match ports.iter().position(|port| flag.get_id() == port) {
        Some(index) => flag.conflicts_with_all(&ports[index + 1..]),
        None => flag,
    })
}

pub(super) fn named_by(flags: &ArgMatches) -> Outcome<&'static dyn BusTools> {
    for tools in all() {
        if tools.claims_flags(flags)? {
            return Ok(tools);
        }
    }
    let usages: Vec<&str> = all().map(|tools| tools.port_usage()).collect();
    Err(format!("name the bus: {}", usages.join(", ")).into())
}

pub(super) fn recorded_in(bytes: &[u8]) -> Option<&'static dyn BusTools> {
    let first = |claim: Claim| all().find(|tools| tools.claims_recording(bytes) == claim);
    first(Claim::Yes).or_else(|| first(Claim::Perhaps))
}
