//! The `links` section, and the order in which tags are evaluated.

use std::collections::HashMap;

use model::{Link, Origin, Plan, Role, Rule, TagId};
use reader::Item;
use reader::form::{Given, Pair, ShortOr, TagNames, Text};

use super::builder::{Builder, OVERHEARD};
use super::order;

pub(super) const FORM: ShortOr = ShortOr(&FROM, &[LINK]);

/// In tags and their inputs, over all rounds.
const MOST_RANKING_WORK: usize = 2_000_000;

reader::keys! {
    LINK {
        FROM = "from": TagNames,
        FALLBACK = "fallback": Text,
    }
}

/// Where the link of each driven tag stands.
pub(super) type Places<'a> = HashMap<TagId, Item<'a>>;

pub(super) fn read<'a>(builder: &mut Builder<'a>, entries: &[Pair<'a, TagNames, ShortOr>]) -> Places<'a> {
    let mut places = Places::new();
    for &(key, value) in entries {
        if builder.has_given_up() {
            break;
        }
        read_entry(builder, key, value, &mut places);
    }
    places
}

/// For when all tags are there: gives each its rank and its readers, and says whether clients may write it.
pub(super) fn connect(plan: &mut Plan, places: &Places<'_>) {
    rank(plan, places);
    for tag in plan.catalog.ids() {
        let is_shadowed = |rule: &Rule| matches!(rule.origin, Origin::Point { device, .. } if plan.mode.is_shadow() && plan.devices[device as usize].role == Role::Real);
        let is_free = |rule: &Rule| rule.origin.takes_writes() && rule.link.is_none() && !is_shadowed(rule);
        plan.catalog.edit(tag).writable = plan.holders(tag).iter().all(|&holder| is_free(plan.rule(holder)));
        for input in inputs(plan.rule(tag), true) {
            plan.rules[input].readers.push(tag);
        }
    }
}

fn read_entry<'a>(
    builder: &mut Builder<'a>,
    key: Given<'a, TagNames>,
    value: Given<'a, ShortOr>,
    places: &mut Places<'a>,
) -> Option<()> {
    let destinations = builder.find_all(key);
    let keys = value.read()?;
    let (from, fallback) = (keys.require(&FROM)?, keys.get(&FALLBACK));
    let (sources, destinations) = (builder.find_all(from)?, destinations?);
    if sources.len() != 1 && sources.len() != destinations.len() {
        return from.fail(format!(
            "{} sources cannot drive {} destinations",
            sources.len(),
            destinations.len()
        ));
    }
    let plan = &mut builder.plan;
    for (destination, source) in destinations.into_iter().zip(sources.into_iter().cycle()) {
        let (root, to, kind) = (plan.rule(destination).root, plan.name(destination), plan.kind(destination));
        let name = plan.name(source);
        if let Some(reason) = builder.not_driven.get(&root) {
            key.warn(format!("this link does not drive {to}: {reason}"));
            continue;
        }
        if builder.takes_no_link.contains(&root) {
            return key.fail(format!(
                "{to} belongs to its device's own logic, so {name} cannot drive it; a link is `destination: source`"
            ));
        }
        if builder.overheard.contains(&root) {
            return key.fail(format!("{name} cannot drive {to}, as {OVERHEARD}"));
        }
        if !plan.rule(root).origin.takes_writes() {
            return key.fail(format!(
                "{to} is read-only, so {name} cannot drive it; a link is `destination: source`"
            ));
        }
        if !kind.is_like(plan.kind(source)) {
            return from.fail(format!(
                "{name} is of type {}, and cannot drive {to} of type {kind}",
                plan.kind(source)
            ));
        }
        let holders = plan.holders(root).to_vec();
        if holders.iter().any(|holder| plan.awaited.contains_key(holder)) {
            return key.fail(format!(
                "{to} waits for a client's write, by `initial: null` or `valid_for`, so {name} cannot drive it; remove that key or this link"
            ));
        }
        if let Some((holder, other)) =
            holders.iter().find_map(|tag| Some((tag, plan.rule(*tag).link.as_ref()?)))
        {
            let (first, place) = (plan.name(other.source), places[holder].location());
            let same = if other.destination == destination {
                String::new()
            } else {
                format!(" as {}", plan.name(other.destination))
            };
            return key.fail(format!("{to} has two drivers: {name}, and {first}{same} at {place}"));
        }
        let fallback = match fallback {
            Some(item) => {
                item.value(kind).filter(|value| item.check(plan.to_root(destination, value)).is_some())
            }
            None => None,
        };
        for (bit, holder) in (0..).zip(holders) {
            let (fallback, bit) = (fallback.clone(), (holder != root).then_some(bit));
            plan.rules[holder.index()].link =
                Some(Box::new(Link { source, destination, fallback, bit, is_feedback: false }));
            places.insert(holder, key.item);
        }
    }
    Some(())
}

/// The indexes of the tags that a rule reads.
fn inputs(rule: &Rule, with_feedback: bool) -> Vec<usize> {
    let link = rule.link.as_ref().filter(|link| with_feedback || !link.is_feedback);
    rule.operands().into_iter().chain(link.map(|link| link.source)).map(TagId::index).collect()
}

/// Marks the link of an output or a setting as feedback. False for any other tag.
fn cut(plan: &mut Plan, index: usize) -> bool {
    let rule = &plan.rules[index];
    let is_own_source = |link: &Link| plan.holders(link.source) == [TagId::from_index(index)];
    let can_cut = (rule.origin.is_output() || rule.origin.is_setting())
        && rule.link.as_deref().is_some_and(|link| !is_own_source(link));
    if let Some(link) = plan.rules[index].link.as_mut().filter(|_| can_cut) {
        link.is_feedback = true;
    }
    can_cut
}

/// Ranks the tags. A loop through an output is cut there, as its value comes back from the device.
///
/// Loops that share a tag are found one in each round. If that takes too long, all outputs that are still in a loop
/// are cut at once.
fn rank(plan: &mut Plan, places: &Places<'_>) {
    let mut work = 0;
    loop {
        let needs: Vec<Vec<usize>> = plan.rules.iter().map(|rule| inputs(rule, false)).collect();
        let sorted = order::sorted(&needs);
        let loops = order::loops(&needs, &sorted);
        let mut is_sound = true;
        for members in &loops {
            if members.iter().any(|&n| cut(plan, n)) {
                continue;
            }
            is_sound = false;
            if let Some(place) = members.iter().find_map(|&n| places.get(&TagId::from_index(n))) {
                place.error(order::describe(members, |n| plan.name(TagId::from_index(n))));
            }
        }
        if loops.is_empty() || !is_sound {
            for (rank, n) in (0..).zip(sorted) {
                plan.rules[n].rank = rank;
            }
            return;
        }
        work += needs.len() + needs.iter().map(Vec::len).sum::<usize>();
        if work > MOST_RANKING_WORK {
            let needs: Vec<Vec<usize>> = plan.rules.iter().map(|rule| inputs(rule, false)).collect();
            for n in order::in_loops(&needs) {
                cut(plan, n);
            }
        }
    }
}
