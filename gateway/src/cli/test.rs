//! `ferrule test`

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use model::words::printable;
use model::{Mode, Timestamp};
use reader::{Faulty, Source};

use crate::command::{Failure, Outcome, complain, say};
use crate::profile::{self, Loaded};
use crate::scenario::junit::{self, Case, Verdict};
use crate::scenario::{Bench, Scenario, elapsed, play};

#[derive(clap::Args)]
pub struct Args {
    /// A YAML file, or a folder of them
    profile: PathBuf,
    /// YAML files with `steps`, or folders of them
    #[arg(value_name = "SCENARIO", required = true)]
    scenarios: Vec<PathBuf>,
    /// Also write the results to this file, as JUnit's XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

pub(super) fn main(args: &Args) -> Outcome {
    let mut cases = Vec::new();
    let outcome = run_scenarios(args, &mut cases);
    if let Err(failure) = &outcome {
        let verdict = Verdict::Faulty(failure.words.clone());
        cases.push(Case { name: args.profile.display().to_string(), took: Duration::ZERO, verdict });
    }
    // Also after an error, or a CI would show the report of the run before.
    if let Some(path) = &args.junit {
        std::fs::write(path, junit::report(&args.profile.display().to_string(), &cases))
            .map_err(|error| Failure::at(path.display(), format!("cannot write it: {error}")))?;
    }
    outcome?;
    match cases.iter().filter(|case| matches!(case.verdict, Verdict::Failed(_) | Verdict::Faulty(_))).count()
    {
        0 => Ok(()),
        failed => Err(format!("{failed} of {} have failed", cases.len()).into()),
    }
}

fn run_scenarios(args: &Args, cases: &mut Vec<Case>) -> Outcome {
    let source = Source::read(&args.profile).map_err(Failure::faulty)?;
    let load = || profile::load(&source, Mode::Tested).map_err(Failure::faulty);
    for warning in load()?.warnings {
        complain(warning);
    }
    let paths: Result<Vec<Vec<PathBuf>>, Faulty> =
        args.scenarios.iter().map(|path| Source::list(path)).collect();
    for path in paths.map_err(Failure::faulty)?.concat() {
        let (name, began) = (path.display().to_string(), Instant::now());
        let verdict = match run_scenario(&path, load()?) {
            Ok(time) => {
                say(printable(&format!("{name}: ok, after {} of virtual time", elapsed(time))));
                Verdict::Passed
            }
            Err(verdict) => verdict,
        };
        if let Verdict::Failed(words) | Verdict::Faulty(words) = &verdict {
            say(words);
        }
        cases.push(Case { name, took: began.elapsed(), verdict });
    }
    Ok(())
}

/// Returns how much virtual time it has taken.
fn run_scenario(path: &Path, loaded: Loaded) -> Result<Duration, Verdict> {
    let scenario = Source::read(path).and_then(|source| Scenario::read(&source, &loaded.plan));
    let scenario = scenario.map_err(|faulty| Verdict::Faulty(faulty.to_string()))?;
    let not_started = |words: String| Verdict::Failed(Failure::at(path.display(), words).words);
    let mut bench = Bench::start(loaded, Timestamp::from_millis(0)).map_err(not_started)?;
    bench.await_devices().map_err(not_started)?;
    play(&scenario, &mut bench).map_err(|problem| Verdict::Failed(problem.to_string()))?;
    Ok(bench.elapsed())
}
