//! Takes a plant through the steps of a scenario.

use std::sync::Arc;
use std::time::Duration;

use model::words::quoted;
use model::{Change, Refusal, TagId, Value, Write};
use reader::Problem;
use wildmatch::WildMatch;

use super::expectation::Expectation;
use super::modbus::Block;
use super::steps::{Action, Request, Scenario};
use super::{Bench, elapsed};
use crate::runtime::{Command, Handle};

const ORIGIN: &str = "the scenario";
/// Totals and filters are shown anew about so often in a whole scenario, and at least so often in each wait.
const SHOWINGS: u32 = 200_000;
const SHOWINGS_OF_A_WAIT: u32 = 100;
/// This part at the end of each wait runs at the real pace.
const LAST_PART: u32 = 1000;

/// Stops at the first step that fails.
pub fn play(scenario: &Scenario, bench: &mut Bench) -> Result<(), Problem> {
    let stride = scenario.length() / SHOWINGS;
    for step in &scenario.steps {
        act(&step.action, bench, stride).map_err(|words| Problem {
            at: step.at.clone(),
            is_error: true,
            message: format!("at {}: {words}", elapsed(bench.elapsed())),
        })?;
    }
    Ok(())
}

fn act(action: &Action, bench: &mut Bench, stride: Duration) -> Result<(), String> {
    let plant = bench.handle();
    match *action {
        Action::Wait(time) => _ = wait(bench, time, stride, || false),
        Action::Expect(ref expectations, within, lasting) => {
            expect(bench, expectations, [within, lasting], stride)?
        }
        Action::ExpectModbus(ref blocks) => {
            for block in blocks {
                bench.ask(block.compare(plant.clone()))??;
            }
        }
        Action::ExpectAlarms(ref wanted) => {
            let mut found = bench.ask(alarms(&plant))??;
            found.sort();
            if found != *wanted {
                return Err(format!(
                    "expected the alarms [{}], found [{}]",
                    wanted.join(", "),
                    found.join(", ")
                ));
            }
        }
        Action::Ask(ref request, is_to_be_refused) => {
            if let Request::Modbus(blocks, Some(period)) = request {
                bench.repeat(blocks[0].unit, blocks.iter().map(Block::write).collect(), *period);
            }
            match (bench.ask(ask(request, &plant))?, is_to_be_refused) {
                (Err(refusal), false) => {
                    return Err(format!("expected this to be accepted, but it was refused: {refusal}"));
                }
                (Ok(()), true) => return Err("expected this to be refused, but it was accepted".to_owned()),
                _ => {}
            }
        }
        Action::Silence(unit) => bench.silence(unit),
    }
    Ok(())
}

/// Lets `time` pass, or less if `is_done`, which it then returns.
fn wait(bench: &mut Bench, time: Duration, stride: Duration, mut is_done: impl FnMut() -> bool) -> bool {
    let end = bench.instant() + time;
    for (until, stride) in
        [(end - time / LAST_PART, stride.min(time / SHOWINGS_OF_A_WAIT)), (end, Duration::ZERO)]
    {
        bench.set_stride(stride);
        if bench.run_until(until, &mut is_done) {
            break;
        }
    }
    bench.set_stride(Duration::ZERO);
    is_done()
}

fn expect(
    bench: &mut Bench,
    expectations: &[Expectation],
    [within, lasting]: [Duration; 2],
    stride: Duration,
) -> Result<(), String> {
    let live = bench.handle().live();
    let complaints = || -> Vec<String> {
        let complaint = |expectation: &Expectation| {
            let sample = live.store.read(|samples| samples[expectation.tag.index()].clone());
            (!expectation.is_met(&sample)).then(|| expectation.complaint(&live.plan, &sample))
        };
        expectations.iter().filter_map(complaint).collect()
    };
    let are_met =
        || live.store.read(|samples| expectations.iter().all(|one| one.is_met(&samples[one.tag.index()])));
    let mut found = Vec::new();
    if !wait(bench, within, stride, are_met) {
        found = complaints();
    } else if !lasting.is_zero() {
        wait(bench, lasting, stride, || {
            if found.is_empty() && !are_met() {
                found = complaints();
            }
            !found.is_empty()
        });
    }
    if found.is_empty() { Ok(()) } else { Err(found.join("; ")) }
}

async fn alarms(plant: &Handle) -> Result<Vec<String>, String> {
    Ok(plant.status().await.map_err(words)?.alarms.into_iter().map(|alarm| alarm.name).collect())
}

fn words(refusal: Refusal) -> String {
    refusal.message
}

/// `Err` is a refusal.
async fn ask(request: &Request, plant: &Handle) -> Result<(), String> {
    let (plan, origin) = (plant.live().plan.clone(), Arc::<str>::from(ORIGIN));
    let write = |values: &[(TagId, Value)]| {
        let changes = values.iter().map(|(tag, value)| (*tag, Change::To(value.clone()))).collect();
        Write { plan: plan.clone(), changes, origin: Some(origin.clone()), unit: None }
    };
    match request {
        Request::Set(values) => plant.write(write(values)).await.map_err(words)?,
        Request::Force(values) => plant.force(write(values), None).await.map_err(words)?,
        Request::Unforce(name) => plant.unforce(name.clone(), origin).await.map_err(words)?,
        Request::Release(glob) => _ = plant.release(glob.clone(), origin).await.map_err(words)?,
        Request::Acknowledge(glob) => {
            let mut names = alarms(plant).await?;
            names.retain(|name| WildMatch::new(glob).matches(name));
            if names.is_empty() {
                return Err(format!("no alarm {} stands", quoted(glob)));
            }
            for name in names {
                // It may have ended with one before it.
                let _ = plant.acknowledge(name, origin.clone()).await;
            }
        }
        Request::Load(counts) => {
            for &(tag, value) in counts {
                plant.load(plan.name(tag).to_owned(), value, origin.clone()).await.map_err(words)?;
            }
        }
        Request::Command { device, name, arguments } => {
            let command =
                Command { device: device.clone(), name: name.clone(), arguments: arguments.clone(), origin };
            plant.command(command).await.map_err(words)?;
        }
        Request::Modbus(blocks, _) => {
            for block in blocks {
                block.write().send(plant.clone()).await?;
            }
        }
    }
    Ok(())
}
