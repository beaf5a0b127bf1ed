//! The ABB 88 QT02 bus coupler, as a soft device between tags.

mod commands;
mod handover;
mod modules;
mod points;
mod profile;
mod soft;
#[cfg(test)]
mod soft_tests;
#[cfg(test)]
mod tests;
mod tools;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use reader::{Keys, Table};

use crate::driver::{Bench, Bus, BusSetup, Device, DeviceEntry, Family, Segment, Setup};
use crate::ports::Ports;

pub struct Qt02;

#[derive(Debug, PartialEq)]
struct NoBus;

#[derive(Debug, PartialEq)]
struct CouplerSetup {
    station: qt02::Station,
    /// Of the inputs for which the profile tells it, by their first register.
    specifications: BTreeMap<u8, &'static qt02::Specification>,
}

impl Family for Qt02 {
    fn protocols(&self) -> &'static [&'static str] {
        &[]
    }

    fn types(&self) -> Vec<&'static str> {
        vec!["88QT02"]
    }

    fn bus_keys(&self) -> &'static [Table<'static>] {
        &[]
    }

    fn device_keys(&self, _: &str) -> &'static [Table<'static>] {
        &[profile::COUPLER]
    }

    fn plan(&self, _: Option<&Keys<'_>>, entries: &[DeviceEntry<'_>], _: model::Mode) -> Segment {
        let device = |setup: CouplerSetup| Device {
            points: points::of(&setup).into_iter().map(|(_, point)| point).collect(),
            setup: Arc::new(setup),
            address: String::new(),
        };
        Segment {
            bus: Some(Arc::new(NoBus)),
            devices: entries.iter().map(|entry| Some((device(profile::read(&entry.keys)?), None))).collect(),
        }
    }
}

impl BusSetup for NoBus {
    fn start(&self, _: &dyn Ports, _: Instant) -> Box<dyn Bus> {
        Box::new(soft::Slot::default())
    }

    fn bench(&self, device: &Arc<dyn Setup>, _: Instant) -> Option<Bench> {
        Some(Bench {
            bus: Box::new(soft::Slot::default()),
            setup: device.clone(),
            is_output: |name| match name.split_once('.') {
                Some((_, part)) => {
                    part.starts_with("limit") || (name.starts_with("bo") && part.starts_with('b'))
                }
                None => name.starts_with("ao"),
            },
            patience: Duration::ZERO,
        })
    }

    fn transport(&self) -> String {
        "none".to_owned()
    }
}
