//! The changes that wait for the broker. They are gathered whether or not it is there.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use model::{Kind, Plan, Role, Sample, TagId, Timestamp, Value};
use tokio::sync::{Notify, watch};

use crate::metrics::MqttCounts;
use crate::runtime::{Cursor, Live};
use crate::settings::MqttSettings;

/// Changes of one tag that come faster than this are merged.
const PACE: Duration = Duration::from_millis(10);

/// It names its tag, since it may outlive a reload.
#[derive(Clone, Debug)]
pub(super) struct Change {
    pub number: u64,
    pub name: Arc<str>,
    pub sample: Sample,
    /// When it came about. A sample whose quality alone has changed keeps the older timestamp of its value.
    pub at: Timestamp,
}

/// The tags that are published, at one moment.
pub(super) struct Snapshot {
    pub plan: Arc<Plan>,
    pub samples: BTreeMap<TagId, Sample>,
    /// The number of the last change in it.
    pub number: u64,
    pub at: Timestamp,
}

impl Snapshot {
    /// `None` unless it is published.
    pub fn find(&self, name: &str) -> Option<TagId> {
        self.plan.catalog.find(name).filter(|tag| self.samples.contains_key(tag))
    }
}

struct State {
    live: Arc<Live>,
    /// Those that the globs select, and each device's `online`. Sorted.
    tags: Vec<TagId>,
    /// As last queued.
    queued: BTreeMap<TagId, Sample>,
    cursor: Cursor,
    /// When the cursor was last moved.
    gathered: Timestamp,

    queue: VecDeque<Change>,
    number: u64,
    /// Changes that there was no room for, and that have not been reported.
    lost: u64,
}

pub(super) struct Outbox {
    state: RefCell<State>,
    settings: MqttSettings,
    counts: Arc<MqttCounts>,
    pub news: Notify,
}

fn is_news(old: &Sample, new: &Sample, deadband: f64) -> bool {
    match (&old.value, &new.value) {
        _ if (&old.quality, old.forced, old.held) != (&new.quality, new.forced, new.held) => true,
        (Some(Value::Number(old)), Some(Value::Number(new))) => old != new && (old - new).abs() >= deadband,
        (old, new) => old != new,
    }
}

impl Outbox {
    pub fn new(settings: &MqttSettings, live: Arc<Live>, counts: Arc<MqttCounts>) -> Self {
        let (tags, queued, cursor, queue, number, lost) = Default::default();
        let outbox = Self {
            state: RefCell::new(State {
                live: live.clone(),
                tags,
                queued,
                cursor,
                gathered: crate::clock::wall(),
                queue,
                number,
                lost,
            }),
            settings: settings.clone(),
            counts,
            news: Notify::new(),
        };
        outbox.select(&mut outbox.state.borrow_mut(), live);
        outbox
    }

    fn select(&self, state: &mut State, live: Arc<Live>) {
        let online =
            live.plan.devices.iter().filter(|device| device.role != Role::Twin).map(|device| device.online);
        state.tags = self
            .settings
            .tags
            .iter()
            .flat_map(|glob| live.plan.catalog.matching(glob))
            .chain(online)
            .collect();
        state.tags.sort();
        state.tags.dedup();
        let (samples, cursor) = live.store.snapshot(&state.tags);
        (state.queued, state.cursor, state.live) = (samples.into_iter().collect(), cursor, live);
    }

    pub async fn follow(self: Rc<Self>, mut changes: watch::Receiver<Arc<Live>>) {
        loop {
            let live = changes.borrow_and_update().clone();
            self.gather(live);
            self.news.notify_one();
            tokio::time::sleep(PACE).await;
            if changes.changed().await.is_err() {
                return;
            }
        }
    }

    fn gather(&self, live: Arc<Live>) {
        let state = &mut *self.state.borrow_mut();
        let found = state.live.store.changes(&state.tags, &mut state.cursor);
        let (before, now) = (state.gathered, crate::clock::wall());
        state.gathered = now;
        let dated = |(tag, sample): (TagId, Sample)| {
            (sample.time.filter(|time| *time >= before).unwrap_or(now), tag, sample)
        };
        let mut found: Vec<(Timestamp, TagId, Sample)> = found.into_iter().map(dated).collect();
        found.sort_by_key(|(at, ..)| *at);
        for (at, tag, sample) in found {
            let about = &state.live.plan.catalog[tag];
            // Every bit of a whole number may matter.
            let deadband =
                if matches!(about.kind, Kind::F32 | Kind::F64) { self.settings.deadband } else { 0.0 };
            if let Some(queued) =
                state.queued.get_mut(&tag).filter(|queued| is_news(queued, &sample, deadband))
            {
                (*queued, state.number) = (sample.clone(), state.number + 1);
                state.queue.push_back(Change { number: state.number, name: about.name.clone(), sample, at });
            }
        }
        self.trim(state);
        if !Arc::ptr_eq(&state.live, &live) {
            self.select(state, live);
        }
    }

    /// The oldest go first.
    fn trim(&self, state: &mut State) {
        let lost = state.queue.drain(..state.queue.len().saturating_sub(self.settings.buffer)).len() as u64;
        state.lost += lost;
        self.counts.lost.add(lost);
        self.counts.buffered.store(state.queue.len() as u64, Ordering::Relaxed);
    }

    /// The present values, to the last digit. They count as queued.
    pub fn snapshot(&self) -> Snapshot {
        let live = self.state.borrow().live.clone();
        self.gather(live.clone());
        let state = &mut *self.state.borrow_mut();
        self.select(state, live);
        Snapshot {
            plan: state.live.plan.clone(),
            samples: state.queued.clone(),
            number: state.number,
            at: state.gathered,
        }
    }

    /// Whether changes alone would no longer bring a subscriber from `snapshot` to the present.
    pub fn has_broken_with(&self, snapshot: &Snapshot) -> bool {
        let state = self.state.borrow();
        state.lost > 0 || !Arc::ptr_eq(&state.live.plan, &snapshot.plan)
    }

    pub fn take_lost(&self) -> u64 {
        std::mem::take(&mut self.state.borrow_mut().lost)
    }

    /// The oldest changes up to `number`. They stay until [`confirm`](Self::confirm).
    pub fn oldest(&self, most: usize, number: u64) -> Vec<Change> {
        self.state
            .borrow()
            .queue
            .iter()
            .take(most)
            .take_while(|change| change.number <= number)
            .cloned()
            .collect()
    }

    pub fn confirm(&self, number: u64) {
        let queue = &mut self.state.borrow_mut().queue;
        queue.drain(..queue.partition_point(|change| change.number <= number));
        self.counts.buffered.store(queue.len() as u64, Ordering::Relaxed);
    }
}
