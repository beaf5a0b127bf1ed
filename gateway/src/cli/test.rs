//! `ferrule test`

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use model::words::printable;
use model::{Mode, Timestamp};
use reader::{Faulty, Source};
use serde_json::json;

use super::shadow;
use crate::command::{Failure, Outcome, complain, say};
use crate::profile::{self, Loaded};
use crate::runtime::{Agreement, ShadowView};
use crate::scenario::junit::{self, Case, Verdict};
use crate::scenario::{Bench, Replay, Scenario, elapsed, play};

#[derive(clap::Args)]
pub struct Args {
    /// A YAML file, or a folder of them
    profile: PathBuf,
    /// YAML files with `steps`, or folders of them
    #[arg(value_name = "SCENARIO", required_unless_present = "compares")]
    scenarios: Vec<PathBuf>,
    /// Compare the linked outputs with the old master's, in this recording of a bus. Give it once for each bus
    #[arg(long = "replay", id = "compares", value_name = "BUS=FILE", value_parser = bus_and_file)]
    recordings: Vec<(String, PathBuf)>,
    #[command(flatten)]
    shadow: shadow::Flags,
    /// Also write the results to this file, as JUnit's XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

fn bus_and_file(text: &str) -> Result<(String, PathBuf), &'static str> {
    let (bus, file) =
        text.split_once('=').ok_or("expected the bus's name and a file, such as can=old.log")?;
    Ok((bus.to_owned(), file.into()))
}

pub(super) fn main(args: &Args) -> Outcome {
    let mut cases = Vec::new();
    let outcome = run(args, &mut cases);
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

fn run(args: &Args, cases: &mut Vec<Case>) -> Outcome {
    let mode = if args.recordings.is_empty() { Mode::Tested } else { Mode::Shadow(args.shadow.tolerance()) };
    let source = Source::read(&args.profile).map_err(Failure::faulty)?;
    let load = || profile::load(&source, mode).map_err(Failure::faulty);
    let loaded = load()?;
    for warning in &loaded.warnings {
        complain(warning);
    }
    let paths: Result<Vec<Vec<PathBuf>>, Faulty> =
        args.scenarios.iter().map(|path| Source::list(path)).collect();
    let paths = paths.map_err(Failure::faulty)?.concat();
    if mode != Mode::Tested {
        return replay(loaded, &args.recordings, &paths, cases);
    }
    for path in paths {
        let (began, loaded) = (Instant::now(), load()?);
        let outcome = read(&path, &loaded).and_then(|scenario| {
            let not_started = |words: String| Verdict::Failed(Failure::at(path.display(), words).words);
            let mut bench = Bench::start(loaded, Timestamp::from_millis(0)).map_err(not_started)?;
            bench.await_devices().map_err(not_started)?;
            take_steps(&scenario, &mut bench)
        });
        cases.push(conclude(&path, outcome, began));
    }
    Ok(())
}

fn read(path: &Path, loaded: &Loaded) -> Result<Scenario, Verdict> {
    let scenario = Source::read(path).and_then(|source| Scenario::read(&source, &loaded.plan));
    scenario.map_err(|faulty| Verdict::Faulty(faulty.to_string()))
}

/// Returns how much virtual time they have taken.
fn take_steps(scenario: &Scenario, bench: &mut Bench) -> Result<Duration, Verdict> {
    play(scenario, bench).map_err(|problem| Verdict::Failed(problem.to_string()))?;
    Ok(bench.elapsed())
}

fn conclude(path: &Path, outcome: Result<Duration, Verdict>, began: Instant) -> Case {
    let name = path.display().to_string();
    match &outcome {
        Ok(time) => _ = say(printable(&format!("{name}: ok, after {} of virtual time", elapsed(*time)))),
        Err(Verdict::Failed(words) | Verdict::Faulty(words)) => complain(words),
        Err(_) => {}
    }
    Case { name, took: began.elapsed(), verdict: outcome.err().unwrap_or(Verdict::Passed) }
}

/// A scenario runs beside the recordings, and stands for the clients that are not in them.
fn replay(
    loaded: Loaded,
    recordings: &[(String, PathBuf)],
    scenarios: &[PathBuf],
    cases: &mut Vec<Case>,
) -> Outcome {
    if scenarios.len() > 1 {
        return Err("a replay takes at most one scenario".into());
    }
    let replay = Replay::read(&loaded, recordings.iter().map(|(bus, path)| (bus.as_str(), path.as_path())))?;
    let (began, scenario) = (Instant::now(), scenarios.first().map(|path| (path, read(path, &loaded))));
    let mut bench = Bench::start(replay.plug_into(loaded), replay.began_at)?;
    bench.end_comparison_after(replay.length);
    if let Some((path, scenario)) = scenario {
        let outcome = scenario.and_then(|scenario| take_steps(&scenario, &mut bench));
        let has_failed = outcome.is_err();
        cases.push(conclude(path, outcome, began));
        if has_failed {
            return Ok(());
        }
    }
    judge(&bench.finish_comparison()?, cases)
}

fn judge(findings: &ShadowView, cases: &mut Vec<Case>) -> Outcome {
    say(shadow::report(&json!(findings)));
    for output in &findings.outputs {
        let remark = || shadow::remark(&json!(output)).unwrap_or_default();
        let verdict = match output.verdict {
            Agreement::Agrees => Verdict::Passed,
            Agreement::Differs => Verdict::Failed(remark()),
            Agreement::NotExercised => Verdict::Skipped("not exercised".to_owned()),
            Agreement::NotCompared => Verdict::Skipped(remark()),
        };
        cases.push(Case { name: output.name.clone(), took: Duration::ZERO, verdict });
    }
    if findings.outputs.iter().all(|output| output.verdict == Agreement::NotCompared) {
        return Err("no output could be compared, so this replay proves nothing".into());
    }
    Ok(())
}
