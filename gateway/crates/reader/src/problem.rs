//! What is wrong with a profile, and where.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use model::words::printable;

/// More than this many errors help nobody, and looking for likely fixes takes time.
const MOST: usize = 200;
const MOST_WARNINGS: usize = 100_000;
/// In characters. An error may list all that would have done in place of a name.
const LONGEST_ERROR: usize = 2000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Location {
    pub file: Arc<Path>,
    /// From 1; 0 stands for the file as a whole.
    pub line: u32,
    pub column: u32,
}

impl Location {
    pub fn file(path: &Path) -> Self {
        Self { file: path.into(), line: 0, column: 0 }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => self.file.display().fmt(f),
            line => write!(f, "{}:{line}:{}", self.file.display(), self.column),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    pub at: Location,
    pub is_error: bool,
    pub message: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = if self.is_error { "error" } else { "warning" };
        f.write_str(&printable(&format!("{}: {label}: {}", self.at, self.message)))
    }
}

/// Collects problems while a profile is read, so that the user sees all of them at once.
#[derive(Debug, Default)]
pub struct Problems {
    errors: RefCell<Vec<Problem>>,
    warnings: RefCell<Vec<Problem>>,
    is_thorough: bool,
    /// Figures that `ferrule check` prints.
    pub notes: RefCell<Vec<String>>,
}

impl Problems {
    /// Keeps far more warnings than a log has room for.
    pub fn thorough() -> Self {
        Self { is_thorough: true, ..Self::default() }
    }

    pub fn error(&self, at: &Location, message: impl Into<String>) {
        let errors = &mut *self.errors.borrow_mut();
        let mut message = match errors.len() {
            ..MOST => message.into(),
            MOST => format!("there are more errors than these {MOST}"),
            _ => return,
        };
        if let Some((end, _)) = message.char_indices().nth(LONGEST_ERROR) {
            message = format!("{}…", &message[..end]);
        }
        errors.push(Problem { at: at.clone(), is_error: true, message });
    }

    pub fn warn(&self, at: &Location, message: impl Into<String>) {
        let warnings = &mut *self.warnings.borrow_mut();
        let most = if self.is_thorough { MOST_WARNINGS } else { MOST };
        let message = match warnings.len().cmp(&most) {
            Ordering::Less => message.into(),
            Ordering::Equal if self.is_thorough => format!("there are more warnings than these {most}"),
            Ordering::Equal => {
                format!("there are more warnings than these {most}; `ferrule check` lists them")
            }
            Ordering::Greater => return,
        };
        warnings.push(Problem { at: at.clone(), is_error: false, message });
    }

    pub fn has_errors(&self) -> bool {
        !self.errors.borrow().is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.errors.borrow().len() > MOST
    }

    /// The warnings, or `Err` with the errors, in the order of the files.
    pub fn finish(self) -> Result<Vec<Problem>, Faulty> {
        let failed = self.has_errors();
        let mut problems = if failed { self.errors } else { self.warnings }.into_inner();
        problems.sort();
        problems.dedup();
        if failed { Err(Faulty(problems)) } else { Ok(problems) }
    }
}

/// The errors of a profile that cannot run. Shown one to a line.
#[derive(Debug)]
pub struct Faulty(pub Vec<Problem>);

impl Faulty {
    pub fn file(path: &Path, message: impl Into<String>) -> Self {
        Self(vec![Problem { at: Location::file(path), is_error: true, message: message.into() }])
    }
}

impl fmt::Display for Faulty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Problem::to_string).collect::<Vec<_>>().join("\n"))
    }
}
