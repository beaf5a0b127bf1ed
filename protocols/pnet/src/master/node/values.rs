//! What the replies to reads say of a node's points.

use std::time::Instant;

use super::{Node, Stage};
use crate::master::pd3120::Verdict;
use crate::pd3120::swno;
use crate::{Datum, Event, Request, Role};

impl Node {
    pub(super) fn absorb(
        &mut self,
        request: &Request,
        reply: Result<&[u8], String>,
        was_repeated: bool,
        now: Instant,
    ) -> Result<(), String> {
        let zeros = vec![0; request.size()];
        let bytes = reply.clone().unwrap_or(&zeros);
        let views = self.views.iter().filter(|(_, variable)| variable.swno == request.swno);
        let found = views.filter_map(|(point, variable)| {
            Some((*point, variable.find(&self.wire, request.swno, request.offset, bytes)?))
        });
        let mut found: Vec<(usize, Datum)> = found.collect();
        let changed: Vec<usize> = found
            .iter()
            .filter(|(point, datum)| self.value(*point) != Some(datum))
            .map(|(point, _)| *point)
            .collect();
        let is_online = self.stage == Stage::Online;
        let verdict = match (&mut self.driver, &reply) {
            (Some(driver), Ok(bytes)) => driver.judge(request, bytes, &changed, was_repeated, is_online)?,
            (Some(_), Err(words)) if request.swno == swno::IO_ERROR => return Err(words.clone()),
            _ => Verdict::default(),
        };
        found.retain(|(point, _)| verdict.values.iter().all(|(own, _)| own != point));
        for (point, datum) in found {
            let is_held = self.views[point].1.role == Role::Output
                && !self.writes.contains(&point)
                && self.value(point).is_some_and(Datum::is_on);
            let is_own = self.wanted[point].as_ref().is_some_and(Datum::is_on)
                && self.driver.as_ref().is_none_or(|driver| driver.leaves_alone(point));
            if is_online && is_held && is_own && reply.is_ok() && !datum.is_on() {
                self.dropped.push(point);
                self.events.push(Event::Dropped(point));
            }
            self.update(point, reply.clone().map(|_| datum));
        }
        self.follow(verdict, now);
        Ok(())
    }

    pub(super) fn follow(&mut self, verdict: Verdict, now: Instant) {
        verdict.values.into_iter().for_each(|(point, datum)| self.update(point, Ok(datum)));
        verdict.to_read.into_iter().for_each(|swno| self.polls.hurry(swno, now));
        self.steps.extend(verdict.before_online.into_iter().filter(|_| self.stage == Stage::Starting));
        self.events.extend(verdict.events);
        (0..self.values.len()).filter(|_| verdict.has_new_doubt).for_each(|point| self.report(point));
    }

    pub(super) fn update(&mut self, point: usize, value: Result<Datum, String>) {
        let is_same = match (&self.values[point], &value) {
            (Some(Ok(old)), Ok(new)) => old.same_as(new),
            (old, _) => old.as_ref() == Some(&value),
        };
        self.values[point] = Some(value);
        if !is_same {
            self.report(point);
        }
    }

    pub(super) fn report(&mut self, point: usize) {
        if let (Stage::Online, Some(value)) = (self.stage, self.values[point].clone()) {
            self.events.push(Event::Value {
                point,
                value,
                doubt: self.driver.as_ref().and_then(|driver| driver.doubt(point)),
            });
        }
    }
}
