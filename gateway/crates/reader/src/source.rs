//! The text of a profile: one file, or the YAML files of a folder.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Faulty;
use crate::text;

/// For all files of a profile together.
const LARGEST: usize = 32 << 20;
const MOST_FILES: usize = 1000;
const LARGEST_NAMED: usize = 1 << 20;

#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
pub struct File {
    pub path: PathBuf,
    pub text: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    /// Never empty, and sorted by name.
    pub files: Vec<File>,
    /// The files that the profile names, such as operation lists. Each is read when it is first asked
    /// for and stays as it was then. `Err` says why it could not be read.
    #[serde(default)]
    named: RefCell<BTreeMap<PathBuf, Result<String, String>>>,
    /// It has come from elsewhere, so no file of this machine belongs to it.
    #[serde(skip)]
    is_sealed: bool,
}

impl Source {
    pub fn from_text(name: &str, text: &str) -> Self {
        Self {
            files: vec![File { path: name.into(), text: text.to_owned() }],
            named: RefCell::default(),
            is_sealed: false,
        }
    }

    /// One that has no other files than these.
    pub fn sealed(mut files: Vec<File>, named: Vec<File>) -> Result<Self, String> {
        if !(1..=MOST_FILES).contains(&files.len())
            || files.iter().any(|file| file.path.parent() != Some(Path::new("")))
        {
            return Err(format!("a profile has 1 to {MOST_FILES} files, each with a name and no folder"));
        }
        files.sort_by(|one, other| one.path.cmp(&other.path));
        let named = named.into_iter().map(|file| (file.path, Ok(file.text))).collect();
        Ok(Self { files, named: RefCell::new(named), is_sealed: true })
    }

    pub fn folder(&self) -> &Path {
        self.files[0].path.parent().unwrap_or(Path::new(""))
    }

    /// With paths that are relative to its folder, where the profile has them so.
    pub fn portable(&self) -> Self {
        self.with_paths(|path| path.strip_prefix(self.folder()).unwrap_or(path).to_owned())
    }

    /// For one that is [`portable`](Self::portable).
    pub fn moved_to(&self, folder: &Path) -> Self {
        self.with_paths(|path| folder.join(path))
    }

    fn with_paths(&self, moved: impl Fn(&Path) -> PathBuf) -> Self {
        let files =
            self.files.iter().map(|file| File { path: moved(&file.path), text: file.text.clone() }).collect();
        let named = self.named.borrow().iter().map(|(path, text)| (moved(path), text.clone())).collect();
        Self { files, named: RefCell::new(named), is_sealed: self.is_sealed }
    }

    /// Its own, and then those that it names and that could be read.
    pub fn all_files(&self) -> Vec<File> {
        let named = self.named.borrow();
        let named = named
            .iter()
            .filter_map(|(path, text)| Some(File { path: path.clone(), text: text.clone().ok()? }));
        self.files.iter().cloned().chain(named).collect()
    }

    /// Supplies a named file in place of the disk.
    pub fn with_file(mut self, name: &str, text: &str) -> Self {
        self.named.get_mut().insert(name.into(), Ok(text.to_owned()));
        self
    }

    pub(super) fn named(&self, path: &Path) -> Result<String, String> {
        let read = || match self.is_sealed {
            true => Err("it has not come with the profile".to_owned()),
            false => read_regular(path, LARGEST_NAMED).map(|bytes| text::decode(&bytes)),
        };
        self.named.borrow_mut().entry(path.to_owned()).or_insert_with(read).clone()
    }

    /// The files that loading it has asked for, whether or not they are there.
    pub fn named_paths(&self) -> Vec<PathBuf> {
        self.named.borrow().keys().cloned().collect()
    }

    /// Tells one source from another within this process, so that the text need not be kept.
    pub fn digest(&self) -> u64 {
        BuildHasherDefault::<DefaultHasher>::new().hash_one((&self.files, &*self.named.borrow()))
    }

    pub fn read(path: &Path) -> Result<Self, Faulty> {
        let mut files = Vec::new();
        let mut size = 0;
        for path in Self::list(path)? {
            let bytes = read_regular(&path, LARGEST).map_err(|error| Faulty::file(&path, error))?;
            size += bytes.len();
            if size > LARGEST {
                return Err(Faulty::file(
                    &path,
                    format!("the profile is larger than {} MiB in all", LARGEST >> 20),
                ));
            }
            files.push(File { path, text: text::decode(&bytes) });
        }
        Ok(Self { files, named: RefCell::default(), is_sealed: false })
    }

    /// The files that make up the profile at `path`.
    pub fn list(path: &Path) -> Result<Vec<PathBuf>, Faulty> {
        if !path.is_dir() {
            return Ok(vec![path.to_owned()]);
        }
        let unreadable =
            |error: std::io::Error| Faulty::file(path, format!("cannot read the folder: {error}"));
        let mut paths = Vec::new();
        for entry in path.read_dir().map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            if is_profile_name(&entry.file_name()) && !entry.path().is_dir() {
                paths.push(entry.path());
            }
        }
        paths.sort();
        match paths.len() {
            0 => Err(Faulty::file(path, "the folder has no .yaml or .yml file")),
            1..=MOST_FILES => Ok(paths),
            _ => Err(Faulty::file(path, format!("the folder has more than {MOST_FILES} profile files"))),
        }
    }
}

/// Opening a pipe or a device could block for ever.
fn read_regular(path: &Path, limit: usize) -> Result<Vec<u8>, String> {
    match path.metadata() {
        Ok(metadata) if !metadata.is_file() => Err("cannot read it: it is not a regular file".to_owned()),
        _ => text::read_limited(path, limit).map_err(|error| format!("cannot read it: {error}")),
    }
}

/// Hidden files and the leftovers of editors (`.a.yaml.swp`, `a.yaml~`, `#a.yaml#`, `~$a.yaml`) are not.
pub fn is_profile_name(name: &OsStr) -> bool {
    let name = name.to_string_lossy().to_lowercase();
    !name.starts_with(['.', '#', '~']) && (name.ends_with(".yaml") || name.ends_with(".yml"))
}
