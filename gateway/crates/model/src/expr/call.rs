//! The functions with memory, as an expression calls them. The engine holds their state.

use super::Term;
use crate::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    OnDelay,
    OffDelay,
    Pulse,
    Debounce,
    Latch,
    Hysteresis,
    Count,
    Hours,
    Total,
    Filter,
}

/// What a function takes in one place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Parameter {
    Boolean,
    Number,
    BooleanOrNumber,
    /// In seconds.
    Time,
    /// A time that is written out.
    FixedTime,
    /// A boolean, which may be left out.
    Reset,
}

pub(super) struct Signature {
    pub name: &'static str,
    pub function: Function,
    pub parameters: &'static [Parameter],
    pub example: &'static str,
}

const fn signature(
    name: &'static str,
    function: Function,
    parameters: &'static [Parameter],
    example: &'static str,
) -> Signature {
    Signature { name, function, parameters, example }
}

pub(super) const SIGNATURES: [Signature; 10] = {
    use Parameter::{Boolean, BooleanOrNumber, FixedTime, Number, Reset, Time};
    [
        signature("ton", Function::OnDelay, &[Boolean, Time], "ton(x, 5s)"),
        signature("tof", Function::OffDelay, &[Boolean, Time], "tof(x, 5s)"),
        signature("tp", Function::Pulse, &[Boolean, Time], "tp(x, 5s)"),
        signature("debounce", Function::Debounce, &[BooleanOrNumber, Time], "debounce(x, 50ms)"),
        signature("latch", Function::Latch, &[Boolean, Boolean], "latch(set, reset)"),
        signature("hysteresis", Function::Hysteresis, &[Number, Number, Number], "hysteresis(x, low, high)"),
        signature("count", Function::Count, &[Boolean, Reset], "count(x) or count(x, reset)"),
        signature("hours", Function::Hours, &[Boolean, Reset], "hours(x) or hours(x, reset)"),
        signature(
            "total",
            Function::Total,
            &[Number, FixedTime, Reset],
            "total(rate, 1h) or total(rate, 1h, reset)",
        ),
        signature("filter", Function::Filter, &[Number, Time], "filter(x, 2s)"),
    ]
};

#[derive(Clone, Debug, PartialEq)]
pub struct Call {
    pub function: Function,
    /// A time among them is a number of seconds.
    pub arguments: Vec<Term>,
    /// The same however the call is spaced. It names a retained count on the disk, so its form must stay.
    pub spelling: String,
}

impl Function {
    /// Whether it adds up, and so has a value that can be reset, loaded and retained.
    pub fn is_counter(self) -> bool {
        matches!(self, Self::Count | Self::Hours | Self::Total)
    }

    /// `Err` says why a counter cannot be loaded with this value.
    pub fn accept(self, value: f64) -> Result<(), String> {
        match self {
            _ if !value.is_finite() => Err(format!("{value} is not a finite number")),
            _ if value.abs() > 1e15 => {
                Err(format!("{value:e} is too large to count on from; the most is 1e15"))
            }
            Self::Count if value.fract() != 0.0 => {
                Err(format!("a count is a whole number, and {value} is none"))
            }
            Self::Count | Self::Hours if value < 0.0 => Err(format!("{value} is below the minimum of 0")),
            _ => Ok(()),
        }
    }

    /// The furthest from its cold value that it can get while these arguments stand.
    pub(super) fn furthest(self, arguments: &[Value]) -> Value {
        let large: f64 = if self == Self::Hours { 1e6 } else { 1e9 };
        let first = &arguments[0];
        match self {
            Self::OnDelay | Self::OffDelay | Self::Pulse | Self::Debounce | Self::Filter => first.clone(),
            Self::Latch => Value::Bool(first.is_on() && !arguments[1].is_on()),
            Self::Hysteresis => Value::Bool(first.number() > arguments[2].number()),
            Self::Count | Self::Hours | Self::Total => {
                let is_reset = arguments[1..].contains(&Value::Bool(true));
                Value::Number(if is_reset || !first.is_on() { 0.0 } else { large.copysign(first.number()) })
            }
        }
    }
}
