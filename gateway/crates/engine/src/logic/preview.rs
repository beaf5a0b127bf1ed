//! What tags would show after a write that has not been made.

use std::collections::{BTreeSet, HashMap};
use std::time::Instant;

use model::{Now, Origin, Quality, Sample, TagId, Value};

use super::{Logic, derive};
use crate::calculation::{Calculation, Prompt};

/// Timers that start each other are followed this far. A write whose effects go on longer counts as starting something.
const MOST_ROUNDS: usize = 32;

/// A copy of a part of the plant, which runs with no device answering.
struct Trial<'a> {
    logic: &'a Logic,
    /// By rank.
    readers: Vec<TagId>,
    samples: HashMap<TagId, Sample>,
    calculations: HashMap<TagId, Calculation>,
}

impl<'a> Trial<'a> {
    fn new(logic: &'a Logic, written: impl Iterator<Item = TagId>) -> Self {
        let plan = &logic.plan;
        let readers = plan.downstream(written).into_iter().filter(|tag| !logic.beneath.contains_key(tag));
        let by_rank: BTreeSet<(u32, TagId)> = readers.map(|tag| (plan.rule(tag).rank, tag)).collect();
        let readers: Vec<TagId> = by_rank.into_iter().map(|(_, tag)| tag).collect();
        let calculations =
            readers.iter().filter_map(|tag| Some((*tag, logic.calculations.get(tag)?.clone()))).collect();
        Self { logic, readers, samples: HashMap::new(), calculations }
    }

    fn sample(&self, tag: TagId) -> &Sample {
        self.samples.get(&tag).unwrap_or(self.logic.sample(tag))
    }

    fn write(&mut self, tag: TagId, value: Value) {
        let (origin, shown) = (&self.logic.plan.rule(tag).origin, self.logic.sample(tag));
        let quality = if origin.initial().is_some() { Quality::Good } else { shown.quality.clone() };
        self.samples.insert(tag, shown.then(Some(value), quality, self.logic.now.wall));
    }

    /// Returns when a timer next runs out.
    fn run(&mut self, instant: Instant) -> Option<Instant> {
        let (logic, now, mut switches) = (self.logic, Now { instant, ..self.logic.now }, Vec::new());
        let plan = &*logic.plan;
        for &tag in &self.readers {
            let read = |tag: TagId| self.samples.get(&tag).unwrap_or(logic.sample(tag));
            let sample = match self.calculations.get_mut(&tag).zip(plan.rule(tag).origin.expression()) {
                Some((calculation, expression)) => {
                    let outcome = calculation.run((plan, tag, expression), &read, now, Prompt::Change);
                    switches.extend(outcome.switches_at);
                    // What moves may pass a limit at any time, so it is looked at ever further ahead.
                    let ahead =
                        outcome.interval.map(|interval| (4 * (instant - logic.now.instant)).max(interval));
                    switches.extend(
                        ahead.filter(|ahead| *ahead < model::LONGEST_TIME).map(|ahead| instant + ahead),
                    );
                    Some(derive::calculated(plan, tag, read(tag), outcome.result, now.wall))
                }
                None => derive::sample(plan, tag, read(tag), &read, now.wall),
            };
            self.samples.extend(sample.map(|sample| (tag, sample)));
        }
        switches.into_iter().min()
    }
}

impl Logic {
    /// Whether giving a memory tag this value would make a linked output safe, at once or by a timer, and move nothing else.
    pub fn only_makes_safe(&self, tag: TagId, value: &Value) -> bool {
        let plan = &*self.plan;
        if !matches!(plan.rule(tag).origin, Origin::Memory { retain: false, .. }) {
            return false;
        }
        let [mut unwritten, mut written] = [(); 2].map(|()| Trial::new(self, [tag].into_iter()));
        written.write(tag, value.clone());
        let acts = |reader: &TagId| {
            plan.point(*reader).is_some() || matches!(plan.rule(*reader).origin, Origin::Acknowledged { .. })
        };
        let points: Vec<TagId> = plan.downstream([tag]).into_iter().filter(acts).collect();
        let (mut instant, mut stops_one) = (self.now.instant, false);
        for _ in 0..MOST_ROUNDS {
            let next = unwritten.run(instant).into_iter().chain(written.run(instant)).min();
            for &point in &points {
                let Some(link) = &plan.rule(point).link else { continue };
                let [before, after] =
                    [&unwritten, &written].map(|trial| derive::feed(plan, link, trial.sample(link.source)).0);
                match (self.output(point), after) {
                    (_, after) if after == before => {}
                    (Some(output), Some(after)) if after == *output.safe() => stops_one = true,
                    _ => return false,
                }
            }
            let Some(next) = next else { return stops_one };
            instant = next;
        }
        false
    }

    /// The tags that these values would change before any device answers, with their new samples.
    pub fn preview(&self, values: impl Iterator<Item = (TagId, Value)> + Clone) -> HashMap<TagId, Sample> {
        let mut trial = Trial::new(self, values.clone().map(|(tag, _)| tag));
        for (tag, value) in values {
            trial.write(tag, value);
        }
        trial.run(self.now.instant);
        trial.samples
    }
}
