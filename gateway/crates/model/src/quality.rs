//! How far a value can be trusted, and why not further.

use std::cmp::Reverse;
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Quality {
    Good,
    Uncertain(Arc<Reason>),
    Bad(Arc<Reason>),
}

/// The code of a reason. Rules go by this, never by the words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Nothing has given the tag a value yet.
    NotRead,
    /// Its device, or the gateway itself, does not answer.
    Offline,
    /// The device says that the value is faulty or in doubt.
    DeviceFault,
    /// A calculation has no result, or the result does not fit the tag.
    NoResult,
    /// The signal is outside its `valid` range, as that of a broken loop is.
    OutOfRange,
    Forced,
    /// A device is putting out a value that was given to it by hand.
    Simulated,
    /// A link's `fallback` stands in.
    Fallback,
    /// The initial value stands in for one that was lost.
    Lost,
    /// It is a count that has missed pulses, or may have.
    Blind,
    /// The client that writes it has not done so in time.
    Expired,
    /// The tag has left the profile.
    Removed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reason {
    cause: Cause,
    words: String,
    /// The inputs of soft devices that it has come through. Where outputs lead back to inputs, a fault
    /// would otherwise circle for ever after its cause is gone.
    through: Vec<Arc<str>>,
}

impl Quality {
    pub fn forced() -> Self {
        Self::uncertain(Cause::Forced, "forced")
    }

    pub fn uncertain(cause: Cause, words: impl Into<String>) -> Self {
        Self::Uncertain(Arc::new(Reason { cause, words: words.into(), through: Vec::new() }))
    }

    pub fn bad(cause: Cause, words: impl Into<String>) -> Self {
        Self::Bad(Arc::new(Reason { cause, words: words.into(), through: Vec::new() }))
    }

    fn why(&self) -> Option<&Reason> {
        match self {
            Self::Good => None,
            Self::Uncertain(reason) | Self::Bad(reason) => Some(reason),
        }
    }

    pub fn cause(&self) -> Option<Cause> {
        self.why().map(|reason| reason.cause)
    }

    pub fn reason(&self) -> Option<&str> {
        self.why().map(|reason| reason.words.as_str())
    }

    fn way(&self) -> &[Arc<str>] {
        self.why().map_or(&[], |reason| &reason.through)
    }

    pub fn has_passed(&self, input: &str) -> bool {
        self.way().iter().any(|passed| **passed == *input)
    }

    /// This quality as it enters a soft device at `input`, having come the way of `source`.
    pub fn passing(mut self, source: &Self, input: &Arc<str>) -> Self {
        if let Self::Uncertain(reason) | Self::Bad(reason) = &mut self {
            Arc::make_mut(reason).through = [source.way(), std::slice::from_ref(input)].concat();
        }
        self
    }

    /// 0 good, 1 uncertain, 2 bad.
    #[inline]
    pub fn code(&self) -> u8 {
        match self {
            Self::Good => 0,
            Self::Uncertain(_) => 1,
            Self::Bad(_) => 2,
        }
    }

    pub fn name(&self) -> &'static str {
        Self::name_of(self.code())
    }

    /// The name that goes with a [`code`](Self::code).
    pub fn name_of(code: u8) -> &'static str {
        ["good", "uncertain", "bad"][usize::from(code.min(2))]
    }

    /// The value is real, or someone has forced it: it is no stand-in.
    pub fn is_chosen(&self) -> bool {
        matches!(self.cause(), None | Some(Cause::Forced))
    }

    #[inline]
    pub fn is_bad(&self) -> bool {
        matches!(self, Self::Bad(_))
    }

    /// The worse of the two. Of two that are alike, one that rests on a lost value, as that starts no output; then a
    /// stand-in before a forced value; then the one that is nearer to its cause; or else `self`.
    #[inline]
    pub fn or_worse<'a>(&'a self, other: &'a Self) -> &'a Self {
        let weight = |quality: &Self| {
            (
                quality.code(),
                quality.cause() == Some(Cause::Lost),
                !quality.is_chosen(),
                Reverse(quality.way().len()),
            )
        };
        if *other != Self::Good && weight(other) > weight(self) { other } else { self }
    }
}
