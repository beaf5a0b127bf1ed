//! The evaluation of an expression, with the state of its functions and, for an alarm, of that.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use model::expr::{Expression, Leaf, Term};
use model::{Now, Origin, Plan, Quality, Sample, TagId, Value};

use crate::condition::Condition;
use crate::functions::{Counter, Moment, Next, Reading, State};

/// The state of a tag that has any.
#[derive(Clone, Debug)]
pub struct Calculation {
    /// One for each call of the expression.
    pub states: Vec<State>,
    pub condition: Option<Condition>,
}

/// Why a calculation runs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Prompt {
    /// A value has changed, or its time has come.
    Change,
    /// Something that it reads has become good, or has ceased to be.
    Quality,
    Reload,
}

pub struct Outcome {
    /// If it has changed, that is no request to an output.
    pub is_unasked: bool,
    /// `Err` says why there is no result.
    pub result: Result<Reading, &'static str>,
    /// If its inputs stand: when it next switches, and how often it is to be shown anew as it moves.
    pub switches_at: Option<Instant>,
    pub interval: Option<Duration>,
}

impl Calculation {
    /// `None` for a tag that has no state.
    pub fn cold(origin: &Origin) -> Option<Self> {
        let states: Vec<State> =
            origin.expression()?.calls().iter().map(|call| State::new(call.function)).collect();
        let condition = matches!(origin, Origin::Alarm(_)).then(Condition::default);
        (!states.is_empty() || condition.is_some()).then_some(Self { states, condition })
    }

    /// Each with its place among the calls.
    pub fn counters(&self) -> impl Iterator<Item = (usize, &Counter)> {
        self.states.iter().enumerate().filter_map(|(place, state)| match state {
            State::Counter(counter) => Some((place, counter)),
            _ => None,
        })
    }

    pub fn run<'a>(
        &mut self,
        (plan, tag, expression): (&Plan, TagId, &Expression),
        read: &impl Fn(TagId) -> &'a Sample,
        now: Now,
        prompt: Prompt,
    ) -> Outcome {
        let (is_unasked, makes_edges) = (&Cell::new(prompt != Prompt::Change), prompt != Prompt::Reload);
        let moment = Moment { now: now.instant, makes_edges, is_unasked, name: plan.name(tag) };
        let or_bad = |result: Result<Reading, &str>| {
            result.unwrap_or_else(|cause| Reading::no_result(moment.name, cause))
        };
        let (mut results, mut switches_at, mut interval) =
            (Vec::with_capacity(self.states.len()), None, None);
        for (state, call) in self.states.iter_mut().zip(expression.calls()) {
            let arguments: Vec<Reading> =
                call.arguments.iter().map(|term| or_bad(evaluate(term, read, &results))).collect();
            let (result, next) = state.step(call.function, &arguments, moment);
            results.push(result);
            match next {
                Next::Rests => {}
                Next::SwitchesAt(at) => switches_at = least(switches_at, Some(at)),
                Next::Moves(own) => interval = least(interval, Some(own)),
            }
        }
        let (result, is_unasked) = (evaluate(expression.result(), read, &results), is_unasked.get());
        let (Some(condition), Origin::Alarm(rule)) = (&mut self.condition, &plan.rule(tag).origin) else {
            return Outcome { is_unasked, result, switches_at, interval };
        };
        let (active, due) = condition.step(rule, or_bad(result), now);
        Outcome { is_unasked, result: Ok(active), switches_at: least(switches_at, due), interval }
    }
}

fn least<T: Ord>(one: Option<T>, other: Option<T>) -> Option<T> {
    one.into_iter().chain(other).min()
}

/// It has the worst quality of its inputs, and of whatever else it asks for. `results` are those of the calls so far.
pub fn evaluate<'a>(
    term: &Term,
    read: &impl Fn(TagId) -> &'a Sample,
    results: &[Reading],
) -> Result<Reading, &'static str> {
    let input = |index: usize| read(TagId::from_index(index));
    let quality =
        term.inputs().iter().map(|&index| &input(index).quality).fold(&Quality::Good, Quality::or_worse);
    if quality.is_bad() {
        return Ok(Reading::bad(quality.clone()));
    }
    let worst = RefCell::new(quality.clone());
    let value = term.evaluate(&|leaf| {
        let (value, quality) = match leaf {
            Leaf::IsGood(index) => return Value::Bool(input(index).quality == Quality::Good),
            Leaf::Input(index) => (&input(index).value, &input(index).quality),
            Leaf::Call(index) => (&results[index].value, &results[index].quality),
        };
        if *quality != Quality::Good {
            worst.replace_with(|worst| worst.or_worse(quality).clone());
        }
        value.clone().unwrap_or(Value::Bool(false))
    });
    let quality = worst.into_inner();
    Ok(if quality.is_bad() { Reading::bad(quality) } else { Reading { value: Some(value?), quality } })
}
