//! Ports that play a recording, on virtual time. They open nothing, and what is sent goes nowhere.

use std::sync::Arc;
use std::task::Context;
use std::time::{Duration, Instant};

use can_frame::Frame;
use word_image::Exchange;

use super::Ports;
use super::can::{CanEvent, CanPort, CanSettings};
use super::image::{ImagePort, ImageSettings, Outcome};
use super::modbus_tcp::{self, Connection, Dial};
use super::multidrop::{Heard, MultidropPort, MultidropSettings};
use super::serial::{LineEvent, Stream};
use super::stream::StreamSettings;

const MISSING: &str = "there is no recording of it";

#[derive(Debug, PartialEq)]
pub enum RecordedFrame {
    Can(Frame),
    Serial(Box<[u8]>),
}

#[derive(Debug, Default, PartialEq)]
pub struct Recording {
    /// In seconds since 1970, if it says so.
    pub began_at: Option<f64>,
    /// Each with its time from the beginning, in order.
    pub frames: Vec<(Duration, RecordedFrame)>,
}

/// The port of one bus.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Recorded {
    /// Without one, the port is down.
    pub recording: Option<Arc<Recording>>,
    /// From the opening of the port until the recording begins.
    pub delay: Duration,
}

struct Player {
    recording: Option<Arc<Recording>>,
    start: Instant,
    is_open: bool,
    next: usize,
}

enum Played<'a> {
    Opened,
    Missing,
    Frame(&'a RecordedFrame),
}

impl Recorded {
    fn player(&self, now: Instant) -> Box<Player> {
        Box::new(Player {
            recording: self.recording.clone(),
            start: now + self.delay,
            is_open: false,
            next: 0,
        })
    }
}

impl Player {
    fn due_at(&self) -> Option<Instant> {
        Some(self.start + self.recording.as_ref()?.frames.get(self.next)?.0)
    }

    fn play(&mut self, now: Instant) -> Option<Played<'_>> {
        if !std::mem::replace(&mut self.is_open, true) {
            return Some(if self.recording.is_some() { Played::Opened } else { Played::Missing });
        }
        self.due_at().filter(|at| now >= *at)?;
        self.next += 1;
        Some(Played::Frame(&self.recording.as_ref()?.frames[self.next - 1].1))
    }
}

impl Ports for Recorded {
    fn can(&self, _: &CanSettings, now: Instant) -> Box<dyn CanPort> {
        self.player(now)
    }

    fn multidrop(&self, _: &MultidropSettings, now: Instant) -> Box<dyn MultidropPort> {
        self.player(now)
    }

    fn image(&self, _: &ImageSettings) -> Box<dyn ImagePort> {
        Box::<Unreachable>::default()
    }

    fn stream(&self, _: &StreamSettings, now: Instant) -> Box<dyn Stream> {
        self.player(now)
    }

    fn modbus_tcp(&self, _: &str) -> Dial {
        Box::new(|| Box::<Unreachable>::default())
    }
}

impl CanPort for Player {
    fn poll(&mut self, _: &mut Context<'_>, now: Instant) -> Option<CanEvent> {
        match self.play(now)? {
            Played::Opened => Some(CanEvent::Up),
            Played::Missing => Some(CanEvent::Down(MISSING.to_owned())),
            Played::Frame(RecordedFrame::Can(frame)) => Some(CanEvent::Received(*frame)),
            Played::Frame(RecordedFrame::Serial(_)) => None,
        }
    }

    fn send(&mut self, _: Frame, _: Instant) -> bool {
        true
    }

    fn deadline(&self) -> Option<Instant> {
        self.due_at()
    }
}

impl MultidropPort for Player {
    fn poll(&mut self, _: &mut Context<'_>, now: Instant) -> Option<Heard> {
        match self.play(now)? {
            Played::Opened => Some(Heard::Opened),
            Played::Missing => Some(Heard::Closed(MISSING.to_owned())),
            Played::Frame(RecordedFrame::Serial(frame)) => {
                Some(Heard::Characters(ninth_bit::characters(frame).collect()))
            }
            Played::Frame(RecordedFrame::Can(_)) => None,
        }
    }

    fn send(&mut self, _: &mut Context<'_>, _: Vec<u8>) {}

    fn deadline(&self) -> Option<Instant> {
        self.due_at()
    }
}

impl Stream for Player {
    /// What does not fit `buffer` is no frame.
    fn poll(&mut self, _: &mut Context<'_>, now: Instant, buffer: &mut [u8]) -> Option<LineEvent> {
        match self.play(now)? {
            Played::Opened => Some(LineEvent::Opened),
            Played::Missing => Some(LineEvent::Closed(MISSING.to_owned())),
            Played::Frame(RecordedFrame::Serial(frame)) => {
                let len = frame.len().min(buffer.len());
                buffer[..len].copy_from_slice(&frame[..len]);
                Some(LineEvent::Read(len))
            }
            Played::Frame(RecordedFrame::Can(_)) => None,
        }
    }

    fn write(&mut self, _: &[u8]) {}

    fn flush(&mut self, _: &mut Context<'_>) -> bool {
        true
    }

    fn is_drained(&self) -> bool {
        true
    }

    fn deadline(&self) -> Option<Instant> {
        self.due_at()
    }
}

/// Nobody can record what passes between a PLC and its master, or on TCP.
#[derive(Default)]
struct Unreachable {
    is_asked: bool,
}

impl ImagePort for Unreachable {
    fn start(&mut self, _: Exchange, _: Instant) {
        self.is_asked = true;
    }

    fn poll(&mut self, _: &mut Context<'_>, _: Instant) -> Option<Outcome> {
        std::mem::take(&mut self.is_asked).then(|| Outcome::of(Err(MISSING.to_owned())))
    }
}

impl Connection for Unreachable {
    fn open(&mut self) {
        self.is_asked = true;
    }

    fn send(&mut self, _: u8, _: tokio_modbus::Request<'static>) {
        self.is_asked = true;
    }

    fn reset(&mut self) {
        self.is_asked = false;
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Option<modbus_tcp::Heard> {
        std::mem::take(&mut self.is_asked).then(|| modbus_tcp::Heard::Closed(MISSING.to_owned()))
    }
}
