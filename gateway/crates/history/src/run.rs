//! Points of one tag, one after the other. It is quick to write and takes any value, and runs can be joined end to end.

use std::sync::Arc;

use model::Value;

use crate::bytes::{
    from_decimal, put_block, put_number, put_signed, take_number, take_signed, take_text, to_decimal,
};
use crate::point::{Mark, Point};

/// The low bits of a point's first byte give its kind of value.
const NULL: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const FLOAT: u8 = 3;
const TEXT: u8 = 4;
/// Plus its number of decimal places.
const DECIMAL: u8 = 8;
const KIND: u8 = 0x0F;
const MOST_PLACES: u8 = 4;
/// Its tick is given whole, and not from the point before.
const BEGINS: u8 = 0x10;
const NEW_MARK: u8 = 0x20;
const SAME_MARK: u8 = 0x40;

pub fn encode<'a>(points: impl Iterator<Item = &'a Point>, bytes: &mut Vec<u8>) {
    let mut last: Option<&Point> = None;
    for point in points {
        let head = bytes.len();
        bytes.push(0);
        put_signed(bytes, point.tick - last.map_or(0, |last| last.tick));
        bytes[head] = put_value(bytes, point.value.as_ref()) | if last.is_none() { BEGINS } else { 0 };
        match &point.mark {
            None => {}
            Some(_) if last.is_some_and(|last| last.mark == point.mark) => bytes[head] |= SAME_MARK,
            Some(mark) => {
                bytes[head] |= NEW_MARK;
                put_mark(bytes, mark);
            }
        }
        last = Some(point);
    }
}

fn put_value(bytes: &mut Vec<u8>, value: Option<&Value>) -> u8 {
    match value {
        None => NULL,
        Some(Value::Bool(on)) => FALSE + u8::from(*on),
        Some(Value::Text(text)) => {
            put_block(bytes, text.as_bytes());
            TEXT
        }
        Some(&Value::Number(number)) => {
            match (0..=MOST_PLACES).find_map(|places| Some((places, to_decimal(number, places)?))) {
                Some((places, scaled)) => {
                    put_signed(bytes, scaled);
                    DECIMAL + places
                }
                None => {
                    bytes.extend(number.to_le_bytes());
                    FLOAT
                }
            }
        }
    }
}

fn put_mark(bytes: &mut Vec<u8>, mark: &Mark) {
    put_number(bytes, (mark.quality | u8::from(mark.is_forced) << 2).into());
    put_block(bytes, mark.reason.as_bytes());
    put_block(bytes, mark.held.as_bytes());
}

/// `None` if the bytes are no run.
pub fn decode(mut bytes: &[u8], points: &mut Vec<Point>) -> Option<()> {
    let (bytes, mut tick, mut mark) = (&mut bytes, 0i64, None);
    while let Some(&head) = bytes.split_off_first() {
        tick = if head & BEGINS == 0 { tick } else { 0 }.checked_add(take_signed(bytes)?)?;
        let value = match head & KIND {
            NULL => None,
            kind @ (FALSE | TRUE) => Some(Value::Bool(kind == TRUE)),
            FLOAT => Some(Value::Number(f64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))),
            TEXT => Some(Value::text(take_text(bytes)?)),
            kind => Some(Value::Number(from_decimal(take_signed(bytes)?, kind.checked_sub(DECIMAL)?))),
        };
        if head & SAME_MARK == 0 {
            mark = if head & NEW_MARK == 0 { None } else { Some(Arc::new(take_mark(bytes)?)) };
        }
        points.push(Point { tick, value, mark: mark.clone() });
    }
    Some(())
}

fn take_mark(bytes: &mut &[u8]) -> Option<Mark> {
    let flags = take_number(bytes)? as u8;
    Some(Mark {
        quality: (flags & 3).min(2),
        is_forced: flags & 4 != 0,
        reason: take_text(bytes)?,
        held: take_text(bytes)?,
    })
}
