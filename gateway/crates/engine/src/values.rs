//! What each tag shows, and the order in which a change spreads.
//!
//! Changed tags queue their readers, and the queue is worked off in the order of rank, so each tag is evaluated once,
//! after all that it reads.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use model::{Plan, Quality, Sample, TagId};

/// A set of tags that remembers the order in which they were added.
#[derive(Clone, Debug, Default)]
pub struct Marked {
    is_marked: Vec<bool>,
    list: Vec<TagId>,
}

impl Marked {
    pub fn new(count: usize) -> Self {
        Self { is_marked: vec![false; count], list: Vec::new() }
    }

    pub fn mark(&mut self, tag: TagId) {
        if !std::mem::replace(&mut self.is_marked[tag.index()], true) {
            self.list.push(tag);
        }
    }

    fn has(&self, tag: TagId) -> bool {
        self.is_marked[tag.index()]
    }

    pub fn take(&mut self) -> Vec<TagId> {
        for tag in &self.list {
            self.is_marked[tag.index()] = false;
        }
        std::mem::take(&mut self.list)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Values {
    samples: Vec<Sample>,
    changed: Marked,
    /// The tags that move in this step because something has become good or has ceased to be. With `good()` that can take
    /// one from a good value to another, and nobody has asked for it.
    unasked: Marked,
    queue: BinaryHeap<Reverse<(u32, TagId)>>,
    is_queued: Vec<bool>,
}

impl Values {
    /// Every tag is due for evaluation.
    pub fn new(plan: &Plan, samples: Vec<Sample>) -> Self {
        let count = samples.len();
        let queue = plan.catalog.ids().map(|tag| Reverse((plan.rule(tag).rank, tag))).collect();
        Self {
            samples,
            changed: Marked::new(count),
            unasked: Marked::new(count),
            queue,
            is_queued: vec![true; count],
        }
    }

    pub fn all(&self) -> &[Sample] {
        &self.samples
    }

    /// False if the tag shows that already.
    pub fn show(&mut self, plan: &Plan, tag: TagId, sample: Sample) -> bool {
        if self.samples[tag.index()] == sample {
            return false;
        }
        let is_good = |sample: &Sample| sample.quality == Quality::Good;
        let is_unasked = self.unasked.has(tag) || is_good(&self.samples[tag.index()]) != is_good(&sample);
        self.samples[tag.index()] = sample;
        self.changed.mark(tag);
        for &reader in &plan.rule(tag).readers {
            self.enqueue(plan, reader);
            if is_unasked {
                self.unasked.mark(reader);
            }
        }
        true
    }

    pub fn is_unasked(&self, tag: TagId) -> bool {
        self.unasked.has(tag)
    }

    pub fn mark_unasked(&mut self, tag: TagId) {
        self.unasked.mark(tag);
    }

    pub fn enqueue(&mut self, plan: &Plan, tag: TagId) {
        if !std::mem::replace(&mut self.is_queued[tag.index()], true) {
            self.queue.push(Reverse((plan.rule(tag).rank, tag)));
        }
    }

    pub fn next_due(&mut self) -> Option<TagId> {
        let Reverse((_, tag)) = self.queue.pop()?;
        self.is_queued[tag.index()] = false;
        Some(tag)
    }

    pub fn take_changed(&mut self) -> Vec<TagId> {
        self.unasked.take();
        self.changed.take()
    }
}
