//! The part of Sparkplug B's protobuf schema that Ferrule uses (specification 3.0, 6.4).

use model::{Kind, Value};

pub(super) const INT32: u32 = 3;
pub(super) const INT64: u32 = 4;
pub(super) const BOOLEAN: u32 = 11;
pub(super) const STRING: u32 = 12;

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Payload {
    #[prost(uint64, optional, tag = "1")]
    pub timestamp: Option<u64>,
    #[prost(message, repeated, tag = "2")]
    pub metrics: Vec<Metric>,
    #[prost(uint64, optional, tag = "3")]
    pub seq: Option<u64>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Metric {
    #[prost(string, optional, tag = "1")]
    pub name: Option<String>,
    #[prost(uint64, optional, tag = "2")]
    pub alias: Option<u64>,
    #[prost(uint64, optional, tag = "3")]
    pub timestamp: Option<u64>,
    #[prost(uint32, optional, tag = "4")]
    pub datatype: Option<u32>,
    #[prost(bool, optional, tag = "5")]
    pub is_historical: Option<bool>,
    #[prost(bool, optional, tag = "7")]
    pub is_null: Option<bool>,
    #[prost(message, optional, tag = "9")]
    pub properties: Option<Properties>,
    #[prost(oneof = "Datum", tags = "10, 11, 12, 13, 14, 15")]
    pub value: Option<Datum>,
}

#[derive(Clone, PartialEq, prost::Oneof)]
pub(super) enum Datum {
    #[prost(uint32, tag = "10")]
    Int(u32),
    #[prost(uint64, tag = "11")]
    Long(u64),
    #[prost(float, tag = "12")]
    Float(f32),
    #[prost(double, tag = "13")]
    Double(f64),
    #[prost(bool, tag = "14")]
    Boolean(bool),
    #[prost(string, tag = "15")]
    Text(String),
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Properties {
    #[prost(string, repeated, tag = "1")]
    pub keys: Vec<String>,
    #[prost(message, repeated, tag = "2")]
    pub values: Vec<Property>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Property {
    #[prost(uint32, optional, tag = "1")]
    pub datatype: Option<u32>,
    #[prost(uint32, optional, tag = "3")]
    pub int: Option<u32>,
    #[prost(string, optional, tag = "8")]
    pub text: Option<String>,
}

pub(super) fn datatype(kind: Kind) -> u32 {
    match kind {
        Kind::I16 => 2,
        Kind::I32 => INT32,
        Kind::U16 => 6,
        Kind::U32 => 7,
        Kind::F32 => 9,
        Kind::F64 => 10,
        Kind::Bool => BOOLEAN,
        Kind::String => STRING,
    }
}

impl Datum {
    /// `None` for a value from before a reload changed the tag's type. A signed number is in two's complement
    /// of its own width, which readers of either convention take.
    pub fn of(kind: Kind, value: &Value) -> Option<Self> {
        Some(match (kind, kind.convert(value).ok()?) {
            (_, Value::Bool(is_on)) => Self::Boolean(is_on),
            (_, Value::Text(text)) => Self::Text(text.to_string()),
            (Kind::F32, Value::Number(number)) => Self::Float(number as f32),
            (Kind::F64, Value::Number(number)) => Self::Double(number),
            (Kind::I16, Value::Number(number)) => Self::Int((number as i16 as u16).into()),
            (_, Value::Number(number)) => Self::Int(number as i64 as u32),
        })
    }

    /// `datatype` says whether a whole number has a sign. One that is too large stays so, and is refused as any other.
    pub fn value(self, datatype: u32) -> Value {
        match (self, datatype) {
            (Self::Boolean(is_on), _) => Value::Bool(is_on),
            (Self::Text(text), _) => Value::text(text),
            (Self::Float(number), _) => Value::Number(number.into()),
            (Self::Double(number), _) => Value::Number(number),
            (Self::Int(bits @ ..=0xFF), 1) => Value::Number((bits as i8).into()),
            (Self::Int(bits @ ..=0xFFFF), 2) => Value::Number((bits as i16).into()),
            (Self::Int(bits), 1..=INT64) => Value::Number((bits as i32).into()),
            (Self::Int(number), _) => Value::Number(number.into()),
            (Self::Long(bits), 1..=INT64) => Value::Number(bits as i64 as f64),
            (Self::Long(number), _) => Value::Number(number as f64),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sign_is_read_in_either_width_and_nothing_is_wrapped() {
        for (datum, kind, number) in [
            (Datum::Int(0xFFFE), Kind::I16, -2.0),
            (Datum::Int(u32::MAX), Kind::I16, -1.0),
            (Datum::Int(0x10001), Kind::I16, 65537.0),
            (Datum::Int(u32::MAX), Kind::U32, 4294967295.0),
            (Datum::Long(1 << 32), Kind::U32, 4294967296.0),
        ] {
            assert_eq!(datum.value(datatype(kind)), Value::Number(number));
        }
    }
}
