//! What tags would show after a write that has not been made.

use std::collections::{BTreeSet, HashMap};

use model::{Quality, Sample, TagId, Value};

use super::{Logic, derive};

impl Logic {
    /// The tags that these values would change before any device answers, with their new samples.
    pub fn preview(&self, values: impl Iterator<Item = (TagId, Value)>) -> HashMap<TagId, Sample> {
        let (plan, now) = (&*self.plan, self.now.wall);
        let mut changed: HashMap<TagId, Sample> = HashMap::new();
        for (tag, value) in values {
            let is_held_here = plan.rule(tag).origin.initial().is_some();
            let quality = if is_held_here { Quality::Good } else { self.sample(tag).quality.clone() };
            changed.insert(tag, self.sample(tag).then(Some(value), quality, now));
        }
        let readers = plan.downstream(changed.keys().copied()).into_iter();
        let by_rank: BTreeSet<(u32, TagId)> = readers.map(|tag| (plan.rule(tag).rank, tag)).collect();
        for (_, tag) in by_rank.into_iter().filter(|(_, tag)| !self.beneath.contains_key(tag)) {
            let read = |tag: TagId| changed.get(&tag).unwrap_or(self.sample(tag));
            if let Some(sample) = derive::sample(plan, tag, self.sample(tag), &read, now) {
                changed.insert(tag, sample);
            }
        }
        changed
    }
}
