//! Joins an image port to the modules on its ring.

use std::sync::Arc;
use std::task::Context;
use std::time::{Duration, Instant};

use interbus::{Event, Finding, Image};
use model::{Arrival, Call, DeviceEvent, Failure, Order, Quality, Value};
use serde_json::json;

use super::member::Member;
use super::pace::Pace;
use super::twin::{self, Twin};
use super::{End, Remote, RingSetup, commands};
use crate::driver::{
    Bus, BusStatus, Decoded, DeviceId, DeviceStatus, NextPoll, Parting, Remembered, Report, Setup, Traffic,
};
use crate::ports::image::{ImagePort, Outcome};

/// For so many of its `timeout`s, within these bounds, a master is taken to hold a write that it has not confirmed.
/// Assumed: Modbus has no way to take a request back, or to ask for one.
const LATE_TIMEOUTS: u32 = 3;
const LATE_BOUNDS: [Duration; 2] = [Duration::from_secs(3), Duration::from_secs(10)];

pub(super) struct Ring {
    /// `None` is the in-process wire.
    port: Option<Box<dyn ImagePort>>,
    image: Image<DeviceId>,
    /// The position, the direction and the words of each change.
    traffic: Traffic<(u16, &'static str, Vec<u16>)>,
    members: Vec<Member>,
    twins: Vec<Twin>,
    trips: bool,
    wire_result: Option<Outcome>,
    /// As last reported.
    state: Option<Report>,
    reports: Vec<Report>,
    pace: Pace,
    exchanges: u64,
    errors: u64,
    repeats: u64,
    cycle_micros: u64,
}

impl Ring {
    pub fn new(port: Option<Box<dyn ImagePort>>, setup: &RingSetup, now: Instant) -> Self {
        let mut image = Image::new(setup.layout.clone(), now);
        image.set_fault_bits(setup.fault_bits);
        if let Some(life) = setup.life {
            image.watch_life(life);
        }
        if setup.is_shadow {
            image.only_read();
        } else if setup.reads_back {
            image.read_outputs_back();
        }
        Self {
            port,
            image,
            traffic: Traffic::default(),
            members: Vec::new(),
            twins: Vec::new(),
            trips: setup.trips,
            wire_result: None,
            state: None,
            reports: Vec::new(),
            pace: Pace::default(),
            exchanges: 0,
            errors: 0,
            repeats: 0,
            cycle_micros: 0,
        }
    }

    fn request_time(&self) -> Duration {
        self.port.as_ref().map(|port| port.request_time()).unwrap_or_default()
    }

    fn finish(
        &mut self,
        Outcome { result, sent, late, repeats }: Outcome,
        now: Instant,
        reports: &mut Vec<Report>,
    ) {
        *(if result.is_ok() { &mut self.exchanges } else { &mut self.errors }) += 1;
        self.repeats += repeats;
        let took = self.pace.end(now);
        // A master may refuse words that are owed or read back, and serve the ring all the same.
        if !self.image.is_aside() {
            self.cycle_micros = took.as_micros() as u64;
            let state = result.as_ref().map_or_else(|reason| Report::Down(reason.clone()), |_| Report::Up);
            reports.extend((self.state.replace(state.clone()).as_ref() != Some(&state)).then_some(state));
        }
        for (at, words) in sent {
            self.image.note_sent(at, &words);
        }
        for (at, words) in late {
            let held_for = (LATE_TIMEOUTS * self.request_time()).clamp(LATE_BOUNDS[0], LATE_BOUNDS[1]);
            self.image.note_late(at, &words, now + held_for);
        }
        for event in self.image.finish(result, now) {
            self.take_event(event, now, reports);
        }
        for finding in self.image.take_findings() {
            self.take_finding(finding, reports);
        }
        // The fault is laid at the modules that have outputs, if any has.
        let has_outputs = |member: &Member| !member.module.station.outputs.is_empty();
        let has_none = !self.members.iter().any(has_outputs);
        for member in &mut self.members {
            let has_fault = self.image.has_peripheral_fault() && (has_none || has_outputs(member));
            report(member.id, member.see_fault(has_fault, self.trips), reports);
        }
    }

    fn take_event(&mut self, event: Event<DeviceId>, now: Instant, reports: &mut Vec<Report>) {
        match event {
            Event::Online(id) | Event::Offline(id, _) => {
                if let Some(member) = find(&mut self.members, id) {
                    member.set_online(matches!(event, Event::Online(_)));
                }
                let event = if let Event::Offline(_, reason) = event {
                    DeviceEvent::Offline(reason)
                } else {
                    DeviceEvent::Online
                };
                reports.push(Report::Device(id, event));
            }
            Event::Inputs(id, words) => {
                let Some(member) = find(&mut self.members, id) else { return };
                report(id, member.inputs(&words), reports);
                self.traffic.push((member.module.position, "inputs", words), now);
            }
            Event::Outputs { key, words, confirmed } => {
                let Some(member) = find(&mut self.members, key) else { return };
                report(key, member.outputs(&words, &confirmed), reports);
                self.traffic.push((member.module.position, "outputs", words), now);
            }
            Event::PeripheralFault => {
                let fate = if self.trips { "its outputs are cut off" } else { "the ring runs on" };
                reports.push(Report::Trouble(format!(
                    "a module reports a peripheral fault, such as a short circuit; {fate}"
                )));
            }
        }
    }

    fn take_finding(&mut self, finding: Finding<DeviceId>, reports: &mut Vec<Report>) {
        match finding {
            Finding::Differs { key, words, bits } => {
                let Some(member) = find(&mut self.members, key) else { return };
                report(key, member.see_read_back(&words, bits), reports);
            }
            Finding::Unreadable(id, reason) => {
                let words =
                    format!("its outputs are not read back, and it runs on without that check: {reason}");
                reports.push(Report::Device(id, DeviceEvent::Notice(words)));
            }
        }
    }

    fn start_call(
        &mut self,
        device: DeviceId,
        call: &Call,
        now: Instant,
    ) -> Result<Option<DeviceEvent>, Failure> {
        let member = self.members.iter_mut().find(|member| member.id == device);
        let position = member.as_ref().map(|member| member.module.position);
        let twin =
            self.twins.iter_mut().find(|twin| twin.id == device || Some(twin.module.position) == position);
        match (twin.and_then(Twin::qpr_mut), member) {
            (Some(soft), _) if soft.is_powered => Ok(Some(soft.command(call, now))),
            (None, Some(Member { call: Some(_), .. })) => {
                Err(Failure::Refused("its terminal is busy with another command".to_owned()))
            }
            (None, Some(member)) => {
                let (path, request) = (
                    member.module.qpr.as_ref().and_then(|qpr| qpr.terminal.as_deref()),
                    commands::request(call)?,
                );
                member.call = path.map(|path| (call.id, Remote::new(path, request, now)));
                Ok(None)
            }
            _ => Err(Failure::Unanswered("the module does not answer".to_owned())),
        }
    }

    fn set(
        &mut self,
        id: DeviceId,
        point: usize,
        value: &Value,
        quality: &Quality,
        arrival: Arrival,
        now: Instant,
    ) {
        if let Some(member) = find(&mut self.members, id) {
            let field = member.fields[point];
            self.image.set(id, field.word, field.mask, field.bits(value));
            member.is_outdated |= member.is_safe(field, field.bits(value));
        }
        for twin in self.twins.iter_mut().filter(|twin| twin.id == id) {
            twin.set(point, value, quality, arrival, now);
        }
    }

    /// On a slow master, a value that has been withdrawn or made safe may still wait for its turn. Its module's words
    /// are replaced whole, and only once all orders are in, or a word of bits would go out half old and half new.
    fn amend(&mut self) {
        let Some(port) = &mut self.port else { return };
        for member in self.members.iter_mut().filter(|member| member.is_outdated) {
            member.is_outdated = false;
            for word in 0..member.module.station.outputs.len() {
                if let Some((at, words)) = self.image.amend(member.id, word, u16::MAX) {
                    port.amend(at, &words);
                }
            }
        }
    }

    fn command(&mut self, device: DeviceId, call: Call, now: Instant) {
        let done = self
            .start_call(device, &call, now)
            .unwrap_or_else(|failure| Some(DeviceEvent::Done(call.id, Err(failure))));
        self.reports.extend(done.map(|done| Report::Device(device, done)));
    }
}

fn find(members: &mut [Member], id: DeviceId) -> Option<&mut Member> {
    members.iter_mut().find(|member| member.id == id)
}

fn report(id: DeviceId, events: impl IntoIterator<Item = DeviceEvent>, reports: &mut Vec<Report>) {
    reports.extend(events.into_iter().map(|event| Report::Device(id, event)));
}

impl Bus for Ring {
    fn attach(
        &mut self,
        id: DeviceId,
        setup: &dyn Setup,
        Remembered { memory, .. }: Remembered<'_>,
        now: Instant,
    ) {
        match setup.get() {
            Some(End::Master(module)) => {
                self.image.attach(id, module.station.clone());
                self.members.push(Member::new(id, module));
            }
            Some(End::Twin(module)) => self.twins.push(Twin::new(id, module, memory, now)),
            _ => {}
        }
    }

    fn set_safe(&mut self, id: DeviceId, point: usize, safe: &Value) {
        if let Some(member) = find(&mut self.members, id) {
            member.set_safe(point, safe);
        }
    }

    fn confirmation_time(&self) -> Duration {
        // A bus that is only there for debts has measured nothing yet. Each of them is a request.
        let requests = if self.members.is_empty() { self.image.debt_count() } else { 0 };
        self.pace.confirmation_time() + self.request_time() * requests as u32
    }

    fn carry_out(&mut self, id: DeviceId, order: Order, now: Instant) {
        match order {
            Order::Set { point, value, quality, arrival, .. } => {
                self.set(id, point, &value, &quality, arrival, now)
            }
            Order::Withdraw { .. } => {
                if let Some(member) = find(&mut self.members, id) {
                    member.is_outdated = true;
                }
            }
            Order::Command(call) => self.command(id, call, now),
            Order::Leave if self.image.is_stranded(id) => self.image.hurry(now),
            Order::Leave | Order::SetQuality { .. } | Order::MemorySaved => {}
        }
    }

    fn parting(&self, id: DeviceId) -> Parting {
        Parting {
            is_flushing: self.image.is_flushing(),
            debt: self.image.debt(id).map(|debt| Arc::new(debt) as _),
            ..Parting::default()
        }
    }

    fn take_debt(&mut self, id: DeviceId, debt: &dyn Setup, now: Instant) -> bool {
        let Some(debt) = debt.get() else { return false };
        self.image.take_debt(id, debt, now);
        true
    }

    fn has_paid(&self, debt: DeviceId) -> bool {
        self.image.has_paid(debt)
    }

    fn detach(&mut self, id: DeviceId) {
        self.image.detach(id);
        self.members.retain(|member| member.id != id);
        self.twins.retain(|twin| twin.id != id);
    }

    fn poll(&mut self, cx: &mut Context<'_>, now: Instant, reports: &mut Vec<Report>) {
        self.pace.tick(now);
        self.amend();
        if let Some(outcome) =
            self.port.as_mut().map_or_else(|| self.wire_result.take(), |port| port.poll(cx, now))
        {
            self.finish(outcome, now, reports);
        }
        for twin in &mut self.twins {
            twin.poll(cx, now, reports);
        }
        for member in &mut self.members {
            if let Some((call, answer)) =
                member.call.as_mut().and_then(|(call, remote)| Some((*call, remote.poll(cx, now)?)))
            {
                member.call = None;
                reports.push(Report::Device(
                    member.id,
                    DeviceEvent::Done(call, answer.map_err(Failure::Offline).and_then(commands::result)),
                ));
            }
        }
        reports.append(&mut self.reports);
    }

    fn flush(&mut self, cx: &mut Context<'_>, now: Instant) -> NextPoll {
        let mut next = NextPoll::WhenDue;
        for soft in self.twins.iter_mut().filter_map(Twin::qpr_mut) {
            next = next.max(soft.flush(cx, now));
        }
        let Some(exchange) = self.image.start(now) else { return next };
        self.pace.begin(now);
        match &mut self.port {
            Some(port) => port.start(exchange, now),
            None => self.wire_result = Some(Outcome::of(Ok(twin::exchange(&mut self.twins, exchange, now)))),
        }
        NextPoll::AtOnce
    }

    fn deadline(&self, _: Instant) -> Option<Instant> {
        let twins = self.twins.iter().filter_map(|twin| twin.qpr()?.deadline());
        let calls = self.members.iter().filter_map(|member| Some(member.call.as_ref()?.1.deadline()));
        let port = self.port.as_ref().and_then(|port| port.deadline());
        twins.chain(calls).chain(port).chain(self.image.deadline()).min()
    }

    fn traffic(&self) -> Vec<Decoded> {
        self.traffic.decoded(|(position, way, words)| {
            (
                words.iter().map(|word| format!("{word:04X}")).collect::<Vec<_>>().join(" "),
                format!("position {position} has new {way}"),
            )
        })
    }

    fn status(&self) -> BusStatus {
        BusStatus {
            counters: [("exchanges", self.exchanges), ("errors", self.errors), ("busy", self.repeats)].into(),
            cycle_micros: Some(self.cycle_micros),
        }
    }

    fn device_status(&self, id: DeviceId) -> DeviceStatus {
        let Some(member @ Member { module, .. }) = self.members.iter().find(|member| member.id == id) else {
            return self
                .twins
                .iter()
                .find(|twin| twin.id == id)
                .and_then(|twin| Some(twin.qpr()?.status()))
                .unwrap_or_default();
        };
        let identity = [
            ("position", module.position.into()),
            ("input_offset", module.station.inputs.start),
            ("output_offset", module.station.outputs.start),
        ];
        DeviceStatus {
            identity: identity.into_iter().map(|(key, number)| (key.to_owned(), json!(number))).collect(),
            alarms: member.alarms(),
            commands: if module.qpr.as_ref().is_some_and(|qpr| qpr.terminal.is_some()) {
                commands::COMMANDS
            } else {
                &[]
            },
            ..DeviceStatus::default()
        }
    }
}
