//! What is read of a node again and again, and when.

use std::time::{Duration, Instant};

use crate::{Request, Variable};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Write,
    Fast,
    /// The flags that tell of a change elsewhere, and the steps of a set-up.
    Medium,
    Slow,
}

impl Class {
    pub const ALL: [Self; 4] = [Self::Write, Self::Fast, Self::Medium, Self::Slow];
}

#[derive(Debug)]
struct Poll {
    request: Request,
    class: Class,
    /// `None` if it is read only when something calls for it.
    period: Option<Duration>,
    due: Option<Instant>,
    is_hurried: bool,
}

#[derive(Debug, Default)]
pub(super) struct Polls {
    polls: Vec<Poll>,
    /// For each class, when its next poll is due and which that is.
    next: [Option<(Instant, usize)>; 4],
}

impl Polls {
    /// Each is first due after its period.
    pub fn new(polls: Vec<(Request, Class, Option<Duration>)>, now: Instant) -> Self {
        let poll = |(request, class, period): (Request, Class, Option<Duration>)| Poll {
            request,
            class,
            period,
            due: period.map(|period| now + period),
            is_hurried: false,
        };
        let mut polls = Self { polls: polls.into_iter().map(poll).collect(), next: [None; 4] };
        polls.sort();
        polls
    }

    fn sort(&mut self) {
        self.next = [None; 4];
        for (index, poll) in self.polls.iter().enumerate() {
            let next = &mut self.next[if poll.is_hurried { Class::Medium } else { poll.class } as usize];
            *next = poll.due.map(|due| (due, index)).into_iter().chain(*next).min();
        }
    }

    pub fn due(&self, class: Class) -> Option<Instant> {
        self.next[class as usize].map(|(due, _)| due)
    }

    pub fn take(&mut self, class: Class, now: Instant) -> Option<Request> {
        let (due, index) = self.next[class as usize]?;
        let poll = &mut self.polls[index];
        // It keeps its rhythm, unless it has fallen a whole period behind.
        poll.due = poll
            .period
            .map(|period| if due + period > now && !poll.is_hurried { due + period } else { now + period });
        poll.is_hurried = false;
        let request = poll.request.clone();
        self.sort();
        Some(request)
    }

    /// Whether this is the first of the fast polls, by which a round is timed.
    pub fn is_first(&self, request: &Request) -> bool {
        self.polls.iter().find(|poll| poll.class == Class::Fast).is_some_and(|poll| poll.request == *request)
    }

    /// Something has shown that this variable has changed.
    pub fn hurry(&mut self, swno: u16, now: Instant) {
        for poll in self
            .polls
            .iter_mut()
            .filter(|poll| poll.request.swno == swno && poll.class == Class::Slow && !poll.is_hurried)
        {
            (poll.due, poll.is_hurried) = (Some(now), true);
        }
        self.sort();
    }
}

/// Variables at one SoftWire number share a read, as far as a frame holds them. Each read comes with
/// whether any of its variables is fast.
pub(super) fn reads<'a>(
    variables: impl Iterator<Item = &'a Variable>,
    most_data: u8,
) -> Vec<(Request, bool)> {
    let span = |variable: &Variable| {
        (
            variable.swno,
            u32::from(variable.offset),
            u32::from(variable.offset) + u32::from(variable.kind.size()),
            variable.is_fast,
        )
    };
    let mut spans: Vec<(u16, u32, u32, bool)> = variables.map(span).collect();
    spans.sort();
    spans.dedup_by(|next, kept| {
        let fits = next.0 == kept.0 && next.2 <= kept.1 + u32::from(most_data);
        if fits {
            (kept.2, kept.3) = (kept.2.max(next.2), kept.3 || next.3);
        }
        fits
    });
    spans
        .into_iter()
        .map(|(swno, start, end, is_fast)| (Request::load(swno, start as u16, (end - start) as u8), is_fast))
        .collect()
}
