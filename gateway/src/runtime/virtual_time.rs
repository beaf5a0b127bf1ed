//! The plant on a clock that its owner moves. Clients reach it through a [`Handle`], as in the daemon.

use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

use engine::Disk;
use model::{Now, Refusal};
use tokio::sync::mpsc;

use super::handle::{Handle, Request};
use super::plant::Plant;
use super::saver::Saver;
use super::shadow::ShadowView;
use super::thread::{REQUESTS, SHORTEST_SLEEP};
use crate::events::Events;
use crate::ports::Ports;

pub struct VirtualPlant {
    plant: Plant,
    handle: Handle,
    inbox: mpsc::Receiver<Request>,
    deadline: Option<Instant>,
}

impl VirtualPlant {
    /// With no tags, until it is given a plan. Nothing wakes it, so its ports must name their deadlines.
    pub fn new(ports: Box<dyn Ports>, saver: Option<Box<dyn Saver + Send>>, disk: Disk, now: Now) -> Self {
        let events = Events::default();
        let plant = Plant::new(ports, saver, disk, events.clone(), now);
        let (requests, inbox) = mpsc::channel(REQUESTS);
        let handle = Handle { requests, live: plant.subscribe(), lateness: Arc::default(), events };
        Self { plant, handle, inbox, deadline: None }
    }

    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// When the field thread would step next.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// True if there were any. A step must then follow.
    pub fn take_requests(&mut self, now: Now) -> bool {
        let has_any = !self.inbox.is_empty();
        while let Ok(request) = self.inbox.try_recv() {
            self.plant.request(request, now);
        }
        has_any
    }

    /// See [`engine::Input::Stride`]. A step must follow.
    pub fn set_stride(&mut self, stride: Duration, now: Now) {
        self.plant.request(Request::Stride(stride), now);
    }

    pub fn shadow(&self, now: Now) -> Result<ShadowView, Refusal> {
        self.plant.shadow(now)
    }

    pub fn step(&mut self, now: Now) {
        if !self.plant.has_stopped() {
            let deadline = self.plant.step(&mut Context::from_waker(Waker::noop()), now);
            self.deadline = deadline.map(|at| at.max(now.instant + SHORTEST_SLEEP));
        }
    }
}
