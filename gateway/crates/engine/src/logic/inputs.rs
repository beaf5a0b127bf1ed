//! What goes into a device and is no output: the inputs of soft devices, and settings.

use std::time::Duration;

use model::{Arrival, Cause, Link, Order, Quality, Sample, TagId, Value};

use super::{Logic, derive};
use crate::permit::Permit;
use crate::timers::{TagTimer, Timer};

/// A profile can make a command input bad only while its master is seen alive. That must not spin.
const SHORTEST_DEATH: Duration = Duration::from_millis(1);

impl Logic {
    pub(super) fn feed_input(&mut self, tag: TagId, link: &Link) {
        let (source, name) = (self.sample(link.source), &self.plan.catalog[tag].name);
        let (value, quality) = if !source.quality.has_passed(name) {
            let (value, quality) = derive::feed(&self.plan, link, source);
            (value, quality.passing(&source.quality, name))
        } else if source.value.is_some() {
            // The fault is this input's own, come back round a loop.
            derive::feed(&self.plan, link, &Sample { quality: Quality::Good, ..source.clone() })
        } else {
            (self.own(tag).value.as_ref().or(self.plan.rule(tag).origin.initial()).cloned(), Quality::Good)
        };
        self.see_source_of_reset_input(tag, link);
        self.update(tag, value, quality);
    }

    fn see_source_of_reset_input(&mut self, tag: TagId, link: &Link) {
        if !self.reset_inputs.contains_key(&tag) {
            return;
        }
        let source = self.sample(link.source);
        let can_follow = source.quality == Quality::Good && self.expired_unit(tag).is_none();
        let good = source.value.clone().filter(|_| can_follow);
        if self.values.is_unasked(tag) {
            self.move_reset_input(tag, |permit| permit.see_source(None));
        }
        self.move_reset_input(tag, |permit| permit.see_source(good));
    }

    /// Gives an event to the permit of a command input, if a watchdog has reset that.
    pub(super) fn move_reset_input(&mut self, tag: TagId, event: impl FnOnce(&mut Permit)) {
        let Some(permit) = self.reset_inputs.get_mut(&tag) else { return };
        event(permit);
        if permit.hold().is_none() {
            self.reset_inputs.remove(&tag);
            self.to_drive.mark(tag);
            self.enqueue(tag);
        }
    }

    /// What an input shows in place of `own`: false if it stands for a dead master, its initial value if it is held.
    pub(super) fn cover_input(&self, tag: TagId, own: &Sample) -> Option<Sample> {
        let (shown, now) = (self.sample(tag), self.now.wall);
        if self.dead_masters.contains(&tag) {
            return Some(shown.then(Some(Value::Bool(false)), Quality::Good, now));
        }
        let (permit, rule) = (self.reset_inputs.get(&tag)?, self.plan.rule(tag));
        let initial = rule.origin.initial().filter(|_| rule.link.is_some())?;
        let held = permit.hold().filter(|_| own.usable().is_some_and(|asked| asked != initial));
        Some(Sample { held, ..shown.then(Some(initial.clone()), own.quality.clone(), now) })
    }

    /// Tells a soft module whether its master lives.
    pub(super) fn check_master(&mut self, device: usize) {
        let planned = &self.plan.devices[device];
        let Some(alive) = planned.master_alive else { return };
        let is_dead = planned.points.iter().any(|&tag| {
            let sample = self.sample(tag);
            let is_missed =
                || self.watchdogs.iter().any(|watchdog| watchdog.misses_master() && watchdog.guards(tag));
            self.plan.rule(tag).origin.is_command()
                && !sample.forced
                && (sample.quality.is_bad() || is_missed())
        });
        let timer = Timer::Tag(alive, TagTimer::MasterMayReturn);
        if is_dead && self.dead_masters.insert(alive) {
            self.timers.set(timer, self.now.instant + SHORTEST_DEATH);
            self.refresh(alive);
        } else if !is_dead && self.timers.due_at(timer).is_none() && self.dead_masters.remove(&alive) {
            self.refresh(alive);
        }
    }

    /// After a time in which a point was not to change.
    pub fn look_again(&mut self, tag: TagId) {
        self.enqueue(tag);
        self.masters_to_check.extend(self.plan.point(tag).map(|(device, _)| device));
    }

    /// How a device is to take a value of this quality. State that ran blind is void, and a reload makes no edge.
    fn arrival(&mut self, tag: TagId, device: usize, is_bad: bool) -> Arrival {
        if is_bad {
            self.blind.insert(tag);
        } else if self.blind.remove(&tag) && !self.plan.devices[device].restore {
            return Arrival::Cold;
        }
        if self.is_new { Arrival::NoEdge } else { Arrival::Change }
    }

    /// Gives a point's value to its driver.
    pub(super) fn drive(&mut self, tag: TagId) {
        let Some((device, point)) = self.plan.point(tag) else { return };
        let (mut quality, mut arrival) = (self.sample(tag).quality.clone(), Arrival::Change);
        let value = match self.plan.rule(tag).origin.initial().cloned() {
            Some(initial) => {
                arrival = self.arrival(tag, device, quality.is_bad());
                // A module that is told whether its master lives needs no other word of it.
                let is_told = self.plan.devices[device].master_alive.is_some();
                if !is_told && self.reset_inputs.contains_key(&tag) && !self.sample(tag).forced {
                    let words =
                        format!("{} has not been written since its watchdog ran out", self.plan.name(tag));
                    quality = Quality::bad(Cause::Expired, words);
                }
                self.sample(tag).value.clone().unwrap_or(initial)
            }
            None => {
                let Some(value) = self.driven(tag) else { return };
                if self.output(tag).is_some() {
                    quality = Quality::Good;
                }
                value.clone()
            }
        };
        let is_awaited = self.output(tag).is_some_and(|output| output.is_awaited());
        self.order(device, Order::Set { point, value, quality, arrival, is_awaited });
    }

    pub(super) fn feed_setting(&mut self, tag: TagId, link: Option<&Link>) {
        let Some((device, point)) = self.plan.point(tag) else { return };
        let mut quality = Quality::Good;
        if let Some(link) = link {
            let (source, name) = (self.sample(link.source), &self.plan.catalog[tag].name);
            let (value, fed) = derive::feed(&self.plan, link, source);
            if !link.is_feedback && !source.quality.has_passed(name) {
                quality = fed.passing(&source.quality, name);
            }
            if let Some(value) = value.filter(|value| self.given.get(&tag) != Some(value)) {
                let state = &self.devices[device];
                let is_missed = !state.is_awaited() && (state.offline().is_some() || self.is_new);
                if is_missed && self.plan.acts_on_edge(tag) {
                    // It would act each time that it is given, and neither an outage nor a reload asks for that.
                    self.given.insert(tag, value);
                } else if state.offline().is_none() {
                    self.give(tag, value);
                }
            }
        }
        let arrival = self.arrival(tag, device, quality.is_bad());
        self.order(device, Order::SetQuality { point, quality, arrival });
    }

    /// Hands a value to the device that holds this setting.
    pub fn give(&mut self, tag: TagId, value: Value) {
        self.given.insert(tag, value);
        self.to_drive.mark(tag);
    }
}
