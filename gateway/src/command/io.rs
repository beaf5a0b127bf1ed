//! A command's files and its output. Results go to standard output; errors go to standard error.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use super::{Failure, Outcome};

/// A text file as people save it.
pub fn read(path: &Path, limit: usize) -> Outcome<String> {
    read_bytes(path, limit).map(|bytes| reader::text::decode(&bytes))
}

pub fn read_bytes(path: &Path, limit: usize) -> Outcome<Vec<u8>> {
    reader::text::read_limited(path, limit)
        .map_err(|error| Failure::at(path.display(), format!("cannot read it: {error}")))
}

/// Prints a result. Unlike `println!` it survives a reader that has gone, and then returns false.
pub fn say(text: impl Display) -> bool {
    writeln!(std::io::stdout(), "{text}").is_ok()
}

pub fn complain(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}
