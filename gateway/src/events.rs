//! The event log: what has happened lately, in words.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::{Duration, Instant};

use model::words::printable;
use model::{EventCode, EventKind, Level, Now, Timestamp};
use parking_lot::Mutex;
use serde::Serialize;
use utoipa::ToSchema;

/// Kept of writes, and again of everything else, so that a busy client cannot push an alarm out.
pub const KEPT: usize = 1000;
/// The same event again is counted in the first, if it follows the last within a minute and the first within an hour.
const REPEAT_MILLISECONDS: [u64; 2] = [60_000, 3_600_000];
/// One client has so many events for its writes to one tag, and gets one back in each such time. Beyond that its writes
/// are counted in its latest event, so that a PLC's life counter drowns nothing.
const ALLOWANCE: u32 = 100;
const ONE_MORE: Duration = Duration::from_secs(600);
const MOST_WRITERS: usize = 10_000;
/// So many may leave the log before the journal has taken them.
const MOST_PUSHED_OUT: usize = 20_000;

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Event {
    /// Rises with each event.
    pub id: u64,
    #[schema(value_type = String, format = DateTime)]
    pub timestamp: Timestamp,
    /// What has happened, for programs.
    pub code: EventCode,
    pub kind: EventKind,
    pub level: Level,
    /// The bus, device or tag concerned, or `profile`, `state` or `history`.
    pub source: String,
    /// Of the latest, if it counts several writes.
    pub message: String,
    /// Who has asked, for a write, a force or a command.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub origin: Option<Arc<str>>,
    /// How often it happened with nothing else from its source in between.
    pub count: u64,
    /// When it last did, if that was more than once.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, format = DateTime)]
    pub until: Option<Timestamp>,
}

impl Event {
    pub fn new(
        id: u64,
        timestamp: Timestamp,
        model::Event { code, source, message, origin }: model::Event,
    ) -> Self {
        let (kind, level) = code.kind_and_level();
        Self { id, timestamp, code, kind, level, source, message, origin, count: 1, until: None }
    }

    fn is_repeated_by(&self, message: &str, now: Timestamp) -> bool {
        let times = [self.until.unwrap_or(self.timestamp), self.timestamp];
        let is_near = |(time, most): (Timestamp, u64)| now.millis().abs_diff(time.millis()) <= most;
        self.message == message && times.into_iter().zip(REPEAT_MILLISECONDS).all(is_near)
    }
}

/// One client's writes to one tag.
#[derive(Debug)]
struct Writer {
    /// When it has its whole allowance again.
    rested_at: Instant,
    latest: u64,
}

/// What the journal takes of the events of this process.
#[derive(Clone, Copy, PartialEq)]
pub enum Unsaved {
    New,
    NewAndRepeated,
    All,
}

#[derive(Debug, Default)]
struct Log {
    last_id: u64,
    writes: VecDeque<Event>,
    others: VecDeque<Event>,
    /// By a hash of the code, the tag and the client.
    writers: HashMap<u64, Writer>,
    /// The last id of the runs before, and the last that the journal has taken, if there is one.
    former_id: u64,
    saved_id: Option<u64>,
    /// Those that have been repeated since it took them.
    repeated: BTreeSet<u64>,
    pushed_out: Vec<Event>,
}

impl Log {
    /// The hash of the writer of `event`, and the event to count it in if that is over its allowance.
    fn writer(&mut self, event: &model::Event, now: Instant) -> Option<(u64, Option<u64>)> {
        let origin = event
            .origin
            .as_ref()
            .filter(|_| matches!(event.code, EventCode::Written | EventCode::WriteRefused))?;
        let key = self.writers.hasher().hash_one((event.code, &event.source, origin));
        let busy =
            self.writers.get(&key).filter(|writer| writer.rested_at > now + (ALLOWANCE - 1) * ONE_MORE);
        Some((key, busy.map(|writer| writer.latest)))
    }

    fn charge(&mut self, key: u64, now: Instant) {
        if self.writers.len() >= MOST_WRITERS {
            self.writers.clear();
        }
        let writer = self.writers.entry(key).or_insert(Writer { rested_at: now, latest: 0 });
        let rested_at = (writer.rested_at.max(now) + ONE_MORE).min(now + ALLOWANCE * ONE_MORE);
        *writer = Writer { rested_at, latest: self.last_id };
    }

    fn add(&mut self, event: model::Event, now: Now) {
        let ((kind, level), writer) = (event.code.kind_and_level(), self.writer(&event, now.instant));
        let ring = if kind == EventKind::Write { &mut self.writes } else { &mut self.others };
        let place = match writer.and_then(|(_, busy)| busy) {
            Some(id) => ring.binary_search_by_key(&id, |event| event.id).ok(),
            None => (0..ring.len()).rev().take(64).find(|&place| ring[place].source == event.source).filter(
                |&place| {
                    ring[place].id > self.former_id && ring[place].is_repeated_by(&event.message, now.wall)
                },
            ),
        };
        if let Some(repeated) = place.map(|place| &mut ring[place]) {
            (repeated.count, repeated.until, repeated.message) =
                (repeated.count + 1, Some(now.wall), event.message);
            self.repeated.extend(self.saved_id.map(|_| repeated.id));
            if repeated.count == 10u64.pow(repeated.count.ilog10()) && kind != EventKind::Reload {
                log(kind, level, &event.source, &format!("{} ({} times)", repeated.message, repeated.count));
            }
            return;
        }
        match kind {
            // A faulty profile has a line for each problem.
            EventKind::Reload => event.message.lines().for_each(|line| log(kind, level, &event.source, line)),
            _ => log(kind, level, &event.source, &event.message),
        }
        if let Some(oldest) = ring.len().checked_sub(KEPT).and_then(|_| ring.pop_front()) {
            let is_unsaved =
                self.repeated.remove(&oldest.id) || self.saved_id.is_some_and(|id| oldest.id > id);
            if is_unsaved && self.pushed_out.len() < MOST_PUSHED_OUT {
                self.pushed_out.push(oldest);
            }
        }
        self.last_id += 1;
        ring.push_back(Event::new(self.last_id, now.wall, event));
        if let Some((key, _)) = writer {
            self.charge(key, now.instant);
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Events(Arc<Mutex<Log>>);

impl Events {
    /// Also writes the event to the process's log, and a repeat at the 10th time, the 100th and so on.
    pub fn add(&self, event: model::Event) {
        self.0.lock().add(event, crate::clock::now());
    }

    /// Goes on from a journal that has this last id, and these latest events. Any that came before this move up.
    pub fn follow(&self, last_id: u64, mut former: Vec<Event>) {
        former.sort_by_key(|event| event.id);
        let log = &mut *self.0.lock();
        for event in log.writes.iter_mut().chain(&mut log.others) {
            event.id += last_id;
        }
        for event in former.into_iter().rev() {
            let ring = if event.kind == EventKind::Write { &mut log.writes } else { &mut log.others };
            if ring.len() < KEPT {
                ring.push_front(event);
            }
        }
        (log.last_id, log.former_id, log.saved_id) = (log.last_id + last_id, last_id, Some(last_id));
        (log.writers, log.repeated, log.pushed_out) = Default::default();
    }

    pub fn take_unsaved(&self, which: Unsaved) -> Vec<Event> {
        let log = &mut *self.0.lock();
        let saved_id =
            log.saved_id.replace(log.last_id).filter(|_| which != Unsaved::All).unwrap_or(log.former_id);
        let repeated =
            if which == Unsaved::New { BTreeSet::new() } else { std::mem::take(&mut log.repeated) };
        let mut events = std::mem::take(&mut log.pushed_out);
        let is_unsaved = |event: &&Event| event.id > saved_id || repeated.contains(&event.id);
        events.extend(log.writes.iter().chain(&log.others).filter(is_unsaved).cloned());
        events
    }

    /// Oldest first.
    pub fn after(&self, id: u64) -> Vec<Event> {
        let log = self.0.lock();
        let mut events: Vec<Event> =
            log.writes.iter().chain(&log.others).filter(|event| event.id > id).cloned().collect();
        drop(log);
        events.sort_by_key(|event| event.id);
        events
    }
}

fn log(kind: EventKind, level: Level, source: &str, message: &str) {
    match (kind, level) {
        (EventKind::Write, Level::Info) => tracing::debug!("{source}: {}", printable(message)),
        (_, Level::Info) => tracing::info!("{source}: {}", printable(message)),
        (_, Level::Warning) => tracing::warn!("{source}: {}", printable(message)),
        (_, Level::Error) => tracing::error!("{source}: {}", printable(message)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_are_counted_and_writes_push_out_no_alarm() {
        let events = Events::default();
        for _ in 0..3 {
            events.add(EventCode::DeviceAlarm.of("rack", "short circuit"));
        }
        for number in 0..3 * KEPT {
            events.add(EventCode::Written.of("speed", format!("set to {number}")));
        }
        let kept = events.after(0);
        assert_eq!((kept.len(), kept[0].message.as_str(), kept[0].count), (KEPT + 1, "short circuit", 3));
    }

    fn after(start: Instant, seconds: u64) -> Now {
        Now { instant: start + Duration::from_secs(seconds), wall: Timestamp::from_millis(1000 * seconds) }
    }

    #[test]
    fn a_life_counter_takes_an_event_in_ten_minutes_and_hides_no_other_writer() {
        let (mut log, start, plc) = (Log::default(), Instant::now(), "plc".into());
        for second in 0..86_400 {
            log.add(EventCode::Written.of("life", format!("set to {second}")).by(&plc), after(start, second));
            if second == 11_520 {
                log.add(EventCode::Written.of("life", "set to 0").by(&"panel".into()), after(start, second));
            }
        }
        assert_eq!((log.writes.len(), log.writes.iter().map(|event| event.count).sum()), (244, 86_401));
        assert!(log.writes.iter().any(|event| event.origin.as_deref() == Some("panel") && event.count == 1));
    }

    #[test]
    fn what_happens_again_much_later_has_its_own_time() {
        let (mut log, start) = (Log::default(), Instant::now());
        for second in [0, 30, 7200] {
            log.add(EventCode::DeviceAlarm.of("rack", "short circuit"), after(start, second));
        }
        let found: Vec<_> = log.others.iter().map(|event| (event.timestamp.millis(), event.count)).collect();
        assert_eq!(found, [(0, 2), (7_200_000, 1)]);
    }

    #[test]
    fn the_journal_gets_each_event_under_an_id_that_it_has_not_used() {
        let events = Events::default();
        events.add(EventCode::BusUp.of("can", "up"));
        events.follow(
            7,
            vec![Event::new(7, crate::clock::wall(), EventCode::DeviceOnline.of("rack", "online"))],
        );
        events.add(EventCode::DeviceOnline.of("rack", "online"));
        for number in 0..2 * KEPT {
            events.add(EventCode::Written.of("speed", format!("set to {number}")));
        }
        let ids: BTreeSet<u64> = events.take_unsaved(Unsaved::New).iter().map(|event| event.id).collect();
        assert_eq!((ids, events.after(0)[0].id), ((8..2010).collect(), 7));
        events.add(EventCode::BusUp.of("can", "up"));
        assert_eq!(
            [Unsaved::New, Unsaved::NewAndRepeated].map(|which| events.take_unsaved(which).len()),
            [0, 1]
        );
    }
}
