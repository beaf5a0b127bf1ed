//! The database's files in the state folder, and the room that they may take.

use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use history::{Database, Fault};
use nix::sys::statvfs::statvfs;

use crate::runtime::{RETAINED_FILE, StateDir};

const NAME: &str = "history.db";
const SET_ASIDE: &str = "history.db.damaged";
/// What SQLite adds to the name for its files.
const ENDINGS: [&str; 2] = ["-wal", ""];
/// An eighth of the disk is left free for retained values and for others, within these bounds.
const RESERVE: [u64; 2] = [256 << 10, 32 << 20];
const LEAST_ROOM: u64 = 192 << 10;

pub struct File {
    folder: StateDir,
    max_size: u64,
}

impl File {
    pub fn new(folder: StateDir, max_size: u64) -> Self {
        Self { folder, max_size }
    }

    pub fn path(&self) -> PathBuf {
        self.folder.path().join(NAME)
    }

    fn part(&self, name: &str, ending: &str) -> PathBuf {
        self.folder.path().join(format!("{name}{ending}"))
    }

    /// Tells it from another file of the same name.
    pub fn identity(&self) -> io::Result<u64> {
        Ok(self.path().metadata()?.ino())
    }

    pub fn open(&self) -> Result<Database, Fault> {
        if !self.path().exists() {
            self.room()?;
        }
        Database::open(&self.path())
    }

    pub fn size(&self) -> u64 {
        ENDINGS
            .iter()
            .filter_map(|ending| self.part(NAME, ending).metadata().ok())
            .map(|found| found.len())
            .sum()
    }

    /// What it may take now: `max_size`, or less on a disk that is nearly full.
    pub fn room(&self) -> Result<u64, Fault> {
        let disk = statvfs(self.folder.path()).map_err(|error| Fault::Disk(error.desc().to_lowercase()))?;
        let bytes = |blocks| (blocks as f64 * disk.fragment_size() as f64) as u64;
        // Some file systems do not say.
        if disk.blocks() == 0 {
            return Ok(self.max_size);
        }
        let retained = self.part(RETAINED_FILE, "").metadata().map_or(0, |found| found.len());
        let reserve = (bytes(disk.blocks()) / 8).clamp(RESERVE[0], RESERVE[1]) + 2 * retained;
        match (self.size() + bytes(disk.blocks_available())).saturating_sub(reserve) {
            room @ LEAST_ROOM.. => Ok(room.min(self.max_size)),
            _ => Err(Fault::Disk("the disk is full".to_owned())),
        }
    }

    pub fn is_cramped(&self, room: u64) -> bool {
        room < self.max_size && self.size() > room / 2
    }

    /// SQLite would apply the write-ahead log of a file that has gone to the next one of its name.
    pub fn remove_write_ahead(&self) {
        let _ = fs::remove_file(self.part(NAME, ENDINGS[0]));
    }

    /// It must be closed. Only the latest damaged one is kept.
    pub fn set_aside(&self) -> io::Result<()> {
        // SQLite reports a read that fails as damage, and that may pass.
        io::copy(&mut fs::File::open(self.path())?, &mut io::sink())?;
        for ending in ENDINGS {
            let _ = fs::remove_file(self.part(SET_ASIDE, ending));
            match fs::rename(self.part(NAME, ending), self.part(SET_ASIDE, ending)) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    pub fn aside(&self) -> Option<PathBuf> {
        Some(self.part(SET_ASIDE, "")).filter(|path| path.exists())
    }
}
