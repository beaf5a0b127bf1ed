//! The running buses of a plan, and the devices that are attached to them.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::Context;
use std::time::{Duration, Instant};

use engine::Engine;
use model::{Access, EventCode, Mode, Order, Origin, Plan};
use serde_json::Value as Json;

use super::owed::Owed;
use crate::driver::{
    Bus, DeviceId, DeviceStatus, NextPoll, Parting, PortId, Remembered, Report, Setup, Setups,
};
use crate::events::Events;
use crate::ports::Ports;

pub(super) struct RunningBus {
    pub bus: Box<dyn Bus>,
    pub port: Option<PortId>,
    pub transport: String,
    /// Why it is not up.
    pub down: Option<String>,
    pub last_error: Option<String>,
    attention: Attention,
}

/// A real port can wake the plant without saying which one it is, so every bus is polled in each step. In a scenario
/// there is no port, and a bus that has nothing to do is left alone. That makes it twice as fast.
#[derive(Clone, Copy, PartialEq)]
enum Attention {
    Always,
    /// It has been polled or given an order, and not yet flushed to the end.
    Awake,
    /// With its deadline.
    Resting(Option<Instant>),
}

impl RunningBus {
    fn is_resting(&self) -> bool {
        matches!(self.attention, Attention::Resting(_))
    }

    fn wake(&mut self) -> &mut dyn Bus {
        if self.is_resting() {
            self.attention = Attention::Awake;
        }
        &mut *self.bus
    }
}

/// For each bus and each device of a new plan, its place in the old one if it runs on as it is.
pub(super) struct Kept {
    pub buses: Vec<Option<usize>>,
    pub devices: Vec<Option<usize>>,
}

impl Kept {
    pub fn between(old: &Plan, old_setups: &Setups, new: &Plan, setups: &Setups) -> Self {
        let mut kept = Self { buses: Vec::new(), devices: Vec::new() };
        for (bus, setup) in new.buses.iter().zip(&setups.buses) {
            let mut former = old.buses.iter().zip(&old_setups.buses);
            kept.buses
                .push(former.position(|(other, theirs)| other.name == bus.name && theirs.same_as(&**setup)));
        }
        let by_name: HashMap<&str, usize> =
            old.devices.iter().zip(0..).map(|(device, n)| (&*device.name, n)).collect();
        for (device, setup) in new.devices.iter().zip(&setups.devices) {
            kept.devices.push(by_name.get(&*device.name).copied().filter(|&former| {
                kept.buses[device.bus] == Some(old.devices[former].bus)
                    && old_setups.devices[former].same_as(&**setup)
            }));
        }
        kept
    }

    /// The devices of the old plan that do not run on.
    pub fn leaving(&self, old: &Plan) -> Vec<usize> {
        let mut is_kept = vec![false; old.devices.len()];
        for &device in self.devices.iter().flatten() {
            is_kept[device] = true;
        }
        (0..old.devices.len()).filter(|&device| !is_kept[device]).collect()
    }
}

pub(super) struct Buses {
    ports: Box<dyn Ports>,
    setups: Setups,
    /// In the order of the plan's buses.
    running: Vec<RunningBus>,
    /// In the order of the plan's devices: the bus that each is on, and its name there.
    devices: Vec<(usize, DeviceId)>,
    index_of: HashMap<DeviceId, usize>,
    last_id: u64,
    reports: Vec<Report>,
    owed: Owed,
    /// As the engine has been told them.
    confirmation_times: Vec<Duration>,
}

impl Buses {
    pub fn new(ports: Box<dyn Ports>) -> Self {
        Self {
            ports,
            setups: Setups::default(),
            running: Vec::new(),
            devices: Vec::new(),
            index_of: HashMap::new(),
            last_id: 0,
            reports: Vec::new(),
            owed: Owed::default(),
            confirmation_times: Vec::new(),
        }
    }

    pub fn running(&self) -> &[RunningBus] {
        &self.running
    }

    /// Returns what the devices on one bus have to report. What the bus says of itself goes to the log.
    pub fn poll(
        &mut self,
        bus: usize,
        cx: &mut Context<'_>,
        now: Instant,
        plan: &Plan,
        events: &Events,
    ) -> Vec<engine::Report> {
        let running = &mut self.running[bus];
        if matches!(running.attention, Attention::Resting(until) if until.is_none_or(|until| now < until)) {
            return Vec::new();
        }
        running.wake().poll(cx, now, &mut self.reports);
        let mut reports = Vec::with_capacity(self.reports.len());
        for report in self.reports.drain(..) {
            let (code, words) = match report {
                Report::Device(id, event) => {
                    match self.index_of.get(&id) {
                        Some(&device) => reports.push(engine::Report::Device(device, event)),
                        None => self.owed.hear(id, event),
                    }
                    continue;
                }
                Report::Boundary => {
                    reports.push(engine::Report::Boundary);
                    continue;
                }
                Report::Up => {
                    running.down = None;
                    self.owed.note_port();
                    (EventCode::BusUp, format!("up: {}", running.transport))
                }
                Report::Down(reason) => {
                    (EventCode::BusDown, format!("down: {}", running.down.insert(reason)))
                }
                Report::Trouble(words) => (EventCode::BusTrouble, running.last_error.insert(words).clone()),
            };
            if plan.buses[bus].protocol.is_some() {
                events.add(code.of(&plan.buses[bus].name, words));
            }
        }
        reports
    }

    /// Those of all buses, if one has changed since the last call.
    pub fn new_confirmation_times(&mut self) -> Option<Vec<Duration>> {
        let times = self.running.iter().map(|running| running.bus.confirmation_time());
        if times.clone().eq(self.confirmation_times.iter().copied()) {
            return None;
        }
        self.confirmation_times = times.collect();
        Some(self.confirmation_times.clone())
    }

    pub fn owed(&mut self) -> &mut Owed {
        &mut self.owed
    }

    /// Call it after the buses of the plan have been polled.
    pub fn poll_debts(&mut self, cx: &mut Context<'_>, now: Instant, events: &Events) {
        self.owed.poll(&mut self.running, &*self.ports, cx, now, events);
    }

    /// Keeps the [`Parting::debt`] of a device of the running plan. False on a bus that is only simulated.
    pub fn owe(&mut self, plan: &Plan, device: usize, debt: Arc<dyn Setup>, events: &Events) -> bool {
        let planned = &plan.devices[device];
        self.last_id += 1;
        self.owed.add(DeviceId(self.last_id), planned, &self.setups.buses[planned.bus], debt, events)
    }

    pub fn carry_out(&mut self, device: usize, order: Order, now: Instant) {
        if let Some(&(bus, id)) = self.devices.get(device) {
            self.running[bus].wake().carry_out(id, order, now);
        }
    }

    pub fn end_change(&mut self, device: usize) {
        if let Some(&(bus, id)) = self.devices.get(device) {
            self.running[bus].bus.end_change(id);
        }
    }

    /// Sends what is due.
    pub fn flush(&mut self, cx: &mut Context<'_>, now: Instant) -> NextPoll {
        let mut next = self.owed.flush(cx, now);
        for running in self.running.iter_mut().filter(|running| !running.is_resting()) {
            let own = running.bus.flush(cx, now);
            if (running.attention, own) == (Attention::Awake, NextPoll::WhenDue) {
                running.attention = Attention::Resting(running.bus.deadline(now));
            }
            next = next.max(own);
        }
        next
    }

    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        self.running
            .iter()
            .filter_map(|running| match running.attention {
                Attention::Resting(until) => until,
                _ => running.bus.deadline(now),
            })
            .chain(self.owed.deadline(now))
            .min()
    }

    /// `None` once the plant has stopped.
    pub fn device_status(&self, device: usize) -> Option<DeviceStatus> {
        let &(bus, id) = self.devices.get(device)?;
        Some(self.running[bus].bus.device_status(id))
    }

    pub fn parting(&self, device: usize) -> Parting {
        self.devices.get(device).map(|&(bus, id)| self.running[bus].bus.parting(id)).unwrap_or_default()
    }

    /// A bus or a device runs on if it has the same name and its setup compares equal.
    pub fn kept(&self, old: &Plan, new: &Plan, setups: &Setups) -> Kept {
        Kept::between(old, &self.setups, new, setups)
    }

    /// Goes over to the plan that `engine` has been restored with. `handovers` are by the names of their devices.
    pub fn swap(
        &mut self,
        engine: &Engine,
        setups: Setups,
        kept: &Kept,
        handovers: &HashMap<String, Json>,
        now: Instant,
    ) {
        self.owed.recall(&mut self.running);
        let mut leaving: Vec<Option<(usize, DeviceId)>> = self.devices.drain(..).map(Some).collect();
        let staying: Vec<Option<(usize, DeviceId)>> =
            kept.devices.iter().map(|former| leaving[(*former)?].take()).collect();
        for (bus, id) in leaving.into_iter().flatten() {
            self.running[bus].bus.detach(id);
        }
        let mut closing: Vec<Option<RunningBus>> = self.running.drain(..).map(Some).collect();
        let open: Vec<Option<RunningBus>> =
            kept.buses.iter().map(|former| closing[(*former)?].take()).collect();
        // Closed before the new ones open, as one of them may want the same port.
        drop(closing);
        for (open, setup) in open.into_iter().zip(&setups.buses) {
            self.running.push(open.unwrap_or_else(|| RunningBus {
                bus: setup.start(&*self.ports, now),
                port: setup.port(),
                transport: setup.transport(),
                down: Some("not opened yet".to_owned()),
                last_error: None,
                attention: if engine.plan().mode == Mode::Tested {
                    Attention::Awake
                } else {
                    Attention::Always
                },
            }));
        }
        for ((planned, setup), staying) in engine.plan().devices.iter().zip(&setups.devices).zip(staying) {
            if let Some((_, id)) = staying {
                self.devices.push((planned.bus, id));
                continue;
            }
            self.last_id += 1;
            let remembered = Remembered {
                memory: engine.memory(&planned.name),
                is_lost: engine.has_lost_memory(&planned.name),
                handover: handovers.get(&planned.name),
            };
            self.running[planned.bus].bus.attach(DeviceId(self.last_id), &**setup, remembered, now);
            self.devices.push((planned.bus, DeviceId(self.last_id)));
        }
        self.index_of = self.devices.iter().zip(0..).map(|(&(_, id), index)| (id, index)).collect();
        self.setups = setups;
        self.confirmation_times.clear();
        self.set_safe_values(engine.plan());
        self.owed.place(&mut self.running, &*self.ports, now);
    }

    fn set_safe_values(&mut self, plan: &Plan) {
        for (planned, &(bus, id)) in plan.devices.iter().zip(&self.devices) {
            for (point, &tag) in planned.points.iter().enumerate() {
                if let Origin::Point { access: Access::Output { safe }, .. } = &plan.rule(tag).origin {
                    self.running[bus].bus.set_safe(id, point, safe);
                }
            }
        }
    }

    /// Closes the buses of the plan. Each debt gets a fresh try.
    pub fn close(&mut self, now: Instant) {
        self.owed.recall(&mut self.running);
        self.devices.clear();
        self.running.clear();
        self.owed.begin_last_try(&*self.ports, now);
    }
}
