//! The order of precedence for an output, and its way to the driver and back.

use model::{Link, Order, Origin, Quality, Sample, TagId, Value};

use super::{Logic, derive};
use crate::output::{Demand, Interruption};

impl Logic {
    /// Works out an output's value and what its tag shows.
    pub(super) fn decide(&mut self, tag: TagId, link: Option<&Link>) {
        let Some((device, _)) = self.plan.point(tag) else { return };
        let state = &self.devices[device];
        let fed = link.map(|link| derive::feed(&self.plan, link, self.sample(link.source)));
        // Going from a fallback to the real value is no request to start.
        let source = link.map(|link| self.sample(link.source)).filter(|source| source.quality.is_chosen());
        let source = source.and_then(|source| source.value.clone()).filter(|_| state.offline().is_none());
        let forced = self.forces.get(&tag).map(|force| force.value());
        let demand = match (forced, &fed) {
            _ if state.needs_safe_outputs(self.plan.devices[device].restore) => Demand::Safe,
            (Some(value), _) => Demand::Forced(value),
            _ if self.expired_unit(tag).is_some() => Demand::Safe,
            (None, Some((value, _))) => Demand::Linked(value.as_ref()),
            (None, None) => Demand::Nothing,
        };
        let Some(output) = self.outputs.get_mut(&tag) else { return };
        if let Some(source) = source {
            output.see_source(source);
        }
        if output.decide(&demand) {
            self.to_drive.mark(tag);
        }

        let passed = match (fed, link) {
            _ if forced.is_some() => Quality::forced(),
            (Some((_, quality)), Some(Link { is_feedback: false, .. })) => quality,
            _ => Quality::Good,
        };
        let reported = output.reported();
        let quality = reported.quality.or_worse(&passed).clone();
        let sample = Sample { quality, forced: forced.is_some(), ..reported.clone() };
        self.show(tag, sample);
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

    /// Takes back a write or a force that its driver has not confirmed.
    pub fn withdraw(&mut self, tag: TagId) {
        self.given.remove(&tag);
        if let Some(output) = self.output_mut(tag) {
            output.withdraw_write();
            self.end_force(tag, "it was not confirmed");
            self.resend(tag);
        }
        if let Some((device, point)) = self.plan.point(tag) {
            self.effects.orders.push((device, Order::Withdraw { point }));
        }
    }

    pub fn confirm(&mut self, tag: TagId) {
        if let Some(output) = self.output_mut(tag) {
            output.confirm();
        }
    }

    pub fn refuse(&mut self, tag: TagId) {
        if let Some(output) = self.output_mut(tag) {
            output.refuse();
        }
    }

    /// The device has let go of an output. Other tags are left alone.
    pub fn interrupt(&mut self, tag: TagId, interruption: Interruption) {
        let Some((device, _)) = self.plan.point(tag) else { return };
        let restores = self.plan.devices[device].restore;
        let Some(output) = self.output_mut(tag) else { return };
        output.interrupt(interruption, restores);
        if output.is_hit_by(interruption) {
            self.end_force(tag, "its device has dropped the output");
        }
    }

    /// The value of a tag if its outputs showed what they are being given. A change of some bits starts from this.
    pub fn asked(&self, tag: TagId) -> Option<Value> {
        let held =
            |tag: TagId| self.output(tag).map(|output| output.wanted()).or(self.sample(tag).value.as_ref());
        match &self.plan.rule(tag).origin {
            Origin::From { tag: behind, step } => {
                self.plan.kind(tag).convert(&step.forward(&self.asked(*behind)?)).ok()
            }
            Origin::Word { bits, .. } => derive::word(bits.iter().map(|&bit| held(bit))),
            _ => held(tag).cloned(),
        }
    }
}
