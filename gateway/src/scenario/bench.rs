//! A plant under test, with its clock and the clients that write in the background.

use std::collections::BTreeMap;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use engine::Disk;
use model::{Now, Refusal, Role, Timestamp};

use super::modbus::Request;
use crate::ports::recorded::Recorded;
use crate::profile::Loaded;
use crate::runtime::{Handle, ShadowView, VirtualPlant};

/// Far longer than a twin takes, and than the engine leaves any request unanswered.
const PATIENCE: Duration = Duration::from_secs(120);

/// A Modbus client that repeats its requests, as a PLC does.
struct Cycle {
    requests: Vec<Request>,
    period: Duration,
    next: Instant,
    under_way: Option<Pin<Box<dyn Future<Output = ()>>>>,
}

pub struct Bench {
    plant: VirtualPlant,
    /// When the scenario began, on both clocks.
    start: Now,
    instant: Instant,
    /// By unit.
    cycles: BTreeMap<u8, Cycle>,
    /// When the recordings end, until they have; and what had been found by then.
    recordings_end: Option<Instant>,
    findings: Option<Result<ShadowView, Refusal>>,
}

impl Bench {
    pub fn start(loaded: Loaded, wall: Timestamp) -> Result<Self, String> {
        let start = Now { instant: Instant::now(), wall };
        let plant = VirtualPlant::new(Box::<Recorded>::default(), None, Disk::Absent, start);
        let mut bench = Self {
            plant,
            start,
            instant: start.instant,
            cycles: BTreeMap::new(),
            recordings_end: None,
            findings: None,
        };
        let handle = bench.handle();
        bench.ask(handle.swap_plan(loaded.plan, loaded.setups))?.map_err(|refusal| refusal.message)?;
        Ok(bench)
    }

    /// The scenario's time begins once they are.
    pub fn await_devices(&mut self) -> Result<(), String> {
        let live = self.handle().live();
        let is_online = |device: &model::DevicePlan| {
            device.role == Role::Twin
                || live.store.read(|samples| {
                    samples[device.online.index()].usable().is_some_and(|online| online.is_on())
                })
        };
        if !self.run_until(self.instant + PATIENCE, || live.plan.devices.iter().all(is_online)) {
            let handle = self.handle();
            let devices = self.ask(handle.status())?.map_err(|refusal| refusal.message)?.devices;
            let absent = devices.iter().filter_map(|device| {
                Some(format!("{} does not come online: {}", device.name, device.reason.as_ref()?))
            });
            return Err(absent.collect::<Vec<_>>().join("; "));
        }
        self.start = self.now();
        Ok(())
    }

    pub fn end_comparison_after(&mut self, time: Duration) {
        self.recordings_end = Some(self.start.instant + time);
    }

    /// Plays what is left of the recordings.
    pub fn finish_comparison(mut self) -> Result<ShadowView, String> {
        self.run_until(self.recordings_end.unwrap_or(self.instant), || false);
        self.findings
            .take()
            .unwrap_or_else(|| self.plant.shadow(self.now()))
            .map_err(|refusal| refusal.message)
    }

    pub fn handle(&self) -> Handle {
        self.plant.handle().clone()
    }

    pub fn instant(&self) -> Instant {
        self.instant
    }

    pub fn elapsed(&self) -> Duration {
        self.instant - self.start.instant
    }

    fn now(&self) -> Now {
        Now { instant: self.instant, wall: self.start.wall.plus(self.elapsed()) }
    }

    /// Lets time pass until a client's request is answered.
    pub fn ask<T>(&mut self, request: impl Future<Output = T>) -> Result<T, String> {
        let (mut request, mut answer) = (pin!(request), None);
        self.run_until(self.instant + PATIENCE, || {
            if let Poll::Ready(ready) = request.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                answer = Some(ready);
            }
            answer.is_some()
        });
        answer.ok_or_else(|| "the plant does not answer".to_owned())
    }

    /// Asks `is_done` now and after each step of the plant. False if the `end` has come first.
    pub fn run_until(&mut self, end: Instant, mut is_done: impl FnMut() -> bool) -> bool {
        while !is_done() {
            self.run_cycles();
            if !self.plant.take_requests(self.now()) {
                if self.instant >= end {
                    return false;
                }
                let cycles =
                    self.cycles.values().filter(|cycle| cycle.under_way.is_none()).map(|cycle| cycle.next);
                self.instant = cycles
                    .chain(self.plant.deadline())
                    .chain(self.recordings_end)
                    .fold(end, Instant::min)
                    .max(self.instant);
            }
            self.plant.step(self.now());
            if self.recordings_end.take_if(|end| self.instant >= *end).is_some() {
                self.findings = Some(self.plant.shadow(self.now()));
            }
        }
        true
    }

    /// Brings totals and filters up to date, and from now on does so at most this often.
    pub fn set_stride(&mut self, stride: Duration) {
        self.plant.set_stride(stride, self.now());
        self.plant.step(self.now());
    }

    /// In place of what this unit's client has repeated so far.
    pub fn repeat(&mut self, unit: u8, requests: Vec<Request>, period: Duration) {
        self.cycles.insert(unit, Cycle { requests, period, next: self.instant + period, under_way: None });
    }

    pub fn silence(&mut self, unit: u8) {
        self.cycles.remove(&unit);
    }

    fn run_cycles(&mut self) {
        for cycle in self.cycles.values_mut() {
            if cycle.under_way.is_none() && self.instant >= cycle.next {
                let (plant, requests) = (self.plant.handle().clone(), cycle.requests.clone());
                cycle.next = self.instant + cycle.period;
                // A PLC goes on whatever the answer is.
                cycle.under_way = Some(Box::pin(async move {
                    for request in requests {
                        let _ = request.send(plant.clone()).await;
                    }
                }));
            }
            cycle.under_way.take_if(|requests| {
                requests.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready()
            });
        }
    }
}
