//! Joins a CAN port to the real and the soft racks on it.

use std::task::Context;
use std::time::{Duration, Instant};

use br2003::{Advice, Dispatcher, Frame, Listener, Master, NodeNumber, Rack};
use model::{Call, DeviceEvent, Order, Quality, Value};

use super::real::{Debt, Real};
use super::soft::Soft;
use super::{End, LISTENING, RackSetup};
use crate::driver::{
    Backlog, Bus, BusStatus, Decoded, DeviceId, DeviceStatus, NextPoll, Parting, Remembered, Report, Setup,
    Traffic,
};
use crate::ports::can::{CanEvent, CanPort, Wire};

/// At most this many port events in one poll, so that a flooded bus starves no other.
const BATCH: usize = 256;

pub(super) struct CanBus {
    port: Box<dyn CanPort>,
    is_simulated: bool,
    listens: bool,
    /// As of the last poll.
    now: Instant,
    backlog: Backlog,
    /// The node that each debt is owed to. Its master is in `real`, under the debt's name if no device has that node.
    debts: Vec<(DeviceId, NodeNumber)>,
    /// Why the port is down, if it is.
    down: Option<String>,
    real: Vec<(DeviceId, Real)>,
    /// For each identifier, the places in `real` of those that it can matter to.
    readers: Vec<Vec<usize>>,
    dispatcher: Dispatcher,
    soft: Vec<(DeviceId, Soft)>,
    /// In a simulated run, they play the plant's own master for the racks that are listened to.
    plant: Vec<(DeviceId, Box<Master>)>,
    /// For the next poll to report.
    pending: Vec<Report>,
    has_more: bool,
    traffic: Traffic<Frame>,
    received: u64,
    sent: u64,
    errors: u64,
}

impl CanBus {
    /// Without a port, it runs on the in-process wire.
    pub fn new(port: Option<Box<dyn CanPort>>, listens: bool, now: Instant) -> Self {
        Self {
            is_simulated: port.is_none(),
            port: port.unwrap_or_else(|| Box::new(Wire::new())),
            listens,
            now,
            backlog: Backlog::default(),
            debts: Vec::new(),
            down: None,
            real: Vec::new(),
            readers: Vec::new(),
            dispatcher: Dispatcher::new(now),
            soft: Vec::new(),
            plant: Vec::new(),
            pending: Vec::new(),
            has_more: false,
            traffic: Traffic::default(),
            received: 0,
            sent: 0,
            errors: 0,
        }
    }

    fn masters(&mut self) -> impl Iterator<Item = &mut Master> {
        self.real
            .iter_mut()
            .filter_map(|(_, real)| real.master())
            .chain(self.plant.iter_mut().map(|(_, master)| &mut **master))
    }

    fn add(&mut self, id: DeviceId, mut real: Real, now: Instant) {
        match (real.master(), self.is_simulated) {
            (Some(master), false) => master.listen_first(now + LISTENING),
            (None, true) => self.plant.push((id, Box::new(Master::new(real.rack().clone(), now)))),
            _ => {}
        }
        if let Some(reason) = &self.down {
            real.disconnect(reason, now);
        }
        self.real.push((id, real));
        self.sort_readers();
    }

    /// Whether a rack on this bus has one of the identifiers of this one.
    fn clashes_with(&self, rack: &Rack) -> bool {
        let real = self.real.iter().map(|(_, real)| real.rack());
        let others = real.chain(self.soft.iter().map(|(_, soft)| soft.node.rack()));
        let own = rack.identifiers();
        others.flat_map(Rack::identifiers).any(|(_, id)| own.iter().any(|(_, own)| *own == id))
    }

    fn sort_readers(&mut self) {
        self.readers = vec![Vec::new(); 0x800];
        for (index, (_, real)) in self.real.iter().enumerate() {
            for id in real.identifiers() {
                self.readers[usize::from(id)].push(index);
            }
        }
    }

    fn on_event(&mut self, event: CanEvent, now: Instant, reports: &mut Vec<Report>) {
        match event {
            CanEvent::Received(frame) => {
                self.received += 1;
                if self.dispatcher.hear(now) {
                    for master in self.masters().filter(|master| !master.is_online()) {
                        master.listen_first(now + LISTENING);
                    }
                }
                self.traffic.push(frame, now);
                for (id, soft) in &mut self.soft {
                    soft.overhear(*id, &frame, now, reports);
                }
                self.deliver(&frame, true, now, reports);
            }
            CanEvent::Sent(frame) => {
                self.sent += 1;
                self.traffic.push(frame, now);
                for master in self.masters() {
                    master.transmitted(&frame, now);
                }
                if !self.soft.is_empty() {
                    self.deliver(&frame, false, now, reports);
                }
            }
            CanEvent::Up => {
                self.down = None;
                if !self.is_simulated {
                    for master in self.masters() {
                        master.listen_first(now + LISTENING);
                    }
                }
                reports.push(Report::Up);
            }
            CanEvent::Down(reason) => {
                self.errors += 1;
                for (_, real) in &mut self.real {
                    real.disconnect(&reason, now);
                }
                self.down = Some(reason.clone());
                reports.push(Report::Down(reason));
            }
            CanEvent::Trouble(words) => {
                self.errors += 1;
                reports.push(Report::Trouble(words));
            }
        }
    }

    fn deliver(&mut self, frame: &Frame, is_foreign: bool, now: Instant, reports: &mut Vec<Report>) {
        let arrived = self.backlog.arrival(now);
        for &index in self.readers.get(usize::from(frame.id())).into_iter().flatten() {
            let (id, real) = &mut self.real[index];
            if real.receive(frame, is_foreign, arrived, now) {
                real.report(*id, self.down.as_deref(), now, reports);
            }
        }
        for (_, master) in &mut self.plant {
            master.receive(frame, now);
        }
        for (id, soft) in &mut self.soft {
            if soft.node.receive(frame, now) {
                soft.report(*id, now, reports);
            }
        }
    }

    fn set(
        &mut self,
        device: DeviceId,
        point: usize,
        value: &Value,
        quality: &Quality,
        is_awaited: bool,
        now: Instant,
    ) {
        if let Some(master) = find(&mut self.real, device).and_then(Real::master) {
            if is_awaited {
                master.write(point, value.number() as i32, now);
            } else {
                master.set(point, value.number() as i32);
            }
            self.has_more |= is_awaited;
        } else if let Some(soft) = find(&mut self.soft, device) {
            soft.set(point, value, quality, now);
            self.has_more = true;
        }
    }

    fn command(&mut self, device: DeviceId, call: Call) {
        let result = match &self.down {
            Some(reason) => Some(Err(model::Failure::Offline(reason.clone()))),
            None => find(&mut self.real, device).and_then(|real| real.command(&call).transpose()),
        };
        self.pending.extend(result.map(|result| Report::Device(device, DeviceEvent::Done(call.id, result))));
        self.has_more = true;
    }
}

fn find<T>(devices: &mut [(DeviceId, T)], device: DeviceId) -> Option<&mut T> {
    devices.iter_mut().find(|(id, _)| *id == device).map(|(_, found)| found)
}

impl Bus for CanBus {
    fn attach(
        &mut self,
        device: DeviceId,
        setup: &dyn Setup,
        Remembered { memory, handover, .. }: Remembered<'_>,
        now: Instant,
    ) {
        let Some(setup @ RackSetup { rack, end }) = setup.get() else { return };
        let mut real = match end {
            End::Twin | End::Soft { .. } => {
                let mut soft = Soft::new(setup, memory);
                if let Some(handover) = handover {
                    soft.take_over(handover);
                }
                return self.soft.push((device, soft));
            }
            End::Loose => return self.pending.push(Report::Device(device, DeviceEvent::Online)),
            End::Master => Real::Driven(Box::new(Master::new(rack.clone(), now))),
            End::Listener | End::Shadow => Real::Heard(Box::new(Listener::new(rack.clone(), now))),
        };
        if let Some(handover) = handover {
            real.take_over(handover, now);
        }
        self.add(device, real, now);
    }

    fn parting(&self, device: DeviceId) -> Parting {
        let real = self.real.iter().find(|(id, _)| *id == device).map(|(_, real)| real.parting(self.now));
        real.or_else(|| self.soft.iter().find(|(id, _)| *id == device).map(|(_, soft)| soft.parting()))
            .unwrap_or_default()
    }

    fn set_safe(&mut self, device: DeviceId, point: usize, safe: &Value) {
        if let Some(master) = find(&mut self.real, device).and_then(Real::master) {
            master.set_safe(point, safe.number() as i32);
        }
    }

    fn take_debt(&mut self, id: DeviceId, debt: &dyn Setup, now: Instant) -> bool {
        let Some(Debt { rack, counts }) = debt.get().filter(|_| !self.listens) else { return false };
        if !self.real.iter().any(|(_, real)| real.rack().node() == rack.node()) {
            if self.clashes_with(rack) {
                return false;
            }
            let mut master = Master::new(rack.clone(), now);
            for (channel, &counts) in counts.iter().enumerate() {
                master.set_safe(channel, counts);
                master.set(channel, counts);
            }
            self.add(id, Real::Driven(Box::new(master)), now);
        }
        self.debts.push((id, rack.node()));
        true
    }

    fn has_paid(&self, debt: DeviceId) -> bool {
        let node = self.debts.iter().find(|(id, _)| *id == debt).map(|(_, node)| *node);
        self.real.iter().any(|(_, real)| Some(real.rack().node()) == node && real.has_delivered())
    }

    fn detach(&mut self, device: DeviceId) {
        self.debts.retain(|(id, _)| *id != device);
        self.real.retain(|(id, _)| *id != device);
        self.soft.retain(|(id, _)| *id != device);
        self.plant.retain(|(id, _)| *id != device);
        self.sort_readers();
    }

    fn carry_out(&mut self, id: DeviceId, order: Order, now: Instant) {
        match order {
            Order::Set { point, value, quality, is_awaited, .. } => {
                self.set(id, point, &value, &quality, is_awaited, now)
            }
            Order::Withdraw { point } => {
                if let Some(master) = find(&mut self.real, id).and_then(Real::master) {
                    master.withdraw(point);
                }
            }
            Order::Command(call) => self.command(id, call),
            Order::Leave => {
                if let Some(master) = find(&mut self.real, id).and_then(Real::master) {
                    master.leave();
                    master.hurry(now);
                    self.has_more = true;
                }
            }
            Order::SetQuality { .. } | Order::MemorySaved => {}
        }
    }

    fn poll(&mut self, cx: &mut Context<'_>, now: Instant, reports: &mut Vec<Report>) {
        self.now = now;
        self.backlog.look(!self.is_simulated && !self.real.is_empty(), self.has_more, now);
        reports.append(&mut self.pending);
        self.has_more = true;
        for _ in 0..BATCH {
            let Some(event) = self.port.poll(cx, now) else {
                self.has_more = false;
                break;
            };
            self.on_event(event, now, reports);
        }
        for (id, real) in &mut self.real {
            real.report(*id, self.down.as_deref(), now, reports);
        }
        for (id, soft) in &mut self.soft {
            soft.report(*id, now, reports);
        }
        for (_, master) in &mut self.plant {
            let _ = master.poll(now);
        }
    }

    fn flush(&mut self, _: &mut Context<'_>, now: Instant) -> NextPoll {
        let (mut has_sent, frame_time) = (false, self.port.frame_time());
        let mut send = |frame: Frame| {
            let is_taken = self.port.send(frame, now);
            has_sent |= is_taken;
            is_taken
        };
        let mut masters: Vec<&mut Master> =
            self.real.iter_mut().filter_map(|(_, real)| real.master()).collect();
        let advice = self.dispatcher.transmit(&mut masters, frame_time, now, &mut send);
        for (_, master) in &mut self.plant {
            master.transmit(now, &mut send);
        }
        for (_, soft) in &mut self.soft {
            soft.node.transmit(now, &mut send);
        }
        // A port with little room must not always serve the same rack first.
        if has_sent {
            let one = self.soft.len().min(1);
            self.soft.rotate_left(one);
        }
        if advice == Advice::Discard {
            self.port.discard(now);
        }
        NextPoll::at_once_if(has_sent || self.has_more || advice == Advice::Discard)
    }

    fn confirmation_time(&self) -> Duration {
        self.dispatcher.confirmation_time()
    }

    fn deadline(&self, now: Instant) -> Option<Instant> {
        let real = self
            .real
            .iter()
            .map(|(_, real)| real.deadline())
            .chain(self.plant.iter().map(|(_, master)| master.deadline()));
        let soft = self.soft.iter().map(|(_, soft)| soft.node.deadline(now));
        real.chain(soft)
            .chain([self.port.deadline(), self.dispatcher.deadline(), self.backlog.deadline()])
            .flatten()
            .min()
    }

    fn traffic(&self) -> Vec<Decoded> {
        self.traffic.decoded(|frame| (format!("{frame:?}"), br2003::describe(frame)))
    }

    fn status(&self) -> BusStatus {
        BusStatus {
            counters: [
                ("frames_received", self.received),
                ("frames_sent", self.sent),
                ("errors", self.errors),
            ]
            .into(),
            cycle_micros: None,
        }
    }

    fn device_status(&self, device: DeviceId) -> DeviceStatus {
        let real = self.real.iter().find(|(id, _)| *id == device).map(|(_, real)| real.status());
        real.or_else(|| self.soft.iter().find(|(id, _)| *id == device).map(|(_, soft)| soft.status()))
            .unwrap_or_default()
    }
}
