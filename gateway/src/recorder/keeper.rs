//! The recorder's thread. It alone waits for the disk. While the file cannot be opened, it records in memory.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use history::{Database, Entry, Fault, Recorder, Scope, Search, Trimmed, Window};
use model::{EventCode, Now, Plan, Sample};
use wildmatch::WildMatch;

use super::file::File;
use super::{SOURCE, Shared, journal};
use crate::clock::now;
use crate::events::{self, Events, Unsaved};
use crate::runtime::feed::Item;

/// A crash loses this, and the time that the write takes.
const FLUSH: Duration = Duration::from_secs(3);
const LOOK: Duration = Duration::from_secs(1);
/// The counts of repeated events are written this often, as a PLC raises them all the time.
const SAVE_REPEATS: Duration = Duration::from_secs(60);
/// Some parts of the file are read only once an hour.
const SAME_DAMAGE: Duration = Duration::from_secs(2 * 3600);
const RETRY: Duration = Duration::from_secs(5);
/// With no sign of life for this long, the process has been stopped or frozen.
const STANDSTILL: Duration = Duration::from_secs(5);
/// The size of a history in memory, and what it needs more for each tag.
const IN_MEMORY: u64 = 2 << 20;
const FOR_EACH_TAG: u64 = 150;

pub struct Keeper {
    shared: Arc<Shared>,
    events: Events,
    recorder: Recorder,
    file: Option<File>,
    /// That of the file, while the recorder has it open.
    identity: Option<u64>,
    /// What is wrong with the file.
    fault: Option<Fault>,
    damaged_at: Option<Instant>,
    has_followed_journal: bool,
    /// A plan that the database has failed to take, with its latest samples.
    awaited: Option<(Arc<Plan>, Vec<Sample>)>,
    tags: u64,
    /// That of the latest item.
    now: Now,
    suspended: Duration,
    has_missed: bool,
    flushed_at: Instant,
    tried_at: Instant,
    repeats_saved_at: Instant,
}

impl Keeper {
    pub fn new(
        shared: Arc<Shared>,
        events: Events,
        file: Option<File>,
        scope: Scope,
        now: Now,
    ) -> Result<Self, Fault> {
        let mut keeper = Self {
            shared,
            events,
            recorder: Recorder::new(Database::in_memory()?, scope, now)?,
            file,
            identity: None,
            fault: None,
            damaged_at: None,
            has_followed_journal: false,
            awaited: None,
            tags: 0,
            now,
            suspended: crate::clock::suspended(),
            has_missed: false,
            flushed_at: now.instant,
            tried_at: now.instant,
            repeats_saved_at: now.instant,
        };
        keeper.open();
        Ok(keeper)
    }

    /// Until [`Item::Stop`].
    pub fn run(mut self) {
        let (mut items, mut questions) = (Vec::new(), VecDeque::new());
        // The first flush comes at once, so that a start is on record however soon the process dies.
        let mut is_first = true;
        loop {
            let wait = if questions.is_empty() { LOOK } else { Duration::ZERO };
            *self.shared.busy_since.lock() = None;
            self.shared.feed.take(&mut items, (Instant::now() + wait).min(self.flushed_at + FLUSH));
            *self.shared.busy_since.lock() = Some(Instant::now());
            for item in items.drain(..) {
                match item {
                    Item::Question(question) => {
                        self.note_events(Unsaved::NewAndRepeated);
                        questions.push_back(question);
                    }
                    Item::Stop => return self.close(),
                    item => self.take(item),
                }
            }
            let is_due =
                self.flushed_at.elapsed() >= FLUSH || (self.tags > 0 && std::mem::take(&mut is_first));
            if is_due || (self.fault.is_none() && self.size().is_ok_and(|size| self.recorder.is_full(size))) {
                self.flush();
            }
            if self.fault.is_some() {
                self.recorder.limit_waiting(self.now);
            }
            if let Some(mut question) = questions.pop_front()
                && !question(&self.recorder)
            {
                questions.push_back(question);
            }
        }
    }

    fn take(&mut self, item: Item) {
        match item {
            Item::Time(now) => {
                if std::mem::take(&mut self.has_missed) {
                    self.recorder.missed_changes(now);
                } else if self.has_stood_still(now) {
                    self.recorder.stood_still(now);
                }
                self.now = now;
                // The recording ends where a plan could not be taken.
                if self.awaited.is_none() {
                    self.recorder.set_time(now);
                }
            }
            Item::Change(tag, sample) => match &mut self.awaited {
                Some((_, samples)) => samples[tag.index()] = sample,
                None => self.recorder.change(tag, &sample),
            },
            Item::Plan(plan, samples) => self.begin_plan(plan, samples),
            Item::Missed => {
                self.has_missed = true;
                let words = "the disk has not kept up with the changes, so the history has a gap";
                self.events.add(EventCode::ChangesLost.of(SOURCE, words));
            }
            Item::Question(_) | Item::Stop => {}
        }
    }

    /// To an [`Instant`], a suspend is only a jump of the wall clock.
    fn has_stood_still(&mut self, now: Now) -> bool {
        let has_slept = now.wall > self.now.wall.plus(STANDSTILL) && {
            let before = std::mem::replace(&mut self.suspended, crate::clock::suspended());
            self.suspended.saturating_sub(before) > STANDSTILL
        };
        has_slept || now.instant.saturating_duration_since(self.now.instant) > STANDSTILL
    }

    fn begin_plan(&mut self, plan: Arc<Plan>, samples: Vec<Sample>) {
        self.tags = samples.len() as u64;
        if self.awaited.take().is_some() {
            self.recorder.missed_changes(self.now);
        }
        if let Err(fault) = self.recorder.begin_plan(&plan, &samples, self.now) {
            (self.awaited, self.fault) = (Some((plan, samples)), Some(fault));
        }
    }

    fn note_events(&mut self, which: Unsaved) {
        for entry in self.events.take_unsaved(which).iter().map(journal::entry) {
            self.recorder.note(entry);
        }
    }

    fn open_file(&self) -> Option<&File> {
        self.file.as_ref().filter(|_| self.identity.is_some())
    }

    fn size(&self) -> Result<u64, Fault> {
        self.open_file().map_or(Ok(IN_MEMORY + FOR_EACH_TAG * self.tags), File::room)
    }

    fn flush(&mut self) {
        self.flushed_at = Instant::now();
        if self.open_file().is_some_and(|file| file.identity().ok() != self.identity) {
            self.follow_replacement();
        } else if self.identity.is_some() && matches!(self.fault, Some(Fault::Damaged(_))) {
            self.reopen();
        } else if self.identity.is_none() && self.tried_at.elapsed() >= RETRY {
            self.open();
        }
        if let Some((plan, samples)) = self.awaited.clone() {
            self.begin_plan(plan, samples);
        }
        if self.repeats_saved_at.elapsed() >= SAVE_REPEATS {
            self.repeats_saved_at = Instant::now();
            self.note_events(Unsaved::NewAndRepeated);
        }
        self.note_events(Unsaved::New);
        let flushed = self.size().and_then(|size| Ok((size, self.recorder.flush(size)?)));
        if self.identity.is_some() && self.awaited.is_none() {
            self.fault = flushed.as_ref().err().cloned();
        }
        *self.shared.trouble.lock() = self.trouble(flushed.ok());
    }

    /// Goes on in memory. False if it cannot.
    fn leave_file(&mut self) -> bool {
        let has_left =
            Database::in_memory().and_then(|memory| self.recorder.move_to(memory, self.now)).is_ok();
        self.identity.take_if(|_| has_left).is_some()
    }

    fn follow_replacement(&mut self) {
        let _ = self.recorder.hand_over();
        if self.leave_file() {
            self.file.iter().for_each(File::remove_write_ahead);
            self.has_followed_journal = false;
            self.open();
            self.events.add(
                EventCode::DiskFault
                    .of(SOURCE, "its file has been moved, removed or replaced, and is opened anew"),
            );
        }
    }

    fn reopen(&mut self) {
        if self.leave_file() {
            self.set_aside_if_damaged_again();
            self.open();
        }
    }

    fn open(&mut self) {
        self.tried_at = Instant::now();
        // It is found damaged, found so again and set aside, and made anew.
        for _ in 0..3 {
            self.fault = self.try_to_open().err();
            self.set_aside_if_damaged_again();
            if !matches!(self.fault, Some(Fault::Damaged(_))) {
                break;
            }
        }
    }

    /// Once may have been a read that failed.
    fn set_aside_if_damaged_again(&mut self) {
        let (Some(file), Some(fault @ Fault::Damaged(_))) = (&self.file, &self.fault) else { return };
        if self.damaged_at.replace(Instant::now()).is_none_or(|at| at.elapsed() > SAME_DAMAGE) {
            return;
        }
        self.damaged_at = None;
        match file.set_aside() {
            Ok(()) => {
                self.events.add(EventCode::DiskFault.of(SOURCE, format!("{} {fault}", file.path().display())))
            }
            Err(error) => self.fault = Some(Fault::Disk(error.to_string())),
        }
    }

    fn try_to_open(&mut self) -> Result<(), Fault> {
        let Some(file) = &self.file else { return Ok(()) };
        let database = file.open()?;
        let identity = file.identity().map_err(|error| Fault::Disk(error.to_string()))?;
        let (last, former) = (database.last_event()?, latest_entries(&database)?);
        self.recorder.move_to(database, self.now)?;
        self.identity = Some(identity);
        if !std::mem::replace(&mut self.has_followed_journal, true) {
            self.events.follow(last, former.into_iter().filter_map(journal::event).collect());
        }
        self.note_events(Unsaved::All);
        Ok(())
    }

    /// The words for the alarm. `flushed` has the size that it was to keep to.
    fn trouble(&self, flushed: Option<(u64, Trimmed)>) -> Option<String> {
        let file = self.file.as_ref()?;
        let path = file.path().display().to_string();
        Some(match (&self.fault, flushed, file.aside()) {
            (Some(fault @ Fault::Later(_)), ..) => {
                format!("{path} {fault}; run that release again, or move the file away. Until then the history is in memory")
            }
            (Some(fault), ..) => format!("{path} {fault}, so the history is not being saved; check the disk and its free space"),
            (_, Some((size, _)), _) if file.is_cramped(size) => {
                format!("the disk of {path} is nearly full, so the history is shorter than `history.max_size` allows; make room")
            }
            (_, Some((_, Trimmed::InVain)), _) => {
                "`history.max_size` does not even hold the present values; raise it, or record fewer with `history.tags`".to_owned()
            }
            (.., Some(aside)) => format!(
                "the history was damaged and has begun anew; check the disk, and remove {} to end this alarm",
                aside.display()
            ),
            _ => return None,
        })
    }

    fn close(mut self) {
        self.note_events(Unsaved::NewAndRepeated);
        self.recorder.advance(now());
        if self.identity.is_some()
            && let Err(fault) = self.size().and_then(|_| self.recorder.close())
        {
            tracing::warn!("the last seconds of the history may be lost, as its file {fault}");
        }
    }
}

/// As many as the event log holds, of writes and of all else.
fn latest_entries(database: &Database) -> Result<Vec<Entry>, Fault> {
    let mut entries = Vec::new();
    for is_write in [Some(true), Some(false)] {
        let search = Search {
            window: Window::default(),
            glob: WildMatch::new("*"),
            after: 0,
            is_write,
            most: events::KEPT,
        };
        entries.extend(database.events(&search)?);
    }
    Ok(entries)
}
