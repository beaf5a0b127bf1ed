//! The functions with memory. Each takes its arguments and the present instant, and says when it next changes by itself.

mod counter;
mod delay;
mod lag;

use std::cell::Cell;
use std::time::{Duration, Instant};

use model::expr::Function;
use model::{Cause, LONGEST_TIME, Quality, Value};

pub use self::counter::{Counter, KeptCount};
use self::delay::Delay;
use self::lag::Lag;

/// A value in the middle of a calculation. There is one unless the quality is bad.
#[derive(Clone, Debug)]
pub struct Reading {
    pub value: Option<Value>,
    pub quality: Quality,
}

impl Reading {
    pub fn bad(quality: Quality) -> Self {
        Self { value: None, quality }
    }

    /// For a calculation of the tag `name`.
    pub fn no_result(name: &str, cause: &str) -> Self {
        Self::bad(Quality::bad(Cause::NoResult, format!("{name}: {cause}")))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Moment<'a> {
    pub now: Instant,
    /// False for what a reload has changed.
    pub makes_edges: bool,
    /// What changes now is no request to an output. A timer that was started in that way sets it when it runs out.
    pub is_unasked: &'a Cell<bool>,
    /// Of the tag, for reasons.
    pub name: &'a str,
}

/// What a function does next if its arguments stand.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Next {
    Rests,
    SwitchesAt(Instant),
    /// It moves all the time, and is worth showing anew this often.
    Moves(Duration),
}

#[derive(Clone, Debug)]
pub enum State {
    /// Before its first value, and while an argument is bad: state that ran blind is void.
    Cold,
    Delay(Delay),
    /// Of a latch or a hysteresis.
    Switch(bool),
    Lag(Lag),
    Counter(Counter),
    Doubted(Box<Doubted>),
}

/// A state that has run on a stand-in, such as a fallback. It goes on, so that nothing stops by surprise, but is good only
/// where one that has started cold after the stand-in gives the same.
#[derive(Clone, Debug)]
pub struct Doubted {
    own: State,
    from_cold: State,
    cause: Cause,
}

impl Next {
    fn or_sooner(self, other: Self) -> Self {
        match (self, other) {
            (Self::SwitchesAt(own), Self::SwitchesAt(other)) => Self::SwitchesAt(own.min(other)),
            (Self::Rests, _) => other,
            _ => self,
        }
    }
}

impl State {
    pub fn new(function: Function) -> Self {
        if function.is_counter() { Self::Counter(Counter::default()) } else { Self::Cold }
    }

    pub fn step(&mut self, function: Function, arguments: &[Reading], moment: Moment<'_>) -> (Reading, Next) {
        let Self::Doubted(doubted) = self else {
            let (reading, next) = self.step_alone(function, arguments, moment);
            if let Some(cause) = stand_in(&reading).filter(|_| !function.is_counter()) {
                let own = std::mem::replace(self, Self::Cold);
                *self = Self::Doubted(Box::new(Doubted { own, from_cold: Self::Cold, cause }));
            }
            return (reading, next);
        };
        let (mut reading, next) = doubted.own.step_alone(function, arguments, moment);
        if let Some(cause) = stand_in(&reading) {
            doubted.from_cold = Self::Cold;
            doubted.cause = if doubted.cause == Cause::Lost { Cause::Lost } else { cause };
            return (reading, next);
        }
        let (from_cold, cold_next) = doubted.from_cold.step_alone(function, arguments, moment);
        let next = next.or_sooner(cold_next);
        if reading.value.is_some() && reading.value != from_cold.value {
            let words =
                format!("{} still rests on a value that was not good, such as a fallback", moment.name);
            reading.quality = Quality::uncertain(doubted.cause, words);
        } else if next == Next::Rests {
            *self = doubted.own.clone();
        }
        (reading, next)
    }

    fn step_alone(
        &mut self,
        function: Function,
        arguments: &[Reading],
        moment: Moment<'_>,
    ) -> (Reading, Next) {
        let qualities = arguments.iter().map(|argument| &argument.quality);
        let quality = qualities.fold(&Quality::Good, Quality::or_worse).clone();
        let values: Option<Vec<&Value>> = arguments.iter().map(|argument| argument.value.as_ref()).collect();
        if let Self::Counter(counter) = self {
            return counter.step(function, values.as_deref(), quality, moment);
        }
        match values.map(|values| self.run(function, &values, moment)) {
            Some(Ok((Some(value), next))) => (Reading { value: Some(value), quality }, next),
            Some(Ok((None, next))) => {
                let words = format!(
                    "{}: the first value of its `debounce` has not stood long enough yet",
                    moment.name
                );
                (Reading::bad(Quality::bad(Cause::NotRead, words)), next)
            }
            Some(Err(cause)) => {
                *self = Self::Cold;
                (Reading::no_result(moment.name, cause), Next::Rests)
            }
            None => {
                *self = Self::Cold;
                (Reading::bad(quality), Next::Rests)
            }
        }
    }

    fn run(
        &mut self,
        function: Function,
        arguments: &[&Value],
        moment: Moment<'_>,
    ) -> Result<(Option<Value>, Next), &'static str> {
        let (input, was_on) = (arguments[0], matches!(self, Self::Switch(true)));
        let is_on = match function {
            Function::Latch => (was_on || input.is_on()) && !arguments[1].is_on(),
            Function::Hysteresis => {
                let [x, low, high] = [0, 1, 2].map(|place| arguments[place].number());
                if low > high {
                    return Err("the low limit of its `hysteresis` is above the high one");
                }
                x > high || (was_on && x >= low)
            }
            Function::Filter => {
                let mut lag =
                    if let Self::Lag(lag) = self { *lag } else { Lag::at_rest(input.number(), moment.now) };
                let (number, next) = lag.step(input.number(), time(arguments[1])?, moment.now);
                *self = Self::Lag(lag);
                return Ok((Some(Value::Number(number)), next));
            }
            _ => {
                // An input that is back from bad starts its timer as it did at the first contact.
                let asked = Cell::new(false);
                let is_back = matches!(self, Self::Cold) && moment.makes_edges;
                let moment = if is_back { Moment { is_unasked: &asked, ..moment } } else { moment };
                let mut delay =
                    if let Self::Delay(delay) = self { delay.clone() } else { Delay::cold(function, input) };
                let result = delay.step(function, input, time(arguments[1])?, moment);
                *self = Self::Delay(delay);
                return Ok(result);
            }
        };
        *self = Self::Switch(is_on);
        Ok((Some(Value::Bool(is_on)), Next::Rests))
    }
}

/// The cause of the doubt, if there is a value that is neither real nor forced.
fn stand_in(reading: &Reading) -> Option<Cause> {
    reading.quality.cause().filter(|_| reading.value.is_some() && !reading.quality.is_chosen())
}

fn time(seconds: &Value) -> Result<Duration, &'static str> {
    let time = Duration::try_from_secs_f64(seconds.number()).ok().filter(|time| *time <= LONGEST_TIME);
    time.ok_or("a time must be from 0 seconds to a year")
}
