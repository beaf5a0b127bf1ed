//! The doubts that stay with a soft PD 3120's variable after their cause has gone, until it is given a new value.

use std::collections::BTreeMap;

use model::{Cause, Quality};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Doubt {
    /// An input behind it was bad.
    Blind,
    /// It came from a value that was uncertain or forced.
    Tainted,
    Lost,
}

impl Doubt {
    /// What is left of a quality that is not good.
    pub fn of(quality: &Quality) -> Self {
        match quality.cause() {
            Some(Cause::Lost) => Self::Lost,
            Some(Cause::Blind) => Self::Blind,
            _ if quality.is_bad() => Self::Blind,
            _ => Self::Tainted,
        }
    }

    pub fn quality(self, name: &str) -> Quality {
        let (cause, words) = match self {
            Self::Blind => (Cause::Blind, "has run on while an input was bad"),
            Self::Tainted => (Cause::Blind, "rests on a value that was forced or uncertain"),
            Self::Lost => (Cause::Lost, "rests on a value that the state folder has lost"),
        };
        Quality::uncertain(cause, format!("{name} {words}, and has not been set since"))
    }
}

/// By point.
pub(super) type Doubts = BTreeMap<usize, Doubt>;
