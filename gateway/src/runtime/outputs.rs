//! What each output is to be: the order of precedence, and the Modbus watchdogs.

use std::time::{Duration, Instant};

use model::{Link, Origin, Plan, Quality, Sample, TagId, Value};

use super::logic::Logic;
use crate::events::{EventKind, Level};

#[derive(Clone, Debug)]
pub(super) struct Output {
    pub safe: Value,
    /// What the driver says is on the bus.
    pub reported: Sample,
    /// The last write that was confirmed.
    pub written: Option<Value>,
    /// A write that waits for its confirmation. It is dropped if that does not come.
    pub trial: Option<Value>,
    /// Safe after an outage, until a write or a change of the link's source.
    pub is_held: bool,
    /// The last usable value of the link's source, to tell a change by.
    pub seen: Option<Value>,
    /// What the driver has been given, or is about to be.
    pub wanted: Value,
    /// The driver has not reported `wanted` as sent.
    pub is_unsent: bool,
}

impl Output {
    pub fn new(safe: Value, reported: Sample) -> Self {
        Self {
            wanted: safe.clone(),
            safe,
            reported,
            written: None,
            trial: None,
            is_held: false,
            seen: None,
            is_unsent: true,
        }
    }
}

#[derive(Debug)]
pub(super) struct Watchdog {
    pub unit: u8,
    timeout: Duration,
    /// Sorted.
    outputs: Vec<TagId>,
    /// `None` once it has run out.
    pub fed: Option<Instant>,
}

impl Watchdog {
    pub fn all(plan: &Plan, now: Instant) -> Vec<Self> {
        let units = plan.modbus.units.iter();
        units
            .filter_map(|unit| {
                Some(Self {
                    unit: unit.id,
                    timeout: unit.watchdog?,
                    outputs: unit.outputs(plan),
                    fed: Some(now),
                })
            })
            .collect()
    }

    pub fn runs_out_at(&self) -> Option<Instant> {
        Some(self.fed? + self.timeout)
    }

    fn source(&self) -> String {
        format!("modbus unit {}", self.unit)
    }
}

impl Logic {
    /// Works out an output's value and what its tag shows.
    pub fn decide(&mut self, tag: TagId, link: Option<&Link>) {
        let Some((device, _)) = self.plan.point(tag) else { return };
        let (state, restore) = (&self.devices[device], self.plan.devices[device].restore);
        let (is_online, is_leaving) = (state.offline.is_none(), state.is_leaving);
        // Until a device is there its driver holds the safe values, so those go out first.
        let is_starting = !is_online && (state.outages == 0 || !restore);
        let is_starved = self.starving_unit(tag).is_some();
        let fed = link.map(|link| self.feed(link));
        // Going from a fallback to the real value is no request to start.
        let source = link.map(|link| self.sample(link.source)).filter(|source| source.quality.is_chosen());
        let source = source.and_then(|source| source.value.clone());
        let forced = self.forces.get(&tag).map(|force| force.value.clone());
        let Some(output) = self.outputs.get_mut(&tag) else { return };
        if let (true, Some(source)) = (is_online, source) {
            output.is_held &= output.seen.as_ref().is_none_or(|seen| *seen == source);
            output.seen = Some(source);
        }

        let asked = match &fed {
            _ if is_leaving || is_starting => None,
            _ if forced.is_some() => forced.as_ref(),
            _ if is_starved => None,
            Some(_) if output.is_held => None,
            Some((value, _)) => value.as_ref(),
            None => output.trial.as_ref().or(output.written.as_ref()),
        };
        let wanted = asked.unwrap_or(&output.safe);
        if *wanted != output.wanted {
            (output.wanted, output.is_unsent) = (wanted.clone(), true);
            self.to_drive.mark(tag);
        }

        let passed = match (fed, link) {
            _ if forced.is_some() => Quality::forced(),
            (Some((_, quality)), Some(Link { is_feedback: false, .. })) => quality,
            _ => Quality::Good,
        };
        let quality = output.reported.quality.or_worse(&passed).clone();
        let sample = Sample { quality, forced: forced.is_some(), ..output.reported.clone() };
        self.show(tag, sample);
    }

    /// Changes an output's state, and has it decided anew. Other tags are left alone.
    pub fn edit_output(&mut self, tag: TagId, edit: impl FnOnce(&mut Output)) {
        if let Some(output) = self.outputs.get_mut(&tag) {
            edit(output);
            self.enqueue(tag);
        }
    }

    /// Sends an output again even if its value stays, so that there is a confirmation to wait for.
    pub fn resend(&mut self, tag: TagId) {
        self.edit_output(tag, |output| output.is_unsent = true);
        self.to_drive.mark(tag);
    }

    /// Its device is back. Whatever the link's source did meanwhile is no change.
    pub fn rearm(&mut self, tag: TagId) {
        self.edit_output(tag, |output| output.seen = None);
    }

    /// The device has let go of an output, in an outage or, without `is_outage`, while it stays online.
    pub fn interrupt(&mut self, tag: TagId, is_outage: bool) {
        let (Some((device, _)), Some(output)) = (self.plan.point(tag), self.outputs.get(&tag)) else {
            return;
        };
        // A value that is still on its way is a new request, not an old one that would restart something.
        let is_new = output.is_unsent && !is_outage;
        if !is_new {
            self.end_force(tag, "its device has dropped the output");
        }
        let restore = self.plan.devices[device].restore;
        self.edit_output(tag, |output| {
            output.written = output.written.take().filter(|_| restore);
            output.is_held |= !restore && !is_new;
        });
    }

    /// As for [`interrupt`](Self::interrupt), but nothing restores it.
    pub fn trip(&mut self, tag: TagId) {
        self.interrupt(tag, false);
        self.edit_output(tag, |output| {
            output.written = None;
            output.is_held |= !output.is_unsent;
        });
    }

    /// The driver has put an output's latest value on the bus.
    pub fn confirm(&mut self, tag: TagId) {
        self.edit_output(tag, |output| {
            output.is_unsent = false;
            if output.trial.as_ref() == Some(&output.wanted) {
                (output.written, output.is_held) = (output.trial.take(), false);
            }
        });
    }

    /// The Modbus unit, if any, whose watchdog keeps this output safe.
    pub fn starving_unit(&self, tag: TagId) -> Option<u8> {
        let mut run_out = self.watchdogs.iter().filter(|watchdog| watchdog.fed.is_none());
        run_out.find(|watchdog| watchdog.outputs.binary_search(&tag).is_ok()).map(|watchdog| watchdog.unit)
    }

    pub fn feed_watchdog(&mut self, unit: u8) {
        let Some(watchdog) = self.watchdogs.iter_mut().find(|watchdog| watchdog.unit == unit) else { return };
        if watchdog.fed.replace(self.now.instant).is_none() {
            self.events.add(
                EventKind::State,
                Level::Info,
                &watchdog.source(),
                "the watchdog is fed again".to_owned(),
            );
            watchdog.outputs.clone().into_iter().for_each(|tag| self.enqueue(tag));
        }
    }

    pub fn run_watchdogs(&mut self) {
        let now = self.now.instant;
        while let Some(index) =
            self.watchdogs.iter().position(|dog| dog.runs_out_at().is_some_and(|at| now >= at))
        {
            let watchdog = &mut self.watchdogs[index];
            watchdog.fed = None;
            let timeout = humantime::format_duration(watchdog.timeout);
            let message = format!(
                "the watchdog has run out: no write for {timeout}, so its outputs go to their safe values"
            );
            self.events.add(EventKind::Alarm, Level::Warning, &watchdog.source(), message);
            self.starve(index);
        }
    }

    /// If this watchdog has run out, forgets what was written under it. That keeps the client's first write from
    /// switching all the others back on.
    pub fn starve(&mut self, index: usize) {
        let watchdog = &self.watchdogs[index];
        for tag in if watchdog.fed.is_none() { watchdog.outputs.clone() } else { Vec::new() } {
            self.edit_output(tag, |output| (output.written, output.trial) = (None, None));
            let rule = self.plan.rule(tag);
            if let (Some(initial), None) = (rule.origin.initial(), &rule.link) {
                self.update(tag, Some(initial.clone()), Quality::Good);
            }
        }
    }

    /// What a tag shows, but with the value that its outputs are being given. A change of some bits starts from this.
    pub fn asked(&self, tag: TagId) -> Sample {
        let (sample, kind) = (self.sample(tag), self.plan.kind(tag));
        let value = match &self.plan.rule(tag).origin {
            Origin::From { tag: behind, step } => {
                self.asked(*behind).value.and_then(|value| kind.convert(&step.forward(&value)).ok())
            }
            Origin::Word { bits, .. } => bits
                .iter()
                .rev()
                .try_fold(0.0, |word, &bit| Some(2.0 * word + self.asked(bit).value?.number()))
                .map(Value::Number),
            _ => self.outputs.get(&tag).map(|output| output.wanted.clone()).or_else(|| sample.value.clone()),
        };
        Sample { value, ..sample.clone() }
    }
}
