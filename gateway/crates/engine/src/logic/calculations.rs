//! The tags that have state: expressions with memory, and alarms. They cost nothing while nothing changes or is due.

use std::time::{Duration, Instant};

use model::{EventCode, Origin, Refusal, TagId, Value, Why};

use super::kept::Urgency;
use super::{Logic, derive};
use crate::calculation::{Calculation, Prompt};
use crate::functions::{KeptCount, State};
use crate::timers::{TagTimer, Timer};

impl Logic {
    pub(super) fn calculate(&mut self, tag: TagId) {
        let (plan, own) = (self.plan.clone(), self.own(tag).clone());
        let origin = &plan.rule(tag).origin;
        let (Some(calculation), Some(expression)) = (self.calculations.get_mut(&tag), origin.expression())
        else {
            return;
        };
        let retains = matches!(origin, Origin::Expr { retain: true, .. });
        let counts = |calculation: &Calculation| -> Vec<KeptCount> {
            calculation.counters().filter(|_| retains).map(|(_, counter)| counter.kept()).collect()
        };
        let (counts_before, condition_before) = (counts(calculation), calculation.condition.clone());
        let prompt = match (self.is_new, self.values.is_unasked(tag)) {
            (true, _) => Prompt::Reload,
            (false, true) => Prompt::Quality,
            (false, false) => Prompt::Change,
        };
        let samples = self.values.all();
        let outcome =
            calculation.run((&plan, tag, expression), &|tag| &samples[tag.index()], self.now, prompt);
        if outcome.is_unasked {
            self.values.mark_unasked(tag);
        }

        for (before, after) in
            counts_before.into_iter().zip(counts(calculation)).filter(|(before, after)| before != after)
        {
            // A count that is in doubt must not come back as good after a crash.
            self.keep(
                tag,
                if after.is_doubtful() && !before.is_doubtful() { Urgency::Now } else { Urgency::OnTimer },
            );
        }
        let shown_anew_at = outcome.interval.map(|interval| self.next_showing(interval));
        self.timers.set_or_cancel(Timer::Tag(tag, TagTimer::Switches), outcome.switches_at);
        self.timers.set_or_cancel(Timer::Tag(tag, TagTimer::Moves), shown_anew_at);
        self.set_own(tag, derive::calculated(&plan, tag, &own, outcome.result, self.now.wall));
        if let (Origin::Alarm(rule), Some(before)) = (origin, condition_before) {
            self.announce_condition(tag, rule, &before);
        }
    }

    /// All that move at one pace are shown anew together, so that they wake the plant once.
    pub(super) fn next_showing(&self, interval: Duration) -> Instant {
        let (interval, age) = (interval.max(self.stride), self.now.instant - self.started);
        self.now.instant + interval - Duration::from_nanos((age.as_nanos() % interval.as_nanos()) as u64)
    }

    /// Brings all that moves up to the present instant.
    pub fn catch_up(&mut self) {
        let is_moving = |tag: &TagId| self.timers.due_at(Timer::Tag(*tag, TagTimer::Moves)).is_some();
        for tag in self.calculations.keys().copied().filter(is_moving) {
            self.values.enqueue(&self.plan, tag);
        }
    }

    pub fn set_stride(&mut self, stride: Duration) {
        self.stride = stride;
        self.catch_up();
    }

    /// Gives a value to the one `count`, `hours` or `total` in a tag's expression. Returns that tag.
    pub fn load(&mut self, name: &str, value: f64, origin: &str) -> Result<TagId, Refusal> {
        let plan = self.plan.clone();
        let named =
            plan.catalog.find(name).ok_or_else(|| Why::NotFound.because(plan.catalog.not_found(name)))?;
        let calls = plan.rule(named).origin.expression().map_or(&[][..], |expression| expression.calls());
        let states =
            self.calculations.get_mut(&named).into_iter().flat_map(|calculation| &mut calculation.states);
        let mut counters = states.zip(calls).filter(|(_, call)| call.function.is_counter());
        let (Some((State::Counter(counter), call)), None) = (counters.next(), counters.next()) else {
            let words = format!(
                "{name} cannot be loaded: its own `expr` must have exactly one `count`, `hours` or `total`"
            );
            return Err(Why::NotWritable.because(words));
        };
        call.function.accept(value).map_err(|error| Why::Invalid.because(format!("{name}: {error}")))?;
        let before = Value::Number(counter.kept().value);
        counter.load(value, self.now.instant);
        self.log(
            EventCode::CountLoaded.of(name, format!("loaded with {value} by {origin}; it was {before}")),
        );
        self.keep(named, Urgency::Now);
        self.enqueue(named);
        Ok(named)
    }
}
