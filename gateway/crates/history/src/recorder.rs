//! Takes a plant's changes and events, and writes them in batches.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use model::{Kind, Now, Plan, Sample, TagId, Value};
use rusqlite::{OptionalExtension, Row, params};
use wildmatch::WildMatch;

use crate::clock::{Clock, Gap};
use crate::database::{Database, Fault};
use crate::journal::{self, Entry, Search};
use crate::point::{Mark, Point, Series, Tick};
use crate::{log, trim};

/// The log is packed at this size or age. Each question about the past reads all of it.
const LARGEST_LOG: u64 = 4 << 20;
const OLDEST_LOG: Tick = 3_600_000;
const LARGEST_BATCH: u64 = 1 << 20;
/// What waits in memory while the disk fails, beside a value of each tag.
const MOST_WAITING: usize = 100_000;
const MOST_WAITING_EVENTS: usize = 20_000;

/// What is recorded, and for how long.
#[derive(Clone, Debug)]
pub struct Scope {
    pub tags: Vec<WildMatch>,
    pub keep: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trimmed {
    /// It is within its size.
    Nothing,
    Oldest,
    /// It is too large, and has only the present values left.
    InVain,
}

/// A tag that is being recorded, with what was last recorded of it.
#[derive(Clone)]
struct Track {
    series: u32,
    value: Option<Value>,
    mark: Option<Arc<Mark>>,
}

pub struct Recorder {
    pub(crate) database: Database,
    pub(crate) clock: Clock,
    scope: Scope,
    plan: Arc<Plan>,
    /// By tag.
    tracks: Vec<Option<Track>>,
    last_series: u32,
    last_mark: Option<Arc<Mark>>,
    /// That of the changes that come next.
    tick: Tick,
    /// What has not been written yet, and about how many bytes its changes take.
    pub(crate) changes: Vec<(u32, Point)>,
    weight: u64,
    pub(crate) new_series: HashMap<Arc<str>, Series>,
    entries: BTreeMap<u64, Entry>,
    written_until: Tick,
    log_size: u64,
    packed_at: Tick,
    aged_at: Option<Tick>,
    write_ahead: u64,
}

pub(crate) fn read_series(row: &Row<'_>) -> rusqlite::Result<Series> {
    let (name, id, kind, unit): (String, u32, String, Option<String>) = row.try_into()?;
    let kind = Kind::ALL.into_iter().find(|known| known.name() == kind).unwrap_or(Kind::F64);
    Ok(Series { id, name: name.into(), kind, unit: unit.map(Into::into) })
}

impl Recorder {
    pub fn new(database: Database, scope: Scope, now: Now) -> Result<Self, Fault> {
        Self::resume(database, scope, Gap::Down, now)
    }

    fn resume(database: Database, scope: Scope, gap: Gap, now: Now) -> Result<Self, Fault> {
        let clock = Clock::resume(&database.0, gap, now)?;
        let sums = "SELECT (SELECT coalesce(max(id), 0) FROM series), (SELECT coalesce(sum(length(data)), 0) FROM log)";
        let (last_series, log_size): (u32, u32) = database.0.query_row(sums, [], |row| row.try_into())?;
        let tick = clock.latest();
        Ok(Self {
            database,
            clock,
            scope,
            plan: Arc::default(),
            tracks: Vec::new(),
            last_series,
            last_mark: None,
            tick,
            changes: Vec::new(),
            weight: 0,
            new_series: HashMap::new(),
            entries: BTreeMap::new(),
            written_until: tick,
            log_size: log_size.into(),
            packed_at: tick,
            aged_at: None,
            write_ahead: 0,
        })
    }

    /// Goes on in another database, with the present values.
    pub fn move_to(&mut self, database: Database, now: Now) -> Result<(), Fault> {
        let gap = if self.tracks.is_empty() { Gap::Down } else { Gap::Lost };
        let mut next = Self::resume(database, self.scope.clone(), gap, now)?;
        (next.plan, next.tracks) = (self.plan.clone(), self.tracks.clone());
        for tag in self.plan.catalog.ids().filter(|tag| self.tracks[tag.index()].is_some()) {
            let series = next.enrol(&self.plan, tag)?;
            if let Some(track) = &mut next.tracks[tag.index()] {
                track.series = series;
            }
        }
        next.record_all();
        *self = next;
        Ok(())
    }

    /// `None` if no such tag has been recorded.
    pub fn series(&self, name: &str) -> Result<Option<Series>, Fault> {
        if let Some(series) = self.new_series.get(name) {
            return Ok(Some(series.clone()));
        }
        let mut select =
            self.database.0.prepare_cached("SELECT name, id, type, unit FROM series WHERE name = ?")?;
        Ok(select.query_row([name], read_series).optional()?)
    }

    fn enrol(&mut self, plan: &Plan, tag: TagId) -> Result<u32, Fault> {
        let (tag, known) = (&plan.catalog[tag], self.series(plan.name(tag))?);
        let id = known.as_ref().map_or(self.last_series.wrapping_add(1), |known| known.id);
        let series = Series { id, name: tag.name.clone(), kind: tag.kind, unit: tag.unit.clone() };
        if known.as_ref() != Some(&series) {
            self.last_series = self.last_series.max(id);
            self.new_series.insert(tag.name.clone(), series);
        }
        Ok(id)
    }

    /// Also for the same plan again. `samples` has one for each tag. After an `Err`, call it again.
    pub fn begin_plan(&mut self, plan: &Arc<Plan>, samples: &[Sample], now: Now) -> Result<(), Fault> {
        let mut series = Vec::with_capacity(samples.len());
        for tag in plan.catalog.ids() {
            let is_recorded = self.scope.tags.iter().any(|glob| glob.matches(plan.name(tag)));
            series.push(is_recorded.then(|| self.enrol(plan, tag)).transpose()?);
        }
        self.set_time(now);
        let (old, mut tracks) =
            (std::mem::replace(&mut self.plan, plan.clone()), std::mem::take(&mut self.tracks));
        self.tracks.reserve_exact(samples.len());
        for ((tag, series), sample) in plan.catalog.ids().zip(series).zip(samples) {
            let former = old.catalog.find(plan.name(tag)).and_then(|former| tracks[former.index()].take());
            self.tracks.push(
                series
                    .map(|series| former.unwrap_or(Track { series, value: None, mark: Mark::unrecorded() })),
            );
            self.change(tag, sample);
        }
        let mark = Mark::unrecorded();
        for removed in tracks.into_iter().flatten() {
            self.record(Track { value: None, mark: mark.clone(), ..removed });
        }
        Ok(())
    }

    /// That of the changes that follow.
    pub fn set_time(&mut self, now: Now) {
        self.tick = self.clock.stamp(now);
    }

    pub fn change(&mut self, tag: TagId, sample: &Sample) {
        let Some(Some(track)) = self.tracks.get_mut(tag.index()) else { return };
        let mark = Mark::of(sample, [&track.mark, &self.last_mark]);
        if (&track.value, &track.mark) == (&sample.value, &mark) {
            return;
        }
        if mark.is_some() {
            self.last_mark.clone_from(&mark);
        }
        (track.value, track.mark) = (sample.value.clone(), mark);
        let track = track.clone();
        self.record(track);
    }

    fn record(&mut self, Track { series, value, mark }: Track) {
        let text = if let Some(Value::Text(text)) = &value { text.len() } else { 0 };
        self.weight += (12 + text + mark.as_ref().map_or(0, |mark| mark.reason.len())) as u64;
        self.changes.push((series, Point { tick: self.tick, value, mark }));
    }

    fn record_all(&mut self) {
        for track in self.tracks.clone().into_iter().flatten() {
            self.record(track);
        }
    }

    /// The process has stood still since the last change or flush.
    pub fn stood_still(&mut self, now: Now) {
        self.begin_after(Gap::Down, now);
    }

    /// Changes were lost since the last one that it has. [`begin_plan`](Self::begin_plan) must follow.
    pub fn missed_changes(&mut self, now: Now) {
        self.clock.cut(self.tick.max(self.written_until));
        self.clock.begin(Some(Gap::Lost), now);
        for track in self.tracks.iter_mut().flatten() {
            (track.value, track.mark) = (None, Mark::unrecorded());
        }
    }

    fn begin_after(&mut self, gap: Gap, now: Now) {
        self.clock.begin(Some(gap), now);
        self.set_time(now);
        self.record_all();
    }

    /// The recording has gone on until `now`, though nothing may have changed.
    pub fn advance(&mut self, now: Now) {
        self.clock.advance(now);
    }

    pub fn note(&mut self, entry: Entry) {
        self.entries.insert(entry.id, entry);
        if self.entries.len() > MOST_WAITING_EVENTS {
            self.entries.pop_first();
        }
    }

    /// Oldest first.
    pub fn events(&self, search: &Search) -> Result<Vec<Entry>, Fault> {
        let written = journal::find(&self.database.0, search, self.oldest())?;
        let waiting = self.entries.values().filter(|entry| {
            search.takes(entry.id, [entry.timestamp, entry.until], entry.is_write, &entry.source)
        });
        let all: BTreeMap<u64, Entry> =
            written.into_iter().chain(waiting.cloned()).map(|entry| (entry.id, entry)).collect();
        let surplus = all.len().saturating_sub(search.most);
        Ok(all.into_values().skip(surplus).collect())
    }

    pub(crate) fn oldest(&self) -> Tick {
        self.clock.oldest(self.scope.keep.as_millis() as i64)
    }

    /// Whether so much waits that it should not wait for its time. `size` is as for [`flush`](Self::flush).
    pub fn is_full(&self, size: u64) -> bool {
        self.weight >= LARGEST_BATCH.min(size / 32)
    }

    /// Gives up on what waits for a disk that fails, once that is too much.
    pub fn limit_waiting(&mut self, now: Now) {
        if self.changes.len() > MOST_WAITING + self.tracks.len() {
            (self.changes, self.weight) = (Vec::new(), 0);
            self.clock.cut(self.written_until);
            self.begin_after(Gap::Lost, now);
        }
    }

    /// Writes all that waits, so that it survives a power cut. All files together are to stay within `size` bytes.
    /// After an `Err` nothing is lost, and it can be tried again.
    pub fn flush(&mut self, size: u64) -> Result<Trimmed, Fault> {
        let write_ahead = (size / 16).min(1 << 20).next_power_of_two() / 2;
        if self.write_ahead != write_ahead {
            self.database.limit_write_ahead(write_ahead)?;
            self.write_ahead = write_ahead;
        }
        // Room comes first, as the disk may have none left.
        let trimmed = self.trim(size)?;
        self.write()?;
        let age = self.clock.latest() - self.packed_at;
        if self.log_size >= LARGEST_LOG.min(size / 16)
            || age >= OLDEST_LOG.min(self.scope.keep.as_millis() as i64)
        {
            self.pack()?;
        }
        Ok(trimmed)
    }

    /// For a file that has been moved away, and that is to be whole without its write-ahead log.
    pub fn hand_over(&mut self) -> Result<(), Fault> {
        self.write()?;
        self.database.checkpoint()
    }

    /// Leaves the database as small as it can be.
    pub fn close(mut self) -> Result<(), Fault> {
        self.write()?;
        self.pack()?;
        self.database.shrink_to(0)
    }

    fn write(&mut self) -> Result<(), Fault> {
        let transaction = self.database.0.transaction()?;
        for Series { id, name, kind, unit } in self.new_series.values() {
            transaction.prepare_cached("REPLACE INTO series VALUES (?, ?, ?, ?)")?.execute(params![
                name,
                id,
                kind.name(),
                unit
            ])?;
        }
        let added = if self.changes.is_empty() { 0 } else { log::append(&transaction, &self.changes)? };
        for entry in self.entries.values() {
            journal::save(&transaction, self.clock.latest(), entry)?;
        }
        self.clock.save(&transaction)?;
        transaction.commit()?;
        self.clock.saved();
        (self.changes, self.weight, self.new_series, self.entries) = Default::default();
        (self.log_size, self.written_until) = (self.log_size + added, self.clock.latest());
        Ok(())
    }

    fn pack(&mut self) -> Result<(), Fault> {
        let (now, oldest) = (self.clock.latest(), self.oldest());
        let is_aging =
            self.aged_at.is_none_or(|at| now - at >= OLDEST_LOG.min(self.scope.keep.as_millis() as i64));
        let transaction = self.database.0.transaction()?;
        log::pack(&transaction)?;
        if is_aging {
            trim::by_age(&transaction, oldest, self.clock.unbroken_since(oldest))?;
            trim::empty_series(&transaction)?;
            self.clock.drop_before(&transaction, oldest)?;
            self.aged_at = Some(now);
        }
        transaction.commit()?;
        (self.log_size, self.packed_at) = (0, now);
        Ok(())
    }

    /// A quarter of `size` is left for the next batch, and for the write-ahead log while the log is packed.
    fn trim(&mut self, size: u64) -> Result<Trimmed, Fault> {
        let (most, mut trimmed) = (size - (size / 4).min(16 << 20), Trimmed::Nothing);
        if self.database.used()? > most {
            trim::journal(&self.database.0, size / 10)?;
            let live: HashSet<u32> = self.tracks.iter().flatten().map(|track| track.series).collect();
            trimmed = Trimmed::Oldest;
            while let excess @ 1.. = self.database.used()?.saturating_sub(most - most / 32) {
                let transaction = self.database.0.transaction()?;
                let has_dropped = trim::chunks(&transaction, excess.clamp(size / 64, size / 16), &live)?;
                transaction.commit()?;
                if !has_dropped {
                    trimmed = Trimmed::InVain;
                    break;
                }
            }
        }
        self.database.shrink_to(most + (size - most) / 2)?;
        Ok(trimmed)
    }
}
