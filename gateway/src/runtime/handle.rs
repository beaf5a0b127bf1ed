//! How servers read from the plant and ask things of it.

use std::sync::Arc;
use std::time::Duration;

use engine::{Fork, Reply, Success};
use model::{Alarm, AlarmLevel, Plan, Read, Refusal, TagId, Why, Write};
use serde_json::Value as Json;
use tokio::sync::{mpsc, oneshot, watch};

use super::lateness::Lateness;
use super::shadow::ShadowView;
use super::status::{FrameView, Status};
use super::store::Store;
use super::why::Chain;
use crate::driver::Setups;
use crate::events::Events;

const PING_TIME: Duration = Duration::from_secs(2);

/// A plan and the values of its tags. A reload makes a new one, so ids and samples always agree.
#[derive(Debug)]
pub struct Live {
    pub plan: Arc<Plan>,
    pub store: Store,
}

pub(super) type Answer = oneshot::Sender<Reply>;

pub struct Command {
    pub device: String,
    pub name: String,
    pub arguments: Json,
    pub origin: Arc<str>,
}

pub enum Request {
    Engine(engine::Request, Answer),
    Command(Command, Answer),
    /// Raises the alarm of this name, or with `None` ends it.
    Alarm(String, Option<(AlarmLevel, String)>),
    Status(oneshot::Sender<Status>),
    Shadow(oneshot::Sender<Result<ShadowView, Refusal>>),
    /// Of a tag of this plan.
    Why(Arc<Plan>, TagId, oneshot::Sender<Result<Chain, Refusal>>),
    Fork(oneshot::Sender<Fork>),
    /// See [`engine::Input::Stride`].
    Stride(Duration),
    /// Answered after the next step.
    Ping(oneshot::Sender<()>),
    /// Of the bus with this name.
    Traffic(String, oneshot::Sender<Result<Vec<FrameView>, Refusal>>),
    /// Runs this plan, or with `None` stops. Answered when that is done.
    SwapPlan(Option<(Arc<Plan>, Setups)>, oneshot::Sender<()>),
    /// Stops likewise. `Err` says which safe values are still owed.
    Stop(oneshot::Sender<Result<(), String>>),
}

#[derive(Clone)]
pub struct Handle {
    pub(crate) requests: mpsc::Sender<Request>,
    pub(crate) live: watch::Receiver<Arc<Live>>,
    pub(crate) lateness: Arc<Lateness>,
    pub events: Events,
}

impl Handle {
    pub fn live(&self) -> Arc<Live> {
        self.live.borrow().clone()
    }

    /// Returns once the store is up to date. That is at once, unless the field thread is behind.
    pub async fn catch_up(&self) {
        if self.lateness.is_late() {
            let _ = self.ask(Request::Ping).await;
        }
    }

    /// Is marked as changed whenever a sample changes or the plan is replaced.
    pub fn changes(&self) -> watch::Receiver<Arc<Live>> {
        self.live.clone()
    }

    /// Returns once the values are on the bus and, if retained, on disk.
    pub async fn write(&self, write: Write) -> Result<(), Refusal> {
        self.ask_engine(engine::Request::Write(write)).await.map(drop)
    }

    /// For a write that has waited too long behind others. Only what it makes safe is carried out.
    pub async fn write_overdue(&self, write: Write) {
        let _ = self.ask_engine(engine::Request::Overdue(write)).await;
    }

    pub async fn force(&self, write: Write, lasting: Option<Duration>) -> Result<(), Refusal> {
        self.ask_engine(engine::Request::Force(write, lasting)).await.map(drop)
    }

    pub async fn unforce(&self, name: String, origin: Arc<str>) -> Result<(), Refusal> {
        self.ask_engine(engine::Request::Unforce { name, origin }).await.map(drop)
    }

    /// Returns the registers that are read.
    pub async fn write_and_read(&self, write: Write, read: Read) -> Result<Vec<u16>, Refusal> {
        match self.ask_engine(engine::Request::WriteAndRead(write, read)).await? {
            Success::Read(words) => Ok(words),
            _ => Ok(Vec::new()),
        }
    }

    /// Returns the names of the outputs that were released, once their values are on the bus.
    pub async fn release(&self, glob: String, origin: Arc<str>) -> Result<Vec<Arc<str>>, Refusal> {
        match self.ask_engine(engine::Request::Release { glob, origin }).await? {
            Success::Released(names) => Ok(names),
            _ => Ok(Vec::new()),
        }
    }

    pub async fn acknowledge(&self, name: String, origin: Arc<str>) -> Result<Alarm, Refusal> {
        match self.ask_engine(engine::Request::Acknowledge { name, origin }).await? {
            Success::Acknowledged(alarm) => Ok(alarm),
            _ => Err(Why::NotFound.because("there is no such alarm")),
        }
    }

    /// Returns once the count is on disk, if it is retained.
    pub async fn load(&self, name: String, value: f64, origin: Arc<str>) -> Result<(), Refusal> {
        self.ask_engine(engine::Request::Load { name, value, origin }).await.map(drop)
    }

    pub async fn command(&self, command: Command) -> Result<Json, Refusal> {
        match self.ask(|answer| Request::Command(command, answer)).await?? {
            Success::Command(result) => Ok(result),
            _ => Ok(Json::Null),
        }
    }

    /// Raises an alarm with these words, or with `None` ends it.
    pub async fn set_alarm(&self, name: &str, text: Option<String>) {
        let standing = text.map(|text| (AlarmLevel::Warning, text));
        let _ = self.requests.send(Request::Alarm(name.to_owned(), standing)).await;
    }

    async fn ask_engine(&self, request: engine::Request) -> Reply {
        self.ask(|answer| Request::Engine(request, answer)).await?
    }

    pub async fn status(&self) -> Result<Status, Refusal> {
        self.ask(Request::Status).await
    }

    pub async fn shadow(&self) -> Result<ShadowView, Refusal> {
        self.ask(Request::Shadow).await?
    }

    pub async fn why(&self, plan: Arc<Plan>, tag: TagId) -> Result<Chain, Refusal> {
        self.ask(|answer| Request::Why(plan, tag, answer)).await?
    }

    pub(super) async fn fork(&self) -> Result<Fork, Refusal> {
        self.ask(Request::Fork).await
    }

    pub async fn traffic(&self, bus: String) -> Result<Vec<FrameView>, Refusal> {
        self.ask(|answer| Request::Traffic(bus, answer)).await?
    }

    /// `Ok` if the field thread is making progress.
    pub async fn ping(&self) -> Result<(), Refusal> {
        let answered = tokio::time::timeout(PING_TIME, self.ask(Request::Ping)).await;
        answered.unwrap_or_else(|_| Err(Why::Offline.because("the field side does not answer")))
    }

    pub async fn swap_plan(&self, plan: impl Into<Arc<Plan>>, setups: Setups) -> Result<(), Refusal> {
        self.ask(|answer| Request::SwapPlan(Some((plan.into(), setups)), answer)).await
    }

    /// Returns once the safe outputs are on the bus, or cannot be. `Err` names what holds its outputs and has not got
    /// them.
    pub async fn stop(&self) -> Result<(), String> {
        self.ask(Request::Stop).await.map_err(|refusal| refusal.message)?
    }

    async fn ask<T>(&self, request: impl FnOnce(oneshot::Sender<T>) -> Request) -> Result<T, Refusal> {
        let (answer, answered) = oneshot::channel();
        let _ = self.requests.send(request(answer)).await;
        answered.await.map_err(|_| Why::Offline.because("the gateway is stopping"))
    }
}
