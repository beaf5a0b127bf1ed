//! Loads the profile at the start and again on a file change, SIGHUP or request: whole or not at all.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use model::{EventCode, Mode};
use reader::{Faulty, Source};
use serde::{Deserialize, Serialize};
use tokio::signal::unix::Signal;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout};
use utoipa::ToSchema;

use super::changes::summary;
use super::forecast::{self, Forecast, Running};
use super::handle::Handle;
use super::revisions::{Revision, Revisions};
use super::state_dir::{Found, StateDir};
use super::watch::FileWatch;
use crate::events::Events;
use crate::profile::{self, Loaded};

const LAST_GOOD: &str = "profile.state";
/// Editors rename a file away and write it anew, so one that is gone may be on its way back.
const GRACE: Duration = Duration::from_secs(2);
/// How long a reload waits for the disk.
const PATIENCE: Duration = Duration::from_secs(2);
const GRACE_POLL: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Default, Serialize, ToSchema)]
#[schema(as = Profile)]
pub struct ProfileState {
    /// Rises with each applied change. With a state folder it never repeats.
    pub revision: u64,
    /// Why what is on disk is not what runs.
    pub error: Option<String>,
    pub warnings: Vec<String>,
    pub simulated: bool,
    /// It runs beside another master, and sends nothing.
    pub shadow: bool,
    /// The profile was faulty at the start, so the state folder's copy of the last good one runs.
    pub last_good_copy: bool,
    /// How many reloads have been refused.
    pub failures: u64,
}

impl ProfileState {
    fn of(mode: Mode) -> Self {
        Self { simulated: mode.has_twins(), shadow: mode.is_shadow(), ..Self::default() }
    }
}

#[derive(Serialize, Deserialize)]
struct LastGood {
    path: PathBuf,
    source: Source,
    /// 0 in the file of a release that kept no revisions.
    #[serde(default)]
    revision: u64,
}

/// The way to the task that keeps the profile loaded.
#[derive(Clone)]
pub struct Reloader {
    requests: mpsc::Sender<oneshot::Sender<()>>,
    state: watch::Receiver<ProfileState>,
    mode: Mode,
    current: watch::Receiver<Running>,
    revisions: Revisions,
    /// One at a time, as each takes as much memory as the plant.
    forecasting: Arc<tokio::sync::Mutex<()>>,
}

impl Reloader {
    /// Runs the profile at `path`, and follows it from then on.
    pub async fn follow(
        path: &Path,
        mode: Mode,
        plant: Handle,
        folder: Option<StateDir>,
        hangup: Signal,
    ) -> Result<Self, Faulty> {
        let mut task = Task::new(Some(path.to_owned()), mode, plant, folder);
        task.watch = FileWatch::new().inspect_err(|error| task.cannot_watch(error)).ok();
        if let Err(faulty) = task.load(path).await {
            task.fall_back(path, faulty).await?;
        }
        Ok(task.spawn(hangup))
    }

    /// Runs a simulated profile that has no file.
    pub async fn fixed(source: Source, plant: Handle, hangup: Signal) -> Result<Self, Faulty> {
        let mut task = Task::new(None, Mode::Simulated, plant, None);
        let (source, loaded) = task.compile(source).await?;
        task.apply(source, loaded?).await?;
        Ok(task.spawn(hangup))
    }

    pub fn state(&self) -> ProfileState {
        self.state.borrow().clone()
    }

    pub fn revisions(&self) -> Revisions {
        self.revisions.clone()
    }

    pub async fn forecast(&self, source: Source, plant: &Handle) -> Result<Forecast, String> {
        let _turn = self.forecasting.lock().await;
        let running = self.current.borrow().clone();
        forecast::of(source, self.mode, running, plant).await
    }

    pub async fn reload(&self) -> ProfileState {
        let (done, is_done) = oneshot::channel();
        let _ = self.requests.send(done).await;
        let _ = is_done.await;
        self.state()
    }
}

struct Task {
    path: Option<PathBuf>,
    mode: Mode,
    plant: Handle,
    folder: Option<StateDir>,
    watch: Option<FileWatch>,
    /// The digest of the source that runs, and its files.
    running: Option<(u64, Vec<PathBuf>)>,
    /// The files that the profile on disk names.
    named: Vec<PathBuf>,
    state: watch::Sender<ProfileState>,
    current: watch::Sender<Running>,
    revisions: Revisions,
    saving: Arc<tokio::sync::Mutex<()>>,
}

impl Task {
    fn new(path: Option<PathBuf>, mode: Mode, plant: Handle, folder: Option<StateDir>) -> Self {
        let state = watch::Sender::new(ProfileState::of(mode));
        let (current, revisions) = (watch::Sender::default(), Revisions::new(folder.clone()));
        Self {
            path,
            mode,
            plant,
            folder,
            watch: None,
            running: None,
            named: Vec::new(),
            state,
            current,
            revisions,
            saving: Arc::default(),
        }
    }

    fn spawn(mut self, mut hangup: Signal) -> Reloader {
        let (requests, mut inbox) = mpsc::channel::<oneshot::Sender<()>>(16);
        let reloader = Reloader {
            requests,
            state: self.state.subscribe(),
            mode: self.mode,
            current: self.current.subscribe(),
            revisions: self.revisions.clone(),
            forecasting: Arc::default(),
        };
        tokio::spawn(async move {
            loop {
                spawn_blocking(crate::memory::release);
                let touched = async {
                    let Some(watch) = &self.watch else { return std::future::pending().await };
                    watch.touched().await;
                };
                let (asker, was_touched) = tokio::select! {
                    () = touched => (None, true),
                    _ = hangup.recv() => (None, false),
                    Some(asker) = inbox.recv() => (Some(asker), false),
                };
                if let Some(watch) =
                    self.watch.as_ref().filter(|watch| was_touched || watch.is_being_written())
                {
                    watch.finished().await;
                }
                self.reload().await;
                asker.map(|asker| asker.send(()));
            }
        });
        reloader
    }

    fn event(&self, code: EventCode, message: String) {
        self.plant.events.add(code.of("profile", message));
    }

    fn cannot_watch(&self, error: &notify::Error) {
        self.event(
            EventCode::ProfileWarning,
            format!("changes on disk may go unnoticed ({error}); SIGHUP reloads the profile"),
        );
    }

    async fn reload(&mut self) {
        let Some(path) = self.path.clone() else { return };
        let error = self.load(&path).await.err().map(|faulty| faulty.to_string());
        let revision = self.state.borrow().revision;
        match &error {
            _ if error == self.state.borrow().error => {}
            Some(error) => self.event(
                EventCode::ProfileRefused,
                format!("not reloaded; revision {revision} keeps running:\n{error}"),
            ),
            None => self
                .event(EventCode::ProfileApplied, format!("sound again, and running as revision {revision}")),
        }
        self.state.send_modify(|state| {
            state.last_good_copy &= error.is_some();
            state.failures += u64::from(error.is_some());
            state.error = error;
        });
        self.announce().await;
    }

    async fn announce(&self) {
        let ProfileState { revision, error, .. } = self.state.borrow().clone();
        let text = error.map(|error| {
            let first = error.lines().next().unwrap_or_default();
            format!("the profile on disk is faulty, so revision {revision} keeps running; mend it: {first}")
        });
        self.plant.set_alarm("sys.profile", text).await;
    }

    async fn load(&mut self, path: &Path) -> Result<(), Faulty> {
        let source = self.read(path).await?;
        let (source, loaded) = self.compile(source).await?;
        if let Some(watch) = self.watch.as_ref().filter(|_| self.named != source.named_paths()) {
            // They were read before they were watched.
            watch.look_again();
            self.named = source.named_paths();
        }
        if self.running.as_ref().is_some_and(|(digest, _)| *digest == source.digest()) {
            return Ok(());
        }
        let source = self.apply(source, loaded?).await?;
        if let Some(folder) = self.folder.clone() {
            let copy = LastGood { path: absolute(path), source, revision: self.state.borrow().revision };
            self.save("there is no copy of this revision to fall back on".to_owned(), move || {
                folder.save(LAST_GOOD, &copy)
            })
            .await;
        }
        Ok(())
    }

    /// Reads the files, giving those of the running profile that are gone the time to come back.
    async fn read(&mut self, path: &Path) -> Result<Source, Faulty> {
        let mut gone: Vec<(PathBuf, Instant)> = Vec::new();
        loop {
            if let Some(Err(error)) = self.watch.as_mut().map(|watch| watch.follow(path, &self.named)) {
                self.cannot_watch(&error);
            }
            let owned = path.to_owned();
            let read = blocking(path, move || Source::read(&owned)).await;
            let is_gone = |file: &&PathBuf| match &read {
                Ok(source) => source.files.iter().all(|found| found.path != **file),
                Err(_) => !file.exists(),
            };
            let running = self.running.iter().flat_map(|(_, files)| files);
            let since = |file: &PathBuf| {
                gone.iter().find(|(earlier, _)| earlier == file).map_or_else(Instant::now, |found| found.1)
            };
            gone = running.filter(is_gone).map(|file| (file.clone(), since(file))).collect();
            match &self.watch {
                Some(watch) if watch.is_being_written() => watch.finished().await,
                _ if gone.iter().all(|(_, since)| since.elapsed() >= GRACE) => return read,
                _ => sleep(GRACE_POLL).await,
            }
        }
    }

    /// Gives the source back with the files that it names.
    async fn compile(&mut self, source: Source) -> Result<(Source, Result<Loaded, Faulty>), Faulty> {
        let (mode, first) = (self.mode, source.files[0].path.clone());
        let load = move || {
            let loaded = profile::load(&source, mode);
            Ok((source, loaded))
        };
        blocking(&first, load).await
    }

    /// Gives the source back.
    async fn apply(&mut self, source: Source, loaded: Loaded) -> Result<Source, Faulty> {
        let first = source.files[0].path.clone();
        let (running, revisions, folder) =
            (self.current.borrow().clone(), self.revisions.clone(), self.folder.clone());
        let number =
            move || Ok((number(&source, &loaded, &running, &revisions, folder.as_ref()), source, loaded));
        let ((revision, new), source, Loaded { plan, setups, warnings, .. }) =
            blocking(&first, number).await?;
        let changes =
            new.as_ref().filter(|_| self.running.is_some()).map(|new| format!(": {}", new.heading.changes));
        if let Some(new) = new {
            // Before it runs, so that no crash can free its number.
            let (revisions, loss) = (
                self.revisions.clone(),
                format!("revision {revision} is not kept, and its number may come again after a restart"),
            );
            self.save(loss, move || revisions.keep(new)).await;
        }
        let (devices, tags) = (
            plan.devices.iter().filter(|device| device.role != model::Role::Twin).count(),
            plan.catalog.len(),
        );
        let plan = Arc::new(plan);
        self.plant
            .swap_plan(plan.clone(), setups.clone())
            .await
            .map_err(|refusal| Faulty::file(&first, refusal.message))?;
        self.current.send_replace(Running { revision, plan, setups, folder: source.folder().to_owned() });
        self.running = Some((source.digest(), source.files.iter().map(|file| file.path.clone()).collect()));
        let warnings: Vec<String> = warnings.iter().map(ToString::to_string).collect();
        self.event(
            EventCode::ProfileApplied,
            format!(
                "revision {revision} is running (devices: {devices}, tags: {tags}){}",
                changes.unwrap_or_default()
            ),
        );
        for warning in &warnings {
            self.event(EventCode::ProfileWarning, warning.clone());
        }
        let failures = self.state.borrow().failures;
        self.state.send_replace(ProfileState { revision, warnings, failures, ..ProfileState::of(self.mode) });
        Ok(source)
    }

    /// A disk that hangs holds up no start and no reload. `loss` says what it means if `save` fails.
    async fn save(&self, loss: String, save: impl FnOnce() -> Result<(), String> + Send + 'static) {
        let (events, turn) = (self.plant.events.clone(), self.saving.clone().lock_owned());
        let saving = tokio::spawn(async move {
            let _turn = turn.await;
            if let Ok(Err(error)) = spawn_blocking(save).await {
                events.add(EventCode::ProfileWarning.of("profile", format!("{loss}, as {error}")));
            }
        });
        let _ = timeout(PATIENCE, saving).await;
    }

    /// A typo and a power cut together must not stop a plant.
    async fn fall_back(&mut self, path: &Path, faulty: Faulty) -> Result<(), Faulty> {
        let stored =
            self.folder.as_ref().map(|folder| folder.load::<LastGood>(LAST_GOOD, &self.plant.events));
        let Some(Ok(Found::Sound(copy))) = stored else { return Err(faulty) };
        if copy.path != absolute(path) || copy.source.files.is_empty() {
            return Err(faulty);
        }
        let (source, Ok(loaded)) = self.compile(copy.source).await? else { return Err(faulty) };
        self.apply(source, loaded).await?;
        let loud = "THE PROFILE IS FAULTY. Its last good copy from the state folder is running instead, until this is mended:";
        self.event(EventCode::ProfileRefused, format!("{loud}\n{faulty}"));
        self.state
            .send_modify(|state| (state.error, state.last_good_copy) = (Some(faulty.to_string()), true));
        self.announce().await;
        Ok(())
    }
}

/// The number under which `source` runs, and the revision to keep unless that is the latest one again.
fn number(
    source: &Source,
    loaded: &Loaded,
    running: &Running,
    revisions: &Revisions,
    folder: Option<&StateDir>,
) -> (u64, Option<Revision>) {
    if running.revision > 0 {
        let (number, changes) = (running.revision + 1, summary(&running.changes_to(loaded).0));
        return (number, Some(Revision::new(number, crate::clock::wall(), changes, source)));
    }
    let last_good = match folder.map(|folder| folder.load::<LastGood>(LAST_GOOD, &Events::default())) {
        Some(Ok(Found::Sound(copy))) if !copy.source.files.is_empty() => Some((copy.revision, copy.source)),
        _ => None,
    };
    revisions.at_start(source, last_good)
}

/// The same for `plant` and `plant/`, whether or not it exists.
fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).components().collect()
}

async fn blocking<T: Send + 'static>(
    path: &Path,
    work: impl FnOnce() -> Result<T, Faulty> + Send + 'static,
) -> Result<T, Faulty> {
    spawn_blocking(work).await.unwrap_or_else(|error| Err(Faulty::file(path, error.to_string())))
}
