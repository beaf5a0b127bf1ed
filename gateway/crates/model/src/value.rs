//! Types, values, and the rules for fitting one to the other.

use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};

/// The longest string that a tag holds, in bytes.
const LONGEST_STRING: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Bool,
    I16,
    U16,
    I32,
    U32,
    F32,
    F64,
    String,
}

impl Kind {
    pub const ALL: [Self; 8] =
        [Self::Bool, Self::I16, Self::U16, Self::I32, Self::U32, Self::F32, Self::F64, Self::String];

    pub fn name(self) -> &'static str {
        ["bool", "i16", "u16", "i32", "u32", "f32", "f64", "string"][self as usize]
    }

    pub fn is_number(self) -> bool {
        !matches!(self, Self::Bool | Self::String)
    }

    /// The width of an integer type.
    pub fn bits(self) -> Option<u8> {
        match self {
            Self::I16 | Self::U16 => Some(16),
            Self::I32 | Self::U32 => Some(32),
            _ => None,
        }
    }

    /// Whether values pass between the two: all numbers do, within range.
    pub fn is_like(self, other: Self) -> bool {
        self == other || (self.is_number() && other.is_number())
    }

    pub fn zero(self) -> Value {
        match self {
            Self::Bool => Value::Bool(false),
            Self::String => Value::text(""),
            _ => Value::Number(0.0),
        }
    }

    fn limits(self) -> (f64, f64) {
        match self {
            Self::I16 => (i16::MIN.into(), i16::MAX.into()),
            Self::U16 => (0.0, u16::MAX.into()),
            Self::I32 => (i32::MIN.into(), i32::MAX.into()),
            Self::U32 => (0.0, u32::MAX.into()),
            _ => (f64::MIN, f64::MAX),
        }
    }

    /// The nearest number of this type, if it has one that near.
    #[inline]
    pub fn nearest(self, number: f64) -> Option<f64> {
        let nearest = match self {
            Self::F32 => decimal(number as f32),
            Self::F64 => number,
            // Adding 0 turns -0 into 0.
            _ => number.round() + 0.0,
        };
        let (low, high) = self.limits();
        (low..=high).contains(&nearest).then_some(nearest)
    }

    /// The integer of this type that has these low bits.
    pub fn with_bits(self, bits: i64) -> f64 {
        match self {
            Self::I16 => f64::from(bits as i16),
            Self::U16 => f64::from(bits as u16),
            Self::I32 => f64::from(bits as i32),
            _ => f64::from(bits as u32),
        }
    }

    /// `value` as this type holds it. A number is rounded to the nearest, but never wrapped or clamped.
    pub fn convert(self, value: &Value) -> Result<Value, String> {
        match (self, value) {
            (Self::Bool, Value::Bool(_)) => Ok(value.clone()),
            (Self::String, Value::Text(text)) if text.len() <= LONGEST_STRING => Ok(value.clone()),
            (Self::String, Value::Text(_)) => Err(format!("a string holds at most {LONGEST_STRING} bytes")),
            (_, &Value::Number(number)) if self.is_number() => match self.nearest(number) {
                Some(nearest) => Ok(Value::Number(nearest)),
                None if !number.is_finite() => Err(format!("{number} is not a finite number")),
                None if self.bits().is_none() => Err(format!("{number:e} is too large for an {self}")),
                None => Err(format!(
                    "{value} is outside the range of {self}, {} to {}",
                    self.limits().0,
                    self.limits().1
                )),
            },
            (Self::Bool, _) => Err(format!("expected true or false, found {value}")),
            (Self::String, _) => Err(format!("expected a string, found {value}")),
            _ => Err(format!("expected a number, found {value}")),
        }
    }

    /// Like [`convert`](Self::convert), for a value that a person gave: a fraction is no integer.
    pub fn accept(self, value: &Value) -> Result<Value, String> {
        match value {
            Value::Number(number) if self.bits().is_some() && number.is_finite() && number.fract() != 0.0 => {
                Err(format!("expected a whole number, found {number}"))
            }
            _ => self.convert(value),
        }
    }
}

/// An `f32` calculates as the decimal that it shows: 70.1, not 70.0999984741211. A whole number stays exact.
fn decimal(single: f32) -> f64 {
    if single.fract() == 0.0 || !single.is_finite() {
        return single.into();
    }
    let shown = ryu::Buffer::new().format_finite(single).parse::<f64>().ok();
    // Rounding twice could lead to a neighbour.
    shown.filter(|&shown| shown as f32 == single).unwrap_or(single.into())
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// An `f64` holds every number of every type exactly; the tag's [`Kind`] says which it may be.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Bool(bool),
    Number(f64),
    Text(Arc<String>),
}

impl Value {
    pub fn text(text: impl Into<String>) -> Self {
        Self::Text(Arc::new(text.into()))
    }

    /// A boolean counts as 0 or 1, and a string as 0.
    #[inline]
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

    pub fn bit(&self, bit: u8) -> Self {
        Self::Bool(self.number() as i64 >> bit & 1 == 1)
    }

    /// `None` for null, a list or an object.
    pub fn from_json(json: &serde_json::Value) -> Option<Self> {
        match json {
            serde_json::Value::Bool(on) => Some(Self::Bool(*on)),
            serde_json::Value::String(text) => Some(Self::text(text)),
            _ => json.as_f64().map(Self::Number),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Bool(on) => on.fmt(f),
            Self::Number(number) if number.abs() >= 1e16 => write!(f, "{number:e}"),
            // What an f32 holds reads best with the digits of an f32: 0.1, not 0.10000000149.
            Self::Number(number) if number.fract() != 0.0 && f64::from(number as f32) == number => {
                (number as f32).fmt(f)
            }
            Self::Number(number) => number.fmt(f),
            Self::Text(ref text) => f.write_str(&crate::words::quoted(text)),
        }
    }
}

/// A value that serializes with the digits of its type.
#[derive(Clone, Debug)]
pub struct Shown(pub Kind, pub Value);

impl Serialize for Shown {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (self.0, &self.1) {
            (_, Value::Bool(on)) => serializer.serialize_bool(*on),
            (_, Value::Text(text)) => serializer.serialize_str(text),
            (Kind::F32, Value::Number(number)) => serializer.serialize_f32(*number as f32),
            (Kind::F64, Value::Number(number)) => serializer.serialize_f64(*number),
            (_, Value::Number(number)) => serializer.serialize_i64(*number as i64),
        }
    }
}

/// The numbers that may be written to a tag.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub min: f64,
    pub max: f64,
}

impl Bounds {
    pub const NONE: Self = Self { min: f64::NEG_INFINITY, max: f64::INFINITY };

    pub fn new(min: impl Into<f64>, max: impl Into<f64>) -> Self {
        Self { min: min.into(), max: max.into() }
    }

    /// `value` must already be of `kind`.
    pub fn check(self, kind: Kind, value: &Value) -> Result<(), String> {
        // An f32 that holds 0.1 must pass `max: 0.1`.
        let held = |bound: f64| if kind == Kind::F32 { decimal(bound as f32) } else { bound };
        match *value {
            Value::Number(number) if number < held(self.min) => {
                Err(format!("{value} is below the minimum of {}", self.min))
            }
            Value::Number(number) if number > held(self.max) => {
                Err(format!("{value} is above the maximum of {}", self.max))
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_rounded_but_never_wrapped_or_clamped() {
        let convert =
            |kind: Kind, number: f64| kind.convert(&Value::Number(number)).map(|value| value.number());
        assert_eq!(convert(Kind::U16, 65535.4), Ok(65535.0));
        assert_eq!(
            convert(Kind::U16, 65535.5),
            Err("65535.5 is outside the range of u16, 0 to 65535".into())
        );
        assert_eq!(convert(Kind::I16, -1.5), Ok(-2.0));
        assert!(convert(Kind::U32, -1.0).is_err() && convert(Kind::F32, 1e39).is_err());
        assert!(convert(Kind::F64, f64::NAN).is_err() && convert(Kind::Bool, 1.0).is_err());
        assert_eq!(Kind::I16.accept(&Value::Number(1.5)), Err("expected a whole number, found 1.5".into()));
    }

    #[test]
    fn an_f32_is_the_decimal_that_it_shows() {
        for tenths in -20_000..20_000 {
            let written = f64::from(tenths) / 10.0;
            assert_eq!(Kind::F32.nearest(f64::from(written as f32)), Some(written));
        }
        assert_eq!(Kind::F32.nearest(2_147_483_648.0), Some(2_147_483_648.0));
    }

    #[test]
    fn an_f32_keeps_its_short_digits_and_passes_its_own_bound() {
        let tenth = Kind::F32.convert(&Value::Number(0.1)).unwrap();
        assert_eq!(Bounds::new(0.0, 0.1).check(Kind::F32, &tenth), Ok(()));
        assert_eq!(serde_json::to_string(&Shown(Kind::F32, tenth)).unwrap(), "0.1");
    }
}
