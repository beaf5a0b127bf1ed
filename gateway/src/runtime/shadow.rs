//! What a shadow run has found, as clients are told it.

use engine::{Difference, Engine, Findings};
use model::{Now, Plan, Refusal, Shown, TagId, Timestamp, Value, Why};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Shadow)]
pub struct ShadowView {
    /// When the running revision began. A reload starts the comparison anew.
    #[schema(value_type = String, format = DateTime)]
    pub since: Timestamp,
    pub tolerance_seconds: f64,
    pub outputs: Vec<ComparedOutput>,
    /// The outputs that the old master has switched on, and that no link drives.
    pub unlinked: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
pub enum Agreement {
    #[serde(rename = "agrees")]
    Agrees,
    #[serde(rename = "differs")]
    Differs,
    #[serde(rename = "not exercised")]
    NotExercised,
    #[serde(rename = "not compared")]
    NotCompared,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct ComparedOutput {
    /// As its link names it.
    pub name: String,
    pub source: String,
    pub verdict: Agreement,
    /// How often the old master has changed it, and how often the new logic would have.
    pub old_changes: u64,
    pub new_changes: u64,
    /// For how long both values were known.
    pub compared_seconds: f64,
    /// Those that have lasted longer than the tolerance, with their time together and that of the longest.
    pub differences: u64,
    pub differed_seconds: f64,
    pub longest_seconds: f64,
    pub brief_differences: u64,
    pub differs_now: bool,
    /// Why it cannot be compared now.
    pub reason: Option<String>,
    pub first: Option<FirstDifference>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct FirstDifference {
    #[schema(value_type = String, format = DateTime)]
    pub timestamp: Timestamp,
    /// From `since`.
    pub after_seconds: f64,
    #[schema(value_type = Value)]
    pub old: Shown,
    #[schema(value_type = Value)]
    pub new: Shown,
    /// Why Ferrule would have held it safe.
    pub held: Option<String>,
    pub inputs: Vec<InputAtDifference>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct InputAtDifference {
    pub name: String,
    #[schema(value_type = Value)]
    pub value: Option<Shown>,
    pub quality: &'static str,
}

pub(super) fn view(engine: &Engine, since: Timestamp, now: Now) -> Result<ShadowView, Refusal> {
    let plan = engine.plan();
    let tolerance = plan.mode.tolerance().ok_or_else(|| {
        Why::NotFound.because(
            "this gateway drives its outputs itself; `ferrule run PROFILE --shadow` starts one that compares",
        )
    })?;
    let outputs = engine
        .findings(now.instant)
        .into_iter()
        .filter_map(|(tag, findings)| output(plan, tag, findings, since));
    Ok(ShadowView {
        since,
        tolerance_seconds: tolerance.time.as_secs_f64(),
        outputs: outputs.collect(),
        unlinked: engine.unlinked().map(|tag| plan.name(tag).to_owned()).collect(),
    })
}

fn output(plan: &Plan, tag: TagId, findings: Findings, since: Timestamp) -> Option<ComparedOutput> {
    let link = plan.rule(tag).link.as_ref()?;
    let named = if link.bit.is_some() { tag } else { link.destination };
    let verdict = match findings {
        Findings { differences: 1.., .. } => Agreement::Differs,
        Findings { compared, .. } if compared.is_zero() => Agreement::NotCompared,
        Findings { old_changes: 0, .. } | Findings { new_changes: 0, .. } => Agreement::NotExercised,
        _ => Agreement::Agrees,
    };
    Some(ComparedOutput {
        name: plan.name(named).to_owned(),
        source: plan.name(link.source).to_owned(),
        verdict,
        old_changes: findings.old_changes,
        new_changes: findings.new_changes,
        compared_seconds: findings.compared.as_secs_f64(),
        differences: findings.differences,
        differed_seconds: findings.differed.as_secs_f64(),
        longest_seconds: findings.longest.as_secs_f64(),
        brief_differences: findings.brief,
        differs_now: findings.differs_now,
        reason: findings.unknown,
        first: findings.first.map(|first| difference(plan, [tag, named], first, since)),
    })
}

fn difference(plan: &Plan, [tag, named]: [TagId; 2], first: Difference, since: Timestamp) -> FirstDifference {
    let shown = |value: Value| match plan.shown_by(named, &value) {
        Some(scaled) => Shown(plan.kind(named), scaled),
        None => Shown(plan.kind(tag), value),
    };
    let inputs = first.inputs.into_iter().map(|(input, sample)| InputAtDifference {
        name: plan.name(input).to_owned(),
        value: sample.value.map(|value| Shown(plan.kind(input), value)),
        quality: sample.quality.name(),
    });
    FirstDifference {
        timestamp: first.at,
        after_seconds: first.at.millis().saturating_sub(since.millis()) as f64 / 1000.0,
        old: shown(first.old),
        new: shown(first.new),
        held: first.held.map(|hold| hold.to_string()),
        inputs: inputs.collect(),
    }
}
