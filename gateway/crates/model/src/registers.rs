//! Between a tag's value and the registers of its entry in the Modbus map. A bit counts as a register of 0 or 1.

use crate::modbus::{Entry, OnBad, Part};
use crate::{Change, Kind, Quality, Sample, Value};

/// As many as the widest entry takes.
pub type Words = [u16; 4];

/// Why a tag cannot be served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    Bad,
    TooLarge,
}

#[inline(never)]
pub fn encode(entry: &Entry, sample: &Sample, on_bad: OnBad) -> Result<Words, Unreadable> {
    let value = sample.value.as_ref().map_or(0.0, Value::number);
    let number = match (entry.part, sample.quality.is_bad(), on_bad) {
        (Part::Quality, ..) => sample.quality.code().into(),
        (_, true, OnBad::Exception) => return Err(Unreadable::Bad),
        (_, true, OnBad::Zero) => 0.0,
        (Part::Bit(bit), ..) => (value as i64 >> bit & 1) as f64,
        (Part::Value, ..) => value / entry.scale,
    };
    let bits = match entry.kind {
        Kind::F32 => {
            Some(number as f32).filter(|single| single.is_finite()).map(|single| single.to_bits().into())
        }
        Kind::F64 => entry.kind.nearest(number).map(f64::to_bits),
        _ => entry.kind.nearest(number).map(|whole| whole as i64 as u64),
    };
    let bits = bits.ok_or(Unreadable::TooLarge)?;
    let mut words = [0; 4];
    for (place, word) in words[..entry.width()].iter_mut().enumerate() {
        let own = (bits >> shift(entry, place)) as u16;
        *word = if entry.order.swap_bytes { own.swap_bytes() } else { own };
    }
    Ok(words)
}

/// The common case of [`encode`], at a fraction of its cost: one register that holds a usable value as it is.
#[inline]
pub fn plain(entry: &Entry, sample: &Sample) -> Option<u16> {
    match (&sample.value, &sample.quality) {
        (_, Quality::Bad(_)) => None,
        // Adding 1.5 × 2^52 leaves a whole number in the low bits, in two's complement, with no check of its range.
        (&Some(Value::Number(number)), _) if entry.is_verbatim => {
            Some((number + 6_755_399_441_055_744.0).to_bits() as u16)
        }
        (&Some(Value::Bool(is_on)), _) if entry.is_verbatim => Some(is_on.into()),
        _ => None,
    }
}

/// How far up in the value the register at `place` belongs.
fn shift(entry: &Entry, place: usize) -> usize {
    16 * if entry.order.swap_words { place } else { entry.width() - 1 - place }
}

/// The number that `words`, all of an entry, stand for in the units of its tag.
fn number(entry: &Entry, words: &[u16]) -> f64 {
    let own = |word: u16| u64::from(if entry.order.swap_bytes { word.swap_bytes() } else { word });
    let bits =
        words.iter().enumerate().fold(0, |bits, (place, &word)| bits | own(word) << shift(entry, place));
    let number = match entry.kind {
        Kind::F64 => f64::from_bits(bits),
        Kind::F32 => Kind::F32.nearest(f32::from_bits(bits as u32).into()).unwrap_or(f64::NAN),
        integer => integer.with_bits(bits as i64),
    };
    // 3 / 10 is the 0.3 that a profile means by `max: 0.3`; 3 * 0.1 is a little more.
    let divisor = entry.scale.recip();
    if divisor.fract() == 0.0 { number / divisor } else { number * entry.scale }
}

/// What writing `words` does to a tag of type `kind`. `None` if they are no value of it.
pub fn decode(entry: &Entry, kind: Kind, words: &[u16]) -> Option<Change> {
    let number = number(entry, words);
    let state = (number == 0.0 || number == 1.0).then_some(number == 1.0);
    Some(match (entry.part, kind) {
        (Part::Bit(bit), _) => Change::Bit { bit, is_on: state? },
        (_, Kind::Bool) => Change::To(Value::Bool(state?)),
        _ => Change::To(Value::Number(kind.nearest(number)?)),
    })
}

impl Change {
    /// The value that this makes of `present` in a tag of type `kind`. `None` if the result does not fit.
    pub fn applied_to(&self, kind: Kind, present: &Value) -> Option<Value> {
        match *self {
            Self::To(ref value) => Some(value.clone()),
            Self::Bit { bit, is_on } => {
                let bits = present.number() as i64 & !(1 << bit) | i64::from(is_on) << bit;
                Some(Value::Number(kind.with_bits(bits)))
            }
            Self::Mask { entry, and, or } => {
                let sample = Sample { value: Some(present.clone()), ..Sample::unread(Quality::Good) };
                let [word, ..] = encode(&entry, &sample, OnBad::Exception).ok()?;
                decode(&entry, kind, &[word & and | or & !and])?.applied_to(kind, present)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::modbus::Order;
    use crate::{TagId, Timestamp};

    #[test]
    fn the_short_way_agrees_with_the_long_one_for_every_16_bit_value() {
        for number in -0x8000..=0xFFFF {
            let kind = if number < 0 { Kind::I16 } else { Kind::U16 };
            let entry = Entry {
                address: 0,
                tag: TagId::from_index(0),
                part: Part::Value,
                kind,
                order: Order::ALL[0].1,
                scale: 1.0,
                is_verbatim: true,
            };
            let sample = Sample::new(Value::Number(number.into()), Quality::Good, Timestamp::from_millis(1));
            assert_eq!(plain(&entry, &sample), Some(encode(&entry, &sample, OnBad::Exception).unwrap()[0]));
        }
    }
}
