//! How servers read from the plant and ask things of it.

use std::sync::Arc;
use std::time::Duration;

use model::{Plan, Sample, TagId, Value};
use serde_json::Value as Json;
use tokio::sync::{mpsc, oneshot, watch};

use super::status::{FrameView, Status};
use super::store::Store;
use crate::driver::Setups;
use crate::events::Events;

const PING_TIME: Duration = Duration::from_secs(2);

/// A plan and the values of its tags. A reload makes a new one, so ids and samples always agree.
#[derive(Debug)]
pub struct Live {
    pub plan: Arc<Plan>,
    pub store: Store,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Why {
    NotFound,
    /// Read-only, or something else decides its value.
    NotWritable,
    /// Of the wrong type, or out of range.
    Invalid,
    Offline,
    /// Withdrawn, though the device may have taken it.
    Unconfirmed,
    /// The state folder did not take it.
    NotSaved,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    pub why: Why,
    pub message: String,
}

impl Why {
    pub fn because(self, message: impl Into<String>) -> Refusal {
        Refusal { why: self, message: message.into() }
    }
}

pub type Edit = Box<dyn Fn(&Sample) -> Result<Value, Refusal> + Send>;

pub enum Change {
    To(Value),
    /// Made from the present value, with no other write in between.
    Edit(Edit),
}

/// Changes that are checked together before any is applied.
pub struct Write {
    /// The plan that the tags are ids of. It may have been replaced since.
    pub plan: Arc<Plan>,
    pub changes: Vec<(TagId, Change)>,
    /// Who asks, for the event log; `None` keeps the write out of it.
    pub origin: Option<Arc<str>>,
    /// The Modbus unit whose watchdog this write feeds.
    pub unit: Option<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Purpose {
    Write,
    /// With the time after which it ends by itself.
    Force(Option<Duration>),
}

/// A command has a result; all else answers with null.
pub(super) type Answer = oneshot::Sender<Result<Json, Refusal>>;

pub struct Command {
    pub device: String,
    pub name: String,
    pub arguments: Json,
    pub origin: Arc<str>,
}

pub(super) enum Request {
    Write(Write, Purpose, Answer),
    Unforce {
        name: String,
        origin: Arc<str>,
        answer: Answer,
    },
    Command(Command, Answer),
    Status(oneshot::Sender<Status>),
    Ping(oneshot::Sender<()>),
    /// Of the bus with this name.
    Traffic(String, oneshot::Sender<Result<Vec<FrameView>, Refusal>>),
    /// Runs this plan, or with `None` stops. Answered when that is done.
    Adopt(Option<(Arc<Plan>, Setups)>, oneshot::Sender<()>),
}

#[derive(Clone)]
pub struct Handle {
    pub(super) requests: mpsc::Sender<Request>,
    pub(super) live: watch::Receiver<Arc<Live>>,
    pub events: Events,
}

impl Handle {
    pub fn live(&self) -> Arc<Live> {
        self.live.borrow().clone()
    }

    /// Is marked as changed whenever a sample changes or the plan is replaced.
    pub fn changes(&self) -> watch::Receiver<Arc<Live>> {
        self.live.clone()
    }

    /// Returns once the values are on the bus and, if retained, on disk.
    pub async fn write(&self, write: Write) -> Result<(), Refusal> {
        self.ask(|answer| Request::Write(write, Purpose::Write, answer)).await?.map(drop)
    }

    pub async fn force(&self, write: Write, lasting: Option<Duration>) -> Result<(), Refusal> {
        self.ask(|answer| Request::Write(write, Purpose::Force(lasting), answer)).await?.map(drop)
    }

    pub async fn unforce(&self, name: String, origin: Arc<str>) -> Result<(), Refusal> {
        self.ask(|answer| Request::Unforce { name, origin, answer }).await?.map(drop)
    }

    pub async fn command(&self, command: Command) -> Result<Json, Refusal> {
        self.ask(|answer| Request::Command(command, answer)).await?
    }

    pub async fn status(&self) -> Result<Status, Refusal> {
        self.ask(Request::Status).await
    }

    pub async fn traffic(&self, bus: String) -> Result<Vec<FrameView>, Refusal> {
        self.ask(|answer| Request::Traffic(bus, answer)).await?
    }

    /// `Ok` if the field thread is making progress.
    pub async fn ping(&self) -> Result<(), Refusal> {
        let answered = tokio::time::timeout(PING_TIME, self.ask(Request::Ping)).await;
        answered.unwrap_or_else(|_| Err(Why::Offline.because("the field side does not answer")))
    }

    pub(super) async fn adopt(&self, plan: Plan, setups: Setups) -> Result<(), Refusal> {
        self.ask(|answer| Request::Adopt(Some((Arc::new(plan), setups)), answer)).await
    }

    /// Returns once the safe outputs are on the bus, or cannot be.
    pub async fn stop(&self) {
        let _ = self.ask(|answer| Request::Adopt(None, answer)).await;
    }

    async fn ask<T>(&self, request: impl FnOnce(oneshot::Sender<T>) -> Request) -> Result<T, Refusal> {
        let (answer, answered) = oneshot::channel();
        let _ = self.requests.send(request(answer)).await;
        answered.await.map_err(|_| Why::Offline.because("the gateway is stopping"))
    }
}
