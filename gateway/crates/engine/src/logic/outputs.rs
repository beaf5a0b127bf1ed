//! The order of precedence for an output, and its way to the driver and back.

use model::{Cause, Link, Order, Origin, Quality, Sample, TagId, Value};

use super::{Force, Logic, derive};
use crate::output::{Demand, Interruption, Output};
use crate::timers::{TagTimer, Timer};

impl Logic {
    /// Works out an output's value and what its tag shows. The first demand that applies decides.
    pub(super) fn decide(&mut self, tag: TagId, link: Option<&Link>) {
        let Some((device, _)) = self.plan.point(tag) else { return };
        let is_expired = self.expired_unit(tag).is_some();
        let is_settled = self.timers.due_at(Timer::Tag(tag, TagTimer::Settled)).is_none();
        let mut sharers = link.into_iter().flat_map(|link| self.plan.holders(link.destination));
        let is_lost = link.is_some_and(|link| self.sample(link.source).quality.cause() == Some(Cause::Lost));
        // The bits of a word that one link drives start together or not at all.
        let may_not_start =
            is_lost && !sharers.any(|sharer| self.output(*sharer).is_some_and(Output::is_started));
        let (state, samples) = (&self.devices[device], self.values.all());
        let Some(output) = self.outputs.get_mut(&tag) else { return };
        let is_reachable = state.offline().is_none() && output.cut_off().is_none();
        let source = link.map(|link| &samples[link.source.index()]);
        if self.values.is_unasked(tag) && source.is_some_and(|source| source.quality == Quality::Good) {
            output.see_source(None);
        }
        // A change that nobody could see the machine follow is no request to start it later.
        output.see_source(source.filter(|_| is_reachable && !is_expired && is_settled));

        let fed = link.zip(source).map(|(link, source)| derive::feed(&self.plan, link, source));
        let forced = self.forces.get(&tag).map(Force::value);
        let demand = match (forced, &fed) {
            _ if state.needs_safe_outputs(self.plan.devices[device].restore) => Demand::Safe,
            (Some(value), _) => Demand::Forced(value),
            (None, Some((value, _))) => Demand::Linked { value: value.as_ref(), may_not_start },
            (None, None) => Demand::Nothing,
        };
        let before = output.wanted().clone();
        let held = output.decide(&demand).filter(|_| is_reachable);
        if *output.wanted() != before {
            self.to_drive.mark(tag);
        }

        let passed = match (fed, link) {
            _ if forced.is_some() => Quality::forced(),
            (Some((_, quality)), Some(Link { is_feedback: false, .. })) => quality,
            _ => Quality::Good,
        };
        let quality = output.quality().or_worse(&passed).clone();
        let sample = Sample { quality, forced: forced.is_some(), held, ..output.reported().clone() };
        self.show(tag, sample);
        if self.is_shadowed(device) {
            self.to_compare.insert(tag);
        }
    }

    /// Whether `value` is the safe one of an output or a command input.
    pub fn is_safe(&self, tag: TagId, value: &Value) -> bool {
        let origin = &self.plan.rule(tag).origin;
        let safe = self.output(tag).map(Output::safe).or(origin.initial().filter(|_| origin.is_command()));
        safe == Some(value)
    }

    /// Why nothing can be written to an output or a setting now.
    pub fn unreachable(&self, tag: TagId) -> Option<String> {
        let (device, state) = self.owner(tag)?;
        if let Some(reason) = state.offline() {
            return Some(format!("{device} is offline: {reason}"));
        }
        if state.is_leaving() {
            return Some(format!("{device} is being restarted or stopped"));
        }
        let words = self.output(tag)?.cut_off()?;
        Some(format!("{} cannot be driven: {words}", self.plan.name(tag)))
    }

    /// Off always goes. True if the output was to be anything else.
    pub fn switch_off(&mut self, tag: TagId) -> bool {
        let Some(output) = self.output_mut(tag) else { return false };
        let was_on = output.written().is_some_and(|written| written != output.safe());
        output.switch_off();
        was_on
    }

    /// The value that the driver of an output or a setting was given last.
    pub fn driven(&self, tag: TagId) -> Option<&Value> {
        self.output(tag).map(|output| output.wanted()).or_else(|| self.given.get(&tag))
    }

    pub fn begin_write(&mut self, tag: TagId, value: Value) {
        if let Some(output) = self.output_mut(tag) {
            output.begin_write(value);
        }
    }

    /// Sends an output again even if its value stays, so that there is a confirmation to wait for.
    pub fn resend(&mut self, tag: TagId) {
        if let Some(output) = self.output_mut(tag) {
            output.resend();
            self.to_drive.mark(tag);
        }
    }

    /// Takes back what a write that has failed gave to an output or a setting.
    pub fn withdraw_write(&mut self, tag: TagId) {
        self.given.remove(&tag);
        if let Some(output) = self.output_mut(tag) {
            output.withdraw_write();
        }
    }

    /// Makes sure that a value which its driver has not confirmed does not go out later.
    pub fn withdraw_unsent(&mut self, tag: TagId) {
        self.resend(tag);
        if let Some((device, point)) = self.plan.point(tag) {
            self.order(device, Order::Withdraw { point });
        }
    }

    /// The driver has put an output's latest value on the bus, or will not.
    pub fn end_delivery(&mut self, tag: TagId) {
        if let Some(output) = self.output_mut(tag) {
            output.end_delivery();
        }
    }

    /// The device has let go of an output. Other tags are left alone.
    pub fn interrupt(&mut self, tag: TagId, interruption: Interruption) {
        let Some(output) = self.output_mut(tag) else { return };
        let is_hit = output.is_hit_by(&interruption);
        output.interrupt(interruption);
        if is_hit {
            self.end_force(tag, "its device has dropped the output");
        }
    }

    pub fn end_cut_off(&mut self, tag: TagId) {
        if let Some(output) = self.output_mut(tag) {
            output.end_cut_off();
        }
    }

    /// The value of a tag if its outputs showed what they are being given. A change of some bits starts from this.
    pub fn asked(&self, tag: TagId) -> Option<Value> {
        let value_of = |tag: TagId| self.output(tag).map(Output::wanted).or(self.sample(tag).value.as_ref());
        let root = self.plan.rule(tag).root;
        let value = match &self.plan.rule(root).origin {
            Origin::Word { bits, .. } => derive::word(bits.iter().map(|&bit| value_of(bit)))?,
            _ => value_of(root)?.clone(),
        };
        self.plan.shown_by(tag, &value)
    }
}
