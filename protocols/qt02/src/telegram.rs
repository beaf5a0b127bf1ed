//! The 16-bit layouts of the send memory.

/// The upper ends in °C of the measuring ranges, in the order of their codes.
pub const RANGES: [u16; 4] = [150, 300, 600, 1000];
/// Bit 14 is 100 %, and bit 3 the least.
const STEPS_PER_PERCENT: f64 = 2048.0 / 100.0;
/// The bit SB.
pub(crate) const DISTURBED: u16 = 1;

/// Assumed: rounded to nearest, and in two's complement, as the repeated sign of the 32-bit counter suggests.
pub(crate) fn analog(percent: f64, range: u8, is_disturbed: bool) -> u16 {
    let steps = (percent * STEPS_PER_PERCENT).round().clamp(-4096.0, 4095.0) as i16;
    (steps << 3) as u16 | u16::from(range) << 1 | u16::from(is_disturbed)
}

/// The value in an analog telegram.
pub fn percent(word: u16) -> f64 {
    f64::from(word as i16 >> 3) / STEPS_PER_PERCENT
}

/// Four channels of an 81 EB11, each as R and NR.
pub(crate) fn contacts(levels: impl Iterator<Item = bool>) -> u16 {
    levels.zip(0..).map(|(is_on, channel)| if is_on { 0b1000 } else { 0b100 } << (3 * channel)).sum()
}

/// The count and SB as one number. Assumed: a plain count wraps, and a signed one that does not fit is disturbed.
pub(crate) fn count(value: f64, is_long: bool, is_signed: bool) -> u32 {
    let limit: i64 = 1
        << match (is_long, is_signed) {
            (false, _) => 14,
            (true, false) => 30,
            (true, true) => 28,
        };
    let (value, fitting) = (value as i64, (value as i64).clamp(-limit, limit - 1));
    if is_signed {
        (fitting << 1) as u32 | u32::from(fitting != value)
    } else {
        (value.rem_euclid(limit) << 1) as u32
    }
}

/// A 32-bit count, a byte to each telegram, with the byte's number and a code that all four share.
pub(crate) fn long_count(count: u32, consistency: u8) -> [u16; 4] {
    let bytes = count.to_be_bytes();
    [0u8, 1, 2, 3].map(|number| {
        u16::from_be_bytes([
            bytes[usize::from(number)],
            number << 4 | (consistency & 7) << 1 | (count & 1) as u8,
        ])
    })
}
