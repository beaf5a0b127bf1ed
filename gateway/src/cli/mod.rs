//! The command line. Results go to standard output; errors and logs go to standard error.

pub mod can;
mod check;
mod daemon;
mod demo;
mod init;
mod map;
mod monitor;
pub mod pnet;
mod polling;
mod port;
pub mod qpr;
mod remote;
mod run;
mod scan;
mod table;

use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

/// A fieldbus gateway for 1990s I/O, served over Modbus-TCP and REST
#[derive(Parser)]
#[command(name = "ferrule", version)]
enum Command {
    /// Run a built-in plant with all buses simulated
    Demo(demo::Args),
    /// Run a profile
    Run(run::Args),
    /// Validate a profile without touching hardware
    Check(check::Args),
    /// Print the Modbus map of a profile
    Map(map::Args),
    /// Write a commented starting profile into a folder
    Init { folder: std::path::PathBuf },
    /// Print a JSON Schema for profiles, for editors
    Schema,
    #[command(flatten)]
    Remote(remote::Command),
    /// Find the devices on a bus with read commands, and print a profile for them
    Scan(scan::Args),
    /// Decode the traffic on a bus, without sending
    Monitor(monitor::Args),
    /// Tools for P-NET
    #[command(subcommand)]
    Pnet(pnet::Command),
    /// Tools for the Modicon QPR
    #[command(subcommand)]
    Qpr(qpr::Command),
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    #[command(hide = true)]
    Manual { folder: std::path::PathBuf },
}

/// Why a command has failed, in words that are ready to print.
#[derive(Debug)]
struct Failure {
    words: String,
    code: u8,
}

impl<T: Display> From<T> for Failure {
    fn from(cause: T) -> Self {
        Self { words: format!("error: {}", model::words::printable(&cause.to_string())), code: 1 }
    }
}

impl Failure {
    fn at(place: impl Display, cause: impl Display) -> Self {
        Self { words: model::words::printable(&format!("{place}: error: {cause}")), code: 1 }
    }

    /// Each problem is a line that starts with its place.
    fn faulty(faulty: reader::Faulty) -> Self {
        Self { words: faulty.to_string(), code: 1 }
    }
}

type Outcome<T = ()> = Result<T, Failure>;

pub fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Demo(args) => demo::main(args),
        Command::Run(args) => run::main(args),
        Command::Check(args) => check::main(&args),
        Command::Map(args) => map::main(&args),
        Command::Init { folder } => init::main(&folder),
        Command::Schema => {
            say(format!("{:#}", crate::profile::schema::profile()));
            Ok(())
        }
        Command::Remote(command) => remote::main(command),
        Command::Scan(args) => scan::main(&args),
        Command::Monitor(args) => monitor::main(&args),
        Command::Pnet(command) => pnet::main(command),
        Command::Qpr(command) => qpr::main(command),
        Command::Completions { shell } => completions(shell),
        Command::Manual { folder } => {
            clap_mangen::generate_to(Command::command(), folder).map_err(Failure::from)
        }
    };
    outcome.map_or_else(
        |failure| {
            complain(&failure.words);
            ExitCode::from(failure.code)
        },
        |()| ExitCode::SUCCESS,
    )
}

fn completions(shell: clap_complete::Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "ferrule", &mut script);
    say(String::from_utf8(script)?.trim_end());
    Ok(())
}

/// A text file as people save it.
fn read(path: &std::path::Path, limit: usize) -> Outcome<String> {
    read_bytes(path, limit).map(|bytes| reader::text::decode(&bytes))
}

fn read_bytes(path: &std::path::Path, limit: usize) -> Outcome<Vec<u8>> {
    reader::text::read_limited(path, limit)
        .map_err(|error| Failure::at(path.display(), format!("cannot read it: {error}")))
}

/// Prints a result. Unlike `println!` it survives a reader that has gone, and then returns false.
fn say(text: impl Display) -> bool {
    writeln!(std::io::stdout(), "{text}").is_ok()
}

fn complain(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}
