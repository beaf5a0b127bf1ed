//! Whether another master is on the line, as against noise and the echo of one's own frames.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::marked::Character;
use crate::route::LONGEST_FRAME;
use crate::{Message, Routes, Wire};

/// Another master counts as gone when it has not been heard for this long.
const RIVAL_TIME: Duration = Duration::from_secs(5);
/// No port takes longer to echo a frame.
const ECHO_TIME: Duration = Duration::from_secs(2);
/// More than one, as a late response can come between a request and its echo.
const ECHO_RESPONSES: u8 = 3;
/// Before the first request, so many characters that fit no frame are a master too: one with another wire table.
const STRANGE: u32 = 12;
/// What a spike on an idle line reads as.
const SPIKE: u8 = 0xFF;

#[derive(Clone, Copy, Debug)]
struct Sighting {
    at: Instant,
    master: u8,
    is_sure: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Rivals {
    sighting: Option<Sighting>,
    /// Since the line was opened, or since the last rival.
    has_sent: bool,
    /// How many characters have come that were no reply to this master, and when the last one has.
    strange: Option<(u32, Instant)>,
    /// Own frames whose echo may yet come. Each has one at most.
    unechoed: VecDeque<(Vec<u8>, Instant)>,
    /// For so many more responses the port counts as one that echoes.
    echoes: u8,
    /// From the last address byte on.
    frame: Vec<u8>,
}

impl Rivals {
    pub fn present(&self, now: Instant) -> Option<u8> {
        self.gone_at().filter(|&at| now < at).and(self.sighting).map(|sighting| sighting.master)
    }

    pub fn gone_at(&self) -> Option<Instant> {
        self.sighting.filter(|sighting| sighting.is_sure).map(|sighting| sighting.at + RIVAL_TIME)
    }

    pub fn listen_anew(&mut self) {
        self.has_sent = false;
    }

    pub fn note_sent(&mut self, frame: Vec<u8>, now: Instant) {
        while self.unechoed.pop_front_if(|(_, at)| now >= *at + ECHO_TIME).is_some() {}
        self.unechoed.push_back((frame, now));
        (self.has_sent, self.strange) = (true, None);
    }

    /// Any character.
    pub fn hear(&mut self, wire: &Wire, character: Character, now: Instant) {
        if character.is_address {
            // A frame with a longer address field is known to be whole only by the next one.
            if crate::route::may_be_routed(&self.frame, wire)
                && let Some(routed) = Routes::default().decode(wire, &self.frame)
                && let (Message::Request { master, .. }, 3..) = (routed.message, routed.addresses.len())
            {
                self.sight(master, now);
            }
            self.frame.clear();
        }
        if self.frame.len() < LONGEST_FRAME {
            self.frame.push(character.byte);
        }
        if !self.has_sent && character.byte != SPIKE {
            let count =
                self.strange.filter(|&(_, at)| now < at + RIVAL_TIME).map_or(0, |(count, _)| count) + 1;
            self.strange = Some((count, now));
            // A long reply to a former master may be under way.
            if count >= STRANGE && (character.is_address || self.frame.len() == LONGEST_FRAME) {
                self.sight(self.present(now).unwrap_or(0), now);
            }
        }
    }

    pub fn hear_request(&mut self, master: u8, frame: &[u8], now: Instant) {
        match self.unechoed.iter().position(|(own, at)| own == frame && now < *at + ECHO_TIME) {
            Some(place) => {
                self.unechoed.drain(..=place);
                self.echoes = ECHO_RESPONSES;
            }
            None => self.sight(master, now),
        }
    }

    /// An echo comes before its response, so a port that has given none by now gives none at all.
    pub fn hear_own_response(&mut self) {
        match self.echoes {
            0 => self.unechoed.clear(),
            _ => self.echoes -= 1,
        }
        self.strange = None;
    }

    /// Once this master runs the line, a single frame may be noise, and must not stop the plant.
    fn sight(&mut self, master: u8, now: Instant) {
        let is_sure = !self.has_sent || self.sighting.is_some_and(|last| now < last.at + RIVAL_TIME);
        self.sighting = Some(Sighting { at: now, master, is_sure });
        self.has_sent &= !is_sure;
    }
}
