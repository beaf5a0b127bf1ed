//! Ferrule, a fieldbus gateway. `docs/architecture.md` explains how the parts fit.

mod cli;
mod devices;
mod events;
mod expr;
mod plant;
mod ports;
mod profile;
mod serve;
mod settings;
mod tags;
#[cfg(test)]
mod testing;
mod text;

use std::process::ExitCode;

fn main() -> ExitCode {
    // A half-alive gateway is the worst state. Once the process is gone, the modules' own watchdogs
    // drop the outputs and the service manager starts it again.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    cli::main()
}
