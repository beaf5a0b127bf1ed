//! The way from the field thread to the recorder's. Whoever holds its lock does nothing but move items.

use std::sync::Arc;
use std::time::Instant;

use history::Recorder;
use model::{Now, Plan, Sample, TagId};
use parking_lot::{Condvar, Mutex};

/// The recorder is woken for so many items, and otherwise takes them once a second.
const BATCH: usize = 16_384;
/// So many may wait, beside a change of each tag. Then they are given up, and the history has a gap.
const MOST_WAITING: usize = 400_000;

pub enum Item {
    /// That of the items that follow. One comes each second, unless the process stands still.
    Time(Now),
    Plan(Arc<Plan>, Vec<Sample>),
    Change(TagId, Sample),
    /// Items have been given up here.
    Missed,
    /// It is called until it returns true.
    Question(Box<dyn FnMut(&Recorder) -> bool + Send>),
    Stop,
}

#[derive(Default)]
pub struct Feed {
    items: Mutex<Vec<Item>>,
    has_work: Condvar,
}

impl Feed {
    pub fn begin_plan(&self, plan: &Arc<Plan>, samples: &[Sample], now: Now) {
        self.send([Item::Time(now), Item::Plan(plan.clone(), samples.to_vec())]);
    }

    /// `samples` are those of all tags, with `changes` in them.
    pub fn record(&self, changes: &[(TagId, Sample)], plan: &Arc<Plan>, samples: &[Sample], now: Now) {
        let mut items = self.items.lock();
        if items.len() > MOST_WAITING + samples.len() {
            items.retain(|item| matches!(item, Item::Question(_) | Item::Stop));
            items.extend([Item::Missed, Item::Time(now), Item::Plan(plan.clone(), samples.to_vec())]);
            return;
        }
        items.push(Item::Time(now));
        items.extend(changes.iter().map(|(tag, sample)| Item::Change(*tag, sample.clone())));
        if items.len() >= BATCH {
            self.has_work.notify_one();
        }
    }

    /// Says that the process is running.
    pub fn tick(&self) {
        let mut items = self.items.lock();
        if items.len() < MOST_WAITING {
            items.push(Item::Time(crate::clock::now()));
        }
    }

    pub fn send(&self, new: impl IntoIterator<Item = Item>) {
        self.items.lock().extend(new);
        self.has_work.notify_one();
    }

    /// Swaps what has come for the `empty` list. If nothing has, it waits until then at the longest.
    pub fn take(&self, empty: &mut Vec<Item>, until: Instant) {
        empty.shrink_to(2 * BATCH);
        let mut items = self.items.lock();
        let is_urgent = |item: &Item| !matches!(item, Item::Time(_) | Item::Change(..));
        if items.len() < BATCH && !items.iter().any(is_urgent) {
            self.has_work.wait_until(&mut items, until);
        }
        items.push(Item::Time(crate::clock::now()));
        std::mem::swap(&mut *items, empty);
    }
}

#[cfg(test)]
mod tests {
    use model::{Quality, Value};

    use super::*;

    #[test]
    fn what_nobody_takes_is_given_up_for_a_gap_and_the_present_values() {
        let (feed, plan, now) = (Feed::default(), Arc::default(), crate::clock::now());
        let sample = Sample::new(Value::Bool(true), Quality::Good, now.wall);
        feed.send([Item::Stop]);
        for count in [MOST_WAITING, 1, 1] {
            feed.record(
                &vec![(TagId::from_index(0), sample.clone()); count],
                &plan,
                std::slice::from_ref(&sample),
                now,
            );
        }
        let mut items = Vec::new();
        feed.take(&mut items, now.instant);
        use Item::{Change, Missed, Plan, Stop, Time};
        assert!(matches!(items[..], [Stop, Missed, Time(_), Plan(..), Time(_), Change(..), Time(_)]));
    }
}
