//! What tags would show after a write that has not been made.

use std::collections::{BTreeSet, HashMap};

use model::{Origin, Quality, Sample, TagId, Value};

use super::{Logic, derive};

impl Logic {
    /// Whether giving a memory tag this value would make a linked output safe, and move nothing else.
    pub fn only_makes_safe(&self, tag: TagId, value: &Value) -> bool {
        let plan = &*self.plan;
        if !matches!(plan.rule(tag).origin, Origin::Memory { retain: false, .. }) {
            return false;
        }
        let changed = self.preview([(tag, value.clone())].into_iter());
        let mut stops_one = false;
        for point in plan.downstream([tag]).into_iter().filter(|&reader| plan.point(reader).is_some()) {
            let Some(link) = &plan.rule(point).link else { continue };
            let before = derive::feed(plan, link, self.sample(link.source)).0;
            let after =
                derive::feed(plan, link, changed.get(&link.source).unwrap_or(self.sample(link.source))).0;
            match (self.output(point), after) {
                (_, after) if after == before => {}
                (Some(output), Some(after)) if after == *output.safe() => stops_one = true,
                _ => return false,
            }
        }
        stops_one
    }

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
