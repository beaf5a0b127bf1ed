//! How a soft PD 3120 takes a value: as a change, as a level that is no edge, or after it has run blind.

use std::collections::BTreeSet;
use std::time::Instant;

use model::{Arrival, DeviceEvent, Quality, Value};
use pnet::pd3120::{Field, channel_of};
use pnet::{Datum, Request, Role};

use super::SoftPd;
use crate::families::pnet::doubts::Doubt;
use crate::families::pnet::flow::is_timer;
use crate::families::pnet::points;

impl SoftPd {
    pub fn set(&mut self, point: usize, value: &Value, quality: &Quality, arrival: Arrival, now: Instant) {
        self.is_dirty = true;
        if point == self.variables.len() {
            if !std::mem::replace(&mut self.is_powered, value.is_on()) && value.is_on() {
                self.module.power_on(now);
            }
            return;
        }
        let datum = points::datum(value);
        let arrival = if self.is_reloading && arrival == Arrival::Change { Arrival::NoEdge } else { arrival };
        let is_new = self.given.insert(point, datum.clone()).as_ref() != Some(&datum);
        if is_new && arrival != Arrival::Change {
            self.levels.insert(point);
        }
        match channel_of(point) {
            Some((channel, Field::In)) => {
                let is_level = arrival != Arrival::Change || !self.known.contains(&point);
                self.module.set_terminal(channel, value.is_on(), is_level);
                // P-NET has no quality, so the channel's error tells a master.
                self.module.set_faulty(channel, quality.is_bad() && self.setup.node.is_some());
            }
            Some((channel, Field::Current)) => self.module.set_load(channel, value.number()),
            field => {
                // Loading a channel's timer starts a pulse.
                let is_pulse = matches!(field, Some((_, Field::Timer)));
                let is_setting = self.variables[point].role == Role::Setting;
                let is_needless = is_setting && arrival == Arrival::NoEdge && (is_pulse || !is_new);
                let event = match if is_needless { Ok(()) } else { self.write(point, &datum) } {
                    Ok(()) => DeviceEvent::Sent(point),
                    Err(words) => DeviceEvent::Refused(point, words),
                };
                return self.events.push(event);
            }
        }
        self.set_quality(point, quality, arrival);
    }

    fn write(&mut self, point: usize, datum: &Datum) -> Result<(), String> {
        let variable = &self.variables[point];
        if let Some((channel, field)) = channel_of(point).filter(|_| variable.role == Role::Output) {
            let function = self.module.function(channel);
            self.held.remove(&point);
            // Writing it would end the error that says why the module has switched it off.
            if !datum.is_on() && self.module.get(variable).as_ref() == Some(datum) {
                return Ok(());
            }
            function.allows(channel, field)?;
            self.held.extend(
                (datum.is_on() && (field == Field::Control || !function.is_automatic())).then_some(point),
            );
        }
        self.module.set(variable, datum)?;
        self.end_doubt(point);
        Ok(())
    }

    /// A master has written to the module.
    pub(super) fn take_store(&mut self, request: &Request) {
        for point in Vec::from_iter(self.doubts.keys().copied()) {
            let variable = &self.variables[point];
            let is_whole =
                request.offset == variable.offset && request.data.len() >= variable.kind.size().into();
            if variable.role == Role::Setting && variable.swno == request.swno && is_whole {
                self.end_doubt(point);
            }
        }
    }

    fn end_doubt(&mut self, point: usize) {
        self.doubts.remove(&point);
        self.mended.remove(&point);
        self.marks.remove(&point);
    }

    /// The quality of what a link gives to a setting.
    pub fn set_setting_quality(&mut self, point: usize, quality: &Quality, arrival: Arrival) {
        if let Some(before) = self.qualities.of_input(point)
            && *quality == Quality::Good
            && self.known.contains(&point)
        {
            self.mended.insert(point, Doubt::of(before));
        }
        self.set_quality(point, quality, arrival);
    }

    /// A source that turns good vouches for the value that it gave. A reload that takes the link away does not.
    pub(super) fn end_orders(&mut self) {
        for (point, doubt) in std::mem::take(&mut self.mended) {
            if self.is_reloading {
                self.doubts.insert(point, doubt);
            } else if !self.state.counts.contains(&point) {
                self.doubts.remove(&point);
            }
        }
        self.is_reloading = false;
    }

    fn set_quality(&mut self, point: usize, quality: &Quality, arrival: Arrival) {
        self.is_dirty = true;
        self.is_reloading |= arrival == Arrival::NoEdge;
        if quality.is_bad() {
            if !self.known.contains(&point) {
                self.unknown.insert(point);
            }
        } else if self.known.insert(point) {
            self.unknown.remove(&point);
            self.levels.insert(point);
        } else if arrival == Arrival::Cold {
            self.start_cold(point);
        }
        self.qualities.set(point, quality, self.setup.calculator.as_ref());
    }

    /// Voids the state that depends on an input.
    fn start_cold(&mut self, input: usize) {
        let assignments = self.setup.calculator.iter().flat_map(|calculator| &calculator.assignments);
        let targets: BTreeSet<usize> = assignments.map(|assignment| assignment.target).collect();
        self.module.ignore_edges(true);
        for point in self.flow().reach(self.flow().followers(input)) {
            let (variable, is_target) = (&self.variables[point], targets.contains(&point));
            let is_driven = is_target && variable.role == Role::Output;
            if is_driven || is_timer(variable) || self.state.latches.contains(&point) {
                // Writing an output that is off would end the error that says why.
                if self.module.get(variable).is_some_and(|datum| datum.number() != 0.0) {
                    let _ = self.module.set(variable, &points::datum(&points::kind(variable.kind).zero()));
                }
                self.end_doubt(point);
            } else if is_target || self.state.counts.contains(&point) {
                self.doubts.entry(point).or_insert(Doubt::Blind);
            }
        }
        self.module.ignore_edges(false);
        self.levels.insert(input);
    }

    /// Brings what the calculator makes of the `levels` into line with them, so that its next pass finds no edge.
    /// Latches follow once all else has, and counts do not move.
    pub(super) fn follow_levels(&mut self) {
        let Some(calculator) = &self.setup.calculator else { return self.levels.clear() };
        if self.levels.is_empty() || !self.is_calculating() {
            return;
        }
        let (passes, levels) = (calculator.passes(), std::mem::take(&mut self.levels));
        let all = &self.flow().reach(levels) - &self.state.counts;
        let stateless = &all - &self.state.latches;
        self.module.ignore_edges(true);
        for targets in [stateless, all] {
            for _ in 0..passes {
                self.calculate(|target| targets.contains(&target));
            }
        }
        self.module.ignore_edges(false);
        self.is_dirty = true;
    }
}
