//! What the replies to reads say of a node's points.

use std::time::Instant;

use super::{Node, Stage};
use crate::master::pd3120::{Phase, Verdict};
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
        let phase = match self.stage {
            Stage::Online => Phase::Online,
            _ if self.is_successor => Phase::TakingOver,
            _ => Phase::Starting,
        };
        let verdict = match (&mut self.driver, &reply) {
            (Some(driver), Ok(bytes)) => driver.judge(request, bytes, &changed, was_repeated, phase)?,
            (Some(_), Err(words)) if request.swno == swno::IO_ERROR => return Err(words.clone()),
            _ => Verdict::default(),
        };
        found.retain(|(point, _)| verdict.values.iter().all(|(own, _)| own != point));
        found.retain(|(point, _)| !verdict.unproven.contains(point));
        for (point, datum) in found {
            if phase == Phase::Online && reply.is_ok() && self.views[point].1.role == Role::Output {
                self.read_back(point, &datum, verdict.has_error, now);
            }
            self.update(point, reply.clone().map(|_| datum));
        }
        if let Some(channel) = verdict.overloaded {
            self.trip(channel);
        }
        self.follow(verdict, now);
        Ok(())
    }

    pub(super) fn follow(&mut self, verdict: Verdict, now: Instant) {
        for (point, datum) in verdict.values {
            self.update(point, Ok(datum));
        }
        for swno in verdict.to_read {
            self.polls.hurry(swno, now);
        }
        self.steps.extend(verdict.before_online.into_iter().filter(|_| self.stage == Stage::Starting));
        self.events.extend(verdict.events);
        for point in (0..self.values.len()).filter(|_| verdict.has_new_doubt) {
            self.report(point);
        }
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
