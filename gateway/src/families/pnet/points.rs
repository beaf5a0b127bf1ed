//! The tags of a node. A point has the index of its variable.

use model::{Access, Bounds, Kind, Value};
use pnet::pd3120::{self, Field, Function, Settings, channel_of, channel_point, swno};
use pnet::{Datum, Model, NodeSpec, Role, Type, Variable};

use super::{End, SoftSetup};
use crate::driver::{Duty, Point};

/// A twin has `powered` after its variables.
pub(super) fn of(end: &End, listens: bool) -> Vec<Point> {
    let mut points = plain(end, listens);
    match end {
        End::Real(NodeSpec { model: Model::Pd3120(settings), .. }) => mark_triggers(&mut points, settings),
        End::Real(spec) => {
            for (point, Variable { swno, offset, kind, .. }) in points.iter_mut().zip(spec.variables()) {
                point.place = Some(format!("{kind:?} at {swno}+{offset}"));
            }
        }
        End::Soft(setup) => mark_triggers(&mut points, &setup.settings),
        _ => {}
    }
    points
}

/// Only a one-shot acts on the edge of its Control flag: a duty cycle and a timer output run while that is set (3).
/// A channel that the profile does not list may be one. Loading a channel's timer starts a pulse too.
fn mark_triggers(points: &mut [Point], settings: &Settings) {
    for channel in 1..=pd3120::CHANNELS {
        let point = &mut points[channel_point(channel, Field::Control)];
        let may_be = settings.channels.get(&channel).is_none_or(|found| found.function == Function::OneShot);
        if may_be && matches!(point.access, Access::Output { .. }) {
            point.duty = Duty::ActsOnEdge;
        }
        let timer = &mut points[channel_point(channel, Field::Timer)];
        if timer.access == Access::Setting {
            timer.duty = Duty::ActsOnEdge;
        }
    }
}

fn plain(end: &End, listens: bool) -> Vec<Point> {
    let point = |variable: &Variable, access: Option<Access>| {
        let kind = kind(variable.kind);
        let by_role = match variable.role {
            Role::Read => Access::Read,
            Role::Output => Access::Output { safe: kind.zero() },
            Role::Setting => Access::Setting,
        };
        let mut point = Point::new(&variable.name, kind, access.unwrap_or(by_role));
        point.tag.unit = variable.unit.as_deref().map(Into::into);
        point.tag.bounds = if variable.kind == Type::Byte { Bounds::new(0, u8::MAX) } else { Bounds::NONE };
        point
    };
    let input = |variable: &Variable| Some(Access::input(kind(variable.kind).zero()));
    match end {
        End::Real(spec) if listens => {
            let duty =
                |variable: &Variable| if variable.role == Role::Read { Duty::Plain } else { Duty::Overheard };
            spec.variables()
                .iter()
                .map(|variable| Point { duty: duty(variable), ..point(variable, Some(Access::Read)) })
                .collect()
        }
        End::Real(spec) => spec.variables().iter().map(|variable| point(variable, None)).collect(),
        End::Plain(spec) => {
            let access = |variable: &Variable| match variable.role {
                Role::Read => input(variable),
                Role::Output => Some(Access::Read),
                Role::Setting => None,
            };
            spec.variables()
                .iter()
                .map(|variable| point(variable, access(variable)))
                .chain([Point::switch("powered")])
                .collect()
        }
        End::Soft(setup) => {
            let access = |index: usize, variable: &Variable| match variable.role {
                _ if is_terminal(index) => input(variable),
                Role::Output if setup.node.is_some() => Some(Access::Read),
                _ => None,
            };
            let variables = soft_variables(setup);
            let points = variables
                .iter()
                .enumerate()
                .map(|(index, variable)| point(variable, access(index, variable)));
            points.chain(setup.is_twin.then(|| Point::switch("powered"))).collect()
        }
    }
}

/// Whether a soft module takes this point from outside.
pub(super) fn is_terminal(point: usize) -> bool {
    matches!(channel_of(point), Some((_, Field::In | Field::Current)))
}

/// With no bus, WriteEnable comes from a tag too.
pub(super) fn soft_variables(setup: &SoftSetup) -> Vec<Variable> {
    let enable = || Variable {
        name: "write_enable".to_owned(),
        swno: swno::WRITE_ENABLE,
        offset: 0,
        kind: Type::Boolean,
        role: Role::Setting,
        unit: None,
        is_fast: false,
    };
    pd3120::variables().into_iter().chain(setup.node.is_none().then(enable)).collect()
}

pub(super) fn kind(kind: Type) -> Kind {
    match kind {
        Type::Boolean | Type::Bit(_) | Type::Channel(_) => Kind::Bool,
        Type::Byte | Type::Word => Kind::U16,
        Type::Integer => Kind::I16,
        Type::LongInteger => Kind::I32,
        Type::Bit32 => Kind::U32,
        Type::Real => Kind::F32,
        Type::LongReal => Kind::F64,
        Type::String(_) => Kind::String,
    }
}

pub(super) fn value(datum: Datum) -> Value {
    match datum {
        Datum::Bool(on) => Value::Bool(on),
        Datum::Number(number) => Value::Number(number),
        Datum::Text(text) => Value::text(text),
    }
}

/// As its tag shows it, so that a Real is a decimal.
pub(super) fn shown(variable: &Variable, datum: Datum) -> Value {
    let value = value(datum);
    kind(variable.kind).convert(&value).unwrap_or(value)
}

pub(super) fn datum(value: &Value) -> Datum {
    match value {
        Value::Bool(on) => Datum::Bool(*on),
        Value::Number(number) => Datum::Number(*number),
        Value::Text(text) => Datum::Text(text.to_string()),
    }
}
