//! The door, and where each input goes behind it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use model::{Alarm, DeviceEvent, EventCode, Hold, Now, Order, Plan, Sample, TagId};
use serde_json::Value as Json;

use crate::alarms::Lasts;
use crate::commands::Commands;
use crate::comparison::Findings;
use crate::door::{Disk, Effects, Input, Report, Request, RequestId, Success};
use crate::logic::{DeviceState, Explanation, Logic, Move, Pin};
use crate::output::Interruption;
use crate::replies::PendingReplies;
use crate::retained::Retained;
use crate::timers::{TagTimer, Timer};
use crate::watchdog::Watchdog;
use crate::writes::{Limits, Purpose, SHORTEST_CONFIRMATION, Scope, Waiting, Writes};

#[derive(Debug)]
pub struct Engine {
    logic: Logic,
    writes: Writes,
    commands: Commands,
    replies: PendingReplies,
    retained: Retained,
    /// The names of the devices that wait for [`Order::MemorySaved`].
    saving: Vec<String>,
    /// The writes that have fed the watchdogs of these units again.
    returning: Vec<(RequestId, u8)>,
    /// From [`Input::Dismiss`] on: when that was, and the devices that go.
    ending: Option<(Instant, Vec<usize>)>,
}

/// All that outlives a plan: its values, outputs, forces and watchdogs, the requests that wait, and what the disk has.
/// It is an engine that has been halted, so that taking it costs nothing however large the plant is.
#[derive(Debug)]
pub struct Snapshot(Engine);

/// A copy of an engine on which a reload can be tried.
pub struct Fork(Logic, Retained);

impl Fork {
    pub fn plan(&self) -> &Arc<Plan> {
        self.0.plan()
    }

    /// The outputs that a reload to `plan` would move, if these devices of the present one did not run on.
    pub fn forecast(self, plan: &Arc<Plan>, leaving: &[usize]) -> Vec<Move> {
        self.0.forecast(plan, leaving, &self.1)
    }
}

impl Engine {
    /// At the start it has no plan, and the disk is all that it knows.
    pub fn new(disk: Disk, now: Now) -> Self {
        let mut logic = Logic::empty(now);
        let retained = Retained::new(disk, &mut logic);
        Self {
            logic,
            writes: Writes::default(),
            commands: Commands::default(),
            replies: PendingReplies::default(),
            retained,
            saving: Vec::new(),
            returning: Vec::new(),
            ending: None,
        }
    }

    /// Runs `plan` from where the snapshot ends. A device of the same name runs on unless it has been dismissed.
    /// The effects have no `changes`, as [`samples`](Self::samples) are all new.
    pub fn restore(plan: Arc<Plan>, Snapshot(mut former): Snapshot, now: Now) -> (Self, Effects) {
        former.logic.set_time(now);
        former.commands.end_plan(&mut former.logic, &mut former.replies);
        let logic = former.logic.restore(plan, &former.retained);
        let mut engine = Self { logic, ending: None, ..former };
        engine.writes.limits = Limits::default();
        let changed = engine.logic.settle();
        engine.retained.keep_calculations(&mut engine.logic);
        engine.retained.begin_plan(&mut engine.logic);
        engine.retained.notice(&mut engine.logic, &changed);
        let effects = engine.finish_step();
        (engine, effects)
    }

    /// Leaves an engine with nothing in it. Call it once [`is_writing`](Self::is_writing) is false.
    pub fn snapshot(&mut self, now: Now) -> Snapshot {
        Snapshot(std::mem::replace(self, Self::new(Disk::Absent, now)))
    }

    pub fn step(&mut self, now: Now, input: Input) -> Effects {
        self.logic.set_time(now);
        match input {
            Input::Reports(reports) => self.take_reports(reports),
            Input::Request(id, request) => self.take_request(id, request),
            Input::Saved(result) => self.take_saved(result),
            Input::Tick => self.tick(),
            Input::Dismiss(leaving) => self.dismiss(&leaving),
            Input::ConfirmationTimes(times) => self.writes.limits = Limits::new(times),
            Input::Alarm { name, standing: Some((level, text)) } => {
                _ = self.logic.raise(name, level, text, Lasts::Always)
            }
            Input::Alarm { name, standing: None } => self.logic.end_alarm(&name),
            Input::SaveNow => self.save_now(),
            Input::Stride(stride) => self.logic.set_stride(stride),
        }
        self.settle();
        self.finish_step()
    }

    pub fn plan(&self) -> &Arc<Plan> {
        self.logic.plan()
    }

    pub fn samples(&self) -> &[Sample] {
        self.logic.samples()
    }

    pub fn explain(&self, tag: TagId) -> Explanation {
        self.logic.explain(tag)
    }

    pub fn fork(&self) -> Fork {
        Fork(self.logic.fork(), self.retained.clone())
    }

    pub fn device(&self, device: usize) -> &DeviceState {
        self.logic.device(device)
    }

    pub fn forces(&self) -> impl Iterator<Item = &Pin> {
        self.logic.pins()
    }

    pub fn alarms(&self) -> impl Iterator<Item = &Alarm> {
        self.logic.alarms()
    }

    pub fn held(&self) -> impl Iterator<Item = (TagId, Hold)> {
        self.logic.held()
    }

    /// What a shadow run has found of each linked output since the plan began.
    pub fn findings(&self, now: Instant) -> Vec<(TagId, Findings)> {
        self.logic.findings(now)
    }

    /// The outputs that no link drives, and that a shadow run has seen off their safe values.
    pub fn unlinked(&self) -> impl Iterator<Item = TagId> {
        self.logic.unlinked()
    }

    pub fn watchdogs(&self) -> &[Watchdog] {
        self.logic.watchdogs()
    }

    /// What a device of this name last gave in [`DeviceEvent::Memory`].
    pub fn memory(&self, device: &str) -> Option<&Json> {
        self.retained.memory(device)
    }

    /// Whether a device of this name may have had a memory in a file that was damaged.
    pub fn has_lost_memory(&self, device: &str) -> bool {
        self.retained.has_lost_memory(device)
    }

    /// Whether a write has been started and not answered.
    pub fn is_writing(&self) -> bool {
        !self.writes.is_idle()
    }

    /// Whether a device that is online has yet to confirm one of its outputs.
    pub fn is_delivering(&self, device: usize) -> bool {
        self.logic.is_delivering(device)
    }

    /// How long a device has to confirm an output.
    pub fn confirmation_time(&self, device: usize) -> Duration {
        self.writes.limits.of_device(self.plan(), device)
    }

    fn writes(&mut self) -> (&mut Writes, Scope<'_>) {
        let scope =
            Scope { logic: &mut self.logic, retained: &mut self.retained, replies: &mut self.replies };
        (&mut self.writes, scope)
    }

    fn take_reports(&mut self, reports: Vec<Report>) {
        let plan = self.logic.plan().clone();
        // All confirmations first: they are about values from before anything that is decided below.
        for report in &reports {
            if let Report::Device(device, DeviceEvent::Sent(point)) = *report {
                let (writes, mut scope) = self.writes();
                writes.sent(plan.devices[device].points[point], &mut scope);
            }
        }
        for report in reports {
            match report {
                Report::Device(device, event) => self.take_device_event(&plan, device, event),
                Report::Alarms(device, alarms) => self.logic.set_device_alarms(device, alarms),
                Report::Boundary => self.settle(),
            }
        }
    }

    fn take_device_event(&mut self, plan: &Plan, device: usize, event: DeviceEvent) {
        let (planned, logic) = (&plan.devices[device], &mut self.logic);
        match event {
            DeviceEvent::Online => logic.set_online(device),
            DeviceEvent::Offline(reason) => logic.set_offline(device, reason),
            DeviceEvent::Value { point, value, quality } => {
                logic.update(planned.points[point], value, quality)
            }
            DeviceEvent::Sent(_) => {}
            DeviceEvent::Refused(point, words) => {
                let (writes, mut scope) = self.writes();
                writes.refused(planned.points[point], &words, &mut scope);
            }
            DeviceEvent::Done(call, result) => self.commands.finish(call, result, logic, &mut self.replies),
            DeviceEvent::Memory { content, is_urgent } => {
                self.retained.remember(logic, &planned.name, content, is_urgent);
                if is_urgent && !self.saving.contains(&planned.name) {
                    self.saving.push(planned.name.clone());
                }
            }
            DeviceEvent::Dropped(point) => logic.interrupt(planned.points[point], Interruption::Drop),
            DeviceEvent::Tripped(point) => logic.interrupt(planned.points[point], Interruption::Trip),
            DeviceEvent::CutOff { point, words, is_trip } => {
                logic.interrupt(planned.points[point], Interruption::CutOff { words, is_trip });
            }
            DeviceEvent::Back(point) => logic.end_cut_off(planned.points[point]),
            DeviceEvent::Alarm(words) => logic.log(EventCode::DeviceAlarm.of(&planned.name, words)),
            DeviceEvent::Notice(words) => logic.log(EventCode::DeviceNotice.of(&planned.name, words)),
        }
    }

    fn take_request(&mut self, id: RequestId, request: Request) {
        let asked_at = self.logic.now();
        match request {
            Request::Write(write) => {
                self.submit(Waiting { id, write, purpose: Purpose::Write, read: None, asked_at })
            }
            Request::Overdue(write) => {
                self.submit(Waiting { id, write, purpose: Purpose::Write, read: None, asked_at });
                let (writes, mut scope) = self.writes();
                writes.expire(id, &mut scope);
            }
            Request::WriteAndRead(write, read) => {
                self.submit(Waiting { id, write, purpose: Purpose::Write, read: Some(read), asked_at })
            }
            Request::Force(write, lasting) => {
                self.submit(Waiting { id, write, purpose: Purpose::Force(lasting), read: None, asked_at })
            }
            Request::Unforce { name, origin } => match self.logic.unforce(&name, &origin) {
                Ok(tags) => self.await_outputs(id, tags, Success::Done),
                Err(refusal) => self.replies.add(id, Err(refusal), Vec::new()),
            },
            Request::Command(command) => self.commands.start(id, command, &mut self.logic, &mut self.replies),
            Request::Release { glob, origin } => {
                let tags = self.logic.release(&glob, &origin);
                let names = tags.iter().map(|&tag| self.plan().catalog[tag].name.clone()).collect();
                self.await_outputs(id, tags, Success::Released(names));
            }
            Request::Acknowledge { name, origin } => match self.logic.acknowledge(&name, &origin) {
                Ok((alarm, kept)) => self.replies.add(id, Ok(Success::Acknowledged(alarm)), kept),
                Err(refusal) => self.replies.add(id, Err(refusal), Vec::new()),
            },
            Request::Load { name, value, origin } => match self.logic.load(&name, value, &origin) {
                Ok(tag) => self.replies.add(id, Ok(Success::Done), self.logic.kept_names(tag)),
                Err(refusal) => self.replies.add(id, Err(refusal), Vec::new()),
            },
        }
    }

    fn submit(&mut self, waiting: Waiting) {
        // A write shows that the client lives, whatever becomes of it.
        if let Some(unit) = waiting.write.unit
            && self.logic.feed_watchdog(unit)
        {
            self.returning.push((waiting.id, unit));
        }
        let (writes, mut scope) = self.writes();
        writes.submit(waiting, &mut scope);
    }

    fn await_outputs(&mut self, id: RequestId, tags: Vec<TagId>, success: Success) {
        let (writes, mut scope) = self.writes();
        writes.await_outputs(id, tags, success, &mut scope);
    }

    fn take_saved(&mut self, result: Result<(), String>) {
        let Some(ticket) = self.retained.answered(&mut self.logic, &result) else { return };
        self.replies.saved(ticket, &result);
        let (writes, mut scope) = self.writes();
        writes.saved(ticket, result, &mut scope);
    }

    fn tick(&mut self) {
        let now = self.logic.now();
        while let Some(timer) = self.logic.timers().pop_due(now) {
            self.ring(timer);
        }
        let (writes, mut scope) = self.writes();
        writes.give_up_unreachable(&mut scope);
        let is_ending = self.ending.is_some();
        while !is_ending || self.ending_awaits_slow_bus() {
            self.settle();
            let (writes, mut scope) = self.writes();
            if writes.start_next(is_ending, &mut scope).is_none() {
                break;
            }
        }
    }

    /// One slow bus must not hold up the clients of all others, whose watchdogs would run out.
    fn ending_awaits_slow_bus(&self) -> bool {
        let Some((since, leaving)) = &self.ending else { return false };
        let is_awaited = |&device: &usize| {
            let time = self.confirmation_time(device);
            time > SHORTEST_CONFIRMATION && self.logic.now() < *since + time && self.is_delivering(device)
        };
        self.writes.awaits_slow_bus(&self.logic) || leaving.iter().any(is_awaited)
    }

    fn ring(&mut self, timer: Timer) {
        match timer {
            Timer::Watchdog(unit) => self.logic.run_out(unit),
            Timer::Tag(tag, TagTimer::ForceEnds) => _ = self.logic.end_force(tag, "its time is up"),
            Timer::Tag(tag, TagTimer::Expires) => self.logic.watch_age(tag),
            // They are brought up to date whenever the tags settle.
            Timer::System => {}
            Timer::Tag(
                tag,
                TagTimer::MasterMayReturn
                | TagTimer::Settled
                | TagTimer::Switches
                | TagTimer::Moves
                | TagTimer::Differs,
            ) => self.logic.look_again(tag),
            Timer::Save => self.retained.save_waiting(&mut self.logic),
            Timer::Write(id) => {
                let (writes, mut scope) = self.writes();
                writes.expire(id, &mut scope);
            }
            Timer::Command(id) => self.commands.give_up(id, &mut self.logic, &mut self.replies),
            Timer::Reply(id) => self.replies.expire(id),
        }
    }

    fn save_now(&mut self) {
        self.logic.catch_up();
        self.settle();
        self.retained.save_waiting(&mut self.logic);
    }

    fn dismiss(&mut self, leaving: &[usize]) {
        self.ending = Some((self.logic.now(), leaving.to_vec()));
        self.logic.dismiss(leaving);
        self.settle();
        for &device in leaving {
            self.logic.order(device, Order::Leave);
        }
    }

    /// Spreads the changes so far, and adds them to the batch.
    fn settle(&mut self) {
        for (_, unit) in self.returning.extract_if(.., |(id, _)| !self.writes.has(*id)) {
            self.logic.end_return(unit);
        }
        let changed = self.logic.settle();
        self.retained.notice(&mut self.logic, &changed);
        self.retained.keep_calculations(&mut self.logic);
        for tag in changed {
            let sample = self.logic.sample(tag).clone();
            self.logic.effects().changes.push((tag, sample));
        }
    }

    fn finish_step(&mut self) -> Effects {
        for name in self.saving.extract_if(.., |name| self.retained.awaited(name).is_none()) {
            if let Some(device) = self.logic.plan().devices.iter().position(|planned| planned.name == name) {
                self.logic.order(device, Order::MemorySaved);
            }
        }
        self.retained.follow_acknowledgement(&mut self.logic);
        self.replies.send_due(&mut self.logic, &self.retained);
        let deadline = self.logic.timers().next();
        Effects { deadline, ..std::mem::take(self.logic.effects()) }
    }
}
