//! The event log: what has happened lately, in words.

use std::collections::VecDeque;
use std::sync::Arc;

use model::words::printable;
use model::{EventCode, EventKind, Level, Timestamp};
use parking_lot::Mutex;
use serde::Serialize;
use utoipa::ToSchema;

/// Kept of writes, and again of everything else, so that a busy client cannot push an alarm out.
const KEPT: usize = 1000;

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
    /// The bus, device or tag concerned, or `profile` or `state`.
    pub source: String,
    pub message: String,
    /// How often it happened with nothing else from its source in between.
    pub count: u64,
}

#[derive(Debug, Default)]
struct Log {
    last_id: u64,
    writes: VecDeque<Event>,
    others: VecDeque<Event>,
}

#[derive(Clone, Debug, Default)]
pub struct Events(Arc<Mutex<Log>>);

impl Events {
    /// Also writes the event to the process's log, and a repeat at the 10th time, the 100th and so on.
    pub fn add(&self, model::Event { code, source, message }: model::Event) {
        let (kind, level) = code.kind_and_level();
        let Log { last_id, writes, others } = &mut *self.0.lock();
        let ring = if kind == EventKind::Write { writes } else { others };
        let latest = ring.iter_mut().rev().take(64).find(|event| event.source == source);
        if let Some(repeated) = latest.filter(|event| event.message == message) {
            repeated.count += 1;
            if repeated.count == 10u64.pow(repeated.count.ilog10()) && kind != EventKind::Reload {
                log(kind, level, &source, &format!("{message} ({} times)", repeated.count));
            }
            return;
        }
        match kind {
            // A faulty profile has a line for each problem.
            EventKind::Reload => {
                for line in message.lines() {
                    log(kind, level, &source, line);
                }
            }
            _ => log(kind, level, &source, &message),
        }
        if ring.len() == KEPT {
            ring.pop_front();
        }
        *last_id += 1;
        let timestamp = crate::clock::wall();
        ring.push_back(Event { id: *last_id, timestamp, code, kind, level, source, message, count: 1 });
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
}
