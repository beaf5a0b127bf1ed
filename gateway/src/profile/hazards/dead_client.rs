//! The outputs that stay as they are when the client of a Modbus unit dies.

use std::collections::{BTreeSet, HashSet};

use model::expr::Expression;
use model::modbus::{Part, Table, Unit};
use model::{Origin, Plan, TagId};
use reader::Item;

use super::{MOST_NAMED, Search, Spent, alias_line, listed, with_ways};
use crate::profile::awaited::is_soft_input;

/// A warning where the unit has a watchdog, which its owner will trust; otherwise a note.
pub(super) fn report(search: &mut Search<'_, '_>, unit: &Unit, at: Item<'_>) -> Result<(), Spent> {
    let plan = search.plan;
    let expires = |tag: &TagId| plan.awaited.get(tag).is_some_and(|awaited| awaited.valid_for.is_some());
    let (expiring, lasting): (Vec<TagId>, Vec<TagId>) = written(plan, unit).into_iter().partition(expires);
    let mut seen: HashSet<TagId> = unit.watchdog.iter().flat_map(|_| unit.outputs(plan)).collect();
    for tag in expiring {
        // All that follows it turns bad with it, and so goes safe, unless a fallback or `good` stands in.
        follow(search, tag, &mut seen, |tag| {
            let tests =
                |expression: &Expression| expression.inputs().iter().any(|&input| expression.tests(input));
            plan.rule(tag).link.as_ref().is_none_or(|link| link.fallback.is_none())
                && !plan.rule(tag).origin.expression().is_some_and(tests)
        })?;
    }
    let mut left_on = BTreeSet::new();
    for tag in lasting {
        let outputs = follow(search, tag, &mut seen, |_| true)?;
        match unit.watchdog {
            Some(time) => {
                for outputs in outputs.chunks(MOST_NAMED) {
                    at.warn(warning(
                        plan,
                        tag,
                        outputs,
                        &format!("valid_for: {}", humantime::format_duration(time)),
                    ));
                }
            }
            None => left_on.extend(outputs.into_iter().map(|(output, _)| output)),
        }
    }
    if !left_on.is_empty() {
        at.note(format!(
            "Modbus unit {} has no watchdog, so a client that dies leaves these outputs as they are: {}; to make them go safe, give the unit one, such as `watchdog: 2s`, or `valid_for` to the tags that they follow",
            unit.id,
            listed(&ranges(left_on.into_iter().map(|output| plan.name(output)))),
        ));
    }
    Ok(())
}

/// The tags that hold what a client can write to this unit.
fn written(plan: &Plan, unit: &Unit) -> BTreeSet<TagId> {
    let entries = unit.table(Table::Coils).iter().chain(unit.table(Table::HoldingRegisters));
    let holders =
        entries.filter(|entry| entry.part != Part::Quality).flat_map(|entry| plan.holders(entry.tag));
    // An acknowledgement is an act, and leaves no value of the client's standing.
    let holds_value = |tag: TagId| !matches!(plan.rule(tag).origin, Origin::Acknowledged { .. });
    holders.copied().filter(|&tag| plan.catalog[tag].writable && holds_value(tag)).collect()
}

/// The outputs that are `start` or follow it, each with the last output of a soft device on the way. It goes neither
/// to what has been `seen`, nor to what it may not `enter`.
fn follow(
    search: &mut Search<'_, '_>,
    start: TagId,
    seen: &mut HashSet<TagId>,
    may_enter: impl Fn(TagId) -> bool,
) -> Result<Vec<(TagId, Option<TagId>)>, Spent> {
    let mut outputs = Vec::new();
    let mut ahead = vec![(start, None)];
    while let Some((tag, through)) = ahead.pop() {
        if !may_enter(tag) || !seen.insert(tag) {
            continue;
        }
        let rule = search.plan.rule(tag);
        search.effort.spend(1 + rule.readers.len())?;
        if rule.origin.is_output() {
            outputs.push((tag, through));
        }
        ahead.extend(rule.readers.iter().map(|&reader| (reader, through)));
        let followers = search.trials.followers(tag, &mut search.effort)?;
        ahead.extend(followers.into_iter().map(|follower| (follower, Some(follower))));
    }
    outputs.sort();
    Ok(outputs)
}

fn warning(plan: &Plan, tag: TagId, outputs: &[(TagId, Option<TagId>)], valid_for: &str) -> String {
    let name = plan.name(tag);
    let first = match plan.rule(tag).origin {
        Origin::Memory { .. } => format!("give {name} `{valid_for}`, or "),
        _ if is_soft_input(plan, tag) => format!("add {} to `tags`, or ", alias_line(plan, tag, valid_for)),
        _ => String::new(),
    };
    let (follow, them) = match outputs {
        [(only, _)] => ("follows", plan.name(*only)),
        _ => ("follow", "them"),
    };
    format!(
        "the watchdog leaves {name} as it is, and so {}, which {follow} it; {first}map {them} to this unit's coils or holding registers to guard {} too",
        with_ways(plan, outputs),
        if outputs.len() == 1 { "it" } else { "them" },
    )
}

/// Joins names whose last numbers count up, as in `rack.m2.do2..8`.
fn ranges<'n>(names: impl Iterator<Item = &'n str>) -> Vec<String> {
    struct Run<'n> {
        before: &'n str,
        numbers: Option<(u32, u32)>,
        after: &'n str,
    }
    let mut runs: Vec<Run<'_>> = Vec::new();
    for name in names {
        let end = name.trim_end_matches(|c: char| !c.is_ascii_digit()).len();
        let before = name[..end].trim_end_matches(|c: char| c.is_ascii_digit());
        let (digits, after) = (&name[before.len()..end], &name[end..]);
        let Some(number) = digits.parse::<u32>().ok().filter(|number| number.to_string() == digits) else {
            runs.push(Run { before: name, numbers: None, after: "" });
            continue;
        };
        match runs.last_mut() {
            Some(Run { before: same, numbers: Some((_, last)), after: also })
                if (*same, *also) == (before, after) && last.checked_add(1) == Some(number) =>
            {
                *last = number;
            }
            _ => runs.push(Run { before, numbers: Some((number, number)), after }),
        }
    }
    let spell = |Run { before, numbers, after }: Run<'_>| match numbers {
        None => before.to_owned(),
        Some((first, last)) if first == last => format!("{before}{first}{after}"),
        Some((first, last)) => format!("{before}{first}..{last}{after}"),
    };
    runs.into_iter().map(spell).collect()
}
