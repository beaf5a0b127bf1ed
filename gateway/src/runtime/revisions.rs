//! The profiles that have run, each under a number that never repeats.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use model::Timestamp;
use parking_lot::Mutex;
use reader::Source;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::state_dir::{StateDir, decode};

/// Beyond so many, or so many bytes, the oldest go. The latest two always stay.
const MOST: usize = 100;
const LARGEST_ON_DISK: u64 = 64 << 20;
/// Without a state folder, each is kept only if it is this small.
const LARGEST_IN_MEMORY: usize = 64 << 10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Heading {
    pub number: u64,
    /// When it first ran, in milliseconds since 1970.
    pub since: u64,
    /// How it differs from the one before.
    pub changes: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Revision {
    #[serde(flatten)]
    pub heading: Heading,
    /// With paths that are relative to its folder.
    pub source: Source,
}

/// Its functions wait for the disk.
#[derive(Clone)]
pub enum Revisions {
    OnDisk(StateDir),
    InMemory(Arc<Mutex<Vec<Revision>>>),
}

fn file_name(number: u64) -> String {
    format!("revision-{number}.state")
}

/// Rising, each with its size. Damaged ones are among them, so that their numbers stay taken.
fn numbers(folder: &Path) -> Vec<(u64, u64)> {
    let found = folder.read_dir().into_iter().flatten().flatten().filter_map(|entry| {
        let number: u32 =
            entry.file_name().to_str()?.strip_prefix("revision-")?.strip_suffix(".state")?.parse().ok()?;
        Some((number.into(), entry.metadata().map_or(0, |found| found.len())))
    });
    let mut numbers: Vec<(u64, u64)> = found.collect();
    numbers.sort_unstable();
    numbers
}

fn read<T: DeserializeOwned>(path: PathBuf) -> Result<T, String> {
    let bytes = reader::text::read_limited(&path, 4 * LARGEST_ON_DISK as usize)
        .map_err(|error| format!("cannot be read: {error}"));
    bytes.and_then(|bytes| decode(&bytes)).map_err(|fault| format!("{} {fault}", path.display()))
}

impl Revision {
    pub fn new(number: u64, since: Timestamp, changes: String, source: &Source) -> Self {
        Self { heading: Heading { number, since: since.millis(), changes }, source: source.portable() }
    }
}

impl Revisions {
    pub fn new(folder: Option<StateDir>) -> Self {
        folder.map_or_else(|| Self::InMemory(Arc::default()), Self::OnDisk)
    }

    /// The number under which `source` runs at the start, and the revision to keep unless that is the latest one again.
    /// `last_good` is the profile that ran last, with its number or 0. It stands in for a revision whose file is missing.
    pub fn at_start(&self, source: &Source, last_good: Option<(u64, Source)>) -> (u64, Option<Revision>) {
        let mut last = self.last_number();
        if let Some((number, copy)) = last_good.filter(|(number, _)| (*number).max(1) > last) {
            last = number.clamp(1, u32::MAX.into());
            // If the disk fails, that is reported for the next one.
            let _ = self.keep(Revision::new(
                last,
                Timestamp::from_millis(0),
                "its changes are not known".to_owned(),
                &copy,
            ));
        }
        let changes = match self.find(last) {
            Ok(Some(latest)) if latest.source.digest() == source.portable().digest() => return (last, None),
            Ok(Some(_)) => "it was changed while the gateway was not running",
            _ if last == 0 => "the first that is known",
            _ => "its changes are not known",
        };
        (last + 1, Some(Revision::new(last + 1, crate::clock::wall(), changes.to_owned(), source)))
    }

    /// The highest number that has been used, or 0.
    fn last_number(&self) -> u64 {
        match self {
            Self::OnDisk(folder) => numbers(folder.path()).last().map_or(0, |(number, _)| *number),
            Self::InMemory(all) => all.lock().last().map_or(0, |revision| revision.heading.number),
        }
    }

    /// Oldest first. One that cannot be read says so in place of its changes.
    pub fn headings(&self) -> Vec<Heading> {
        match self {
            Self::OnDisk(folder) => {
                let heading = |(number, _)| {
                    read(folder.path().join(file_name(number))).unwrap_or_else(|changes| Heading {
                        number,
                        since: 0,
                        changes,
                    })
                };
                numbers(folder.path()).into_iter().map(heading).collect()
            }
            Self::InMemory(all) => all.lock().iter().map(|revision| revision.heading.clone()).collect(),
        }
    }

    /// `Ok(None)` if it is not kept.
    pub fn find(&self, number: u64) -> Result<Option<Revision>, String> {
        match self {
            Self::OnDisk(folder) => {
                Some(folder.path().join(file_name(number))).filter(|path| path.exists()).map(read).transpose()
            }
            Self::InMemory(all) => {
                Ok(all.lock().iter().find(|revision| revision.heading.number == number).cloned())
            }
        }
    }

    pub fn keep(&self, revision: Revision) -> Result<(), String> {
        match self {
            Self::OnDisk(folder) => {
                folder.save(&file_name(revision.heading.number), &revision)?;
                let mut size = 0;
                for (count, (number, own)) in (1..).zip(numbers(folder.path()).into_iter().rev()) {
                    size += own;
                    if count > MOST || (count > 2 && size > LARGEST_ON_DISK) {
                        let _ = std::fs::remove_file(folder.path().join(file_name(number)));
                    }
                }
            }
            Self::InMemory(all)
                if revision.source.all_files().iter().map(|file| file.text.len()).sum::<usize>()
                    <= LARGEST_IN_MEMORY =>
            {
                let mut all = all.lock();
                all.push(revision);
                if all.len() > MOST {
                    all.remove(0);
                }
            }
            Self::InMemory(_) => {}
        }
        Ok(())
    }
}
