//! `ferrule qpr check` and `explain`

use std::path::{Path, PathBuf};

use interbus::qpr::{ListError, Program, VARIANTS, Variant};
use model::words::alternatives;

use crate::command::{self, Failure, Outcome, complain, say};

const LARGEST_LIST: usize = 1 << 20;

#[derive(clap::Args)]
pub struct Args {
    /// An operation list
    list: PathBuf,
    /// QPR330, QPR346-00, -10, -20 or -21 [default: the first that takes the list]
    #[arg(long = "type", value_name = "TYPE", value_parser = variant)]
    variant: Option<&'static Variant>,
}

fn variant(name: &str) -> Result<&'static Variant, String> {
    Variant::named(name)
        .ok_or_else(|| model::words::hint(name, &VARIANTS.each_ref().map(|variant| variant.name)))
}

pub(super) fn read(path: &Path) -> Outcome<String> {
    command::read(path, LARGEST_LIST)
}

impl Args {
    /// The program as the first of the variants reads it. Prints the remarks on the way.
    pub(super) fn load(&self) -> Outcome<(Program, Vec<&'static Variant>)> {
        let (text, path) = (read(&self.list)?, self.list.display());
        let fail = |error: ListError| Failure::at(format!("{path}:{}:{}", error.line, error.column), error);
        let variants = self
            .variant
            .map_or_else(|| Program::variants(&text), |variant| Ok(vec![variant]))
            .map_err(fail)?;
        let (program, remarks) = Program::parse(&text, variants[0]).map_err(fail)?;
        for remark in &remarks {
            complain(format!("{path}:{}:{}: warning: {}", remark.line, remark.column, remark.words));
        }
        if let Some(other) = variants
            .iter()
            .find(|other| Program::parse(&text, other).is_ok_and(|(theirs, _)| theirs != program))
        {
            let (first, other) = (variants[0].name, other.name);
            complain(format!(
                "{path}: warning: read as for a {first}; on a {other}, C5 to C8 count both ways; choose with --type"
            ));
        }
        Ok((program, variants))
    }
}

pub(super) fn check(args: &Args) -> Outcome {
    let (program, variants) = args.load()?;
    let names = alternatives(&variants.iter().map(|variant| variant.name).collect::<Vec<_>>());
    say(format!(
        "{}: ok for a {names} (PI{}, networks: {})",
        args.list.display(),
        program.identifier,
        program.networks.len()
    ));
    Ok(())
}

pub(super) fn explain(args: &Args) -> Outcome {
    let (program, variants) = args.load()?;
    let fault = if variants[0].has_bus {
        format!(" On a bus fault {}.", program.on_bus_fault.words())
    } else {
        String::new()
    };
    let stop = if program.keeps_outputs_at_stop { "are kept" } else { "go off" };
    say(format!("; Program {}.{fault} At a stop the outputs {stop}.", program.identifier));
    for (index, network) in program.networks.iter().enumerate() {
        let overridden = program
            .overrider(index)
            .map(|later| format!("  ; N{} has no effect: N{} overrides it", index + 1, later + 1));
        say(format!("{network}{}", overridden.unwrap_or_default()));
    }
    Ok(())
}
