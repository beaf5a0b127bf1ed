//! The history and the journal, as the daemon keeps them: on a thread of their own, which nothing else waits for.

mod file;
mod journal;
mod keeper;

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use history::{Course, Fault, Moment, Past, Range, Recorder, Scope, Search, Series, Window};
use model::words::{closest, quoted};
use model::{EventCode, Refusal, Timestamp, Why};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio::time::timeout;
use wildmatch::WildMatch;

use self::file::File;
use self::keeper::Keeper;
use crate::events::{Event, Events};
use crate::runtime::feed::{Feed, Item};
use crate::runtime::{Handle, StateDir};
use crate::settings::HistorySettings;

const SOURCE: &str = "history";
const ALARM: &str = "sys.history";
/// How long a start and a stop wait for the disk. systemd kills a gateway whose stop takes 20 s, and the plant's may take 17.
const PATIENCE: Duration = Duration::from_secs(2);
/// One piece of work that takes this long is an alarm.
const SLOW: Duration = Duration::from_secs(5);
const ANSWER_TIME: Duration = Duration::from_secs(15);
/// More wait their turn, as each answer may take many megabytes.
const MOST_QUESTIONS: usize = 4;
pub const MOST_SAMPLES: usize = 500_000;

struct Shared {
    feed: Arc<Feed>,
    /// What is wrong, for the alarm.
    trouble: Mutex<Option<String>>,
    /// Damage that a question has come upon. The rest of the file is still of use.
    damage: Mutex<Option<String>>,
    busy_since: Mutex<Option<Instant>>,
    turns: Semaphore,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Phase {
    Opening,
    Running,
    Ended,
}

#[derive(Clone)]
pub struct History {
    shared: Arc<Shared>,
    phase: watch::Receiver<Phase>,
}

impl History {
    /// Returns once `events` go on from the journal, unless the disk is slow.
    pub async fn start(
        settings: HistorySettings,
        folder: Option<StateDir>,
        events: Events,
    ) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            feed: Arc::default(),
            trouble: Mutex::default(),
            damage: Mutex::default(),
            busy_since: Mutex::new(Some(Instant::now())),
            turns: Semaphore::new(MOST_QUESTIONS),
        });
        let scope = Scope {
            tags: settings.tags.iter().map(|glob| WildMatch::new(glob)).collect(),
            keep: settings.keep,
        };
        let file = folder.map(|folder| File::new(folder, settings.max_size));
        let (phase, own, now) = (watch::Sender::new(Phase::Opening), shared.clone(), crate::clock::now());
        let history = Self { shared, phase: phase.subscribe() };
        std::thread::Builder::new().name("history".to_owned()).spawn(move || {
            let ran = crate::panics::caught(|| {
                let keeper = Keeper::new(own.clone(), events, file, scope, now).ok()?;
                phase.send_replace(Phase::Running);
                keeper.run();
                Some(())
            });
            if ran.flatten().is_none() {
                let words = "a fault in Ferrule has ended the recording; move history.db away, and restart when the plant allows";
                (*own.trouble.lock(), *own.busy_since.lock()) = (Some(words.to_owned()), None);
            }
            phase.send_replace(Phase::Ended);
        })?;
        history.reach(Phase::Running).await;
        Ok(history)
    }

    async fn reach(&self, wanted: Phase) {
        let _ = timeout(PATIENCE, self.phase.clone().wait_for(|phase| *phase >= wanted)).await;
    }

    pub fn feed(&self) -> Arc<Feed> {
        self.shared.feed.clone()
    }

    pub async fn stop(&self) {
        self.shared.feed.send([Item::Stop]);
        self.reach(Phase::Ended).await;
    }

    /// Keeps the alarm in line with the recorder, which cannot do that itself while it waits for the disk.
    pub async fn attend(self, plant: Handle) {
        let (shared, mut standing, mut was_slow_at) = (&self.shared, None, None);
        loop {
            let before = Instant::now();
            tokio::time::sleep(Duration::from_secs(1)).await;
            shared.feed.tick();
            // After a standstill of the whole process, the disk is not to blame.
            if before.elapsed() < SLOW
                && shared.busy_since.lock().is_some_and(|since| since.elapsed() >= SLOW)
            {
                was_slow_at = Some(Instant::now());
            }
            let slow = was_slow_at.filter(|at: &Instant| at.elapsed() < SLOW).map(|_| {
                "the disk of the state folder is slow or hangs, so a crash would lose more than 5 s of history; check it".to_owned()
            });
            let trouble = slow.or(shared.trouble.lock().clone()).or(shared.damage.lock().clone());
            if trouble != standing {
                plant.events.add(match &trouble {
                    Some(words) => EventCode::DiskFault.of(SOURCE, words),
                    None => EventCode::DiskRecovered.of(SOURCE, "the trouble with the history is over"),
                });
                plant.set_alarm(ALARM, trouble.clone()).await;
                standing = trouble;
            }
        }
    }

    /// Calls `step` on the recorder's thread until it has an answer.
    async fn ask<T: Send + 'static>(
        &self,
        mut step: impl FnMut(&Recorder) -> Result<Option<T>, Fault> + Send + 'static,
    ) -> Result<T, Refusal> {
        let (answer, answered) = oneshot::channel();
        let mut answer = Some(answer);
        let question = move |recorder: &Recorder| {
            if answer.as_ref().is_none_or(oneshot::Sender::is_closed) {
                return true;
            }
            let Some(result) = step(recorder).transpose() else { return false };
            answer.take().map(|answer| answer.send(result));
            true
        };
        let asking = async {
            let _turn = self.shared.turns.acquire().await;
            (*self.phase.borrow() != Phase::Ended)
                .then(|| self.shared.feed.send([Item::Question(Box::new(question))]));
            answered.await.ok()
        };
        let silent =
            || Why::Offline.because("the history does not answer; see the alarms, or ask for a shorter time");
        timeout(ANSWER_TIME, asking).await.ok().flatten().ok_or_else(silent)?.map_err(|fault| {
            if let Fault::Damaged(_) = fault {
                let words = format!("a part of the history {fault}; check the disk. The recording goes on");
                *self.shared.damage.lock() = Some(words);
            }
            Why::Offline.because(format!("that part of the history {fault}"))
        })
    }

    /// The tags that have a past.
    pub async fn series(&self, glob: &str) -> Result<Vec<Series>, Refusal> {
        let glob = WildMatch::new(glob);
        self.ask(move |recorder| recorder.all_series(&glob).map(Some)).await
    }

    /// With `points`, thinned to so many.
    pub async fn course(
        &self,
        name: String,
        window: Window,
        points: Option<usize>,
    ) -> Result<Course, Refusal> {
        let mut range = None;
        let step = move |recorder: &Recorder| {
            let range = match &mut range {
                Some(range) => range,
                None => match recorder.series(&name)? {
                    Some(series) => {
                        range.insert(Range::new(recorder, series, window, points.unwrap_or(MOST_SAMPLES))?)
                    }
                    None => return Ok(Some(Err(unrecorded(recorder, &name)?))),
                },
            };
            let course = range.step(recorder)?;
            if points.is_none()
                && (range.is_thinning() || course.as_ref().is_some_and(|course| course.is_thinned))
            {
                let words = format!(
                    "{name} has more than {MOST_SAMPLES} samples in that time; ask for a shorter one, or give `points`"
                );
                return Ok(Some(Err(Why::Invalid.because(words))));
            }
            Ok(course.map(Ok))
        };
        self.ask(step).await?
    }

    pub async fn moment(&self, glob: &str, at: Timestamp) -> Result<Vec<(Series, Past)>, Refusal> {
        let (glob, mut moment) = (WildMatch::new(glob), None);
        self.ask(move |recorder| match &mut moment {
            None => moment.insert(Moment::new(recorder, &glob, at)?).step(recorder),
            Some(moment) => moment.step(recorder),
        })
        .await
    }

    /// Oldest first.
    pub async fn events(&self, search: Search) -> Result<Vec<Event>, Refusal> {
        self.ask(move |recorder| {
            Ok(Some(recorder.events(&search)?.into_iter().filter_map(journal::event).collect()))
        })
        .await
    }
}

fn unrecorded(recorder: &Recorder, name: &str) -> Result<Refusal, Fault> {
    let all = recorder.all_series(&WildMatch::new("*"))?;
    let fix = match closest(name, all.iter().map(|series| &*series.name)) {
        Some(name) => format!("did you mean {name}?"),
        None => "check its name, and the setting `history.tags`".to_owned(),
    };
    Ok(Why::NotFound.because(format!("there is no history of a tag {}; {fix}", quoted(name))))
}
