//! Outputs that could be on although nobody wants that: behind a dead client, or an input that was never written.

mod cases;
mod dead_client;
#[cfg(test)]
mod tests;
mod trial;
mod unwritten;

use std::collections::{BTreeMap, HashMap};

use model::{Plan, TagId};
use reader::Item;

use self::trial::Trials;
use super::builder::Builder;

/// So many outputs are named in one warning, and the rest in further ones.
const MOST_NAMED: usize = 40;

/// How far a profile is searched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// What a reload has time for: the outputs that a watchdog misses.
    Load,
    /// Also unwritten inputs, as far as that is quick.
    Start,
    /// All, for `ferrule check`.
    Check,
}

/// What is left of the steps that a search may take. One is a look at a tag or a point.
struct Effort(usize);

/// The search has taken all the steps that it may.
struct Spent;

impl Effort {
    fn spend(&mut self, steps: usize) -> Result<(), Spent> {
        self.0 = self.0.checked_sub(steps).ok_or(Spent)?;
        Ok(())
    }
}

struct Search<'s, 'a> {
    builder: &'s Builder<'a>,
    plan: &'s Plan,
    trials: Trials<'s>,
    effort: Effort,
}

/// For a plan that has no errors. `units` has the place of each Modbus unit.
pub(super) fn find(builder: &Builder<'_>, units: &BTreeMap<u8, Item<'_>>, depth: Depth) {
    let plan = &builder.plan;
    let steps = if depth == Depth::Check { 500_000_000 } else { 10_000_000 };
    let mut search =
        Search { builder, plan, trials: Trials::new(plan, &builder.setups), effort: Effort(steps) };
    for unit in plan.modbus.units.iter().filter(|unit| unit.watchdog.is_some() || depth == Depth::Check) {
        if dead_client::report(&mut search, unit, units[&unit.id]).is_err() {
            return units[&unit.id].warn(too_large("a dead client would leave on", depth));
        }
    }
    if depth == Depth::Load {
        return;
    }
    let leads_out = unwritten::leading_to_outputs(plan);
    for input in plan.catalog.ids().filter(|&tag| unwritten::is_unwritten(builder, tag)) {
        if unwritten::report(&mut search, input, &leads_out).is_err() {
            return builder.place(input).warn(too_large("an unwritten input would switch on", depth));
        }
    }
}

fn too_large(what: &str, depth: Depth) -> String {
    let remedy = if depth == Depth::Check { "" } else { "; `ferrule check` searches further" };
    format!("from here on, the plant is too large to find each output that {what}{remedy}")
}

/// "a, b and c".
fn listed(names: &[impl AsRef<str>]) -> String {
    let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
    match &names[..] {
        [rest @ .., last] if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => names.concat(),
    }
}

/// Each output by its name, with the output of a soft device that it is linked from, if there is one.
fn with_ways(plan: &Plan, outputs: &[(TagId, Option<TagId>)]) -> String {
    let name = |&(output, through): &(TagId, Option<TagId>)| match through {
        Some(through) if through != output => {
            format!("{} (through {})", plan.name(output), plan.name(through))
        }
        _ => plan.name(output).to_owned(),
    };
    listed(&outputs.iter().map(name).collect::<Vec<_>>())
}

/// The line under `tags` that gives `key` to the input of a soft device.
fn alias_line(plan: &Plan, input: TagId, key: &str) -> String {
    let mut alias = plan.name(input).replace('.', "_");
    while plan.catalog.find(&alias).is_some() {
        alias.push('_');
    }
    format!("`{alias}: {{ from: {}, {key} }}`", plan.name(input))
}

/// The numbers that each expression has in its text.
pub(super) type Constants = HashMap<TagId, Vec<f64>>;

pub(super) fn constants(expression: &str) -> Vec<f64> {
    let words = expression.split(|c: char| !c.is_ascii_alphanumeric() && c != '_' && c != '.');
    let number = |word: &str| match word.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16).ok().map(f64::from),
        None => word.parse().ok().filter(|number: &f64| number.is_finite()),
    };
    words.filter_map(number).take(16).collect()
}
