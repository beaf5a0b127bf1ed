//! The field thread: the only place where the plant meets the real clock.

use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use model::Mode;
use tokio::sync::{mpsc, oneshot};

use super::feed::Feed;
use super::handle::{Handle, Request};
use super::lateness::Lateness;
use super::plant::Plant;
use super::saver::FolderSaver;
use super::state_dir::StateDir;
use super::timer::Timer;
use crate::clock::now;
use crate::events::Events;
use crate::ports::{Mute, Ports, System};

/// Requests that may wait for the field thread, and so the most that it takes between two looks at the buses.
pub(super) const REQUESTS: usize = 64;
/// Timers that are due within this time share one step, so that many of them cannot keep the thread awake.
pub(super) const SHORTEST_SLEEP: Duration = Duration::from_micros(250);

/// Starts an empty plant. It gets its plan from the [`Reloader`](super::Reloader).
pub async fn start(
    state: Option<&StateDir>,
    mode: Mode,
    events: Events,
    feed: Option<Arc<Feed>>,
) -> io::Result<Handle> {
    let (saver, disk) = FolderSaver::open(state, &events)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let clock = {
        let _entered = runtime.enter();
        Timer::new()?
    };
    let (requests, inbox) = mpsc::channel(REQUESTS);
    let (started, live) = oneshot::channel();
    let lateness = Arc::<Lateness>::default();
    let (plant_events, plant_lateness) = (events.clone(), lateness.clone());
    std::thread::Builder::new().name("field".to_owned()).spawn(move || {
        let ports: Box<dyn Ports> = if mode.is_shadow() { Box::new(Mute(System)) } else { Box::new(System) };
        let plant = Plant::new(ports, saver, disk, plant_events, now()).recorded_by(feed);
        let _ = started.send(plant.subscribe());
        runtime.block_on(run(plant, inbox, clock, &plant_lateness));
    })?;
    Ok(Handle { requests, live: live.await.map_err(io::Error::other)?, lateness, events })
}

async fn run(mut plant: Plant, mut inbox: mpsc::Receiver<Request>, mut clock: Timer, lateness: &Lateness) {
    let mut requests = Vec::new();
    poll_fn(|cx| {
        let now = now();
        if let Poll::Ready(1..) = inbox.poll_recv_many(cx, &mut requests, REQUESTS) {
            for request in requests.drain(..) {
                plant.request(request, now);
            }
            // Taking requests does not register for the next ones.
            cx.waker().wake_by_ref();
        }
        let deadline = plant.step(cx, now);
        lateness.expect_step(deadline);
        if let Some(deadline) = deadline {
            clock.wake_by(cx, deadline.max(now.instant + SHORTEST_SLEEP));
        }
        if plant.has_stopped() { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}
