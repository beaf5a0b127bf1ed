//! A whole simulated plant on virtual time, for tests.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

use engine::{Reply, Success};
use model::{Change, Now, Plan, Refusal, Sample, Shown, Timestamp, Value, Write};
use reader::Source;
use serde_json::{Value as Json, json};
use tokio::sync::{oneshot, watch};

use super::handle::{Command, Live, Request};
use super::plant::Plant;
use super::saver::FolderSaver;
use super::state_dir::StateDir;
use crate::events::Events;
use crate::ports::{Ports, System};
use crate::profile;

pub struct Harness {
    plant: Plant,
    live: watch::Receiver<Arc<Live>>,
    events: Events,
    has_twins: bool,
    now: Now,
    deadline: Option<Instant>,
    /// Each value that clients could see of the tags that are being traced.
    traces: HashMap<String, Vec<Json>>,
}

impl Harness {
    /// Runs `profile`, which needs no `version`, until its devices have had time to come online.
    pub fn new(profile: &str) -> Self {
        let mut harness = Self::empty(None);
        harness.reload(profile);
        harness.run(500);
        harness
    }

    pub fn empty(state: Option<&StateDir>) -> Self {
        Self { has_twins: true, ..Self::on(Box::new(System), state) }
    }

    /// An empty plant whose buses are not simulated, but run on these ports.
    pub fn on(ports: Box<dyn Ports>, state: Option<&StateDir>) -> Self {
        let (events, now) =
            (Events::default(), Now { instant: Instant::now(), wall: Timestamp::from_millis(1 << 40) });
        let (saver, disk) = FolderSaver::open(state, &events).unwrap();
        let plant = Plant::new(ports, saver, disk, events.clone(), now);
        Self {
            live: plant.subscribe(),
            plant,
            events,
            has_twins: false,
            now,
            deadline: None,
            traces: HashMap::new(),
        }
    }

    pub fn reload(&mut self, profile: &str) {
        self.load(&Source::from_text("plant.yaml", &format!("version: 1\n{profile}")));
    }

    pub fn load(&mut self, source: &Source) {
        let loaded = profile::load(source, model::Mode::simulated_if(self.has_twins))
            .unwrap_or_else(|faulty| panic!("{faulty}"));
        self.ask(|answer| Request::SwapPlan(Some((Arc::new(loaded.plan), loaded.setups)), answer));
    }

    pub fn stop(&mut self) {
        self.try_stop().unwrap();
    }

    pub fn try_stop(&mut self) -> Result<(), String> {
        self.ask(Request::Stop)
    }

    fn step(&mut self) {
        self.deadline = self.plant.step(&mut Context::from_waker(Waker::noop()), self.now);
        for name in self.traces.keys().cloned().collect::<Vec<_>>() {
            let (value, trace) = (self.value(&name), self.traces.get_mut(&name).unwrap());
            trace.extend((trace.last() != Some(&value)).then_some(value));
        }
    }

    fn advance(&mut self, to: Instant) {
        assert!(
            to > self.now.instant,
            "the plant asks for a step that is not in the future, so it would spin"
        );
        self.now = Now { instant: to, wall: self.now.wall.plus(to - self.now.instant) };
        self.step();
    }

    /// Steps only when the plant asks for it, so a timer that it forgets to announce does not run.
    pub fn run(&mut self, milliseconds: u64) {
        let end = self.now.instant + Duration::from_millis(milliseconds);
        self.step();
        while let Some(deadline) = self.deadline.filter(|&deadline| deadline <= end) {
            self.advance(deadline);
        }
        self.now = Now { instant: end, wall: self.now.wall.plus(end - self.now.instant) };
    }

    /// Time passes with no step, as for a process that is stopped.
    pub fn stand_still(&mut self, milliseconds: u64) {
        let time = Duration::from_millis(milliseconds);
        self.now = Now { instant: self.now.instant + time, wall: self.now.wall.plus(time) };
    }

    pub fn set_wall_clock(&mut self, milliseconds: u64) {
        self.now.wall = Timestamp::from_millis(milliseconds);
    }

    pub fn now(&self) -> Instant {
        self.now.instant
    }

    /// Does not wait for the answer.
    pub fn begin<T>(&mut self, request: impl FnOnce(oneshot::Sender<T>) -> Request) -> oneshot::Receiver<T> {
        let (answer, answered) = oneshot::channel();
        self.plant.request(request(answer), self.now);
        self.step();
        answered
    }

    fn ask<T>(&mut self, request: impl FnOnce(oneshot::Sender<T>) -> Request) -> T {
        let answered = self.begin(request);
        self.finish(answered)
    }

    pub fn finish<T>(&mut self, mut answered: oneshot::Receiver<T>) -> T {
        loop {
            match answered.try_recv() {
                Ok(answer) => return answer,
                // The disk is real, so virtual time stands still for it.
                Err(_) if self.plant.is_saving() => self.step(),
                Err(_) => self.advance(self.deadline.expect("no answer will come")),
            }
        }
    }

    fn submit(
        &mut self,
        values: Json,
        request: impl FnOnce(Write) -> engine::Request,
        unit: Option<u8>,
    ) -> Result<(), Refusal> {
        let answered = self.begin_write(values, request, unit);
        self.finish(answered).map(drop)
    }

    pub fn begin_write(
        &mut self,
        values: Json,
        request: impl FnOnce(Write) -> engine::Request,
        unit: Option<u8>,
    ) -> oneshot::Receiver<Reply> {
        let plan = self.live.borrow().plan.clone();
        let change = |(name, json): (&String, &Json)| {
            let tag = plan.catalog.find(name).unwrap_or_else(|| panic!("{}", plan.catalog.not_found(name)));
            (tag, Change::To(Value::from_json(json).unwrap()))
        };
        let changes = values.as_object().unwrap().iter().map(change).collect();
        self.begin(|answer| {
            Request::Engine(request(Write { plan, changes, origin: Some("test".into()), unit }), answer)
        })
    }

    pub fn patch(&mut self, values: Json) -> Result<(), Refusal> {
        self.submit(values, engine::Request::Write, None)
    }

    #[track_caller]
    pub fn set(&mut self, name: &str, value: impl Into<Json>) {
        self.patch(json!({ name: value.into() })).unwrap();
    }

    pub fn set_by_modbus(&mut self, unit: u8, name: &str, value: impl Into<Json>) {
        self.submit(json!({ name: value.into() }), engine::Request::Write, Some(unit)).unwrap();
    }

    pub fn force(
        &mut self,
        name: &str,
        value: impl Into<Json>,
        milliseconds: Option<u64>,
    ) -> Result<(), Refusal> {
        self.submit(
            json!({ name: value.into() }),
            |write| engine::Request::Force(write, milliseconds.map(Duration::from_millis)),
            None,
        )
    }

    pub fn unforce(&mut self, name: &str) -> Result<(), Refusal> {
        self.ask(|answer| {
            Request::Engine(engine::Request::Unforce { name: name.to_owned(), origin: "test".into() }, answer)
        })
        .map(drop)
    }

    pub fn command(&mut self, device: &str, name: &str, arguments: Json) -> Result<Json, Refusal> {
        let command =
            Command { device: device.to_owned(), name: name.to_owned(), arguments, origin: "test".into() };
        match self.ask(|answer| Request::Command(command, answer))? {
            Success::Command(result) => Ok(result),
            other => panic!("a command was answered with {other:?}"),
        }
    }

    pub fn request(&mut self, request: engine::Request) -> Reply {
        self.ask(|answer| Request::Engine(request, answer))
    }

    pub fn plan(&self) -> Arc<Plan> {
        self.live.borrow().plan.clone()
    }

    pub fn release(&mut self, glob: &str) {
        self.request(engine::Request::Release { glob: glob.to_owned(), origin: "test".into() }).unwrap();
    }

    pub fn load_count(&mut self, name: &str, value: f64) -> Result<(), Refusal> {
        self.request(engine::Request::Load { name: name.to_owned(), value, origin: "test".into() }).map(drop)
    }

    /// Whether the plant asks for no further step.
    pub fn is_idle(&self) -> bool {
        self.deadline.is_none()
    }

    /// The names of those that stand.
    pub fn alarms(&mut self) -> Vec<String> {
        self.ask(Request::Status).alarms.into_iter().map(|alarm| alarm.name).collect()
    }

    /// As a client would read it.
    #[track_caller]
    pub fn sample(&self, name: &str) -> Sample {
        let live = self.live.borrow();
        let tag =
            live.plan.catalog.find(name).unwrap_or_else(|| panic!("{}", live.plan.catalog.not_found(name)));
        live.store.read(|samples| samples[tag.index()].clone())
    }

    #[track_caller]
    pub fn value(&self, name: &str) -> Json {
        let (value, plan) = (self.sample(name).value, self.live.borrow().plan.clone());
        let shown = value.map(|value| Shown(plan.kind(plan.catalog.find(name).unwrap()), value));
        serde_json::to_string(&shown).unwrap().parse().unwrap()
    }

    /// Such as `21.5 good`.
    #[track_caller]
    pub fn show(&self, name: &str) -> String {
        format!("{} {}", self.value(name), self.sample(name).quality.name())
    }

    #[track_caller]
    pub fn reason(&self, name: &str) -> String {
        self.sample(name).quality.reason().unwrap_or_default().to_owned()
    }

    /// The values that a tag has shown since the last call, beginning with the one it had then.
    pub fn trace(&mut self, name: &str) -> Json {
        self.traces.insert(name.to_owned(), vec![self.value(name)]).into()
    }

    /// One to a line.
    pub fn events(&self) -> String {
        self.events.after(0).iter().map(|event| format!("{}: {}\n", event.source, event.message)).collect()
    }
}
