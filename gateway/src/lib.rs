//! Ferrule, a fieldbus gateway. `docs/architecture.md` explains how the parts fit.
//!
//! This is a library only so that the fuzz targets can link it. It has no public interface.

mod cli;
mod clock;
mod command;
mod driver;
mod events;
mod families;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod local_time;
mod memory;
mod metrics;
mod panics;
mod ports;
mod profile;
mod recorder;
mod runtime;
mod scenario;
mod serve;
mod settings;
#[cfg(test)]
mod simulation;
mod systemd;
#[cfg(test)]
mod testing;
mod tls;

use std::process::ExitCode;

#[doc(hidden)]
pub fn main() -> ExitCode {
    panics::end_the_process();
    memory::keep_large_blocks_apart();
    cli::main()
}
