//! Joins the modules of one bus to their channels, and to their twins.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::Context;
use std::time::{Duration, Instant};

use modbus_master::{Debt, Event, Item, Master, NodeSpec, Pace, Role};
use model::{Cause, DeviceEvent, Failure, Order, Quality, Value};
use serde_json::json;

use super::carrier::{Connect, Source};
use super::channel::{Channel, Log};
use super::twin::TwinDevice;
use super::{LineSetup, NodeSetup, Way};
use crate::driver::{
    Bus, BusStatus, Decoded, DeviceId, DeviceStatus, NextPoll, Parting, Remembered, Report, Setup,
};
use crate::ports::Ports;

pub(super) struct ModbusBus {
    pace: Pace,
    is_rtu: bool,
    only_reads: bool,
    /// Makes the carrier of a unit that has a connection of its own.
    connect: Option<Connect>,
    channels: Vec<Channel>,
    nodes: HashMap<DeviceId, NodeSetup>,
    /// The unit of each debt.
    debts: HashMap<DeviceId, u8>,
    twins: Vec<(DeviceId, TwinDevice)>,
    log: Log,
    /// As last reported.
    state: Option<Result<(), String>>,
    reports: Vec<Report>,
}

impl ModbusBus {
    pub fn new(setup: &LineSetup, ports: &dyn Ports, now: Instant) -> Self {
        let pace = setup.pace;
        let (channel, connect) = match Source::new(setup, ports, now) {
            Source::Single(carrier) => (Some(Channel::new(None, Some(carrier), pace, now)), None),
            Source::Each(connect) => (None, Some(connect)),
            // A twin's reply is never late.
            Source::Twins => (Some(Channel::new(None, None, Pace { is_numbered: true, ..pace }, now)), None),
        };
        Self {
            pace,
            is_rtu: matches!(setup.way, Way::Rtu(_)),
            only_reads: setup.is_shadow,
            connect,
            channels: Vec::from_iter(channel),
            nodes: HashMap::new(),
            debts: HashMap::new(),
            twins: Vec::new(),
            log: Log::default(),
            state: None,
            reports: Vec::new(),
        }
    }

    fn find(&self, unit: u8) -> Option<usize> {
        self.channels.iter().position(|channel| channel.unit.is_none_or(|own| own == unit))
    }

    fn channel_for(&mut self, unit: u8, now: Instant) -> &mut Channel {
        let index = self.find(unit).unwrap_or(self.channels.len());
        if index == self.channels.len() {
            let carrier = self.connect.as_ref().map(|connect| connect(now));
            self.channels.push(Channel::new(Some(unit), carrier, self.pace, now));
        }
        &mut self.channels[index]
    }

    fn index_of(&self, id: DeviceId) -> Option<usize> {
        self.find(self.nodes.get(&id).map(|node| node.spec.unit).or_else(|| self.debts.get(&id).copied())?)
    }

    fn master(&self, id: DeviceId) -> Option<&Master<DeviceId>> {
        Some(&self.channels[self.index_of(id)?].master)
    }

    fn with_master(&mut self, id: DeviceId, act: impl FnOnce(&mut Master<DeviceId>)) {
        if let Some(index) = self.index_of(id) {
            act(&mut self.channels[index].master);
        }
    }

    fn set(&mut self, id: DeviceId, point: usize, value: &Value, is_awaited: bool, now: Instant) {
        if let Some((_, twin)) = self.twins.iter_mut().find(|(other, _)| *other == id) {
            return twin.set(point, value);
        }
        match self.nodes.get(&id).map(|node| node.entries[point].format.encode(value)) {
            Some(Ok(words)) => self.with_master(id, |master| master.set(id, point, words, is_awaited, now)),
            Some(Err(words)) => self.reports.push(Report::Device(id, DeviceEvent::Refused(point, words))),
            None => {}
        }
    }

    /// It is up while any of its channels is.
    fn report_state(&mut self, reports: &mut Vec<Report>) {
        let states = || self.channels.iter().filter_map(|channel| channel.state.as_ref());
        let state = states().find(|state| state.is_ok()).or_else(|| states().next());
        if let Some(state) = state.filter(|&state| Some(state) != self.state.as_ref()) {
            reports.push(state.clone().map_or_else(Report::Down, |()| Report::Up));
            self.state = Some(state.clone());
        }
    }
}

/// The module of another master, whose outputs are read like its inputs.
fn for_reading(spec: &NodeSpec) -> NodeSpec {
    let items = spec.items.iter().map(|item| Item {
        role: Role::Read,
        is_fast: item.is_fast || item.role == Role::Output,
        ..item.clone()
    });
    NodeSpec { items: items.collect(), on_connect: Vec::new(), watchdog: None, refresh: None, ..spec.clone() }
}

/// What a shadow run reports of the outputs that cannot be read.
fn unreadable(node: &NodeSetup) -> impl Iterator<Item = DeviceEvent> {
    let points = node.spec.items.iter().enumerate().filter(|(_, item)| item.read_at.is_none());
    points.map(|(point, _)| {
        let quality = Quality::bad(Cause::NotRead, "with `read_back: none`, a shadow run cannot read it");
        DeviceEvent::Value { point, value: None, quality }
    })
}

/// `node` is `None` for a debt, of which only a failed try is told.
pub(super) fn translate(node: Option<&NodeSetup>, event: Event) -> Option<DeviceEvent> {
    Some(match (event, node) {
        (Event::Offline(reason), _) | (Event::Alarm(reason), None) => DeviceEvent::Offline(reason),
        (_, None) => return None,
        (Event::Online, _) => DeviceEvent::Online,
        (Event::Value { point, value: Ok(words), doubt }, Some(node)) => {
            let quality = doubt.map_or(Quality::Good, |words| Quality::uncertain(Cause::DeviceFault, words));
            node.entries[point].format.event(point, &words, quality)
        }
        (Event::Value { point, value: Err(reason), .. }, _) => {
            DeviceEvent::Value { point, value: None, quality: Quality::bad(Cause::DeviceFault, reason) }
        }
        (Event::Sent(point), _) => DeviceEvent::Sent(point),
        (Event::Refused(point, words), _) => DeviceEvent::Refused(point, words),
        (Event::Dropped(point), _) => DeviceEvent::Dropped(point),
        (Event::GivenUp(point), _) => DeviceEvent::Tripped(point),
        (Event::Alarm(words), _) => DeviceEvent::Alarm(words),
    })
}

impl Bus for ModbusBus {
    fn attach(&mut self, id: DeviceId, setup: &dyn Setup, remembered: Remembered<'_>, now: Instant) {
        let Some(node) = setup.get::<NodeSetup>() else { return };
        if node.is_twin {
            return self.twins.push((id, TwinDevice::new(node)));
        }
        let spec = if self.only_reads { for_reading(&node.spec) } else { node.spec.clone() };
        let channel = self.channel_for(node.spec.unit, now);
        channel.master.attach(id, spec, now);
        channel.tell_if_down(id);
        // A reload must not hide an outage that had begun.
        if remembered.handover.is_some_and(|handover| handover["is_falling_silent"] == true) {
            channel.master.lose(id, "it had stopped answering when a reload restarted it");
        }
        self.nodes.insert(id, node.clone());
    }

    fn parting(&self, id: DeviceId) -> Parting {
        let Some(master) = self.master(id) else { return Parting::default() };
        Parting {
            handover: master.is_falling_silent(id).then(|| json!({ "is_falling_silent": true })),
            debt: master.debt(id).map(|debt| Arc::new(debt) as _),
            ..Parting::default()
        }
    }

    fn detach(&mut self, id: DeviceId) {
        self.with_master(id, |master| master.detach(id));
        self.nodes.remove(&id);
        self.debts.remove(&id);
        self.twins.retain(|(other, _)| *other != id);
    }

    fn set_safe(&mut self, id: DeviceId, point: usize, safe: &Value) {
        if let Some(Ok(words)) = self.nodes.get(&id).map(|node| node.entries[point].format.encode(safe)) {
            self.with_master(id, |master| master.set_safe(id, point, words));
        }
    }

    fn take_debt(&mut self, id: DeviceId, debt: &dyn Setup, now: Instant) -> bool {
        let Some(debt) = debt.get::<Debt>() else { return false };
        let channel = self.channel_for(debt.unit(), now);
        channel.master.take_debt(id, debt, now);
        channel.tell_if_down(id);
        self.debts.insert(id, debt.unit());
        true
    }

    fn has_paid(&self, debt: DeviceId) -> bool {
        self.master(debt).is_some_and(|master| master.has_paid(debt))
    }

    fn carry_out(&mut self, id: DeviceId, order: Order, now: Instant) {
        match order {
            Order::Set { point, value, is_awaited, .. } => self.set(id, point, &value, is_awaited, now),
            Order::Withdraw { point } => self.with_master(id, |master| master.withdraw(id, point)),
            Order::Command(call) => {
                let failure = Failure::Invalid("a modbus-node has no commands".to_owned());
                self.reports.push(Report::Device(id, DeviceEvent::Done(call.id, Err(failure))));
            }
            Order::SetQuality { .. } | Order::MemorySaved | Order::Leave => {}
        }
    }

    fn confirmation_time(&self) -> Duration {
        self.channels.iter().map(|channel| channel.master.confirmation_time()).max().unwrap_or_default()
    }

    fn poll(&mut self, cx: &mut Context<'_>, now: Instant, reports: &mut Vec<Report>) {
        for (id, twin) in &mut self.twins {
            reports.extend(twin.poll(now).into_iter().map(|event| Report::Device(*id, event)));
        }
        // Not at `detach`, so that a device which a reload restarts keeps its connection.
        self.channels.retain(|channel| channel.unit.is_none() || !channel.master.is_empty());
        for channel in &mut self.channels {
            channel.listen(cx, now, &mut self.log);
            channel.master.poll(now, |id, event| {
                if let (true, Event::Online, Some(node)) = (self.only_reads, &event, self.nodes.get(&id)) {
                    reports.extend(unreadable(node).map(|event| Report::Device(id, event)));
                }
                reports.extend(translate(self.nodes.get(&id), event).map(|event| Report::Device(id, event)));
            });
        }
        self.report_state(reports);
        reports.append(&mut self.reports);
    }

    fn flush(&mut self, cx: &mut Context<'_>, now: Instant) -> NextPoll {
        let mut has_more = !self.reports.is_empty();
        for channel in &mut self.channels {
            has_more |= channel.send(cx, now, &mut self.log, |unit, request| {
                self.twins.iter_mut().find_map(|(_, twin)| twin.answer(unit, request, now))
            });
        }
        NextPoll::at_once_if(has_more || self.twins.iter().any(|(_, twin)| twin.has_events()))
    }

    fn deadline(&self, _: Instant) -> Option<Instant> {
        let twins = self.twins.iter().filter_map(|(_, twin)| twin.deadline());
        self.channels.iter().filter_map(Channel::deadline).chain(twins).min()
    }

    fn traffic(&self) -> Vec<Decoded> {
        self.log.decoded(self.is_rtu)
    }

    fn status(&self) -> BusStatus {
        let garbled = self.channels.iter().map(Channel::garbled).sum();
        let counters =
            [("frames_received", self.log.received), ("frames_sent", self.log.sent), ("errors", garbled)];
        BusStatus { counters: counters.into(), cycle_micros: None }
    }

    fn device_status(&self, id: DeviceId) -> DeviceStatus {
        let mut status = DeviceStatus::default();
        if let Some((node, (counters, alarms))) =
            self.nodes.get(&id).zip(self.master(id).and_then(|master| master.status(id)))
        {
            status.identity.insert("unit".to_owned(), json!(node.spec.unit));
            status.counters = [
                ("requests", counters.requests),
                ("timeouts", counters.timeouts),
                ("late_replies", counters.late_replies),
                ("setups", counters.setups),
            ]
            .into();
            status.alarms = alarms;
        }
        status
    }
}
