//! What is read of a node again and again, and when.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::turns::Class;
use super::{Model, NodeSpec, Timing};
use crate::pd3120::{self, CHANNELS, Function, Watchdog, register, swno};
use crate::{Request, Variable, Wire};

#[derive(Clone, Debug)]
pub(super) struct Planned {
    pub request: Request,
    pub class: Class,
    /// `None` if it is read only when something calls for it.
    pub period: Option<Duration>,
}

/// How often a class is read, as far as the line has room.
pub(super) fn period(class: Class, timing: Timing) -> Duration {
    match class {
        Class::Fast => timing.period,
        Class::Medium => 2 * timing.period,
        Class::Rare => 10 * timing.slow_period,
        _ => timing.slow_period,
    }
}

fn regular(request: Request, class: Class, timing: Timing) -> Planned {
    Planned { request, class, period: Some(period(class, timing)) }
}

/// As far as they follow from the profile.
pub(super) fn expected(spec: &NodeSpec, wire: &Wire, timing: Timing) -> Vec<Planned> {
    match &spec.model {
        Model::Other { variables, .. } => of_other(variables.iter(), wire, timing),
        Model::Pd3120(settings) => {
            let function =
                |channel| settings.channels.get(&channel).map_or(Function::Input, |set| set.function);
            let watchdog = if let Watchdog::Set(time) = settings.watchdog { Some(time) } else { None };
            of_pd3120(function, watchdog, wire, timing)
        }
    }
}

pub(super) fn of_other<'a>(
    variables: impl Iterator<Item = &'a Variable>,
    wire: &Wire,
    timing: Timing,
) -> Vec<Planned> {
    let mut reads = reads(variables, wire.most_data);
    // With nothing fast, one slow read is still the sign of life.
    if reads.iter().all(|(_, is_fast)| !is_fast)
        && let Some((_, is_fast)) = reads.first_mut()
    {
        *is_fast = true;
    }
    let class = |is_fast: bool| if is_fast { Class::Fast } else { Class::Slow };
    reads.into_iter().map(|(request, is_fast)| regular(request, class(is_fast), timing)).collect()
}

/// In the order of the first reading, which ends with the inputs.
pub(super) fn of_pd3120(
    function: impl Fn(u8) -> Function,
    watchdog: Option<Duration>,
    wire: &Wire,
    timing: Timing,
) -> Vec<Planned> {
    let fed = timing.period.min(watchdog.map_or(Duration::MAX, |time| time / 4));
    let timing = Timing { period: fed.max(Duration::from_millis(1)), ..timing };
    let request = Request::load(swno::COMMON_ERROR, 0, 3);
    let mut polls = vec![Planned { request, class: Class::Medium, period: Some(timing.slow_period) }];
    for (request, _) in reads(pd3120::variables().iter(), wire.most_data) {
        polls.push(match ((request.swno / 16) as u8, (request.swno % 16) as u8) {
            // IOChError says when.
            (1..=CHANNELS, register::ERROR) => Planned { request, class: Class::Medium, period: None },
            (channel @ 1..=CHANNELS, register::FLAGS | register::OUT_TIMER | register::CURRENT)
                if function(channel) == Function::Input =>
            {
                regular(request, Class::Rare, timing)
            }
            (0x13, 0x9 | 0xC | 0xD) => regular(request, Class::Rare, timing),
            _ => regular(request, Class::Slow, timing),
        });
    }
    polls.push(regular(Request::load(swno::IO_ERROR, 0, 4), Class::Medium, timing));
    polls.push(regular(Request::load(swno::OUT_FLAGS, 0, 2), Class::Medium, timing));
    polls.push(regular(Request::load(swno::IN_FLAGS, 0, 2), Class::Fast, timing));
    polls
}

#[derive(Debug)]
struct Poll {
    planned: Planned,
    due: Option<Instant>,
    /// Since when it is wanted out of its turn, and as what.
    hurried: Option<(Instant, Class)>,
}

impl Poll {
    /// When it is due, and as what.
    fn turns(&self) -> impl Iterator<Item = (Instant, Class)> + use<> {
        self.due.map(|due| (due, self.planned.class)).into_iter().chain(self.hurried)
    }
}

#[derive(Debug, Default)]
pub(super) struct Polls {
    polls: Vec<Poll>,
    /// For each class, its polls by when they are due.
    queues: [BTreeSet<(Instant, usize)>; Class::ALL.len()],
}

impl Polls {
    /// Each is first due after its period.
    pub fn new(polls: Vec<Planned>, now: Instant) -> Self {
        let poll = |planned: Planned| Poll { due: None, planned, hurried: None };
        let mut polls = Self { polls: polls.into_iter().map(poll).collect(), ..Self::default() };
        for index in 0..polls.polls.len() {
            polls.schedule(index, polls.polls[index].planned.period.map(|period| now + period), None);
        }
        polls
    }

    fn schedule(&mut self, index: usize, due: Option<Instant>, hurried: Option<(Instant, Class)>) {
        let poll = &mut self.polls[index];
        for (at, class) in poll.turns() {
            self.queues[class as usize].remove(&(at, index));
        }
        (poll.due, poll.hurried) = (due, hurried);
        for (at, class) in poll.turns() {
            self.queues[class as usize].insert((at, index));
        }
    }

    pub fn due(&self, class: Class) -> Option<Instant> {
        self.queues[class as usize].first().map(|(due, _)| *due)
    }

    pub fn take(&mut self, class: Class, now: Instant) -> Option<Request> {
        let &(due, index) = self.queues[class as usize].first()?;
        let planned = &self.polls[index].planned;
        // It keeps its rhythm, unless it has fallen a whole period behind.
        let is_in_step = |period: Duration| class == planned.class && due + period > now;
        let next = planned.period.map(|period| if is_in_step(period) { due + period } else { now + period });
        self.schedule(index, next, None);
        Some(self.polls[index].planned.request.clone())
    }

    /// Whether this is the first of the fast polls, by which a round is timed.
    pub fn is_first(&self, request: &Request) -> bool {
        let first = self.polls.iter().find(|poll| poll.planned.class == Class::Fast);
        first.is_some_and(|poll| poll.planned.request == *request)
    }

    /// Something has shown that this variable has changed. `class` is urgent or hinted.
    pub fn hurry(&mut self, swno: u16, class: Class, now: Instant) {
        for index in 0..self.polls.len() {
            let poll = &self.polls[index];
            let is_new = poll.hurried.is_none_or(|(_, old)| old != class && class == Class::Urgent);
            if poll.planned.request.swno == swno && poll.planned.class != Class::Fast && is_new {
                self.schedule(index, poll.due, Some((now, class)));
            }
        }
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
