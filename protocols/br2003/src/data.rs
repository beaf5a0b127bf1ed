//! The four data bytes of a command or a response, which are high byte first.

/// The first or second word of command data.
pub(crate) fn word(data: [u8; 4], index: usize) -> u16 {
    u16::from_be_bytes([data[2 * index], data[2 * index + 1]])
}

pub(crate) fn words(first: u16, second: u16) -> [u8; 4] {
    (u32::from(first) << 16 | u32::from(second)).to_be_bytes()
}
