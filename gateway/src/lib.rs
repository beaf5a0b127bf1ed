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
mod memory;
mod metrics;
mod ports;
mod profile;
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
    // A half-alive gateway is the worst state. Once the process is gone, the modules' own watchdogs
    // drop the outputs and the service manager starts it again.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        // A loader shares nothing with the plant, so its panic only refuses that profile.
        if !profile::is_loading() {
            std::process::abort();
        }
    }));
    memory::keep_large_blocks_apart();
    cli::main()
}
