//! A serial CAN adapter that speaks slcan.

use std::collections::VecDeque;
use std::io::Write;
use std::task::Context;
use std::time::{Duration, Instant};

use can_frame::Frame;

use super::{CanEvent, CanPort, InFlight};
use crate::ports::serial::{Line, LineEvent, LineSettings};

/// In bit/s, in the order of the commands `S0` to `S8`.
pub const BITRATES: [u32; 9] =
    [10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000];

const BEL: u8 = 7;
/// `t`, the identifier, the length, eight bytes and a timestamp.
const LONGEST_LINE: usize = 1 + 3 + 1 + 16 + 4;
/// An adapter that is closed already refuses `C`, which is no trouble.
const OPENING: Duration = Duration::from_millis(500);

pub struct Slcan {
    line: Line,
    /// An index into [`BITRATES`].
    speed: usize,
    listens: bool,
    decoder: Decoder,
    opened: Instant,
    in_flight: InFlight,
    /// When to look again whether the driver has drained.
    drain_at: Option<Instant>,
    events: VecDeque<CanEvent>,
}

impl Slcan {
    pub fn new(settings: LineSettings, speed: usize, listens: bool, now: Instant) -> Self {
        let (decoder, in_flight, events) = Default::default();
        Self {
            line: Line::new(settings, now),
            speed,
            listens,
            decoder,
            opened: now,
            in_flight,
            drain_at: None,
            events,
        }
    }

    /// Adapters acknowledge frames in several ways or not at all, so leaving the driver counts as sent.
    fn confirm(&mut self, cx: &mut Context<'_>, now: Instant) {
        self.drain_at = None;
        if let (true, Some(&(_, since))) = (self.line.flush(cx), self.in_flight.0.front()) {
            if self.line.is_drained() {
                self.events.extend(self.in_flight.0.drain(..).map(|(frame, _)| CanEvent::Sent(frame)));
            } else {
                self.drain_at = Some(
                    now + ((now - since) / 4).clamp(Duration::from_millis(1), Duration::from_millis(50)),
                );
            }
        }
    }
}

impl CanPort for Slcan {
    fn poll(&mut self, cx: &mut Context<'_>, now: Instant) -> Option<CanEvent> {
        if self.events.is_empty() {
            self.confirm(cx, now);
        }
        while self.events.is_empty() {
            let mut buffer = [0; 4096];
            match self.line.poll(cx, now, &mut buffer)? {
                LineEvent::Opened => {
                    (self.decoder, self.opened) = (Decoder::default(), now);
                    // The first CR ends whatever half line the adapter may hold.
                    self.line.write(
                        format!("\rC\rS{}\r{}\r", self.speed, if self.listens { 'L' } else { 'O' })
                            .as_bytes(),
                    );
                    self.events.push_back(CanEvent::Up);
                }
                LineEvent::Closed(reason) => {
                    self.in_flight.0.clear();
                    self.events.push_back(CanEvent::Down(reason));
                }
                LineEvent::Read(len) => {
                    let events = buffer[..len].iter().filter_map(|&byte| self.decoder.push(byte));
                    let is_opening = now < self.opened + OPENING;
                    self.events.extend(
                        events.filter(|event| !(is_opening && matches!(event, CanEvent::Trouble(_)))),
                    );
                }
            }
        }
        self.events.pop_front()
    }

    fn send(&mut self, frame: Frame, now: Instant) -> bool {
        let is_taken = self.line.is_open() && self.in_flight.admits(&frame);
        if is_taken {
            self.line.write(&encode(&frame));
            self.in_flight.0.push_back((frame, now));
        }
        is_taken
    }

    fn deadline(&self) -> Option<Instant> {
        self.line.deadline().or(self.drain_at)
    }
}

fn encode(frame: &Frame) -> Vec<u8> {
    let mut line = format!("t{:03X}{}", frame.id(), frame.data().len()).into_bytes();
    for byte in frame.data() {
        let _ = write!(line, "{byte:02X}");
    }
    line.push(b'\r');
    line
}

#[derive(Debug, Default)]
pub struct Decoder(Vec<u8>);

impl Decoder {
    pub fn push(&mut self, byte: u8) -> Option<CanEvent> {
        match byte {
            BEL => Some(CanEvent::Trouble("the slcan adapter refused a frame or a command".to_owned())),
            b'\r' | b'\n' => {
                // Acknowledgements, and extended and remote frames, are passed over.
                let event = self.0.strip_prefix(b"t").map(|digits| match parse(digits) {
                    Some(frame) => CanEvent::Received(frame),
                    None => CanEvent::Trouble(
                        "the slcan adapter sent a garbled line; check its baud rate".to_owned(),
                    ),
                });
                self.0.clear();
                event
            }
            // Some adapters acknowledge with a `z` and no CR.
            b'z' | b'Z' if self.0.is_empty() => None,
            _ => {
                self.0.extend((self.0.len() <= LONGEST_LINE).then_some(byte));
                None
            }
        }
    }
}

fn parse(digits: &[u8]) -> Option<Frame> {
    let number = |digits: &[u8]| {
        digits
            .iter()
            .try_fold(0u64, |number, &digit| Some(number << 4 | u64::from(char::from(digit).to_digit(16)?)))
    };
    let (head, rest) = digits.split_at_checked(4)?;
    let (id, len) = (number(&head[..3])?, number(&head[3..])? as usize);
    let (data, timestamp) =
        rest.split_at_checked(2 * len).filter(|(_, timestamp)| matches!(timestamp.len(), 0 | 4))?;
    number(timestamp)?;
    Frame::new(id as u16, &number(data)?.to_be_bytes()[8usize.checked_sub(len)?..])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn decode(bytes: &[u8]) -> Vec<String> {
        let mut decoder = Decoder::default();
        let words = |event| {
            if let CanEvent::Received(frame) = event { format!("{frame:?}") } else { "trouble".into() }
        };
        bytes.iter().filter_map(|&byte| decoder.push(byte)).map(words).collect()
    }

    #[test]
    fn frames_are_found_among_acknowledgements_and_timestamps() {
        assert_eq!(encode(&Frame::new(0x12E, &[0xAA, 0xBB]).unwrap()), b"t12E2AABB\r");
        assert_eq!(
            decode(b"\rz\rt12E2AABB\rzt7E60\r\nT0000012E1FF\rr12E0\rt12e1aaEA5F\r"),
            ["12E#AABB", "7E6#", "12E#AA"]
        );
    }

    #[test]
    fn a_damaged_line_is_never_a_frame() {
        assert_eq!(
            decode(b"t12E2AA\rt12E1AABB\rt12E1+1\rt8001AA\rt12E9AABBCCDDEEFF001122\r\x07"),
            ["trouble"; 6]
        );
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn a_frame_survives_any_noise_on_the_line_before_it(
            noise in prop::collection::vec(any::<u8>(), 0..200),
            id in 0..0x800u16,
            data in prop::collection::vec(any::<u8>(), 0..=8),
        ) {
            let frame = Frame::new(id, &data).unwrap();
            let decoded = decode(&[&noise[..], b"\r", &encode(&frame)].concat());
            prop_assert_eq!(decoded.last(), Some(&format!("{frame:?}")));
        }
    }
}
