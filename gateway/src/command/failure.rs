//! How a command ends.

use std::fmt::Display;

/// Why a command has failed, in words that are ready to print.
#[derive(Debug)]
pub struct Failure {
    pub words: String,
    /// The exit code.
    pub code: u8,
}

impl<T: Display> From<T> for Failure {
    fn from(cause: T) -> Self {
        Self { words: format!("error: {}", model::words::printable(&cause.to_string())), code: 1 }
    }
}

impl Failure {
    pub fn at(place: impl Display, cause: impl Display) -> Self {
        Self { words: model::words::printable(&format!("{place}: error: {cause}")), code: 1 }
    }

    /// Each problem is a line that starts with its place.
    pub fn faulty(faulty: reader::Faulty) -> Self {
        Self { words: faulty.to_string(), code: 1 }
    }
}

pub type Outcome<T = ()> = Result<T, Failure>;
