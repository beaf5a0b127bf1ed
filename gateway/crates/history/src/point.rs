//! What is recorded of a tag.

use std::sync::Arc;

use model::{Kind, Sample, Shown, Timestamp, Value};

/// Milliseconds of recording. Unlike the wall clock they never go back, and they stand still while nothing records.
pub(crate) type Tick = i64;

/// All that is to be said of a value that is not plainly good.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mark {
    /// As [`model::Quality::code`].
    pub quality: u8,
    pub reason: String,
    pub is_forced: bool,
    /// Why it was held, or empty.
    pub held: String,
}

const BAD: u8 = 2;
const UNRECORDED: &str = "it was not in the profile, or was not recorded";

impl Mark {
    pub(crate) fn bad(reason: &str) -> Option<Arc<Self>> {
        Some(Arc::new(Self { quality: BAD, reason: reason.to_owned(), ..Self::default() }))
    }

    pub(crate) fn unrecorded() -> Option<Arc<Self>> {
        Self::bad(UNRECORDED)
    }

    /// It shares one of the `known` ones if it can.
    pub(crate) fn of(sample: &Sample, known: [&Option<Arc<Self>>; 2]) -> Option<Arc<Self>> {
        let (quality, reason) = (sample.quality.code(), sample.quality.reason().unwrap_or_default());
        if quality == 0 && !sample.forced && sample.held.is_none() {
            return None;
        }
        let held = sample.held.map(|hold| hold.to_string()).unwrap_or_default();
        let is_same = |mark: &&Arc<Self>| {
            (mark.quality, &*mark.reason, mark.is_forced, &mark.held)
                == (quality, reason, sample.forced, &held)
        };
        let shared = known.into_iter().flatten().find(is_same).cloned();
        shared.or_else(|| {
            Some(Arc::new(Self { quality, reason: reason.to_owned(), is_forced: sample.forced, held }))
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Point {
    pub tick: Tick,
    pub value: Option<Value>,
    pub mark: Option<Arc<Mark>>,
}

impl Point {
    pub fn quality(&self) -> u8 {
        self.mark.as_ref().map_or(0, |mark| mark.quality)
    }

    pub fn is_bad(&self) -> bool {
        self.quality() == BAD
    }

    pub fn is_unrecorded(&self) -> bool {
        self.mark.as_ref().is_some_and(|mark| mark.reason == UNRECORDED)
    }

    pub fn at(self, timestamp: Timestamp) -> Past {
        Past { timestamp, value: self.value, mark: self.mark }
    }
}

/// What a tag has shown from a moment on.
#[derive(Clone, Debug, PartialEq)]
pub struct Past {
    pub timestamp: Timestamp,
    pub value: Option<Value>,
    pub mark: Option<Arc<Mark>>,
}

impl Past {
    /// Why it was not good.
    pub fn reason(&self) -> Option<String> {
        self.mark.as_ref().filter(|mark| mark.quality != 0).map(|mark| mark.reason.clone())
    }

    pub fn is_forced(&self) -> bool {
        self.mark.as_ref().is_some_and(|mark| mark.is_forced)
    }

    pub fn held(&self) -> Option<String> {
        self.mark.as_ref().map(|mark| mark.held.clone()).filter(|held| !held.is_empty())
    }
}

/// A tag that has been recorded, as the last profile that had it described it.
#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    pub(crate) id: u32,
    pub name: Arc<str>,
    pub kind: Kind,
    pub unit: Option<Arc<str>>,
}

impl Series {
    /// It may have had another type then, and no digit of that is cut off.
    pub fn shown(&self, value: Value) -> Shown {
        let fits = self.kind.convert(&value).is_ok_and(|converted| converted == value);
        Shown(if fits { self.kind } else { Kind::F64 }, value)
    }
}
