//! The tags of a rack. A point has the index of its channel. A soft rack has `powered` after them, and then its faults.

use br2003::{Channel, Direction, Fault, Format};
use model::{Access, Bounds, Kind, Scale, Tag, Value};

use super::{End, RackSetup};
use crate::driver::{Duty, Point, View};

pub(super) fn of(&RackSetup { ref rack, end }: &RackSetup) -> Vec<Point> {
    let access = |channel: &Channel| match (end, channel.direction, value(channel, 0)) {
        (End::Master | End::Shadow, Direction::Output, safe) => Access::Output { safe },
        (End::Twin | End::Soft { .. } | End::Loose, Direction::Input, initial) => Access::input(initial),
        (End::Loose, Direction::Output, initial) => Access::Input { initial, is_command: true },
        _ => Access::Read,
    };
    let mut points: Vec<Point> =
        rack.channels().iter().map(|channel| point(channel, access(channel))).collect();
    for (point, channel) in points.iter_mut().zip(rack.channels()) {
        if (end, channel.direction, point.duty) == (End::Listener, Direction::Output, Duty::Plain) {
            point.duty = Duty::Overheard;
        }
    }
    if matches!(end, End::Twin | End::Soft { .. }) {
        points.push(Point::switch("powered"));
        points.extend(
            Fault::all(rack)
                .iter()
                .map(|(name, _)| Point::new(name, Kind::Bool, Access::input(Value::Bool(false)))),
        );
    }
    points
}

pub(super) fn kind(channel: &Channel) -> Kind {
    match channel.format {
        Format::Bit(_) => Kind::Bool,
        Format::I16 => Kind::I16,
        Format::U16 => Kind::U16,
        Format::I32 => Kind::I32,
    }
}

/// Whether its tag is in engineering units, with the counts beside it as `.raw`.
pub(super) fn is_scaled(channel: &Channel) -> bool {
    channel.signal.is_some_and(|signal| !signal.unit.is_empty())
}

fn point(channel: &Channel, access: Access) -> Point {
    let (name, duty) = (channel.to_string(), channel.not_driven().map_or(Duty::Plain, Duty::NotDriven));
    let Some(signal) = channel.signal.filter(|_| is_scaled(channel)) else {
        return Point { duty, ..Point::new(&name, kind(channel), access) };
    };
    let scale =
        Scale { from: [0.0, signal.counts_per_unit], to: [0.0, 1.0], decimals: Some(signal.decimals) };
    let (low, high) = (f64::from(*signal.range.start()), f64::from(*signal.range.end()));
    let mut raw = Tag::new(&format!("{name}.raw"), kind(channel));
    // A twin's input takes any counts, so that a fault value can be simulated.
    if channel.direction == Direction::Output {
        raw.bounds = Bounds::new(low, high);
    }
    let bounds = Bounds::new(scale.forward(low.max(-f64::from(i16::MAX))), scale.forward(high));
    let scaled = Tag { unit: Some(signal.unit.into()), bounds, ..Tag::new(&name, Kind::F32) };
    Point { tag: raw, access, view: Some((scaled, View::Scaled(scale))), duty, place: None }
}

pub(super) fn value(channel: &Channel, counts: i32) -> Value {
    if kind(channel) == Kind::Bool { Value::Bool(counts != 0) } else { Value::Number(counts.into()) }
}
