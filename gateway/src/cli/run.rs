//! `ferrule run`

use std::path::PathBuf;

use super::daemon::{self, Flags, Job};
use crate::command::Outcome;

#[derive(clap::Args)]
pub struct Args {
    /// A YAML file, or a folder of them
    profile: PathBuf,
    /// Swap every bus for an in-process wire with twins on it
    #[arg(long)]
    simulate: bool,
    #[command(flatten)]
    flags: Flags,
}

pub(super) fn main(args: Args) -> Outcome {
    daemon::run(&args.flags, Job::Profile { path: args.profile, simulate: args.simulate }, |_| {})
}
