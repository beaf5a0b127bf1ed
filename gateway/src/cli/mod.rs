//! The command line. Results go to standard output; errors and logs go to standard error.

mod buses;
mod check;
mod daemon;
mod demo;
mod init;
mod map;
mod monitor;
mod remote;
mod replace;
mod run;
mod scan;
mod shadow;
mod table;
mod test;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::command::{Outcome, complain, say};
use crate::families::FAMILIES;

/// A fieldbus gateway for 1990s I/O, served over Modbus-TCP and REST
#[derive(Parser)]
#[command(name = "ferrule", version)]
enum General {
    /// Run a built-in plant with all buses simulated
    Demo(demo::Args),
    /// Run a profile
    Run(run::Args),
    /// Validate a profile without touching hardware
    Check(check::Args),
    /// Run scenarios against a profile, with twins on virtual time, or replay a recording
    Test(test::Args),
    /// Print the Modbus map of a profile
    Map(map::Args),
    /// Write a commented starting profile into a folder
    Init { folder: PathBuf },
    /// Print a JSON Schema for profiles, for editors
    Schema,
    #[command(flatten)]
    Remote(remote::Command),
}

// Apart from the others, so that the help lists them last.
#[derive(Subcommand)]
enum Packaging {
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

pub fn main() -> ExitCode {
    match dispatch(&command().get_matches()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            complain(&failure.words);
            ExitCode::from(failure.code)
        }
    }
}

fn command() -> clap::Command {
    let of_families = FAMILIES.iter().filter_map(|family| family.subcommand()).map(|own| own.command);
    let command =
        General::command().subcommands([scan::command(), monitor::command()]).subcommands(of_families);
    Packaging::augment_subcommands(command)
}

fn dispatch(matches: &ArgMatches) -> Outcome {
    let (name, flags) = matches.subcommand().ok_or("name a command")?;
    for own in FAMILIES.iter().filter_map(|family| family.subcommand()) {
        if own.command.get_name() == name {
            return (own.run)(flags);
        }
    }
    match name {
        scan::NAME => scan::main(flags),
        monitor::NAME => monitor::main(flags),
        _ if Packaging::has_subcommand(name) => packaging(Packaging::from_arg_matches(matches)?),
        _ => general(General::from_arg_matches(matches)?),
    }
}

fn general(chosen: General) -> Outcome {
    match chosen {
        General::Demo(args) => demo::main(args),
        General::Run(args) => run::main(args),
        General::Check(args) => check::main(&args),
        General::Test(args) => test::main(&args),
        General::Map(args) => map::main(&args),
        General::Init { folder } => init::main(&folder),
        General::Schema => {
            say(format!("{:#}", crate::profile::schema::profile()));
            Ok(())
        }
        General::Remote(command) => remote::main(command),
    }
}

fn packaging(chosen: Packaging) -> Outcome {
    match chosen {
        Packaging::Completions { shell } => completions(shell),
        Packaging::Manual { folder } => Ok(clap_mangen::generate_to(command(), folder)?),
    }
}

fn completions(shell: clap_complete::Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command(), "ferrule", &mut script);
    say(String::from_utf8(script)?.trim_end());
    Ok(())
}
