//! One node: its set-up, its values, its writes, and its retries.

mod debts;
mod setup;
mod values;
mod writes;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use self::writes::Output;
use super::pd3120::Driver;
use super::polls::{self, Class, Polls};
use super::{Counters, Event, Model, NodeSpec, Status, Timing};
use crate::frame::hex;
use crate::pd3120::{DEVICE_NUMBER, Field, channel_of, swno};
use crate::{Command, Datum, Outcome, Reply, Request, Variable, Wire};

pub use self::debts::Debt;

const TRIES: u32 = 4;
/// The pauses between tries at a node that is away.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LAST_PAUSE: Duration = Duration::from_secs(4);
/// A node that has not even been asked for this long, as on a line full of noise, is offline too.
const LONGEST_SILENCE: Duration = Duration::from_secs(2);
/// For how many timeouts a missing reply may still come. Nothing else is asked of that node meanwhile.
const QUARANTINE: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Away,
    Surveying,
    Configuring,
    /// Setting the outputs, and reading everything once.
    Starting,
    Online,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Purpose {
    Probe,
    /// Of the set-up.
    Step,
    Poll(Class),
    Write(usize),
    Call(u64),
    /// The first of the leftovers.
    Leftover,
    /// It is no longer wanted, so it is not tried again.
    Withdrawn,
}

#[derive(Debug)]
struct Attempt {
    purpose: Purpose,
    request: Request,
    tries: u32,
    /// `None` while its answer is awaited.
    retry_at: Option<Instant>,
}

#[derive(Debug)]
pub(super) struct Node {
    pub address: u8,
    pub events: Vec<Event>,
    /// When it last had the line.
    pub served: Instant,
    wire: Wire,
    timing: Timing,
    timeout: Duration,
    device_number: Option<u16>,
    driver: Option<Driver>,
    /// The first view of each point is its own variable.
    views: Vec<(usize, Variable)>,
    stage: Stage,
    reason: String,
    pause: Duration,
    probe_at: Instant,
    heard: Instant,
    attempt: Option<Attempt>,
    /// Until when a missing reply may still come. A stray one does not end the wait: it may be a copy of another.
    owed: Option<Instant>,
    steps: VecDeque<Request>,
    writes: VecDeque<usize>,
    calls: VecDeque<(u64, Request)>,
    polls: Polls,
    values: Vec<Option<Result<Datum, String>>>,
    wanted: Vec<Option<Datum>>,
    /// For each point, though only outputs use it.
    outputs: Vec<Output>,
    /// Outputs that the node has just dropped, with an error that says why.
    dropped: Vec<usize>,
    /// Outputs that are switched on again only once the errors have been read, as they may have tripped meanwhile.
    deferred: Vec<usize>,
    /// Safe values that are owed to outputs which are not among its variables.
    leftovers: VecDeque<Request>,
    /// Another master had it online until this one began, and it has been neither online nor offline since.
    is_successor: bool,
    is_leaving: bool,
    /// CommonError is to be read after the writes.
    must_look: bool,
    /// When its inputs were last read, and how long before that.
    cycle: Option<(Instant, Duration)>,
    counters: Counters,
}

impl Node {
    pub fn new(
        spec: &NodeSpec,
        wire: Wire,
        timing: Timing,
        timeout: Duration,
        history: &[u8],
        now: Instant,
    ) -> Self {
        let (device_number, driver) = match &spec.model {
            Model::Pd3120(settings) => {
                (Some(DEVICE_NUMBER), Some(Driver::new(settings.clone(), wire.clone(), history)))
            }
            Model::Other { device_number, .. } => (*device_number, None),
        };
        let count = spec.variables().len();
        Self {
            address: spec.address,
            events: Vec::new(),
            served: now,
            wire,
            timing,
            timeout,
            device_number,
            driver,
            views: spec.views(),
            stage: Stage::Away,
            reason: String::new(),
            pause: FIRST_PAUSE,
            probe_at: now,
            heard: now,
            attempt: None,
            owed: None,
            steps: VecDeque::new(),
            writes: VecDeque::new(),
            calls: VecDeque::new(),
            polls: Polls::default(),
            values: vec![None; count],
            wanted: vec![None; count],
            outputs: vec![Output::default(); count],
            dropped: Vec::new(),
            leftovers: VecDeque::new(),
            deferred: Vec::new(),
            is_successor: false,
            is_leaving: false,
            must_look: false,
            cycle: None,
            counters: Counters::default(),
        }
    }

    fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.views[..self.values.len()].iter().map(|(_, variable)| variable)
    }

    pub fn is_away(&self) -> bool {
        self.stage == Stage::Away
    }

    pub fn value(&self, point: usize) -> Option<&Datum> {
        self.values[point].as_ref()?.as_ref().ok()
    }

    pub fn cycle(&self) -> Option<Duration> {
        self.cycle.map(|(_, cycle)| cycle)
    }

    pub fn status(&self) -> Status {
        let driver = self.driver.as_ref().filter(|_| self.stage == Stage::Online);
        Status {
            counters: self.counters,
            identity: driver.map(Driver::identity).unwrap_or_default(),
            alarms: driver.map(Driver::alarms).into_iter().flatten().chain(self.stray_alarms()).collect(),
        }
    }

    pub fn leave(&mut self) {
        self.is_leaving = true;
        self.must_look = self.driver.is_some() && self.stage == Stage::Online;
    }

    pub fn is_looking(&self) -> bool {
        let is_look = |attempt: &Attempt| attempt.purpose == Purpose::Poll(Class::Write);
        self.must_look || self.attempt.as_ref().is_some_and(is_look)
    }

    pub fn is_watching(&self) -> bool {
        self.is_successor || self.stage == Stage::Online
    }

    pub fn succeed(&mut self) {
        self.is_successor = self.reason.is_empty();
    }

    pub fn call(&mut self, id: u64, request: Request) {
        match self.stage == Stage::Online && self.wire.code(request.command).is_some() {
            true => self.calls.push_back((id, request)),
            false => self.events.push(Event::Answer(id, None)),
        }
    }

    pub fn acknowledge(&mut self) {
        let news = self.driver.as_mut().map(Driver::acknowledge).unwrap_or_default();
        self.follow(news, self.heard);
    }

    pub fn owe_reply(&mut self, now: Instant) {
        self.owed = Some(now + QUARANTINE * self.timeout);
    }

    pub fn due(&self, class: Class, now: Instant) -> Option<Instant> {
        let class_of = |purpose: Purpose| match purpose {
            Purpose::Probe | Purpose::Step => Class::Medium,
            Purpose::Poll(class) => class,
            _ => Class::Write,
        };
        // Asking the same again is safe: a late reply is then an answer to it.
        if let Some(attempt) = &self.attempt {
            return attempt.retry_at.filter(|_| class == class_of(attempt.purpose));
        }
        let due = match (class, self.stage) {
            (Class::Medium, Stage::Away) => Some(self.probe_at),
            (Class::Write, stage) => {
                let has_leftover = stage >= Stage::Starting && !self.leftovers.is_empty();
                (!self.writes.is_empty() || !self.calls.is_empty() || has_leftover || self.must_look)
                    .then_some(now)
            }
            (Class::Medium, _) if !self.steps.is_empty() => Some(self.served),
            (_, Stage::Online) => self.polls.due(class),
            _ => None,
        };
        due.map(|due| self.owed.map_or(due, |until| due.max(until)))
    }

    /// The request to send for a class that is due.
    pub fn start(&mut self, class: Class, now: Instant) -> Option<Request> {
        if self.attempt.is_none() {
            let (purpose, request) = self.next(class, now)?;
            (self.attempt, self.owed) = (Some(Attempt { purpose, request, tries: 0, retry_at: None }), None);
        }
        let attempt = self.attempt.as_mut()?;
        (attempt.tries, attempt.retry_at, self.served) = (attempt.tries + 1, None, now);
        self.counters.requests += 1;
        Some(attempt.request.clone())
    }

    fn next(&mut self, class: Class, now: Instant) -> Option<(Purpose, Request)> {
        if self.stage == Stage::Away {
            let first = || {
                polls::reads(self.variables(), self.wire.most_data)
                    .into_iter()
                    .next()
                    .map(|(request, _)| request)
            };
            return Some((
                Purpose::Probe,
                self.device_number.map(|_| Request::load(swno::DEVICE_ID, 0, 6)).or_else(first)?,
            ));
        }
        if class != Class::Write {
            let step = self.steps.pop_front().map(|step| (Purpose::Step, step));
            return step.or_else(|| Some((Purpose::Poll(class), self.polls.take(class, now)?)));
        }
        if let Some(point) = self.writes.pop_front() {
            Some((Purpose::Write(point), self.start_write(point)?))
        } else if let Some(request) = self.leftovers.front() {
            Some((Purpose::Leftover, request.clone()))
        } else if std::mem::take(&mut self.must_look) {
            Some((Purpose::Poll(Class::Write), Request::load(swno::COMMON_ERROR, 0, 3)))
        } else {
            self.calls.pop_front().map(|(id, request)| (Purpose::Call(id), request))
        }
    }

    pub fn conclude(&mut self, outcome: Outcome, now: Instant) {
        match (outcome, self.attempt.take()) {
            (Outcome::Late(_), attempt) => {
                self.counters.late_replies += 1;
                self.attempt = attempt;
            }
            (Outcome::Reply(reply), Some(Attempt { purpose, request, tries, .. })) => {
                self.heard = now;
                self.owed = self.owed.map(|_| now + QUARANTINE * self.timeout);
                if let Err(reason) = self.answered(purpose, &request, reply, tries > 1, now) {
                    self.fail(reason, now);
                }
            }
            (Outcome::Silence, attempt) => {
                self.owe_reply(now);
                self.counters.timeouts += 1;
                match attempt.filter(|attempt| attempt.purpose != Purpose::Withdrawn) {
                    Some(Attempt { purpose: Purpose::Write(point), .. }) if self.starts_a_pulse(point) => {
                        let name = self.variables().nth(point).map_or("a timer", |timer| &timer.name);
                        let words = format!(
                            "the write to {name} got no reply, and is not repeated, as it may have started a pulse"
                        );
                        self.events.push(Event::Alarm(words));
                    }
                    Some(attempt)
                        if attempt.tries < TRIES
                            && (attempt.purpose != Purpose::Probe || self.is_successor)
                            && !is_once(&attempt.request) =>
                    {
                        self.attempt = Some(Attempt {
                            retry_at: Some(now + 2 * (attempt.tries - 1) * self.timeout),
                            ..attempt
                        });
                    }
                    None => {}
                    attempt => {
                        self.attempt = attempt;
                        self.fail(self.silence(), now);
                    }
                }
            }
            (Outcome::Reply(_), None) => {}
        }
    }

    fn silence(&self) -> String {
        format!(
            "node {} does not answer; check its supply, the cable, its node address and the wire table",
            self.address
        )
    }

    pub fn expires_at(&self) -> Option<Instant> {
        let patience = LONGEST_SILENCE.max(3 * self.timing.period).max(16 * self.timeout);
        (self.stage > Stage::Away).then(|| self.heard + patience)
    }

    pub fn expire(&mut self, now: Instant) {
        if self.expires_at().is_some_and(|at| now >= at) {
            self.fail(self.silence(), now);
        }
    }

    /// The next try comes after a pause that grows.
    fn fail(&mut self, reason: String, now: Instant) {
        let pause = self.pause;
        self.lose(reason, now + pause);
        self.pause = (2 * pause).min(LAST_PAUSE);
    }

    pub fn lose(&mut self, reason: String, probe_at: Instant) {
        if self.stage == Stage::Away && self.attempt.is_none() && self.reason == reason {
            return self.probe_at = probe_at;
        }
        let waiting = self
            .attempt
            .take()
            .and_then(|attempt| if let Purpose::Call(id) = attempt.purpose { Some(id) } else { None });
        self.events.extend(
            waiting
                .into_iter()
                .chain(self.calls.drain(..).map(|(id, _)| id))
                .map(|id| Event::Answer(id, None)),
        );
        (self.stage, self.probe_at, self.pause) = (Stage::Away, probe_at, FIRST_PAUSE);
        (self.cycle, self.is_successor, self.must_look) = (None, false, false);
        self.steps.clear();
        self.writes.clear();
        self.dropped.clear();
        self.deferred.clear();
        self.forget_strays();
        self.values.fill(None);
        if self.reason != reason {
            self.reason.clone_from(&reason);
            self.events.push(Event::Offline(reason));
        }
    }

    /// `Err` is the reason to go offline.
    fn answered(
        &mut self,
        purpose: Purpose,
        request: &Request,
        reply: Reply,
        was_repeated: bool,
        now: Instant,
    ) -> Result<(), String> {
        let refusal = |error: &Vec<u8>| {
            format!(
                "node {} refuses to {:?} ${:X} (error {})",
                self.address,
                request.command,
                request.swno,
                hex(error)
            )
        };
        let reply_words = reply.as_ref().map(Vec::as_slice).map_err(refusal);
        match purpose {
            Purpose::Probe => self.identify(reply_words)?,
            Purpose::Step if self.stage < Stage::Starting => {
                self.counters.eeprom_writes += u64::from(
                    self.driver.as_mut().map_or(Ok(false), |driver| driver.record(request, reply_words))?,
                );
            }
            Purpose::Step | Purpose::Poll(_) => self.absorb(request, reply_words, was_repeated, now)?,
            Purpose::Write(point) => self.finish_write(point, reply_words.err()),
            Purpose::Leftover => {
                self.leftovers.pop_front();
                if let Err(words) = reply_words {
                    self.events
                        .push(Event::Alarm(format!("a safe value that was owed is given up: {words}")));
                }
            }
            Purpose::Call(id) => {
                let is_reset = is_once(request) && reply.is_ok();
                self.events.push(Event::Answer(id, Some(reply)));
                if is_reset {
                    return Err("it is being reset on request".to_owned());
                }
            }
            Purpose::Withdrawn => {}
        }
        if purpose == Purpose::Poll(Class::Fast) && self.polls.is_first(request) {
            self.cycle = Some((now, self.cycle.map_or(self.timing.period, |(last, _)| now - last)));
        }
        if request.command != Command::Load {
            self.polls.hurry(
                if request.swno == swno::PROGRAM_CONTROL { swno::PROGRAM_STATUS } else { request.swno },
                now,
            );
        }
        while self.steps.is_empty() && self.writes.is_empty() && self.stage < Stage::Online {
            self.advance(now)?;
        }
        Ok(())
    }

    /// Each Store to the OutTimer of a PD 3120 runs its output for that time again.
    fn starts_a_pulse(&self, point: usize) -> bool {
        self.driver.is_some() && matches!(channel_of(point), Some((_, Field::Timer)))
    }
}

/// A reset that is sent again could hit the module while it starts.
fn is_once(request: &Request) -> bool {
    request.command == Command::Store && request.swno == swno::RESET
}
