//! One step of the plant: buses to the engine, the engine to the buses, and then to the store and the clients.
//!
//! The plant has no task, lock or clock of its own, so tests run it on virtual time.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::task::Context;
use std::time::{Duration, Instant};

use engine::{Disk, Effects, Engine, Input, Reply, RequestId};
use model::{
    AlarmLevel, Cause, DeviceEvent, EventCode, Now, Plan, Quality, Refusal, Sample, TagId, Timestamp, Value,
};
use tokio::sync::{oneshot, watch};

use super::asker::Asker;
use super::buses::{Buses, Kept};
use super::device_alarms::DeviceAlarms;
use super::feed::Feed;
use super::handle::{Answer, Live, Request};
use super::saver::Saver;
use super::status::Status;
use super::store::Store;
use super::{describe, shadow, why};
use crate::driver::{NextPoll, Setups};
use crate::events::Events;
use crate::ports::Ports;

/// A step ends after this many rounds even if a bus has more, such as an output that inverts itself.
const ROUNDS: usize = 64;
const BREATHER: Duration = Duration::from_millis(1);
/// How long a stop goes on trying to deliver safe values that are owed, beyond what their bus takes for a
/// confirmation. A bus listens before it sends.
const LAST_TRY: Duration = Duration::from_secs(3);
/// systemd kills the process after 20 s, and by then it must have said what it leaves on.
const LONGEST_STOP: Duration = Duration::from_secs(17);
/// What a reload may go on waiting for its safe outputs once a stop is behind it. They stay owed.
const RELOAD_BEFORE_STOP: Duration = Duration::from_secs(1);

/// Going over to another plan, or to none. First the devices that go get their safe outputs, and writes in progress
/// end. Then the plan is swapped in one step.
struct Swap {
    /// `None` stops the plant.
    next: Option<(Arc<Plan>, Setups)>,
    answer: SwapAnswer,
}

enum SwapAnswer {
    Done(oneshot::Sender<()>),
    /// With what is still owed.
    Balance(oneshot::Sender<Result<(), String>>),
}

/// The swap that has begun.
struct Dismissal {
    swap: Swap,
    kept: Kept,
    leaving: Vec<usize>,
    since: Instant,
}

pub struct Plant {
    engine: Engine,
    buses: Buses,
    device_alarms: DeviceAlarms,
    saver: Option<Box<dyn Saver + Send>>,
    events: Events,
    feed: Option<Arc<Feed>>,
    live: watch::Sender<Arc<Live>>,
    now: Now,
    plan_since: Timestamp,
    /// The engine's.
    deadline: Option<Instant>,
    last_request: u64,
    answers: HashMap<RequestId, (Answer, Option<Asker>)>,
    /// What the step under way has brought so far.
    changes: Vec<(TagId, Sample)>,
    replies: Vec<(RequestId, Reply)>,
    asking_status: Vec<oneshot::Sender<Status>>,
    pings: Vec<oneshot::Sender<()>>,
    swaps: VecDeque<Swap>,
    dismissal: Option<Dismissal>,
    /// When the stop was asked for.
    stop_asked_at: Option<Instant>,
    /// The plan's buses are closed, and what is owed has until then.
    stopping: Option<(Instant, SwapAnswer)>,
    /// The tags that are shown bad meanwhile, whatever the engine still makes of them.
    gone: HashSet<TagId>,
    unanswered_saves: usize,
    /// The saver wakes the plant only if it has been polled since a save began.
    has_new_save: bool,
    has_stopped: bool,
}

impl Plant {
    /// With no tags, until it is given a plan.
    pub fn new(
        ports: Box<dyn Ports>,
        saver: Option<Box<dyn Saver + Send>>,
        disk: Disk,
        events: Events,
        now: Now,
    ) -> Self {
        let plan = Arc::new(Plan::default());
        Self {
            engine: Engine::new(disk, now),
            buses: Buses::new(ports),
            device_alarms: DeviceAlarms::default(),
            saver,
            events,
            feed: None,
            live: watch::Sender::new(Arc::new(Live { plan, store: Store::new(Vec::new()) })),
            now,
            plan_since: now.wall,
            deadline: None,
            last_request: 0,
            answers: HashMap::new(),
            changes: Vec::new(),
            replies: Vec::new(),
            asking_status: Vec::new(),
            pings: Vec::new(),
            swaps: VecDeque::new(),
            dismissal: None,
            stop_asked_at: None,
            stopping: None,
            gone: HashSet::new(),
            unanswered_saves: 0,
            has_new_save: false,
            has_stopped: false,
        }
    }

    pub fn recorded_by(self, feed: Option<Arc<Feed>>) -> Self {
        Self { feed, ..self }
    }

    pub fn subscribe(&self) -> watch::Receiver<Arc<Live>> {
        self.live.subscribe()
    }

    pub fn has_stopped(&self) -> bool {
        self.has_stopped
    }

    #[cfg(test)]
    pub fn is_saving(&self) -> bool {
        self.unanswered_saves > 0
    }

    pub fn shadow(&self, now: Now) -> Result<shadow::ShadowView, Refusal> {
        shadow::view(&self.engine, self.plan_since, now)
    }

    /// A step must follow.
    pub fn request(&mut self, request: Request, now: Now) {
        self.now = now;
        match request {
            Request::Engine(request, answer) => self.ask_engine(request, answer),
            Request::Command(command, answer) => {
                match describe::find_command(&self.engine, &self.buses, command) {
                    Ok(command) => self.ask_engine(engine::Request::Command(command), answer),
                    Err(refusal) => drop(answer.send(Err(refusal))),
                }
            }
            Request::Alarm(name, standing) => self.tell_engine(Input::Alarm { name, standing }),
            Request::Shadow(answer) => drop(answer.send(self.shadow(now))),
            Request::Why(plan, tag, answer) => drop(answer.send(why::chain(self.engine_now(), &plan, tag))),
            Request::Fork(answer) => drop(answer.send(self.engine_now().fork())),
            Request::Stride(stride) => self.tell_engine(Input::Stride(stride)),
            Request::Status(answer) => self.asking_status.push(answer),
            Request::Traffic(bus, answer) => {
                drop(answer.send(describe::traffic(&self.engine, &self.buses, &bus, now)))
            }
            Request::Ping(answer) => self.pings.push(answer),
            Request::SwapPlan(next, answer) => {
                self.swaps.push_back(Swap { next, answer: SwapAnswer::Done(answer) })
            }
            Request::Stop(answer) => {
                self.stop_asked_at.get_or_insert(now.instant);
                self.swaps.push_back(Swap { next: None, answer: SwapAnswer::Balance(answer) })
            }
        }
    }

    /// With its clock at the present.
    fn engine_now(&mut self) -> &Engine {
        self.tell_engine(Input::Reports(Vec::new()));
        &self.engine
    }

    fn ask_engine(&mut self, request: engine::Request, answer: Answer) {
        self.last_request += 1;
        self.answers.insert(RequestId(self.last_request), (answer, Asker::of(&request)));
        self.tell_engine(Input::Request(RequestId(self.last_request), request));
    }

    fn tell_engine(&mut self, input: Input) {
        let effects = self.engine.step(self.now, input);
        self.apply(effects);
    }

    fn apply(&mut self, Effects { orders, change_ends, changes, replies, events, saves, deadline }: Effects) {
        for (place, (device, order)) in orders.into_iter().enumerate() {
            self.buses.carry_out(device, order, self.now.instant);
            if change_ends.contains(&place) {
                self.buses.end_change(device);
            }
        }
        for event in events {
            self.events.add(event);
        }
        if let Some(saver) = &mut self.saver {
            for changes in saves {
                self.unanswered_saves += 1;
                self.has_new_save = true;
                saver.save(changes);
            }
        }
        self.changes.extend(changes);
        self.replies.extend(replies);
        self.deadline = deadline;
    }

    /// Does all that is due, and returns when to step next unless `cx` is woken sooner.
    pub fn step(&mut self, cx: &mut Context<'_>, now: Now) -> Option<Instant> {
        self.now = now;
        let mut breather = Some(now.instant + BREATHER);
        for _ in 0..ROUNDS {
            if self.round(cx) == NextPoll::WhenDue {
                breather = None;
                break;
            }
        }
        self.publish();
        for (id, reply) in self.replies.drain(..) {
            if let Some((answer, asker)) = self.answers.remove(&id) {
                if let (Err(refusal), Some(asker)) = (&reply, asker) {
                    self.events.add(asker.refused(refusal));
                }
                let _ = answer.send(reply);
            }
        }
        for answer in self.pings.drain(..) {
            let _ = answer.send(());
        }
        if !self.asking_status.is_empty() {
            let status = describe::status(&self.engine, &self.buses, now);
            for answer in self.asking_status.drain(..) {
                let _ = answer.send(status.clone());
            }
        }
        let dismissal = self.dismissal.as_ref().and_then(|dismissal| self.awaited_until(dismissal));
        let stopping = self.stopping.as_ref().map(|(until, _)| *until);
        [
            breather,
            self.deadline,
            dismissal,
            stopping,
            self.device_alarms.deadline(),
            self.buses.deadline(now.instant),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    fn round(&mut self, cx: &mut Context<'_>) -> NextPoll {
        let now = self.now.instant;
        for bus in 0..self.buses.running().len() {
            let mut reports = self.buses.poll(bus, cx, now, self.engine.plan(), &self.events);
            if !reports.is_empty() {
                self.device_alarms.follow(&mut reports, &self.engine, &self.buses, now);
                self.tell_engine(Input::Reports(reports));
            }
        }
        let reports = self.device_alarms.poll(&self.engine, &self.buses, now);
        if !reports.is_empty() {
            self.tell_engine(Input::Reports(reports));
        }
        if let Some(times) = self.buses.new_confirmation_times() {
            self.tell_engine(Input::ConfirmationTimes(times));
        }
        self.poll_debts(cx);
        self.has_new_save = false;
        while self.unanswered_saves > 0
            && let Some(result) = self.saver.as_mut().and_then(|saver| saver.poll(cx))
        {
            self.unanswered_saves -= 1;
            self.tell_engine(Input::Saved(result));
        }
        if let Some((_, answer)) =
            self.stopping.take_if(|(until, _)| now >= *until || !self.buses.owed().is_trying())
        {
            self.stop();
            self.answer(answer);
            return NextPoll::WhenDue;
        }
        if self.dismissal.is_none()
            && self.stopping.is_none()
            && let Some(swap) = self.swaps.pop_front()
        {
            self.dismiss(swap);
        }
        self.tell_engine(Input::Tick);
        if self.dismissal.as_ref().is_some_and(|dismissal| self.is_over(dismissal))
            && let Some(dismissal) = self.dismissal.take()
        {
            self.swap_plan(dismissal);
            // The new buses report before anything is sent on them.
            return NextPoll::AtOnce;
        }
        self.buses.flush(cx, now).max(NextPoll::at_once_if(self.has_new_save))
    }

    fn poll_debts(&mut self, cx: &mut Context<'_>) {
        self.buses.poll_debts(cx, self.now.instant, &self.events);
        for (device, text) in self.buses.owed().alarm_changes() {
            let standing = text.map(|text| (AlarmLevel::Critical, text));
            self.tell_engine(Input::Alarm { name: format!("{device}.owed"), standing });
        }
    }

    fn answer(&mut self, answer: SwapAnswer) {
        match answer {
            SwapAnswer::Done(answer) => drop(answer.send(())),
            SwapAnswer::Balance(answer) => drop(answer.send(self.buses.owed().balance())),
        }
    }

    /// Shows the changes to clients, all at once.
    fn publish(&mut self) {
        self.changes.retain(|(tag, _)| !self.gone.contains(tag));
        if !self.changes.is_empty() {
            if let Some(feed) = &self.feed {
                feed.record(&self.changes, self.engine.plan(), self.engine.samples(), self.now);
            }
            self.live.borrow().store.commit(self.changes.drain(..));
            self.live.send_modify(|_| {});
        }
    }

    fn dismiss(&mut self, swap: Swap) {
        let old = self.engine.plan();
        let kept = match &swap.next {
            Some((plan, setups)) => self.buses.kept(old, plan, setups),
            None => self.buses.kept(old, &Plan::default(), &Setups::default()),
        };
        let leaving = kept.leaving(old);
        self.tell_engine(Input::Dismiss(leaving.clone()));
        self.dismissal = Some(Dismissal { swap, kept, leaving, since: self.now.instant });
    }

    /// Until when the devices that go may take for their safe outputs. `None` if none is waited for any more.
    fn awaited_until(&self, Dismissal { swap, leaving, since, .. }: &Dismissal) -> Option<Instant> {
        let is_sending =
            |&device: &usize| self.engine.is_delivering(device) || self.buses.parting(device).is_flushing;
        let sending = leaving.iter().filter(|device| is_sending(device));
        let until = *since + sending.map(|&device| self.engine.confirmation_time(device)).max()?;
        let until = match self.stop_asked_at {
            Some(at) if swap.next.is_some() => until.min(at + RELOAD_BEFORE_STOP),
            Some(at) => until.min(at + LONGEST_STOP),
            None => until,
        };
        (self.now.instant < until).then_some(until)
    }

    fn is_over(&self, dismissal: &Dismissal) -> bool {
        !self.engine.is_writing() && self.awaited_until(dismissal).is_none()
    }

    fn swap_plan(&mut self, Dismissal { swap, kept, leaving, .. }: Dismissal) {
        let mut handovers = HashMap::new();
        for device in leaving {
            let (name, parting) =
                (self.engine.plan().devices[device].name.clone(), self.buses.parting(device));
            let is_owed = parting
                .debt
                .is_some_and(|debt| self.buses.owe(self.engine.plan(), device, debt, &self.events));
            if !is_owed && self.engine.is_delivering(device) {
                let words = "its safe outputs could not be sent; its own watchdog decides now";
                self.events.add(EventCode::SafeNotDelivered.of(&name, words));
            }
            if let Some(content) = parting.memory {
                let memory = DeviceEvent::Memory { content, is_urgent: false };
                self.tell_engine(Input::Reports(vec![engine::Report::Device(device, memory)]));
            }
            handovers.extend(parting.handover.map(|handover| (name, handover)));
        }
        self.tell_engine(Input::SaveNow);
        self.publish();
        match swap.next {
            Some((plan, setups)) => {
                let snapshot = self.engine.snapshot(self.now);
                let (engine, effects) = Engine::restore(plan.clone(), snapshot, self.now);
                (self.engine, self.plan_since) = (engine, self.now.wall);
                self.buses.swap(&self.engine, setups, &kept, &handovers, self.now.instant);
                self.apply(effects);
                self.device_alarms.look_now(self.now.instant);
                if let Some(feed) = &self.feed {
                    feed.begin_plan(&plan, self.engine.samples(), self.now);
                }
                self.live
                    .send_replace(Arc::new(Live { plan, store: Store::new(self.engine.samples().to_vec()) }));
                self.answer(swap.answer);
            }
            None => {
                self.buses.close(self.now.instant);
                if self.buses.owed().is_trying() {
                    self.show_devices_gone();
                }
                let until = self.now.instant + LAST_TRY + self.buses.owed().confirmation_time();
                let latest = self.stop_asked_at.unwrap_or(self.now.instant) + LONGEST_STOP;
                self.stopping = Some((until.min(latest), swap.answer));
            }
        }
    }

    /// The stop takes a while yet, in which clients can still read. The engine is not told, as what it has saved
    /// was good to the end.
    fn show_devices_gone(&mut self) {
        let (plan, samples, now) = (self.engine.plan(), self.engine.samples(), self.now.wall);
        let quality = Quality::bad(Cause::Offline, "the gateway is stopping");
        let reported = plan.devices.iter().flat_map(|device| &device.points).copied();
        let reported: Vec<TagId> =
            reported.filter(|&tag| plan.rule(tag).origin.initial().is_none()).collect();
        let online = plan.devices.iter().map(|device| device.online);
        for tag in plan.downstream(reported.iter().copied().chain(online.clone())).into_iter().chain(reported)
        {
            self.changes.push((tag, samples[tag.index()].then(None, quality.clone(), now)));
        }
        for tag in online {
            self.changes.push((tag, samples[tag.index()].then(Some(Value::Bool(false)), Quality::Good, now)));
        }
        let gone = self.changes.iter().map(|(tag, _)| *tag).collect();
        self.publish();
        self.gone = gone;
    }

    /// Waits for the disk, now that there is no bus left to serve.
    fn stop(&mut self) {
        self.buses.owed().close();
        if let Some(Err(error)) = self.saver.take().map(|saver| saver.finish()) {
            self.events.add(EventCode::DiskFault.of("state", error));
        }
        self.has_stopped = true;
    }
}
