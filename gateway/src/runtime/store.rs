//! The samples that servers read. One writer commits whole updates; readers hold the lock only to copy.

use std::collections::VecDeque;

use model::{Sample, TagId};
use parking_lot::RwLock;

/// How many changes are remembered. A reader that falls further behind looks at every tag instead.
const LOG: usize = 4096;

/// How far a reader has followed the changes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor(u64);

#[derive(Debug)]
struct Table {
    samples: Vec<Sample>,
    /// For each tag, the number of its last change.
    versions: Vec<u64>,
    changes: u64,
    log: VecDeque<TagId>,
}

#[derive(Debug)]
pub struct Store(RwLock<Table>);

impl Store {
    pub fn new(samples: Vec<Sample>) -> Self {
        Self(RwLock::new(Table {
            versions: vec![0; samples.len()],
            samples,
            changes: 0,
            log: VecDeque::new(),
        }))
    }

    /// Readers see all of `updates` or none.
    pub fn commit(&self, updates: impl Iterator<Item = (TagId, Sample)>) {
        let table = &mut *self.0.write();
        for (tag, sample) in updates {
            table.changes += 1;
            table.samples[tag.index()] = sample;
            table.versions[tag.index()] = table.changes;
            if table.log.len() == LOG {
                table.log.pop_front();
            }
            table.log.push_back(tag);
        }
    }

    /// Runs `read` on one consistent state, indexed by tag. It must be brief: the field side waits for it.
    pub fn read<T>(&self, read: impl FnOnce(&[Sample]) -> T) -> T {
        read(&self.0.read().samples)
    }

    /// The samples of `tags`, and the cursor from which changes follow them.
    pub fn snapshot(&self, tags: &[TagId]) -> (Vec<(TagId, Sample)>, Cursor) {
        let table = self.0.read();
        (tags.iter().map(|&tag| (tag, table.samples[tag.index()].clone())).collect(), Cursor(table.changes))
    }

    /// The latest sample of each of `tags`, which are sorted, that has changed since `cursor`.
    pub fn changes(&self, tags: &[TagId], cursor: &mut Cursor) -> Vec<(TagId, Sample)> {
        let table = self.0.read();
        let since = std::mem::replace(&mut cursor.0, table.changes);
        let sample = |tag: TagId| (tag, table.samples[tag.index()].clone());
        match table.log.len().checked_sub((table.changes - since) as usize) {
            Some(start) => (since + 1..)
                .zip(table.log.range(start..))
                .filter(|&(version, tag)| {
                    table.versions[tag.index()] == version && tags.binary_search(tag).is_ok()
                })
                .map(|(_, &tag)| sample(tag))
                .collect(),
            None => tags
                .iter()
                .filter(|tag| table.versions[tag.index()] > since)
                .map(|&tag| sample(tag))
                .collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use model::{Quality, Timestamp, Value};

    #[test]
    fn a_reader_gets_the_latest_values_however_far_behind_it_is() {
        let sample = |number: usize| {
            Sample::new(Value::Number(number as f64), Quality::Good, Timestamp::from_millis(0))
        };
        let [a, b, c] = [0, 1, 2].map(TagId::from_index);
        for count in [3, LOG - 1, LOG, 3 * LOG] {
            let store = Store::new(vec![sample(0); 3]);
            let (_, mut cursor) = store.snapshot(&[a, b]);
            store.commit([(c, sample(7))].into_iter().chain((1..=count).map(|number| (b, sample(number)))));
            assert_eq!(store.changes(&[a, b], &mut cursor), [(b, sample(count))]);
            assert_eq!(store.changes(&[a, b], &mut cursor), []);
        }
    }
}
