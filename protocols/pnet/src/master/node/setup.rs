//! From a node's first answer until it is online.

use std::time::Instant;

use super::{FIRST_PAUSE, Node, Stage};
use crate::master::pd3120::Driver;
use crate::master::polls::{self, Class, Polls};
use crate::{Datum, Event, Role, Timing, Type};

impl Node {
    pub(super) fn identify(&mut self, reply: Result<&[u8], String>) -> Result<(), String> {
        if let Some(expected) = self.device_number {
            let found = Type::Word.decode(&self.wire, reply.clone()?).map_or(0.0, |datum| datum.number());
            if found != f64::from(expected) {
                return Err(format!(
                    "node {} is another module: expected device number {expected}, found {found}",
                    self.address
                ));
            }
        }
        self.stage = Stage::Surveying;
        self.steps = self
            .driver
            .as_mut()
            .map(|driver| driver.survey(reply.unwrap_or_default()))
            .unwrap_or_default()
            .into();
        Ok(())
    }

    /// All steps of a stage are done.
    pub(super) fn advance(&mut self, now: Instant) -> Result<(), String> {
        match self.stage {
            Stage::Surveying => {
                self.stage = Stage::Configuring;
                self.steps = self.driver.as_mut().map_or(Ok(Vec::new()), Driver::configure)?.into();
            }
            Stage::Configuring => {
                self.driver.as_mut().map_or(Ok(()), Driver::verify)?;
                self.stage = Stage::Starting;
                self.begin(now);
            }
            _ => {
                (self.stage, self.pause) = (Stage::Online, FIRST_PAUSE);
                self.counters.setups += 1;
                self.reason.clear();
                self.is_successor = false;
                for point in 0..self.values.len() {
                    self.report(point);
                }
                self.events.push(Event::Online);
                for point in std::mem::take(&mut self.deferred) {
                    if !self.dropped.contains(&point) {
                        self.give_wanted(point);
                    }
                }
                self.events.extend(self.driver.iter().flat_map(Driver::warning).map(Event::Alarm));
            }
        }
        Ok(())
    }

    /// Gives the outputs their values where they differ, and then reads everything once.
    fn begin(&mut self, now: Instant) {
        let polls = match &self.driver {
            Some(driver) => driver.polls(self.variables(), self.timing),
            None => {
                let Timing { period, slow_period } = self.timing;
                let reads = polls::reads(self.variables(), self.wire.most_data);
                // With nothing fast, one slow read is still the sign of life.
                let is_fast =
                    |index: usize| reads[index].1 || (index == 0 && reads.iter().all(|read| !read.1));
                let poll = |index: usize| {
                    if is_fast(index) {
                        (reads[index].0.clone(), Class::Fast, Some(period))
                    } else {
                        (reads[index].0.clone(), Class::Slow, Some(slow_period))
                    }
                };
                (0..reads.len()).map(poll).collect()
            }
        };
        self.steps = polls.iter().filter(|poll| poll.2.is_some()).map(|poll| poll.0.clone()).collect();
        self.polls = Polls::new(polls, now);
        for (point, datum) in self.driver.iter().flat_map(Driver::known).collect::<Vec<_>>() {
            self.update(point, Ok(datum));
        }
        for point in (0..self.values.len())
            .filter(|&point| self.views[point].1.role == Role::Output)
            .collect::<Vec<_>>()
        {
            if self.driver.is_some() && self.wanted[point] == Some(Datum::Bool(true)) {
                self.deferred.push(point);
            } else {
                self.give_wanted(point);
            }
        }
    }

    fn give_wanted(&mut self, point: usize) {
        match self.wanted[point].clone() {
            Some(datum) if self.value(point) == Some(&datum) => self.confirm(point),
            Some(datum) => self.set(point, datum),
            None => {}
        }
    }
}
