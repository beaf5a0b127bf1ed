//! One step of the plant: buses to tags, tags to tags, tags to buses, and then to the store.
//!
//! The plant has no task, lock or clock of its own, so tests run it on virtual time.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::task::Context;
use std::time::{Duration, Instant};

use model::{DeviceEvent, Now, Plan, Quality};
use tokio::sync::{oneshot, watch};

use super::Live;
use super::adopt::Adoption;
use super::commands::Pending;
use super::handle::Request;
use super::logic::Logic;
use super::retained::Retained;
use super::status::Status;
use super::store::Store;
use super::writes::Writes;
use crate::driver::{Bus, DeviceId, Report, Setups};
use crate::events::{EventKind, Events, Level};

/// A step ends after this many rounds even if a bus has more, such as an output that inverts itself.
const ROUNDS: usize = 64;
const BREATHER: Duration = Duration::from_millis(1);

pub(super) struct RunningBus {
    pub bus: Box<dyn Bus>,
    /// Why it is not up.
    pub down: Option<String>,
    pub last_error: Option<String>,
}

pub(super) struct Plant {
    pub logic: Logic,
    pub setups: Setups,
    /// In the order of the plan's buses.
    pub buses: Vec<RunningBus>,
    /// The place of each attached device in the plan.
    pub index_of: HashMap<DeviceId, usize>,
    pub last_id: u64,
    pub writes: Writes,
    pub retained: Retained,
    /// Commands that wait for their devices.
    pub calls: Vec<Pending>,
    pub adoptions: VecDeque<Adoption>,
    pub is_stopped: bool,
    pub live: watch::Sender<Arc<Live>>,
    /// Devices whose urgent memory is being saved.
    remembering: Vec<DeviceId>,
    asking_status: Vec<oneshot::Sender<Status>>,
    reports: Vec<Report>,
}

impl Plant {
    pub fn new(retained: Retained, events: Events, now: Now) -> Self {
        let plan = Arc::new(Plan::default());
        Self {
            logic: Logic::new(plan.clone(), Vec::new(), events, now),
            setups: Setups::default(),
            buses: Vec::new(),
            index_of: HashMap::new(),
            last_id: 0,
            writes: Writes::default(),
            calls: Vec::new(),
            retained,
            adoptions: VecDeque::new(),
            is_stopped: false,
            live: watch::Sender::new(Arc::new(Live { plan, store: Store::new(Vec::new()) })),
            remembering: Vec::new(),
            asking_status: Vec::new(),
            reports: Vec::new(),
        }
    }

    pub fn subscribe(&self) -> watch::Receiver<Arc<Live>> {
        self.live.subscribe()
    }

    pub fn has_stopped(&self) -> bool {
        self.is_stopped
    }

    /// A step must follow.
    pub fn request(&mut self, request: Request, now: Now) {
        self.logic.now = now;
        match request {
            Request::Write(write, purpose, answer) => {
                // A write shows that the client lives, whatever becomes of it.
                self.logic.run_watchdogs();
                write.unit.into_iter().for_each(|unit| self.logic.feed_watchdog(unit));
                self.writes.submit(write, purpose, answer, now.instant);
            }
            Request::Unforce { name, origin, answer } => match self.logic.unforce(&name, &origin) {
                Ok(tags) if !self.is_stopped => {
                    self.writes.follow(tags, answer, &mut self.logic);
                    self.settle();
                }
                result => self.writes.answers.add(answer, result.map(|_| ().into()), Vec::new()),
            },
            Request::Command(command, answer) => self.command(command, answer),
            Request::Status(answer) => self.asking_status.push(answer),
            Request::Traffic(bus, answer) => drop(answer.send(self.traffic(&bus))),
            Request::Ping(answer) => drop(answer.send(())),
            Request::Adopt(plan, answer) => self.adoptions.push_back(Adoption::new(plan, answer)),
        }
    }

    /// Does all that is due, and returns when to step next unless `cx` is woken sooner.
    pub fn step(&mut self, cx: &mut Context<'_>, now: Now) -> Option<Instant> {
        self.logic.now = now;
        let is_quiet = (0..ROUNDS).any(|_| !self.round(cx));
        self.publish();
        self.expire_calls();
        self.writes.answers.send(&self.retained);
        if !self.asking_status.is_empty() {
            let status = self.status();
            self.asking_status.drain(..).for_each(|answer| drop(answer.send(status.clone())));
        }
        let own = [
            (!is_quiet).then(|| now.instant + BREATHER),
            self.writes.deadline(),
            self.calls.iter().map(|call| call.until).min(),
            self.retained.deadline(),
            self.adoptions.front().and_then(|adoption| adoption.deadline(now.instant)),
            self.logic.next_force_expiry().map(|(until, _)| until),
        ];
        let watchdogs = self.logic.watchdogs.iter().map(|watchdog| watchdog.runs_out_at());
        self.buses
            .iter()
            .map(|running| running.bus.deadline(now.instant))
            .chain(watchdogs)
            .chain(own)
            .flatten()
            .min()
    }

    /// True if another round should follow.
    fn round(&mut self, cx: &mut Context<'_>) -> bool {
        let now = self.logic.now.instant;
        let mut reports = std::mem::take(&mut self.reports);
        for index in 0..self.buses.len() {
            self.buses[index].bus.poll(cx, now, &mut reports);
            // All confirmations first: they are about values from before anything that is decided below.
            for report in &reports {
                if let Report::Device(id, DeviceEvent::Sent(point)) = *report {
                    self.on_sent(id, point);
                }
            }
            reports.drain(..).for_each(|report| self.on_report(index, report));
            self.settle();
        }
        self.reports = reports;
        self.logic.run_watchdogs();
        self.logic.expire_forces();
        while let Some((ticket, result)) = self.retained.poll(cx, &self.logic) {
            self.writes.answers.saved(ticket, &result);
            self.writes.saved(ticket, result, &mut self.logic, &mut self.retained);
        }
        self.remembering.retain(|id| {
            let Some(planned) = self.index_of.get(id).map(|&index| &self.logic.plan.devices[index]) else {
                return false;
            };
            let is_saving = self.retained.awaited(&planned.name).is_some();
            self.buses
                .get_mut(planned.bus)
                .filter(|_| !is_saving)
                .into_iter()
                .for_each(|running| running.bus.remembered(*id));
            is_saving
        });
        self.writes.expire(&mut self.logic, &mut self.retained);
        self.settle();
        let has_adopted = self.adopt();
        while self.adoptions.is_empty()
            && !self.is_stopped
            && self.writes.admit(&mut self.logic, &mut self.retained)
        {
            self.settle();
        }
        self.buses.iter_mut().fold(has_adopted, |again, running| running.bus.flush(cx, now) | again)
    }

    fn on_sent(&mut self, id: DeviceId, point: usize) {
        let Some(&device) = self.index_of.get(&id) else { return };
        let tag = self.logic.plan.devices[device].points[point];
        self.writes.sent(tag, &self.logic);
        self.logic.confirm(tag);
    }

    fn on_report(&mut self, bus: usize, report: Report) {
        let (running, logic) = (&mut self.buses[bus], &self.logic);
        let planned = &logic.plan.buses[bus];
        let (level, message) = match report {
            Report::Device(id, news) => return self.on_news(id, news),
            Report::Boundary => return self.settle(),
            Report::Up => {
                running.down = None;
                (Level::Info, format!("up: {}", self.setups.buses[bus].transport()))
            }
            Report::Down(reason) => (Level::Warning, format!("down: {}", running.down.insert(reason))),
            Report::Trouble(words) => (Level::Warning, running.last_error.insert(words).clone()),
        };
        if planned.protocol.is_some() {
            logic.events.add(EventKind::State, level, &planned.name, message);
        }
    }

    fn on_news(&mut self, id: DeviceId, news: DeviceEvent) {
        let (Some(&device), logic) = (self.index_of.get(&id), &mut self.logic) else { return };
        let planned = &logic.plan.devices[device];
        match news {
            DeviceEvent::Online => logic.set_online(device),
            DeviceEvent::Offline(reason) => logic.set_offline(device, reason),
            DeviceEvent::Value { point, value, quality } => {
                logic.update(planned.points[point], value, quality)
            }
            DeviceEvent::Sent(_) => {}
            DeviceEvent::Refused(point, words) => {
                let tag = planned.points[point];
                logic.edit_output(tag, |output| output.is_unsent = false);
                self.writes.refused(tag, &words, logic, &mut self.retained)
            }
            DeviceEvent::Done(call, result) => self.finish_call(call, result),
            DeviceEvent::Memory { content, is_urgent } => {
                self.retained.remember(&planned.name, content, is_urgent, logic.now.instant);
                self.remembering.extend((is_urgent && !self.remembering.contains(&id)).then_some(id));
            }
            DeviceEvent::Dropped(point) => logic.interrupt(planned.points[point], false),
            DeviceEvent::Tripped(point) => logic.trip(planned.points[point]),
            DeviceEvent::Alarm(words) => {
                logic.events.add(EventKind::Alarm, Level::Warning, &planned.name, words)
            }
            DeviceEvent::Notice(words) => {
                logic.events.add(EventKind::State, Level::Info, &planned.name, words)
            }
        }
    }

    /// Spreads the changes so far, and gives the drivers what follows from them.
    pub fn settle(&mut self) {
        self.logic.settle();
        let (to_drive, taints) = (self.logic.to_drive.take(), std::mem::take(&mut self.logic.taints));
        let logic = &self.logic;
        for ((device, point), quality) in
            taints.iter().filter_map(|(tag, quality)| Some((logic.plan.point(*tag)?, quality)))
        {
            self.buses[logic.plan.devices[device].bus].bus.set_input_quality(
                logic.devices[device].id,
                point,
                quality,
            );
        }
        let withdrawals = self.writes.withdrawn.drain(..).map(|tag| (tag, true));
        for (tag, is_withdrawal) in withdrawals.chain(to_drive.into_iter().map(|tag| (tag, false))) {
            let Some((device, point)) = logic.plan.point(tag) else { continue };
            let (bus, id) = (&mut self.buses[logic.plan.devices[device].bus].bus, logic.devices[device].id);
            let sample = logic.sample(tag);
            let input = match &logic.plan.rule(tag).origin {
                origin if origin.is_setting() => logic.given.get(&tag),
                origin => sample.value.as_ref().or(origin.initial()),
            };
            match (logic.outputs.get(&tag), input) {
                _ if is_withdrawal => bus.withdraw(id, point),
                (Some(output), _) => bus.set(id, point, &output.wanted, &Quality::Good, logic.now.instant),
                (None, Some(value)) => bus.set(id, point, value, &sample.quality, logic.now.instant),
                (None, None) => {}
            }
        }
    }

    /// Shows the changes to clients, all at once.
    pub fn publish(&mut self) {
        let changed = self.logic.changed.take();
        if changed.is_empty() {
            return;
        }
        self.retained.notice(&self.logic, &changed);
        self.live.borrow().store.commit(changed.into_iter().map(|tag| (tag, self.logic.sample(tag).clone())));
        self.live.send_modify(|_| {});
    }
}
