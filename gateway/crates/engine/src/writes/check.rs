//! Whether a write or a force may go ahead, and which tags take it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use model::registers::{Unreadable, gather};
use model::{Change, Plan, Read, Refusal, TagId, Value, Why, Write};

use crate::logic::{Logic, resolve};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Write,
    /// With the time after which it ends by itself.
    Force(Option<Duration>),
}

/// One change, checked.
#[derive(Debug)]
pub struct Step {
    pub named: TagId,
    pub given: Value,
    /// The tag that takes it, and the value in that tag's units.
    pub target: TagId,
    pub value: Value,
    pub is_change: bool,
    /// It is the safe value of an output. Of a word that is written whole, that must hold for every bit, or a number
    /// that nobody asked for could be left standing.
    pub is_off: bool,
}

/// The id that a written tag has in the running plan.
pub fn current(plan: &Arc<Plan>, write: &Write, tag: TagId) -> Result<TagId, Refusal> {
    if Arc::ptr_eq(plan, &write.plan) {
        return Ok(tag);
    }
    let name = write.plan.name(tag);
    plan.catalog
        .find(name)
        .ok_or_else(|| Why::NotFound.because(format!("{name} has just been removed from the profile")))
}

/// Finds the faults of the request itself. Those of the moment are left to [`all_reachable`].
pub fn check(logic: &Logic, write: &Write, purpose: Purpose) -> Result<Vec<Step>, Refusal> {
    let plan = logic.plan();
    let mut steps: Vec<Step> = Vec::with_capacity(write.changes.len());
    // What this write has made of each tag that it edits, and where each target's step is.
    let mut edited: HashMap<TagId, Value> = HashMap::new();
    let mut index_of: HashMap<TagId, usize> = HashMap::new();
    for (tag, change) in &write.changes {
        let named = current(plan, write, *tag)?;
        if purpose == Purpose::Write {
            for &holder in plan.holders(named) {
                writable(logic, named, holder)?;
            }
        }
        let is_edit = !matches!(change, Change::To(_));
        let given = value_of(logic, named, change, edited.get(&named))?;
        let is_edited_again = is_edit && edited.insert(named, given.clone()).is_some();
        let (root, value) = resolve(plan, named, &given, purpose != Purpose::Write)?;
        let parts =
            if plan.rule(root).origin.takes_writes() { plan.split(root, value) } else { vec![(root, value)] };
        let is_shadowed = |tag: TagId| plan.point(tag).is_some_and(|(device, _)| logic.is_shadowed(device));
        if parts.iter().any(|(target, _)| plan.rule(*target).origin.takes_writes() && is_shadowed(*target)) {
            let words = format!(
                "{} belongs to the old master, as this is a shadow run and sends nothing",
                plan.name(named)
            );
            return Err(Why::NotWritable.because(words));
        }
        let is_whole = matches!(change, Change::To(_) | Change::Mask { and: 0, .. });
        let is_all_safe = parts.iter().all(|(target, value)| logic.is_safe(*target, value));
        for (target, value) in parts {
            // The bits that an edit leaves as they are stay under their own rules.
            let is_other_bit = is_edit && target != root && !index_of.contains_key(&target);
            if is_other_bit
                && !logic.sample(target).quality.is_bad()
                && logic.asked(target).as_ref() == Some(&value)
            {
                continue;
            }
            let (named, given) =
                if target == root { (named, given.clone()) } else { (target, value.clone()) };
            let is_change = logic.sample(target).value.as_ref() != Some(&value);
            let is_off = if is_whole { is_all_safe } else { logic.is_safe(target, &value) };
            let step = Step { named, given, target, value, is_change, is_off };
            match *index_of.entry(target).or_insert(steps.len()) {
                n if n == steps.len() => steps.push(step),
                n if steps[n].value == step.value || is_edited_again => steps[n] = step,
                n => {
                    let (first, second) = (plan.name(steps[n].named), plan.name(named));
                    return Err(Why::Invalid
                        .because(format!("{first} and {second} are one tag, and are given two values")));
                }
            }
        }
    }
    Ok(steps)
}

/// A change that keeps part of the present value needs to know it. `edited` is what the same write has made of it.
fn value_of(logic: &Logic, tag: TagId, change: &Change, edited: Option<&Value>) -> Result<Value, Refusal> {
    let is_output = logic.plan().rule(logic.plan().holders(tag)[0]).origin.is_output();
    let present = match (change, edited) {
        (Change::To(value), _) => return Ok(value.clone()),
        (_, Some(value)) => Some(value.clone()),
        // What an output is asked to be is known even so, and a part that makes it safe has to go.
        (_, None) if logic.sample(tag).quality.is_bad() && !is_output => None,
        (_, None) => logic.asked(tag),
    };
    let present = present.ok_or_else(|| Why::Offline.because("the present value is bad"))?;
    change
        .applied_to(logic.plan().kind(tag), &present)
        .ok_or_else(|| Why::Invalid.because("the result does not fit"))
}

fn writable(logic: &Logic, named: TagId, holder: TagId) -> Result<(), Refusal> {
    let (plan, rule) = (logic.plan(), logic.plan().rule(holder));
    let cause = match &rule.link {
        Some(link) => format!("is driven by its link from {}", plan.name(link.source)),
        None if !rule.origin.takes_writes() => "is read-only".to_owned(),
        None if logic.sample(named).forced || logic.sample(holder).forced => {
            "is forced; release the force first".to_owned()
        }
        None => return Ok(()),
    };
    Err(Why::NotWritable.because(format!("{} {cause}", plan.name(named))))
}

pub fn all_reachable(logic: &Logic, steps: &[Step], purpose: Purpose) -> Result<(), Refusal> {
    steps.iter().try_for_each(|step| reachable(logic, step, purpose))
}

fn reachable(logic: &Logic, Step { target, is_off, .. }: &Step, purpose: Purpose) -> Result<(), Refusal> {
    let origin = &logic.plan().rule(*target).origin;
    let needs_device = origin.is_output() || (origin.is_setting() && purpose == Purpose::Write);
    if needs_device && let Some(words) = logic.unreachable(*target) {
        return Err(Why::Offline.because(words));
    }
    match logic.expired_unit(*target) {
        Some(unit) if purpose == Purpose::Write && !is_off => Err(Why::NotWritable.because(format!(
            "{} is held safe until Modbus unit {unit} gets a write: its watchdog has run out",
            logic.plan().name(*target)
        ))),
        _ => Ok(()),
    }
}

/// The registers that `read` would give once `steps` have been made.
pub fn read_after(logic: &Logic, steps: &[Step], read: &Read) -> Result<Vec<u16>, Refusal> {
    let changed = logic.preview(steps.iter().map(|step| (step.target, step.value.clone())));
    let (plan, mut words) = (logic.plan(), vec![0; read.span.len()]);
    let sample_of = |tag: TagId| changed.get(&tag).unwrap_or(logic.sample(tag));
    match gather(&read.entries, sample_of, &read.span, |place, word| words[place] = word) {
        Ok(()) => Ok(words),
        Err(Unreadable::Bad(tag)) => {
            Err(Why::Offline.because(format!("{} is to be read too, and is bad", plan.name(tag))))
        }
        Err(Unreadable::TooLarge(tag)) => Err(Why::TooLarge
            .because(format!("{} is to be read too, and does not fit its register", plan.name(tag)))),
    }
}
