//! The outputs that an input switches on by reading 0, as it does after each start until it is written.
//!
//! Two runs of the plant are compared: one with the input at 0, and one with it written. Where they differ is followed
//! from tag to tag, with each other input of an expression or a soft device free to be anything.

use std::collections::{BTreeMap, HashMap, VecDeque};

use model::expr::Expression;
use model::{Access, Origin, Plan, TagId, Value};

use super::cases::{self, Contrast};
use super::trial::is_taken_in;
use super::{MOST_NAMED, Search, Spent, alias_line, with_ways};
use crate::profile::awaited::is_soft_input;
use crate::profile::builder::Builder;

/// The other inputs of an expression are tried in so many states.
const MOST_STATES: usize = 4096;
/// So many ways in which a number can differ are followed from each tag, and so many from each step to it.
const MOST_CONTRASTS: usize = 96;
const MOST_OF_ONE_STEP: usize = 8;

/// Whether `tag` reads 0, good, after each start, though nobody has chosen that.
pub(super) fn is_unwritten(builder: &Builder<'_>, tag: TagId) -> bool {
    let (plan, rule) = (&builder.plan, builder.plan.rule(tag));
    let is_open = match &rule.origin {
        Origin::Memory { retain, .. } => !retain && builder.without_initial.contains(&tag),
        origin => is_soft_input(plan, tag) && origin.initial().is_some_and(|initial| !initial.is_on()),
    };
    is_open && rule.link.is_none() && !plan.awaited.contains_key(&tag)
}

/// For each tag, whether an output or a soft device reads it, however indirectly.
pub(super) fn leading_to_outputs(plan: &Plan) -> Vec<bool> {
    let mut tags: Vec<TagId> = plan.catalog.ids().collect();
    let mut leads: Vec<bool> =
        tags.iter().map(|&tag| plan.rule(tag).origin.is_output() || is_taken_in(plan, tag)).collect();
    tags.sort_by_key(|&tag| plan.rule(tag).rank);
    for &tag in tags.iter().rev() {
        leads[tag.index()] |= plan.rule(tag).readers.iter().any(|reader| leads[reader.index()]);
    }
    leads
}

pub(super) fn report(search: &mut Search<'_, '_>, input: TagId, leads_out: &[bool]) -> Result<(), Spent> {
    if !leads_out[input.index()] {
        return Ok(());
    }
    let plan = search.plan;
    let outputs: Vec<_> = switched_on(search, input, leads_out)?.into_iter().collect();
    let (name, zero) = (plan.name(input), plan.kind(input).zero());
    for outputs in outputs.chunks(MOST_NAMED) {
        let remedy = match plan.rule(input).origin {
            Origin::Memory { .. } => format!(
                "give it `initial: null` to keep it bad until then, or `initial: {zero}` if that is meant"
            ),
            _ => format!(
                "to keep it bad until then, add {} to `tags`",
                alias_line(plan, input, "initial: null")
            ),
        };
        search.builder.place(input).warn(format!(
            "after each start {name} reads {zero} until it is written, which can switch on {}; {remedy}",
            with_ways(plan, outputs)
        ));
    }
    Ok(())
}

/// Each with the last output of a soft device on the way to it.
fn switched_on(
    search: &mut Search<'_, '_>,
    input: TagId,
    leads_out: &[bool],
) -> Result<BTreeMap<TagId, Option<TagId>>, Spent> {
    let plan = search.plan;
    let readers = plan.rule(input).readers.iter();
    let near: Vec<f64> = readers
        .filter_map(|reader| search.builder.constants.get(reader))
        .flatten()
        .take(16)
        .copied()
        .collect();
    let mut ahead = VecDeque::new();
    for written in cases::values(plan, input, &near) {
        // Against a negative value, 0 would count as switching on whatever simply follows the input.
        if written.number() > 0.0 {
            ahead.push_back((input, Contrast { unwritten: plan.kind(input).zero(), written }, None));
        }
    }
    let mut seen: HashMap<TagId, Vec<Contrast>> = HashMap::new();
    let mut outputs = BTreeMap::new();
    while let Some((tag, contrast, through)) = ahead.pop_front() {
        let rule = plan.rule(tag);
        let safe = match &rule.origin {
            Origin::Point { access: Access::Output { safe }, .. } => Some(safe.number()),
            _ => (through == Some(tag) && search.trials.is_output(tag)).then_some(0.0),
        };
        if safe.is_some_and(|safe| contrast.switches_on(safe)) {
            outputs.entry(tag).or_insert(through);
        }
        let known = seen.entry(tag).or_default();
        if known.len() == MOST_CONTRASTS || known.contains(&contrast) {
            continue;
        }
        known.push(contrast.clone());
        search.effort.spend(1 + rule.readers.len())?;
        for &reader in rule.readers.iter().filter(|reader| leads_out[reader.index()]) {
            ahead.extend(
                pass(search, tag, &contrast, reader)?.into_iter().map(|next| (reader, next, through)),
            );
        }
        let effects = search.trials.effects(tag, &contrast, &mut search.effort)?;
        ahead.extend(effects.into_iter().map(|(follower, next)| (follower, next, Some(follower))));
    }
    Ok(outputs)
}

/// How `reader` can differ where `tag`, which it reads, differs so.
fn pass(
    search: &mut Search<'_, '_>,
    tag: TagId,
    contrast: &Contrast,
    reader: TagId,
) -> Result<Vec<Contrast>, Spent> {
    let plan = search.plan;
    let rule = plan.rule(reader);
    let next = match (&rule.origin, &rule.link) {
        (Origin::Expr { expression, .. }, _) => return calculate(search, tag, contrast, reader, expression),
        (Origin::Alarm(alarm), _) => return calculate(search, tag, contrast, reader, &alarm.when),
        (Origin::Acknowledged { .. }, _) => None,
        (Origin::From { step, .. }, _) => {
            contrast.map(|value| plan.kind(reader).convert(&step.forward(value)).ok())
        }
        (Origin::Word { bits, .. }, _) => {
            let weight = bits.iter().position(|&bit| bit == tag).map(|bit| f64::from(1u32 << bit));
            contrast.map(|value| Some(Value::Number(weight? * value.number())))
        }
        (_, Some(link)) => contrast.map(|value| match plan.to_root(link.destination, value) {
            Ok(value) => Some(link.bit.map(|bit| value.bit(bit)).unwrap_or(value)),
            Err(_) => None,
        }),
        _ => None,
    };
    Ok(Vec::from_iter(next))
}

fn calculate(
    search: &mut Search<'_, '_>,
    tag: TagId,
    contrast: &Contrast,
    result: TagId,
    expression: &Expression,
) -> Result<Vec<Contrast>, Spent> {
    let plan = search.plan;
    let near = search.builder.constants.get(&result).map_or(&[][..], Vec::as_slice);
    let others: Vec<usize> =
        expression.inputs().iter().copied().filter(|&other| other != tag.index()).collect();
    let choices: Vec<_> =
        others.iter().map(|&other| cases::values(plan, TagId::from_index(other), near)).collect();
    let mut found = Vec::new();
    for state in cases::combinations(&choices, MOST_STATES) {
        search.effort.spend(4 * (1 + others.len()))?;
        let next = contrast.map(|value| {
            let read =
                |index| others.iter().position(|&other| other == index).map_or(value, |n| &state[n]).clone();
            plan.kind(result).convert(&expression.evaluate(&read).ok()?).ok()
        });
        if let Some(next) = next.filter(|next| !found.contains(next)) {
            found.push(next);
        }
        if found.len() == MOST_OF_ONE_STEP {
            break;
        }
    }
    Ok(found)
}
