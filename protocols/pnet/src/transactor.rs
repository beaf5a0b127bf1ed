//! One request and its response at a time, as the only master on a line.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::marked::Character;
use crate::{BROADCAST, Decoder, Message, Reply, Request, Wire};

/// Start, eight data bits, the address bit and stop.
pub(crate) const CHARACTER_BITS: u32 = 11;
/// Another master counts as gone when it has not been heard for this long.
const RIVAL_TIME: Duration = Duration::from_secs(5);
/// How many of its own requests it knows again when an adapter echoes them.
const ECHOES: usize = 32;

#[derive(Debug, PartialEq)]
pub enum Outcome {
    Reply(Reply),
    Silence,
    /// This node has answered something that is no longer being waited for.
    Late(u8),
}

#[derive(Debug)]
pub struct Transactor {
    pub(crate) wire: Wire,
    master: u8,
    pub(crate) timeout: Duration,
    /// Zero on a wire that takes no time.
    bit: Duration,
    decoder: Decoder,
    sent: VecDeque<Vec<u8>>,
    waiting: Option<(u8, Request, Instant)>,
    free_at: Instant,
    /// When another master was last heard, its number, and whether it had been heard shortly before.
    rival: Option<(Instant, u8, bool)>,
}

impl Transactor {
    /// It sends nothing before `free_at`.
    pub fn new(wire: Wire, master: u8, timeout: Duration, bit_rate: Option<u32>, free_at: Instant) -> Self {
        let bit = bit_rate.map_or(Duration::ZERO, |rate| Duration::from_secs(1) / rate);
        Self {
            wire,
            master,
            timeout,
            bit,
            decoder: Decoder::default(),
            sent: VecDeque::new(),
            waiting: None,
            free_at,
            rival: None,
        }
    }

    /// The number of another master that is on the line. One frame may be noise, so it takes two.
    pub fn rival(&self, now: Instant) -> Option<u8> {
        self.rival.filter(|&(at, _, is_sure)| is_sure && now < at + RIVAL_TIME).map(|(_, number, _)| number)
    }

    pub fn is_free(&self, now: Instant) -> bool {
        self.waiting.is_none() && now >= self.deadline()
    }

    /// When the wait for a response ends, or else from when it may send.
    pub fn deadline(&self) -> Instant {
        let rival = self.rival.filter(|rival| rival.2).map(|(at, ..)| at + RIVAL_TIME);
        self.waiting.as_ref().map_or(self.free_at.max(rival.unwrap_or(self.free_at)), |(_, _, until)| *until)
    }

    pub(crate) fn is_waiting(&self) -> bool {
        self.waiting.is_some()
    }

    /// The frame to send. `None` if the wire table cannot express the request.
    pub fn start(&mut self, slave: u8, request: &Request, now: Instant) -> Option<Vec<u8>> {
        let frame = self.wire.request(self.master, slave, request)?;
        let characters = (2 * frame.len() + request.size()) as u32;
        self.waiting =
            Some((slave, request.clone(), now + self.bit * CHARACTER_BITS * characters + self.timeout));
        self.sent.truncate(ECHOES - 1);
        self.sent.push_front(frame.clone());
        Some(frame)
    }

    pub fn receive(&mut self, character: Character, now: Instant) -> Option<Outcome> {
        self.free_at = self.free_at.max(now + self.bit * self.wire.idle_bits.into());
        match self.decoder.push(&self.wire, character)? {
            (Message::Request { master, .. }, frame) if !self.sent.contains(&frame) => {
                self.rival = Some((now, master, self.rival.is_some_and(|(at, ..)| now < at + RIVAL_TIME)));
                None
            }
            (Message::Response { master, slave, reply }, _)
                if master == self.master && slave != BROADCAST =>
            {
                let awaited =
                    self.waiting.take_if(|(asked, request, _)| *asked == slave && request.fits(&reply));
                Some(if awaited.is_some() { Outcome::Reply(reply) } else { Outcome::Late(slave) })
            }
            _ => None,
        }
    }

    pub fn expire(&mut self, now: Instant) -> Option<Outcome> {
        self.waiting.take_if(|(_, _, until)| now >= *until).map(|_| Outcome::Silence)
    }

    /// Forgets what is under way, and listens until `free_at`.
    pub fn restart(&mut self, free_at: Instant) {
        (self.waiting, self.free_at) = (None, free_at);
    }
}
