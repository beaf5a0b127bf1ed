//! `count`, `hours` and `total`. One that has run blind keeps its value, and is uncertain until it is reset or loaded.

use std::time::{Duration, Instant};

use model::expr::Function;
use model::{Cause, Quality, Value};
use serde::{Deserialize, Serialize};

use super::{Moment, Next, Reading};

/// A count from the disk whose input is first read later than this has had an outage.
const FIRST_CONTACT: Duration = Duration::from_secs(10);
const SHOW_HOURS: Duration = Duration::from_secs(1);
/// A total may close a dosing valve.
const SHOW_TOTAL: Duration = Duration::from_millis(200);

/// Ordered by weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Doubt {
    Blind,
    Lost,
}

/// What is retained of a counter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct KeptCount {
    pub value: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    doubt: Option<Doubt>,
}

impl KeptCount {
    pub const LOST: Self = Self { value: 0.0, doubt: Some(Doubt::Lost) };

    pub fn is_doubtful(self) -> bool {
        self.doubt.is_some()
    }

    /// After a time in which nothing has counted.
    pub fn blind(self) -> Self {
        Self { doubt: self.doubt.max(Some(Doubt::Blind)), ..self }
    }
}

/// A time through which the arguments have stood.
#[derive(Clone, Copy, Debug)]
struct Run {
    since: Instant,
    input: f64,
    is_reset: bool,
    /// The input is real or forced, and no stand-in.
    is_chosen: bool,
    /// The seconds that a rate is given for. `None` for a count of edges.
    per: Option<f64>,
}

/// A sum that loses no digits to rounding, however many small parts it has (Neumaier).
#[derive(Clone, Copy, Debug, Default)]
struct Sum {
    rounded: f64,
    lost: f64,
}

impl Sum {
    fn plus(self, part: f64) -> Self {
        let rounded = self.rounded + part;
        let (large, small) =
            if self.rounded.abs() >= part.abs() { (self.rounded, part) } else { (part, self.rounded) };
        Self { rounded, lost: self.lost + ((large - rounded) + small) }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Counter {
    kept: KeptCount,
    /// What it was loaded with, and what the runs before the present one have added: edges, or rates times seconds.
    start: f64,
    sum: Sum,
    run: Option<Run>,
    first_contact_by: Option<Instant>,
}

impl Counter {
    pub fn recalled(kept: KeptCount, now: Instant) -> Self {
        Self { kept, start: kept.value, first_contact_by: Some(now + FIRST_CONTACT), ..Self::default() }
    }

    /// As of its last step.
    pub fn kept(&self) -> KeptCount {
        self.kept
    }

    pub fn load(&mut self, value: f64, now: Instant) {
        (self.kept, self.start, self.sum) = (KeptCount { value, doubt: None }, value, Sum::default());
        if let Some(run) = &mut self.run {
            run.since = now;
        }
        if !self.sees() && self.first_contact_by.is_none() {
            self.kept = self.kept.blind();
        }
    }

    /// Whether its arguments were real or forced at its last step.
    fn sees(&self) -> bool {
        self.run.is_some_and(|run| run.is_chosen)
    }

    /// `arguments` is `None` if one of them is bad, and `quality` is that of the worst.
    pub fn step(
        &mut self,
        function: Function,
        arguments: Option<&[&Value]>,
        quality: Quality,
        moment: Moment<'_>,
    ) -> (Reading, Next) {
        let (now, sum) = (moment.now, self.catch_up(moment.now));
        let is_late = self.first_contact_by.take_if(|by| now >= *by).is_some();
        if is_late || (self.sees() && !quality.is_chosen()) {
            self.kept = self.kept.blind();
        }
        let Some(arguments) = arguments else {
            (self.sum, self.run) = (sum, None);
            return (Reading::bad(quality), self.first_contact_by.map_or(Next::Rests, Next::SwitchesAt));
        };
        self.first_contact_by.take_if(|_| quality.is_chosen());
        let (per, reset) = match function {
            Function::Total => (Some(arguments[1].number()), arguments.get(2)),
            _ => ((function == Function::Hours).then_some(3600.0), arguments.get(1)),
        };
        let (input, is_reset) = (arguments[0].number(), reset.is_some_and(|reset| reset.is_on()));
        let run = Run { since: now, input, is_reset, is_chosen: quality.is_chosen(), per };
        self.begin(run, sum, moment.makes_edges);
        let next = match function {
            _ if is_reset || input == 0.0 => Next::Rests,
            Function::Hours => Next::Moves(SHOW_HOURS),
            Function::Total => Next::Moves(SHOW_TOTAL),
            _ => Next::Rests,
        };
        let quality = quality.or_worse(&self.quality(moment.name)).clone();
        (Reading { value: Some(Value::Number(self.kept.value)), quality }, next)
    }

    /// Brings the value up to `now`. Returns the sum with the present run in it.
    fn catch_up(&mut self, now: Instant) -> Sum {
        let Some(Run { since, input, is_reset: false, is_chosen, per: Some(per) }) = self.run else {
            return self.sum;
        };
        let sum = self.sum.plus(input * (now - since).as_secs_f64());
        let value = self.start + (sum.rounded + sum.lost) / per;
        if !value.is_finite() {
            self.kept = self.kept.blind();
            return self.sum;
        }
        self.take_value(value, is_chosen);
        sum
    }

    /// What a stand-in has added stays in it, and so does the doubt.
    fn take_value(&mut self, value: f64, is_chosen: bool) {
        if std::mem::replace(&mut self.kept.value, value) != value && !is_chosen {
            self.kept = self.kept.blind();
        }
    }

    fn begin(&mut self, run: Run, sum: Sum, makes_edges: bool) {
        let arguments = |run: Run| (run.input, run.is_reset, run.is_chosen);
        if self.run.map(arguments) != Some(arguments(run)) {
            let has_risen =
                self.run.is_some_and(|last| last.input < run.input && (last.is_chosen || !run.is_chosen));
            (self.sum, self.run) = (sum, Some(run));
            if run.per.is_none() && has_risen && makes_edges {
                self.take_value(self.kept.value + 1.0, run.is_chosen);
            }
        }
        if run.is_reset && run.is_chosen {
            self.load(0.0, run.since);
        } else if run.is_reset {
            self.take_value(0.0, false);
            (self.start, self.sum) = (0.0, Sum::default());
        }
    }

    fn quality(&self, name: &str) -> Quality {
        let (cause, words) = match self.kept.doubt {
            None => return Quality::Good,
            Some(Doubt::Blind) => (Cause::Blind, "may have missed something while its input was not good"),
            Some(Doubt::Lost) => {
                (Cause::Lost, "has lost its count, as the file of retained values was damaged")
            }
        };
        Quality::uncertain(
            cause,
            format!("{name} {words}; reset it, or give it its value with `ferrule load`"),
        )
    }
}
