//! The ninth bit of a character in a stream of bytes, as a Linux tty gives it under PARMRK: `FF 00 x` is
//! the address byte `x`, and `FF FF` the data byte `FF`.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Character {
    pub byte: u8,
    /// Set on the first byte of a frame.
    pub is_address: bool,
}

pub fn characters(frame: &[u8]) -> impl Iterator<Item = Character> {
    frame.iter().enumerate().map(|(index, &byte)| Character { byte, is_address: index == 0 })
}

pub fn encode(frame: &[u8]) -> Vec<u8> {
    let marked = |Character { byte, is_address }| match (is_address, byte) {
        (true, _) => vec![0xFF, 0, byte],
        (false, 0xFF) => vec![0xFF, 0xFF],
        _ => vec![byte],
    };
    characters(frame).flat_map(marked).collect()
}

#[derive(Clone, Copy, Debug, Default)]
pub enum Unmarker {
    #[default]
    Plain,
    Escaped,
    Marked,
}

impl Unmarker {
    pub fn push(&mut self, byte: u8) -> Option<Character> {
        let (next, is_address) = match (*self, byte) {
            (Self::Plain, 0xFF) => (Self::Escaped, None),
            (Self::Escaped, 0) => (Self::Marked, None),
            (Self::Marked, _) => (Self::Plain, Some(true)),
            _ => (Self::Plain, Some(false)),
        };
        *self = next;
        Some(Character { byte, is_address: is_address? })
    }
}
