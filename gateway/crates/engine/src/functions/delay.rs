//! The timers of IEC 61131-3, and `debounce`.

use std::time::{Duration, Instant};

use model::Value;
use model::expr::Function;

use super::{Moment, Next};

const OFF: Value = Value::Bool(false);

#[derive(Clone, Debug)]
pub struct Delay {
    input: Value,
    /// `None` for a `debounce` whose first value has yet to stand. Any guess would be an edge once it has.
    output: Option<Value>,
    /// When its time began to run, while it does.
    since: Option<Instant>,
    /// What began that time was no request to an output, so its end is none.
    is_unasked: bool,
}

impl Delay {
    /// Ready for its `first` value.
    pub fn cold(function: Function, first: &Value) -> Self {
        let (input, output) = match function {
            // A first value is no edge.
            Function::Pulse => (first.clone(), Some(OFF)),
            Function::Debounce if first.is_on() => (OFF, None),
            Function::Debounce => (first.clone(), Some(first.clone())),
            _ => (OFF, Some(OFF)),
        };
        Self { input, output, since: None, is_unasked: false }
    }

    /// A new `time` counts for one that is running, and brings none back that has run out.
    pub fn step(
        &mut self,
        function: Function,
        input: &Value,
        time: Duration,
        moment: Moment<'_>,
    ) -> (Option<Value>, Next) {
        self.run_out(function, time, moment);
        if *input != self.input {
            self.input = input.clone();
            let since = self.since;
            self.take_change(function, moment);
            if self.since != since {
                self.is_unasked = moment.is_unasked.get();
            }
            self.run_out(function, time, moment);
        }
        (self.output.clone(), self.since.map_or(Next::Rests, |since| Next::SwitchesAt(since + time)))
    }

    fn take_change(&mut self, function: Function, moment: Moment<'_>) {
        let is_on = self.input.is_on();
        match function {
            Function::Pulse if is_on && moment.makes_edges && self.since.is_none() => {
                (self.output, self.since) = (Some(Value::Bool(true)), Some(moment.now));
            }
            Function::Pulse => {}
            Function::OnDelay if !is_on => self.follow(),
            Function::OffDelay if is_on => self.follow(),
            Function::Debounce if self.output.as_ref() == Some(&self.input) => self.follow(),
            _ => self.since = Some(moment.now),
        }
    }

    fn follow(&mut self) {
        (self.output, self.since) = (Some(self.input.clone()), None);
    }

    fn run_out(&mut self, function: Function, time: Duration, moment: Moment<'_>) {
        if self.since.take_if(|since| moment.now >= *since + time).is_some() {
            moment.is_unasked.set(moment.is_unasked.get() || self.is_unasked);
            self.output = Some(if function == Function::Pulse { OFF } else { self.input.clone() });
        }
    }
}
