//! `ferrule qpr`

mod lists;
pub(super) mod rows;
mod run;
mod terminal;

use std::path::PathBuf;

use clap::FromArgMatches;
use interbus::qpr::{Control, Request};

use crate::command::Outcome;
use crate::driver::Subcommand;

#[derive(clap::Subcommand)]
enum Command {
    /// Check an operation list
    Check(lists::Args),
    /// Print each network of a list as a readable line
    Explain(lists::Args),
    /// Turn the text of `explain` back into a list
    Compile(lists::CompileArgs),
    /// Run a list on virtual time through the rows of a CSV file, and check what they expect
    Run {
        #[command(flatten)]
        list: lists::Args,
        /// Its header names inputs as tags do: i1, from_bm1, target, bus_active. It may also name time, and outputs
        #[arg(long, value_name = "FILE.csv")]
        inputs: PathBuf,
    },
    /// Read the status of a real module
    Status(terminal::Port),
    /// Print the list of a real module
    Backup {
        #[command(flatten)]
        port: terminal::Port,
        /// Write it to this new file instead
        file: Option<PathBuf>,
    },
    /// Send a list to a real module, which stops its logic
    Load {
        #[command(flatten)]
        port: terminal::Port,
        list: PathBuf,
        /// Start it afterwards, cold
        #[arg(long)]
        start: bool,
    },
    /// Halt the logic of a real module
    Stop(terminal::Port),
    /// Start the logic of a real module where it was stopped
    Start {
        #[command(flatten)]
        port: terminal::Port,
        /// Clear markers, timers and counters first
        #[arg(long)]
        cold: bool,
    },
}

pub(super) fn subcommand() -> Subcommand {
    let command = <Command as clap::Subcommand>::augment_subcommands(clap::Command::new("qpr"))
        .about("Tools for the Modicon QPR")
        .subcommand_required(true)
        .arg_required_else_help(true);
    Subcommand { command, run: |matches| main(Command::from_arg_matches(matches)?) }
}

fn main(command: Command) -> Outcome {
    match command {
        Command::Check(args) => lists::check(&args),
        Command::Explain(args) => lists::explain(&args),
        Command::Compile(args) => lists::compile(&args),
        Command::Run { list, inputs } => run::main(&list, &inputs),
        Command::Status(port) => port.report(Request::Status),
        Command::Backup { port, file } => port.backup(file.as_deref()),
        Command::Load { port, list, start } => port.load(lists::read(&list)?, start),
        Command::Stop(port) => port.report(Request::Control(Control::Stop)),
        Command::Start { port, cold } => {
            port.report(Request::Control(if cold { Control::ColdStart } else { Control::WarmStart }))
        }
    }
}
