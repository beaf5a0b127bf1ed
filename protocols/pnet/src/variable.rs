//! A typed value at a SoftWire number and offset.

use crate::{Command, Request, Wire};

/// Assumed: a Real is an IEEE 754 single, and a string starts with its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// A whole byte.
    Boolean,
    /// One bit of a byte.
    Bit(u8),
    /// The bit of a word of flags that belongs to this channel.
    Channel(u8),
    Byte,
    Integer,
    Word,
    LongInteger,
    Bit32,
    Real,
    LongReal,
    /// With the most characters that it holds.
    String(u8),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Datum {
    Bool(bool),
    Number(f64),
    Text(String),
}

impl Datum {
    pub fn number(&self) -> f64 {
        match *self {
            Self::Bool(on) => u8::from(on).into(),
            Self::Number(number) => number,
            Self::Text(_) => 0.0,
        }
    }

    pub fn is_on(&self) -> bool {
        self.number() != 0.0
    }

    /// Unlike with `==`, NaN is NaN.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        self == other || (self.number().is_nan() && other.number().is_nan())
    }
}

impl Type {
    /// Under the names of the manual, and those of tags.
    pub const NAMED: [(&'static str, Self); 16] = [
        ("boolean", Self::Boolean),
        ("byte", Self::Byte),
        ("integer", Self::Integer),
        ("word", Self::Word),
        ("longinteger", Self::LongInteger),
        ("bit32", Self::Bit32),
        ("real", Self::Real),
        ("longreal", Self::LongReal),
        ("string", Self::String(20)),
        ("bool", Self::Boolean),
        ("i16", Self::Integer),
        ("u16", Self::Word),
        ("i32", Self::LongInteger),
        ("u32", Self::Bit32),
        ("f32", Self::Real),
        ("f64", Self::LongReal),
    ];

    pub fn size(self) -> u8 {
        match self {
            Self::Boolean | Self::Bit(_) | Self::Byte => 1,
            Self::Channel(_) | Self::Integer | Self::Word => 2,
            Self::LongInteger | Self::Bit32 | Self::Real => 4,
            Self::LongReal => 8,
            Self::String(most) => most + 1,
        }
    }

    /// `None` if `bytes` is too short.
    pub fn decode(self, wire: &Wire, bytes: &[u8]) -> Option<Datum> {
        let bytes = bytes.get(..self.size().into())?;
        let shift_in = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = if wire.is_low_byte_first {
            bytes.iter().rfold(0, shift_in)
        } else {
            bytes.iter().fold(0, shift_in)
        };
        Some(match self {
            Self::Boolean => Datum::Bool(bits != 0),
            Self::Bit(bit) => Datum::Bool(bits >> bit & 1 == 1),
            Self::Channel(channel) => Datum::Bool(bits >> wire.channel_bit(channel) & 1 == 1),
            Self::Byte | Self::Word | Self::Bit32 => Datum::Number(bits as f64),
            Self::Integer => Datum::Number((bits as i16).into()),
            Self::LongInteger => Datum::Number((bits as i32).into()),
            Self::Real => Datum::Number(f32::from_bits(bits as u32).into()),
            Self::LongReal => Datum::Number(f64::from_bits(bits)),
            Self::String(_) => {
                Datum::Text(bytes[1..].iter().take(bytes[0].into()).map(|&byte| char::from(byte)).collect())
            }
        })
    }

    /// Whether it holds `datum` without wrapping it or cutting it short.
    pub fn holds(self, datum: &Datum) -> bool {
        match (self, datum) {
            (Self::Real, &Datum::Number(number)) => (number as f32).is_finite(),
            _ => self.decode(&Wire::ASSUMED, &self.encode(&Wire::ASSUMED, datum)).as_ref() == Some(datum),
        }
    }

    pub fn encode(self, wire: &Wire, datum: &Datum) -> Vec<u8> {
        let number = datum.number();
        let bits = match (self, datum) {
            (Self::String(most), _) => {
                let text = if let Datum::Text(text) = datum { text.as_str() } else { "" };
                let mut bytes: Vec<u8> =
                    text.chars().take(most.into()).map(|character| character as u8).collect();
                bytes.insert(0, bytes.len() as u8);
                bytes.resize(self.size().into(), 0);
                return bytes;
            }
            (Self::Bit(bit), _) => (number as u64) << bit,
            (Self::Channel(channel), _) => (number as u64) << wire.channel_bit(channel),
            (Self::Real, _) => (number as f32).to_bits().into(),
            (Self::LongReal, _) => number.to_bits(),
            _ => number as i64 as u64,
        };
        wire.order(&bits.to_be_bytes()[8 - usize::from(self.size())..])
    }

    pub(crate) fn of(self, wire: &Wire, number: impl Into<f64>) -> Vec<u8> {
        self.encode(wire, &Datum::Number(number.into()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Read,
    /// The master decides it, and sets it again whenever the node comes back.
    Output,
    /// The node holds it; a write is passed on once.
    Setting,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub name: String,
    pub swno: u16,
    pub offset: u16,
    pub kind: Type,
    pub role: Role,
    pub unit: Option<String>,
    /// Read in every period, not in turn with the others.
    pub is_fast: bool,
}

impl Variable {
    /// Its value, if these bytes of a variable cover it.
    pub(crate) fn find(&self, wire: &Wire, swno: u16, offset: u16, bytes: &[u8]) -> Option<Datum> {
        let start = self.offset.checked_sub(offset).filter(|_| swno == self.swno)?;
        self.kind.decode(wire, bytes.get(start.into()..)?)
    }

    /// A bit is set with Or and cleared with And, which leaves its neighbours alone.
    pub(crate) fn write(&self, wire: &Wire, datum: &Datum) -> Request {
        let (command, data) = match self.kind {
            Type::Bit(bit) if datum.is_on() => (Command::Or, vec![1 << bit]),
            Type::Bit(bit) => (Command::And, vec![!(1 << bit)]),
            _ => (Command::Store, self.kind.encode(wire, datum)),
        };
        Request { command, swno: self.swno, offset: self.offset, data }
    }
}
