//! What answers on a line: a soft PD 3120, or the twin of any other node.

use std::time::Instant;

use model::{Arrival, DeviceEvent, Quality, Value};
use pnet::{Datum, Message, Model, NodeSpec, PlainNode, Role, Variable, Wire};

use super::points;
use super::soft::SoftPd;

pub(super) struct PlainTwin {
    node: PlainNode,
    variables: Vec<Variable>,
    is_powered: bool,
    /// Empty before the first report.
    shown: Vec<Option<Datum>>,
    events: Vec<DeviceEvent>,
}

pub(super) enum Slave {
    Module(Box<SoftPd>),
    Plain(Box<PlainTwin>),
}

impl Slave {
    pub fn plain(spec: &NodeSpec, wire: &Wire) -> Self {
        let number = if let Model::Other { device_number, .. } = spec.model { device_number } else { None };
        let variables = spec.variables();
        let node = PlainNode::new(wire.clone(), spec.address, number, &variables);
        Self::Plain(Box::new(PlainTwin {
            node,
            variables,
            is_powered: true,
            shown: Vec::new(),
            events: Vec::new(),
        }))
    }

    pub fn module(&self) -> Option<&SoftPd> {
        if let Self::Module(soft) = self { Some(soft) } else { None }
    }

    pub fn set(&mut self, point: usize, value: &Value, quality: &Quality, arrival: Arrival, now: Instant) {
        match self {
            Self::Module(soft) => soft.set(point, value, quality, arrival, now),
            Self::Plain(twin) => match twin.variables.get(point) {
                Some(variable) => {
                    twin.node.set(variable, &points::datum(value));
                    twin.events.extend((variable.role == Role::Setting).then_some(DeviceEvent::Sent(point)));
                }
                None => {
                    twin.is_powered = value.is_on();
                    let outputs = twin
                        .variables
                        .iter()
                        .filter(|variable| variable.role == Role::Output && !value.is_on());
                    for variable in outputs {
                        twin.node.set(variable, &Datum::Number(0.0));
                    }
                }
            },
        }
    }

    pub fn answer(&mut self, message: &Message) -> Option<Vec<u8>> {
        match self {
            Self::Module(soft) => soft.answer(message),
            Self::Plain(twin) => twin.is_powered.then(|| twin.node.answer(message))?,
        }
    }

    pub fn has_events(&self) -> bool {
        match self {
            Self::Module(soft) => soft.is_dirty,
            Self::Plain(twin) => !twin.events.is_empty(),
        }
    }

    pub fn poll(&mut self, now: Instant) -> Vec<DeviceEvent> {
        let twin = match self {
            Self::Module(soft) => return soft.poll(now),
            Self::Plain(twin) => twin,
        };
        let is_first = twin.shown.is_empty();
        twin.shown.resize(twin.variables.len(), None);
        for (point, variable) in
            twin.variables.iter().enumerate().filter(|(_, variable)| variable.role != Role::Read)
        {
            let datum = twin.node.get(variable);
            if std::mem::replace(&mut twin.shown[point], datum.clone()) != datum {
                twin.events.push(DeviceEvent::Value {
                    point,
                    value: datum.map(points::value),
                    quality: Quality::Good,
                });
            }
        }
        twin.events.drain(..).chain(is_first.then_some(DeviceEvent::Online)).collect()
    }
}
