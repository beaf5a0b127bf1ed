//! The state folder: files that are versioned, checksummed and replaced in one step.
//!
//! A file is a header line, `ferrule-state 1 crc32=0123abcd`, and then the JSON that the checksum is of.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use model::EventCode;
use reader::text;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::events::Events;

const MAGIC: &str = "ferrule-state";
const VERSION: u32 = 1;
const LARGEST: usize = 256 << 20;

#[derive(Clone, Debug)]
pub struct StateDir {
    path: PathBuf,
    /// Locked for as long as any clone lives.
    folder: Arc<File>,
}

pub(super) enum Found<T> {
    Nothing,
    Sound(T),
    /// A copy has been set aside, and it has been reported.
    Damaged,
    /// It may be sound, so it must not be overwritten. The words say what is wrong, and have been reported.
    Unreadable(String),
}

impl StateDir {
    /// Makes the folder if need be, and locks it against other gateways.
    pub fn open(path: &Path) -> io::Result<Self> {
        let open = || {
            let new = std::path::absolute(path)?.ancestors().take_while(|folder| !folder.exists()).count();
            fs::create_dir_all(path)?;
            // A power cut must not take a new folder away, with the writes that have been acknowledged from it.
            for parent in std::path::absolute(path)?.ancestors().skip(1).take(new) {
                File::open(parent)?.sync_all()?;
            }
            let folder = File::open(path)?;
            folder.try_lock().map_err(|error| match error {
                TryLockError::WouldBlock => io::Error::other("another Ferrule is using it"),
                TryLockError::Error(error) => error,
            })?;
            Ok(Self { path: path.to_owned(), folder: Arc::new(folder) })
        };
        open().map_err(|error: io::Error| {
            io::Error::other(format!("cannot use the state folder {}: {error}", path.display()))
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A damaged file stays where it is until the next save replaces it, so that a second start finds it damaged too.
    /// `Err` if no copy of it can be kept.
    pub(super) fn load<T: DeserializeOwned>(&self, name: &str, events: &Events) -> io::Result<Found<T>> {
        let path = self.path.join(name);
        let shown = path.display();
        let unreadable = |fault: String| {
            let words = format!("{shown} {fault}; it is left as it is, so mend or remove it and start again");
            events.add(EventCode::DiskFault.of("state", &words));
            Ok(Found::Unreadable(words))
        };
        let bytes = match text::read_limited(&path, LARGEST) {
            Ok(bytes) => bytes,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Found::Nothing),
            Err(error) => return unreadable(format!("cannot be read: {error}")),
        };
        let fault = match decode(&bytes) {
            Ok(content) => return Ok(Found::Sound(content)),
            Err(fault) if is_of_later_format(&bytes) => return unreadable(fault),
            Err(fault) => fault,
        };
        let aside = self.set_aside(name, &bytes).map_err(|error| {
            io::Error::other(format!("{shown} {fault}, and cannot be set aside: {error}"))
        })?;
        events.add(
            EventCode::DiskFault
                .of("state", format!("{shown} {fault}; it is set aside as {}", aside.display())),
        );
        Ok(Found::Damaged)
    }

    /// A gateway that is restarted again and again makes only one copy.
    fn set_aside(&self, name: &str, bytes: &[u8]) -> io::Result<PathBuf> {
        let (path, place) =
            (self.path.join(name), |number: u32| self.path.join(format!("{name}.damaged-{number}")));
        let free = (1..).find(|&number| place(number).symlink_metadata().is_err()).unwrap_or_default();
        let modified = path.metadata()?.modified()?;
        let is_as_old =
            place(free - 1).metadata().and_then(|latest| latest.modified()).is_ok_and(|at| at == modified);
        if is_as_old && text::read_limited(&place(free - 1), LARGEST).is_ok_and(|latest| latest == bytes) {
            return Ok(place(free - 1));
        }
        let mut copy = File::create_new(place(free))?;
        let written =
            copy.write_all(bytes).and_then(|()| copy.set_modified(modified)).and_then(|()| copy.sync_all());
        if let Err(error) = written.and_then(|()| self.folder.sync_all()) {
            let _ = fs::remove_file(place(free));
            return Err(error);
        }
        Ok(place(free))
    }

    /// When this returns `Ok`, the content survives a power cut. Before that, the old content does.
    pub(super) fn save(&self, name: &str, content: &impl Serialize) -> Result<(), String> {
        let (path, draft) = (self.path.join(name), self.path.join(format!("{name}.new")));
        let replace = || {
            let body = serde_json::to_vec_pretty(content)?;
            let mut file = File::create(&draft)?;
            writeln!(file, "{MAGIC} {VERSION} crc32={:08x}", crc32fast::hash(&body))?;
            file.write_all(&body)?;
            file.sync_all()?;
            fs::rename(&draft, &path)?;
            self.folder.sync_all()
        };
        replace().map_err(|error: io::Error| {
            let _ = fs::remove_file(&draft);
            format!("{} cannot be saved: {error}", path.display())
        })
    }
}

/// Its checksum is right, and only its version is not known.
fn is_of_later_format(bytes: &[u8]) -> bool {
    split(bytes).is_some_and(|(version, is_whole, _)| {
        is_whole && version.parse().is_ok_and(|later: u32| later > VERSION)
    })
}

/// The version, whether the checksum is right, and the body.
fn split(bytes: &[u8]) -> Option<(&str, bool, &str)> {
    let (header, body) = str::from_utf8(bytes).ok()?.split_once('\n')?;
    let [MAGIC, version, checksum] = header.split(' ').collect::<Vec<_>>()[..] else { return None };
    Some((version, checksum == format!("crc32={:08x}", crc32fast::hash(body.as_bytes())), body))
}

/// `Err` continues a sentence about the file.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let (version, is_whole, body) = split(bytes).ok_or("is damaged: it has no header")?;
    if version != VERSION.to_string() {
        return Err(format!(
            "is of format version {}, and this Ferrule reads {VERSION}",
            model::words::quoted(version)
        ));
    }
    if !is_whole {
        return Err("is damaged: its checksum is wrong".to_owned());
    }
    serde_json::from_str(body).map_err(|error| format!("is damaged: {error}"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// As version 1 writes it. Every later release must read this.
    const SAMPLE: &str = "ferrule-state 1 crc32=561bacaf\n{\"a\":1}";

    #[test]
    fn a_file_of_version_1_opens_and_a_later_one_is_not_guessed_at() {
        assert_eq!(decode(SAMPLE.as_bytes()), Ok(serde_json::json!({"a": 1})));
        let later = decode::<serde_json::Value>(SAMPLE.replacen(" 1 ", " 2 ", 1).as_bytes());
        assert_eq!(later, Err("is of format version `2`, and this Ferrule reads 1".into()));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(1000))]

        #[test]
        fn any_changed_byte_and_any_truncation_is_noticed(at in 0..SAMPLE.len(), flip in 1..=255u8) {
            let mut bytes = SAMPLE.as_bytes().to_vec();
            prop_assert!(decode::<serde_json::Value>(&bytes[..at]).is_err());
            bytes[at] ^= flip;
            prop_assert!(decode::<serde_json::Value>(&bytes).is_err());
        }
    }
}
