//! Notices changes to a profile's files, and waits until the editor has finished.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use reader::{Source, is_profile_name};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

/// Files count as finished when nothing has touched them for this long.
const QUIET: Duration = Duration::from_millis(200);
/// A file that is still open for writing is waited for, but not for ever: the close may have been missed.
const LONGEST_WRITE: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
struct Seen {
    /// The files and folders that matter.
    paths: HashSet<PathBuf>,
    /// Written to and not closed since.
    open: HashSet<PathBuf>,
}

impl Seen {
    fn matters(&self, path: &Path) -> bool {
        let is_in_folder = path.parent().is_some_and(|parent| self.paths.contains(parent));
        self.paths.contains(path) || (is_in_folder && path.file_name().is_some_and(is_profile_name))
    }

    /// True if the event may have changed the profile.
    fn record(&mut self, event: &Event) -> bool {
        let paths: Vec<&PathBuf> = event.paths.iter().filter(|path| self.matters(path)).collect();
        for &path in &paths {
            match event.kind {
                EventKind::Modify(ModifyKind::Data(_)) => drop(self.open.insert(path.clone())),
                EventKind::Access(AccessKind::Close(AccessMode::Write))
                | EventKind::Modify(ModifyKind::Name(_))
                | EventKind::Remove(_) => drop(self.open.remove(path)),
                EventKind::Access(_) => return false,
                _ => {}
            }
        }
        !paths.is_empty() || event.need_rescan()
    }
}

pub(super) struct FileWatch {
    watcher: RecommendedWatcher,
    folders: BTreeSet<PathBuf>,
    seen: Arc<Mutex<Seen>>,
    touched: Arc<Notify>,
}

impl FileWatch {
    pub fn new() -> notify::Result<Self> {
        let (seen, touched) = (Arc::new(Mutex::new(Seen::default())), Arc::new(Notify::new()));
        let (their_seen, their_touched) = (seen.clone(), touched.clone());
        let watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
            if event.map_or(true, |event| their_seen.lock().record(&event)) {
                their_touched.notify_one();
            }
        })?;
        Ok(Self { watcher, folders: BTreeSet::new(), seen, touched })
    }

    /// Watches the folders that hold the profile, since editors replace files rather than change them.
    /// Call it before each read: symlinks may lead elsewhere by now, and folders may have been replaced.
    pub fn follow(&mut self, profile: &Path, named: &[PathBuf]) -> notify::Result<()> {
        let named = Source::list(profile)
            .unwrap_or_default()
            .into_iter()
            .chain([profile.to_owned()])
            .chain(named.iter().cloned());
        let real_folder = |path: &Path| {
            let path = std::path::absolute(path).ok()?;
            Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
        };
        let paths: HashSet<PathBuf> =
            named.flat_map(|path| [real_folder(&path), path.canonicalize().ok()]).flatten().collect();
        let parents = paths.iter().filter_map(|path| path.parent().map(Path::to_owned));
        let folders: BTreeSet<PathBuf> =
            parents.chain(profile.canonicalize().ok().filter(|path| path.is_dir())).collect();
        self.seen.lock().paths = paths;
        for gone in self.folders.difference(&folders) {
            let _ = self.watcher.unwatch(gone);
        }
        self.folders = folders;
        let results: Vec<_> = self
            .folders
            .iter()
            .map(|folder| self.watcher.watch(folder, RecursiveMode::NonRecursive))
            .collect();
        results.into_iter().collect()
    }

    pub fn look_again(&self) {
        self.touched.notify_one();
    }

    pub async fn touched(&self) {
        self.touched.notified().await;
    }

    /// Returns once the files have been left alone for a moment, and none is half written.
    pub async fn finished(&self) {
        let until = Instant::now() + LONGEST_WRITE;
        while (timeout(QUIET, self.touched()).await.is_ok() || self.is_being_written())
            && Instant::now() < until
        {}
        self.seen.lock().open.clear();
    }

    pub fn is_being_written(&self) -> bool {
        !self.seen.lock().open.is_empty()
    }
}
