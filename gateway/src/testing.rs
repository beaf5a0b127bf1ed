//! For unit tests: seeds, and a module family that does as it is told.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::Context;
use std::time::{Duration, Instant};

use model::{Access, DeviceEvent, Kind, Order, Quality, Value};
use proptest::test_runner::{Config, RngSeed};
use reader::{Keys, Table};

use crate::driver::{
    Bus, BusSetup, BusStatus, Device, DeviceEntry, DeviceId, DeviceStatus, Family, NextPoll, Point,
    Remembered, Report, Segment, Setup,
};
use crate::ports::Ports;

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// What the fake bus of this thread is to do, and has done.
#[derive(Default)]
pub struct Script {
    /// Reported at the next poll. Point 0 is the f32 `in`, 1 the output `out`, and 2 the setting `count`.
    pub events: Vec<DeviceEvent>,
    pub is_stalled: bool,
    /// From an order until it is sent, and what the bus says of that.
    pub delay: Duration,
    pub confirmation_time: Duration,
    pub sent: Vec<f64>,
}

thread_local! {
    pub static SCRIPT: RefCell<Script> = RefCell::default();
}

#[derive(Debug, PartialEq)]
pub struct Fake;

impl crate::driver::Tools for Fake {}

impl Family for Fake {
    fn protocols(&self) -> &'static [&'static str] {
        &["fake"]
    }

    fn types(&self) -> Vec<&'static str> {
        vec!["FAKE"]
    }

    fn bus_keys(&self) -> &'static [Table<'static>] {
        &[]
    }

    fn device_keys(&self, _: &str) -> &'static [Table<'static>] {
        &[]
    }

    fn plan(&self, _: Option<&Keys<'_>>, devices: &[DeviceEntry<'_>], _: model::Mode) -> Segment {
        let device = || {
            let points = [
                Point::read("in", Kind::F32),
                Point::output("out", Kind::U16),
                Point::new("count", Kind::U16, Access::Setting),
            ];
            Device { setup: Arc::new(Fake), points: points.into(), address: String::new() }
        };
        Segment {
            bus: Some(Arc::new(Fake)),
            devices: devices.iter().map(|_| Some((device(), None))).collect(),
        }
    }
}

impl BusSetup for Fake {
    fn start(&self, _: &dyn Ports, _: Instant) -> Box<dyn Bus> {
        Box::<FakeBus>::default()
    }

    fn transport(&self) -> String {
        "fake".to_owned()
    }
}

#[derive(Default)]
struct FakeBus {
    device: Option<DeviceId>,
    unsent: BTreeMap<usize, Value>,
    due: Option<Instant>,
}

impl Bus for FakeBus {
    fn attach(&mut self, device: DeviceId, _: &dyn Setup, _: Remembered<'_>, _: Instant) {
        self.device = Some(device);
    }

    fn detach(&mut self, _: DeviceId) {}

    fn carry_out(&mut self, _: DeviceId, order: Order, now: Instant) {
        self.due = self.due.or(Some(now + SCRIPT.with_borrow(|script| script.delay)));
        match order {
            Order::Set { point, value, .. } => drop(self.unsent.insert(point, value)),
            Order::Withdraw { point } => drop(self.unsent.remove(&point)),
            _ => {}
        }
    }

    fn confirmation_time(&self) -> Duration {
        SCRIPT.with_borrow(|script| script.confirmation_time)
    }

    fn poll(&mut self, _: &mut Context<'_>, _: Instant, reports: &mut Vec<Report>) {
        let events = SCRIPT.with_borrow_mut(|script| std::mem::take(&mut script.events));
        reports.extend(
            events
                .into_iter()
                .flat_map(|event| [Report::Device(self.device.unwrap(), event), Report::Boundary]),
        );
    }

    fn flush(&mut self, _: &mut Context<'_>, now: Instant) -> NextPoll {
        self.due.take_if(|due| now >= *due);
        if self.due.is_some() {
            return NextPoll::WhenDue;
        }
        SCRIPT.with_borrow_mut(|script| {
            while let Some((point, value)) = (!script.is_stalled).then(|| self.unsent.pop_first()).flatten() {
                script.sent.push(value.number());
                script.events.extend([
                    DeviceEvent::Sent(point),
                    DeviceEvent::Value { point, value: Some(value), quality: Quality::Good },
                ]);
            }
            NextPoll::at_once_if(!script.events.is_empty())
        })
    }

    fn deadline(&self, _: Instant) -> Option<Instant> {
        self.due
    }

    fn status(&self) -> BusStatus {
        BusStatus::default()
    }

    fn device_status(&self, _: DeviceId) -> DeviceStatus {
        DeviceStatus::default()
    }
}
