//! The in-process wire: a master's memory, with twins on its ring.

use std::collections::HashMap;
use std::task::Context;
use std::time::{Duration, Instant};

use interbus::qpr::Signal;
use interbus::{Area, Exchange, Health, Layout, Place};
use model::{Arrival, DeviceEvent, Quality, Value};
use serde_json::Value as Json;

use super::Module;
use super::points::{self, Field};
use super::soft::SoftQpr;
use crate::driver::{DeviceId, Report};

const HEALTH: Place = Place { area: Area::Input, word: 1 << 20 };
pub(super) const LAYOUT: Layout = Layout {
    inputs: Place { area: Area::Input, word: 0 },
    outputs: Place { area: Area::Holding, word: 0 },
    status: None,
    health: Some(Health { at: HEALTH, is_inverted: false }),
    heartbeat: None,
    period: Duration::from_millis(20),
};

/// A module of plain words.
struct Node {
    fields: Vec<Field>,
    is_powered: bool,
    inputs: Vec<u16>,
    outputs: Vec<u16>,
    reported: Option<Vec<u16>>,
}

enum Model {
    Qpr(Box<SoftQpr>),
    Node(Node),
}

pub(super) struct Twin {
    pub id: DeviceId,
    pub module: Module,
    model: Model,
}

impl Twin {
    pub fn new(id: DeviceId, module: &Module, memory: Option<&Json>, now: Instant) -> Self {
        let model = match &module.qpr {
            Some(setup) => Model::Qpr(Box::new(SoftQpr::new(id, setup, true, memory, now))),
            None => {
                let (inputs, outputs) =
                    (vec![0; module.station.inputs.len()], vec![0; module.station.outputs.len()]);
                Model::Node(Node {
                    fields: points::fields(module),
                    is_powered: true,
                    inputs,
                    outputs,
                    reported: None,
                })
            }
        };
        Self { id, module: module.clone(), model }
    }

    pub fn qpr(&self) -> Option<&SoftQpr> {
        if let Model::Qpr(soft) = &self.model { Some(soft) } else { None }
    }

    pub fn qpr_mut(&mut self) -> Option<&mut SoftQpr> {
        if let Model::Qpr(soft) = &mut self.model { Some(soft) } else { None }
    }

    pub fn set(&mut self, point: usize, value: &Value, quality: &Quality, arrival: Arrival, now: Instant) {
        match &mut self.model {
            Model::Qpr(soft) => soft.set(point, value, quality, arrival, now),
            Model::Node(node) => match node.fields.get(point) {
                Some(field) => {
                    node.inputs[field.word] = node.inputs[field.word] & !field.mask | field.bits(value)
                }
                None => node.is_powered = value.is_on(),
            },
        }
    }

    pub fn poll(&mut self, cx: &mut Context<'_>, now: Instant, reports: &mut Vec<Report>) {
        let node = match &mut self.model {
            Model::Qpr(soft) => return soft.poll(cx, now, reports),
            Model::Node(node) => node,
        };
        if node.reported.as_ref() != Some(&node.outputs) {
            let events =
                node.fields.iter().enumerate().filter(|(_, field)| field.is_output).map(|(point, field)| {
                    DeviceEvent::Value {
                        point,
                        value: Some(field.value(node.outputs[field.word])),
                        quality: Quality::Good,
                    }
                });
            let online = node.reported.replace(node.outputs.clone()).is_none().then_some(DeviceEvent::Online);
            reports.extend(events.chain(online).map(|event| Report::Device(self.id, event)));
        }
    }

    /// One pass of the ring. `None` if the module does not take part.
    fn shift(&mut self, outputs: Vec<u16>, now: Instant) -> Option<Vec<u16>> {
        match &mut self.model {
            Model::Node(node) => {
                node.outputs =
                    outputs.into_iter().map(|word| if node.is_powered { word } else { 0 }).collect();
                node.is_powered.then(|| node.inputs.clone())
            }
            Model::Qpr(soft) => {
                let qpr = &mut soft.qpr;
                for number in 1..=16 {
                    qpr.set(Signal::FromBm(number), outputs[0] >> (number - 1) & 1, now);
                }
                qpr.set(Signal::Target, outputs[1], now);
                let bits = (1..=16).map(|number| qpr.get(Signal::ToBm(number)) << (number - 1)).sum();
                (soft.is_powered && qpr.get(Signal::BusActive) == 1)
                    .then(|| vec![bits, qpr.get(Signal::Actual)])
            }
        }
    }
}

/// Carries an exchange out as a master with these twins on its ring would.
pub(super) fn exchange(twins: &mut [Twin], exchange: Exchange, now: Instant) -> Vec<Vec<u16>> {
    let spread = |(at, words): (Place, Vec<u16>)| (0..).map(move |index| at.plus(index)).zip(words);
    let mut memory: HashMap<Place, u16> = exchange.writes.into_iter().flat_map(spread).collect();
    let read = |memory: &HashMap<Place, u16>, at: Place, len: usize| -> Vec<u16> {
        (0..len as u32).map(|index| memory.get(&at.plus(index)).copied().unwrap_or(0)).collect()
    };
    for twin in twins {
        let station = twin.module.station.clone();
        let outputs = station.convert(&read(
            &memory,
            LAYOUT.outputs.plus(station.outputs.start),
            station.outputs.len(),
        ));
        if let Some(inputs) = twin.shift(outputs, now) {
            memory.extend(spread((LAYOUT.inputs.plus(station.inputs.start), station.convert(&inputs))));
            *memory.entry(HEALTH.plus(u32::from(station.health_bit) / 16)).or_default() |=
                1 << (station.health_bit % 16);
        }
    }
    exchange.reads.into_iter().map(|(at, len)| read(&memory, at, len as usize)).collect()
}
