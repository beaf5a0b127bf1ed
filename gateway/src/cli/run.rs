//! `ferrule run`

use std::path::{Path, PathBuf};

use model::Mode;
use reader::{Faulty, Source};

use super::daemon::{self, Flags, Job};
use crate::command::Outcome;
use crate::profile::{self, Depth};

/// A plant with more tags is left to `ferrule check`, as the search needs a second copy of its plan.
const MOST_SEARCHED: usize = 5000;

#[derive(clap::Args)]
pub struct Args {
    /// A YAML file, or a folder of them
    profile: PathBuf,
    /// Swap every bus for an in-process wire with twins on it
    #[arg(long)]
    simulate: bool,
    /// Send nothing, and compare the linked outputs with those of the old master
    #[arg(long = "shadow", id = "compares", conflicts_with = "simulate")]
    is_shadow: bool,
    #[command(flatten)]
    shadow: super::shadow::Flags,
    #[command(flatten)]
    flags: Flags,
}

pub(super) fn main(args: Args) -> Outcome {
    let Args { profile: path, simulate, is_shadow, shadow, flags } = args;
    let mode = if is_shadow { Mode::Shadow(shadow.tolerance()) } else { Mode::simulated_if(simulate) };
    daemon::run(&flags, Job::Profile { path: path.clone(), mode }, |serving| {
        if serving.plant.live().plan.catalog.len() <= MOST_SEARCHED {
            // A profile that is faulty has been reported by now.
            tokio::task::spawn_blocking(move || log_unwritten_inputs(&path, mode));
        }
    })
}

/// Logs the warnings that would take too long at each reload.
fn log_unwritten_inputs(path: &Path, mode: Mode) -> Result<(), Faulty> {
    let source = Source::read(path)?;
    let logged = profile::load(&source, mode)?.warnings;
    for warning in profile::examine(&source, mode, Depth::Start)?.warnings {
        if !logged.contains(&warning) {
            tracing::warn!("profile: {warning}");
        }
    }
    crate::memory::release();
    Ok(())
}
