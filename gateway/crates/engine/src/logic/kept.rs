//! What of a calculation outlives a reload, and a restart.
//!
//! Counts and latched alarms are stored beside the memories of soft devices, under names with a space, which no device
//! can have.

use model::expr::Call;
use model::{EventCode, Origin, TagId, Value};
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

use super::Logic;
use crate::calculation::Calculation;
use crate::condition::{Condition, KeptLatch};
use crate::functions::{Counter, KeptCount, State};
use crate::retained::Retained;

const COUNT: &str = "count ";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    OnTimer,
    Now,
}

/// By its call, so that an edit elsewhere in the expression keeps it.
fn count_name(tag: &str, call: &Call) -> String {
    format!("{COUNT}{tag}: {}", call.spelling)
}

fn latch_name(alarm: &str) -> String {
    format!("alarm {alarm}")
}

fn recall<T: DeserializeOwned>(retained: &Retained, name: &str, lost: T) -> Option<T> {
    match retained.memory(name) {
        Some(memory) => Some(T::deserialize(memory).unwrap_or(lost)),
        None => retained.has_lost_memory(name).then_some(lost),
    }
}

impl Logic {
    pub(super) fn keep(&mut self, tag: TagId, urgency: Urgency) {
        let due = self.unkept.entry(tag).or_insert(urgency);
        *due = urgency.max(*due);
    }

    /// What the disk is to have of a tag, by name.
    pub fn kept(&self, tag: TagId) -> Vec<(String, Json)> {
        let Some(calculation) = self.calculations.get(&tag) else { return Vec::new() };
        match (&self.plan.rule(tag).origin, &calculation.condition) {
            (Origin::Expr { expression, retain: true }, _) => {
                let name = |place: usize| count_name(self.plan.name(tag), &expression.calls()[place]);
                calculation.counters().map(|(place, counter)| (name(place), json!(counter.kept()))).collect()
            }
            (Origin::Alarm(rule), Some(condition)) if rule.latches => {
                vec![(latch_name(&rule.name), json!(condition.kept()))]
            }
            _ => Vec::new(),
        }
    }

    /// The names under which a request to this tag may have changed something.
    pub fn kept_names(&self, tag: TagId) -> Vec<String> {
        let holder =
            if let Origin::Acknowledged { active } = self.plan.rule(tag).origin { active } else { tag };
        self.kept(holder).into_iter().map(|(name, _)| name).collect()
    }

    /// All that has changed since the last call, and how soon that has to be on disk.
    pub fn take_unkept(&mut self) -> Option<(Vec<(String, Json)>, Urgency)> {
        let urgency = *self.unkept.values().max()?;
        Some((std::mem::take(&mut self.unkept).into_keys().flat_map(|tag| self.kept(tag)).collect(), urgency))
    }

    /// What is stored and is not kept up by this plan, as it must be stored from now on: a count misses pulses, and an
    /// alarm that no longer latches has no latch. One that has left the profile keeps its latch, as no edit may end that.
    pub fn outdated<'a>(&self, stored: impl Iterator<Item = (&'a String, &'a Json)>) -> Vec<(String, Json)> {
        let kept_up: std::collections::HashSet<String> =
            self.calculations.keys().flat_map(|&tag| self.kept_names(tag)).collect();
        let mut changes = Vec::new();
        for (name, memory) in stored.filter(|(name, _)| !kept_up.contains(*name)) {
            let alarm = name
                .strip_prefix(&latch_name(""))
                .and_then(|alarm| self.plan.catalog.find(&format!("{alarm}.active")));
            let now = match serde_json::from_value::<KeptCount>(memory.clone()) {
                Ok(count) if name.starts_with(COUNT) => json!(count.blind()),
                _ if alarm.is_some_and(|active| self.calculations.contains_key(&active)) => {
                    json!(KeptLatch::default())
                }
                _ => continue,
            };
            changes.extend((now != *memory).then(|| (name.clone(), now)));
        }
        changes
    }

    /// `former` is the tag of the same name in `old`. An expression that has changed starts as after a restart.
    pub(super) fn restore_calculation(
        &mut self,
        tag: TagId,
        old: &Self,
        former: Option<TagId>,
        retained: &Retained,
    ) {
        let plan = self.plan.clone();
        let origin = &plan.rule(tag).origin;
        let (Some(mut calculation), Some(expression)) = (Calculation::cold(origin), origin.expression())
        else {
            return;
        };
        let before =
            former.and_then(|former| Some((&old.plan.rule(former).origin, old.calculations.get(&former)?)));
        match before {
            Some((was, before)) if was.expression().is_some_and(|was| expression.has_calls_of(was)) => {
                calculation.states.clone_from(&before.states);
            }
            _ => self.recall_counts(tag, &mut calculation, before.map(|(_, before)| before), retained),
        }
        if let Origin::Alarm(rule) = origin {
            calculation.condition = Some(match before {
                Some((Origin::Alarm(was), Calculation { condition: Some(condition), .. })) => {
                    let mut condition = condition.clone();
                    if was.spelling != rule.spelling {
                        condition.restart_delay();
                    }
                    condition
                }
                _ => {
                    let kept = recall(retained, &latch_name(&rule.name), KeptLatch::LOST);
                    Condition::recalled(kept.filter(|_| rule.latches).unwrap_or_default())
                }
            });
        }
        self.calculations.insert(tag, calculation);
        self.keep(tag, Urgency::OnTimer);
    }

    fn recall_counts(
        &mut self,
        tag: TagId,
        calculation: &mut Calculation,
        before: Option<&Calculation>,
        retained: &Retained,
    ) {
        let plan = self.plan.clone();
        let (name, mut values) = (plan.name(tag), Vec::new());
        if let Origin::Expr { expression, retain: true } = &plan.rule(tag).origin {
            for (state, call) in calculation.states.iter_mut().zip(expression.calls()) {
                if call.function.is_counter()
                    && let Some(kept) = recall(retained, &count_name(name, call), KeptCount::LOST)
                {
                    *state = State::Counter(Counter::recalled(kept, self.now.instant));
                    values.push(kept.value);
                }
            }
        }
        for (_, counter) in before.into_iter().flat_map(Calculation::counters) {
            let value = counter.kept().value;
            if value != 0.0 && !values.contains(&value) {
                let words = format!(
                    "its expression has changed, so a count that stood at {} starts anew",
                    Value::Number(value)
                );
                self.log(EventCode::ValueLost.of(name, words));
            }
        }
    }
}
