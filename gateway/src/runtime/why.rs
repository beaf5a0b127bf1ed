//! The chain of reasons behind a tag, all from one moment.

use std::collections::HashSet;
use std::sync::Arc;

use engine::Engine;
use model::{Plan, Refusal, Sample, TagId, Why};

/// It is put together on the field thread.
const LONGEST: usize = 200;

pub struct Reason {
    /// How many steps it lies behind the tag that was asked about.
    pub depth: usize,
    pub tag: TagId,
    pub sample: Sample,
    pub rule: &'static str,
    pub words: String,
}

pub struct Chain {
    pub plan: Arc<Plan>,
    /// Each is followed by those behind it. A tag that comes again is not followed again.
    pub reasons: Vec<Reason>,
    pub is_cut: bool,
}

pub(super) fn chain(engine: &Engine, plan: &Arc<Plan>, tag: TagId) -> Result<Chain, Refusal> {
    let (name, plan) = (plan.name(tag), engine.plan().clone());
    let tag = plan
        .catalog
        .find(name)
        .ok_or_else(|| Why::NotFound.because(format!("{name} has just been removed from the profile")))?;
    let (mut ahead, mut seen, mut reasons) = (vec![(0, tag)], HashSet::new(), Vec::new());
    while reasons.len() < LONGEST
        && let Some((depth, tag)) = ahead.pop()
    {
        let (explanation, sample) = (engine.explain(tag), engine.samples()[tag.index()].clone());
        let mut words = explanation.words;
        if seen.insert(tag) {
            ahead.extend(explanation.behind.into_iter().rev().map(|behind| (depth + 1, behind)));
        } else if !explanation.behind.is_empty() {
            words = "as above".to_owned();
        }
        reasons.push(Reason { depth, tag, sample, rule: explanation.rule, words });
    }
    Ok(Chain { plan, reasons, is_cut: !ahead.is_empty() })
}
