//! `ferrule check`

use std::path::{Path, PathBuf};

use model::{Mode, Role};
use reader::Source;

use crate::command::{Failure, Outcome, complain, say};
use crate::profile::{self, Depth, Loaded};

#[derive(clap::Args)]
pub struct Args {
    /// A YAML file, or a folder of them
    profile: PathBuf,
    /// Check it for a simulated run
    #[arg(long)]
    simulate: bool,
}

pub(super) fn main(args: &Args) -> Outcome {
    let Loaded { plan, notes, .. } = load(&args.profile, Mode::simulated_if(args.simulate), Depth::Check)?;
    for note in &notes {
        say(model::words::printable(note));
    }
    let buses = plan.buses.iter().filter(|bus| bus.protocol.is_some()).count();
    let devices = plan.devices.iter().filter(|device| device.role != Role::Twin).count();
    let (tags, units) = (plan.catalog.len(), plan.modbus.units.len());
    say(format!(
        "{}: ok (buses: {buses}, devices: {devices}, tags: {tags}, Modbus units: {units})",
        args.profile.display()
    ));
    Ok(())
}

/// Prints the warnings on the way.
pub(super) fn load(path: &Path, mode: Mode, depth: Depth) -> Outcome<Loaded> {
    let loaded = Source::read(path)
        .and_then(|source| profile::examine(&source, mode, depth))
        .map_err(Failure::faulty)?;
    for warning in &loaded.warnings {
        complain(warning);
    }
    Ok(loaded)
}
