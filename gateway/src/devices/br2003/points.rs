//! The tags of a rack. A point has the index of its channel.

use br2003::{Channel, Direction, Rack};

use crate::devices::{Access, Point, View};
use crate::tags::{Bounds, Kind, Scale, Tag, Value};

pub(super) fn of_master(rack: &Rack) -> Vec<Point> {
    let access = |direction: Direction, safe: Value| match direction {
        Direction::Input => Access::Read,
        Direction::Output => Access::Output { safe },
    };
    rack.channels().iter().map(|channel| point(channel, access)).collect()
}

/// After the channels comes `powered`.
pub(super) fn of_twin(rack: &Rack) -> Vec<Point> {
    let access = |direction: Direction, initial: Value| match direction {
        Direction::Input => Access::input(initial),
        Direction::Output => Access::Read,
    };
    rack.channels().iter().map(|channel| point(channel, access)).chain([Point::switch("powered")]).collect()
}

fn point(channel: &Channel, access: fn(Direction, Value) -> Access) -> Point {
    let (name, access) = (channel.to_string(), access(channel.direction, value(channel, 0)));
    let Some(signal) = channel.signal else {
        return Point { tag: Tag::new(&name, Kind::Bool), access, view: None };
    };
    let scale =
        Scale { from: [0.0, signal.counts_per_unit], to: [0.0, 1.0], decimals: Some(signal.decimals) };
    let (low, high) = (f64::from(*signal.range.start()), f64::from(*signal.range.end()));
    let mut raw = Tag::new(&format!("{name}.raw"), Kind::I16);
    // A twin's input takes any counts, so that a fault value can be simulated.
    if channel.direction == Direction::Output {
        raw.bounds = Bounds::new(low, high);
    }
    let bounds = Bounds::new(scale.forward(low.max(-f64::from(i16::MAX))), scale.forward(high));
    let scaled = Tag { unit: Some(signal.unit.into()), bounds, ..Tag::new(&name, Kind::F32) };
    Point { tag: raw, access, view: Some((scaled, View::Scaled(scale))) }
}

pub(super) fn value(channel: &Channel, counts: i16) -> Value {
    if channel.signal.is_some() { Value::Number(counts.into()) } else { Value::Bool(counts != 0) }
}
