//! Requests and responses, to and from bytes, as the wire table says.

use std::fmt;

use crate::marked::Character;
use crate::{Wire, pd3120};

/// Two addresses, the control byte and the length byte.
pub(crate) const HEADER: usize = 4;
pub(crate) const FLAG: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    Load,
    Store,
    And,
    Or,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub command: Command,
    pub swno: u16,
    pub offset: u16,
    /// For a Load, one byte: the size that is wanted.
    pub data: Vec<u8>,
}

impl Request {
    pub fn load(swno: u16, offset: u16, size: u8) -> Self {
        Self { command: Command::Load, swno, offset, data: vec![size] }
    }

    pub fn store(swno: u16, offset: u16, data: Vec<u8>) -> Self {
        Self { command: Command::Store, swno, offset, data }
    }

    /// How many bytes of the variable it is about.
    pub(crate) fn size(&self) -> usize {
        if self.command == Command::Load { self.data[0].into() } else { self.data.len() }
    }

    /// Changes the bytes that it is about.
    pub(crate) fn apply(&self, bytes: &mut [u8]) {
        for (old, &new) in bytes.iter_mut().zip(&self.data) {
            *old = match self.command {
                Command::Load => *old,
                Command::Store => new,
                Command::And => *old & new,
                Command::Or => *old | new,
            };
        }
    }

    /// Frames carry no serial number, so the size is all that ties a reply to its request.
    pub(crate) fn fits(&self, reply: &Reply) -> bool {
        reply.as_ref().map_or(true, |data| {
            data.len() == self.size() || (data.is_empty() && self.command != Command::Load)
        })
    }
}

/// The data of a response, or the control byte and info of an error, whose codes are not known.
pub type Reply = Result<Vec<u8>, Vec<u8>>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// `Err` has the control byte of a request that the table does not explain.
    Request {
        master: u8,
        slave: u8,
        request: Result<Request, u8>,
    },
    Response {
        master: u8,
        slave: u8,
        reply: Reply,
    },
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Request {
                master,
                slave,
                request: Ok(request @ Request { command, swno, offset, data }),
            } => {
                write!(f, "master {master} -> node {slave}: {command:?} ${swno:X}")?;
                if *offset > 0 {
                    write!(f, "+{offset}")?;
                }
                pd3120::describe(*swno).iter().try_for_each(|name| write!(f, " ({name} on a PD 3120)"))?;
                if *command == Command::Load {
                    write!(f, ", {} bytes", request.size())
                } else {
                    write!(f, " = {}", hex(data))
                }
            }
            Self::Request { master, slave, request: Err(control) } => {
                write!(
                    f,
                    "master {master} -> node {slave}: a request that the wire table does not explain ({control:02X})"
                )
            }
            Self::Response { master, slave, reply } => match reply {
                Ok(data) if data.is_empty() => write!(f, "node {slave} -> master {master}: done"),
                Ok(data) => write!(f, "node {slave} -> master {master}: {}", hex(data)),
                Err(error) => write!(f, "node {slave} -> master {master}: error {}", hex(error)),
            },
        }
    }
}

impl Wire {
    pub(crate) fn code(&self, command: Command) -> Option<u8> {
        [Some(self.load), self.store, self.and, self.or][command as usize]
    }

    fn frame(&self, [from, to]: [u8; 2], control: u8, flags: u8, info: &[u8]) -> Vec<u8> {
        let addresses = if self.is_source_first { [from, to] } else { [to, from] };
        let mut frame = Vec::with_capacity(HEADER + info.len() + self.check.len());
        frame.extend(addresses.into_iter().chain([control, flags | info.len() as u8]));
        frame.extend_from_slice(info);
        frame.extend(self.check.of(&frame));
        frame
    }

    fn addresses(&self, master: u8, slave: u8) -> (u8, u8) {
        if self.flags_slave { (master, slave | FLAG) } else { (master | FLAG, slave) }
    }

    /// `None` if the table has no code for the command, or the data is too long.
    pub fn request(&self, master: u8, slave: u8, request: &Request) -> Option<Vec<u8>> {
        let (master, slave) = self.addresses(master, slave);
        let offset = if request.offset > 0 { self.order(&request.offset.to_be_bytes()) } else { Vec::new() };
        let info = [&self.order(&request.swno.to_be_bytes())[..], &offset, &request.data].concat();
        let code = self.code(request.command).filter(|_| request.size() <= self.most_data.into())?;
        Some(self.frame([master, slave], code, if request.offset > 0 { self.offset_flag } else { 0 }, &info))
    }

    pub(crate) fn response(&self, master: u8, slave: u8, control: u8, data: &[u8]) -> Vec<u8> {
        let (master, slave) = self.addresses(master, slave);
        self.frame([slave, master], control, 0, data)
    }

    /// `None` unless `frame` is one whole frame between a master and a slave, with the right check.
    pub fn decode(&self, frame: &[u8]) -> Option<Message> {
        self.decode_body(self.check.verify(frame)?)
    }

    /// The same for a frame without its check.
    pub(crate) fn decode_body(&self, body: &[u8]) -> Option<Message> {
        let (&[first, second, control, length], info) = body.split_first_chunk()?;
        let (from, to) = if self.is_source_first { (first, second) } else { (second, first) };
        if (from ^ to) & FLAG == 0 || info.len() != usize::from(length & self.size_mask) {
            return None;
        }
        let (is_request, from, to) = ((from & FLAG == 0) == self.flags_slave, from & !FLAG, to & !FLAG);
        if is_request {
            return Some(Message::Request {
                master: from,
                slave: to,
                request: self.parse(control, length, info).ok_or(control),
            });
        }
        let reply = if control & self.command_mask == self.error {
            Err([&[control], info].concat())
        } else {
            Ok(info.to_vec())
        };
        Some(Message::Response { master: to, slave: from, reply })
    }

    /// Whether a response has the `data_error_flag`.
    pub fn has_data_error(&self, frame: &[u8]) -> bool {
        frame.get(2).is_some_and(|control| control & self.data_error_flag != 0)
    }

    fn parse(&self, control: u8, length: u8, info: &[u8]) -> Option<Request> {
        let mut commands = [Command::Load, Command::Store, Command::And, Command::Or].into_iter();
        let command = commands.find(|&command| self.code(command) == Some(control & self.command_mask))?;
        let (swno, offset, data) = self.target(length, info)?;
        (command != Command::Load || data.len() == 1).then(|| Request {
            command,
            swno,
            offset,
            data: data.to_vec(),
        })
    }

    /// The SoftWire number, the offset, and the rest of a request's info.
    pub(crate) fn target<'a>(&self, length: u8, info: &'a [u8]) -> Option<(u16, u16, &'a [u8])> {
        let (&swno, rest) =
            info.split_first_chunk().filter(|_| length & !(self.size_mask | self.offset_flag) == 0)?;
        let (&offset, data) =
            if length & self.offset_flag == 0 { (&[0; 2], rest) } else { rest.split_first_chunk()? };
        (!data.is_empty()).then(|| (self.word(swno), self.word(offset), data))
    }
}

/// Gathers characters into frames. One starts at an address byte, and ends where its length byte says.
#[derive(Debug, Default)]
pub struct Decoder {
    frame: Vec<u8>,
    pub garbled: u64,
}

impl Decoder {
    /// A whole frame, with its bytes.
    pub fn push(&mut self, wire: &Wire, character: Character) -> Option<(Message, Vec<u8>)> {
        if character.is_address {
            // An address byte alone is a master's sign of life.
            self.garbled += u64::from(self.frame.len() > 1);
            self.frame.clear();
        } else if self.frame.is_empty() {
            return None;
        }
        self.frame.push(character.byte);
        let size = HEADER + usize::from(self.frame.get(HEADER - 1)? & wire.size_mask) + wire.check.len();
        let frame = (self.frame.len() == size).then(|| self.frame.drain(..).collect::<Vec<u8>>())?;
        let message = wire.decode(&frame);
        self.garbled += u64::from(message.is_none());
        Some((message?, frame))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Check;
    use crate::marked::{self, Unmarker};

    #[test]
    fn the_assumed_table_gives_these_bytes() {
        let bytes = |wire: &Wire, request: Request| hex(&wire.request(1, 0x21, &request).unwrap());
        assert_eq!(bytes(&Wire::ASSUMED, Request::load(0x111, 0, 2)), "21 81 02 03 01 11 02 45");
        assert_eq!(
            bytes(&Wire::ASSUMED, Request::store(0x19, 1, vec![0x10])),
            "21 81 01 45 00 19 00 01 10 EE"
        );
        assert_eq!(hex(&Wire::ASSUMED.response(1, 0x21, 2, &[0x80, 0x01])), "81 21 02 02 80 01 D9");
        let other = Wire {
            check: Check::XorRotate,
            is_source_first: true,
            load: 6,
            is_low_byte_first: true,
            ..Wire::ASSUMED
        };
        assert_eq!(&bytes(&other, Request::load(0x111, 0, 2))[..23], "81 21 06 03 11 01 02 B7");
        // B: 01 -> 02; 02^82 = 80 -> 01; then A = 83 is folded in: 82 -> 05.
        assert_eq!(Vec::from_iter(Check::XorRotate.of(&[0x01, 0x82])), [0x83, 0x05]);
        assert_eq!(marked::encode(&[0x21, 0xFF, 0x00]), [0xFF, 0x00, 0x21, 0xFF, 0xFF, 0x00]);
    }

    #[test]
    fn a_table_that_could_turn_a_read_into_a_write_is_refused() {
        assert_eq!(Wire::ASSUMED.validate(), Ok(()));
        assert!(
            Wire { load: 3, ..Wire::ASSUMED }.validate().unwrap_err().starts_with("`load` and `and` both")
        );
        assert!(Wire { load: 9, ..Wire::ASSUMED }.validate().is_err());
        assert_eq!(Wire { store: None, ..Wire::ASSUMED }.request(1, 2, &Request::store(0, 0, vec![1])), None);
    }

    proptest! {
        #![proptest_config(crate::seeded(3000))]

        #[test]
        fn a_frame_survives_noise_before_it_and_no_flipped_bit_passes(
            (check, [is_source_first, flags_slave, is_low_byte_first]) in (0..5usize, any::<[bool; 3]>()),
            (swno, offset, data) in (any::<u16>(), 0..3u16, prop::collection::vec(any::<u8>(), 1..=56)),
            noise in prop::collection::vec(prop_oneof![Just(0xFF), Just(0), any::<u8>()], 0..40),
            flip in any::<prop::sample::Index>(),
        ) {
            let wire = Wire { check: Check::ALL[check].1, is_source_first, flags_slave, is_low_byte_first, ..Wire::ASSUMED };
            let request = Request::store(swno, offset, data);
            let mut frame = wire.request(3, 125, &request).unwrap();
            let (mut unmarker, mut decoder) = (Unmarker::default(), Decoder::default());
            let stream = [&noise[..], &[1, 1], &marked::encode(&frame)].concat();
            let last = stream.into_iter().filter_map(|byte| decoder.push(&wire, unmarker.push(byte)?)).last();
            prop_assert_eq!(last.unwrap().0, Message::Request { master: 3, slave: 125, request: Ok(request) });
            let bit = flip.index(8 * frame.len());
            frame[bit / 8] ^= 1 << (bit % 8);
            prop_assert_eq!(wire.decode(&frame), None);
        }
    }
}
