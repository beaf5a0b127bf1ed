//! Holds timers, latches, counts and alarms against the past of the tags that they read.

use super::served::Quality;
use super::{Facts, Rule, Verdict};
use crate::simulation::profile::{DELAY, Formula, Function, Profile};
use crate::simulation::tags::Tag;
use crate::simulation::{LONG_AGO, Ms};

/// The clock is read in whole milliseconds.
const ROUNDING: Ms = 2;

/// The past of one tag, since its formula was loaded.
pub(super) struct Past {
    tag: Tag,
    formula: Option<Formula>,
    /// Since when its first input may have been on without a break, and when any input last changed.
    on_since: Option<Ms>,
    touched_at: Ms,
    /// When that input may last have been on, or have risen, with nothing bad and no reset seen since.
    was_on_at: Ms,
    rose_at: Ms,
    has_run: bool,
    has_run_blind: bool,
    /// An input has been uncertain since it last started cold.
    may_rest_on_stand_in: bool,
    /// What it last showed while nothing covered it.
    was_true: bool,
}

impl Past {
    pub fn new(tag: Tag) -> Self {
        Self {
            tag,
            formula: None,
            on_since: None,
            touched_at: LONG_AGO,
            was_on_at: LONG_AGO,
            rose_at: LONG_AGO,
            has_run: false,
            has_run_blind: false,
            may_rest_on_stand_in: false,
            was_true: false,
        }
    }

    /// A reload that leaves the formula alone leaves its state alone.
    pub fn load(&mut self, old: &Profile, facts: &Facts, is_start: bool) {
        let formula = facts.profile.derived.get(&self.tag).copied();
        if is_start || formula != self.formula {
            *self = Self { formula, touched_at: facts.now, ..Self::new(self.tag) };
        }
        // A soft device that restarts is back within the step, so nobody sees that its tags were bad.
        let mut devices = facts.profile.upstream(self.tag, true).into_iter().filter_map(Tag::device);
        if devices.any(|device| facts.profile.restarts(old, device)) {
            self.touched_at = facts.now;
            self.was_true &= !matches!(formula, Some(Formula::Stateful(Function::Latch(_), _)));
        }
    }

    pub fn judge(&mut self, facts: &Facts, verdict: &mut Verdict) {
        let Some(formula @ Formula::Stateful(function, x)) = self.formula else { return };
        let (served, now, tag, inputs) = (&facts.served, facts.now, self.tag, formula.inputs());
        let worst = inputs.iter().map(|&input| served[input].quality).max().unwrap_or_default();
        let is_on = served[x].usable() == Some(1);
        let is_reset = matches!(function, Function::Latch(reset) if served[reset].usable() == Some(1));
        let is_touched = inputs.iter().any(|&input| served.is_touched(input));
        if is_touched {
            self.touched_at = now;
        }
        self.on_since = is_on.then(|| self.on_since.unwrap_or(now));
        if is_on || served.is_touched(x) {
            self.was_on_at = now;
        }
        if served.has_pulsed(x) || (served.is_touched(x) && served.before(x).usable().is_some()) {
            self.rose_at = now;
        }
        // A first value that is off can have been nothing else.
        let is_back_off = !is_on && served.before(x).quality == Quality::Bad && !served.has_pulsed(x);
        if worst == Quality::Bad || is_reset || is_back_off {
            (self.was_on_at, self.rose_at) = (LONG_AGO, LONG_AGO);
        }
        self.has_run_blind |= self.has_run && worst == Quality::Bad;
        self.may_rest_on_stand_in = match worst {
            Quality::Uncertain => true,
            Quality::Good => self.may_rest_on_stand_in,
            Quality::Bad => false,
        };
        self.has_run |= worst != Quality::Bad;

        let (shown, found) = (served[tag], || served.show(tag));
        if shown.is_forced {
            return self.was_true = false;
        }
        let has_stood = now - self.touched_at > DELAY + ROUNDING;
        let (may_be_on, must_be_on) = match function {
            Function::OnDelay => {
                (self.on_since.is_some_and(|since| now - since >= DELAY - ROUNDING), is_on && has_stood)
            }
            Function::OffDelay => (now - self.was_on_at <= DELAY + ROUNDING, is_on),
            Function::Pulse => (now - self.rose_at <= DELAY + ROUNDING, false),
            Function::Latch(_) => {
                (self.was_on_at != LONG_AGO, !is_reset && (is_on || (self.was_true && !is_touched)))
            }
            Function::Count => (true, self.was_true),
            // Nobody acknowledges it, and it may have come before the start.
            Function::Alarm => (true, self.was_true || (is_on && has_stood)),
        };
        verdict.require(Rule::Doubt, tag, worst == Quality::Good || shown.good().is_none(), || {
            format!("expected it not to be good, found {}", found())
        });
        if function == Function::Count && self.has_run_blind {
            verdict.require(Rule::Blind, tag, shown.good().is_none(), || {
                format!("expected a doubt, found {}", found())
            });
        } else if !matches!(function, Function::Count | Function::Alarm)
            && worst == Quality::Good
            && !self.may_rest_on_stand_in
        {
            verdict.require(Rule::Calculates, tag, shown.good().is_some(), || {
                format!("expected it to be good, found {}", found())
            });
        }
        if let Some(value) = shown.usable() {
            let holds = if value == 1 { may_be_on } else { !must_be_on };
            verdict.require(Rule::Remembers, tag, holds, || {
                format!("expected {}, found {}", tag.show(1 - value), found())
            });
        }
        self.was_true =
            shown.usable() == Some(1) || (self.was_true && !matches!(function, Function::Latch(_)));
    }
}
