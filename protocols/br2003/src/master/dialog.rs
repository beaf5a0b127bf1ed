//! Runs a list of commands against a node, one at a time, with retries.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::Frame;
use crate::command::{Reply, Request};

const RESPONSE_TIME: Duration = Duration::from_millis(250);
const TRIES: u8 = 3;
/// How long to wait for a requested input object; the default inhibit time is 20 ms.
const FETCH_TIME: Duration = Duration::from_millis(50);

/// The replies to a finished list.
#[derive(Debug, Default)]
pub(super) struct Answers(Vec<(Request, Reply)>);

impl Answers {
    pub fn get(&self, request: Request) -> Option<Reply> {
        self.0.iter().rfind(|(asked, _)| *asked == request).map(|(_, reply)| *reply)
    }

    /// `None` if the node refused.
    pub fn data(&self, request: Request) -> Option<[u8; 4]> {
        self.get(request)?.ok()
    }

    pub fn all(&self) -> &[(Request, Reply)] {
        &self.0
    }

    pub fn iter(&self) -> impl Iterator<Item = (Request, Reply)> {
        self.0.iter().copied()
    }
}

#[derive(Clone, Copy, Debug)]
enum Turn {
    ToSend,
    /// Waiting starts when the port takes the request, so a full queue is not blamed on the node.
    Waiting {
        until: Instant,
    },
}

#[derive(Debug)]
pub(super) struct Dialog {
    requests: VecDeque<Request>,
    answers: Answers,
    turn: Turn,
    /// Retries repeat it, so that a late response to an earlier try still counts.
    serial: u8,
    tries: u8,
}

impl Dialog {
    pub fn new() -> Self {
        Self {
            requests: VecDeque::new(),
            answers: Answers::default(),
            turn: Turn::ToSend,
            serial: 0,
            tries: 0,
        }
    }

    pub fn start(&mut self, requests: Vec<Request>) {
        self.requests = requests.into();
        self.answers.0.clear();
        self.next_turn();
    }

    fn next_turn(&mut self) {
        self.serial = self.serial % 126 + 1;
        self.turn = Turn::ToSend;
        self.tries = 0;
    }

    fn step(&mut self) {
        self.requests.pop_front();
        self.next_turn();
    }

    pub fn transmit(&mut self, id: u16, now: Instant, send: &mut dyn FnMut(Frame) -> bool) {
        if let (Turn::ToSend, Some(request)) = (self.turn, self.requests.front())
            && send(request.frame(id, self.serial))
        {
            self.tries += 1;
            self.turn =
                Turn::Waiting { until: now + if request.is_answered() { RESPONSE_TIME } else { FETCH_TIME } };
        }
    }

    pub fn respond(&mut self, serial: u8, reply: Reply) {
        if let Some(&request) = self.requests.front()
            && serial == self.serial
            && self.tries > 0
        {
            self.answers.0.push((request, reply));
            self.step();
        }
    }

    /// The object that `fetch` asks for has arrived.
    pub fn fetched(&mut self, fetch: Request) {
        if self.requests.front() == Some(&fetch) && self.tries > 0 {
            self.step();
        }
    }

    /// Whether a wait has just ended without the response. `Err` once the last try has failed.
    pub fn expire(&mut self, now: Instant) -> Result<bool, Request> {
        let (Turn::Waiting { until }, Some(&request)) = (self.turn, self.requests.front()) else {
            return Ok(false);
        };
        if now < until {
            Ok(false)
        } else if !request.is_answered() {
            self.step();
            Ok(false)
        } else if self.tries < TRIES {
            self.turn = Turn::ToSend;
            Ok(true)
        } else {
            Err(request)
        }
    }

    /// The request under way has gone unanswered before.
    pub fn is_repeating(&self) -> bool {
        self.tries > 1
    }

    pub fn finish(&mut self) -> Option<Answers> {
        self.requests.is_empty().then(|| std::mem::take(&mut self.answers))
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.turn {
            Turn::ToSend => None,
            Turn::Waiting { until } => Some(until),
        }
    }
}
