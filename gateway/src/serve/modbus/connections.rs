//! Keeps the number of connections within its limit by closing the idlest.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::task::JoinHandle;

/// A connection that has never made a request counts as idle for this much longer than it has been
/// open. So a burst of silent ones closes its own kind, and not a poller between two polls.
const SILENCE_PENALTY: Duration = Duration::from_secs(60);

/// When a connection last made a request.
#[derive(Debug, Default)]
pub(super) struct Activity(Mutex<Option<Instant>>);

impl Activity {
    pub fn touch(&self) {
        *self.0.lock() = Some(Instant::now());
    }
}

struct Connection {
    peer: SocketAddr,
    opened: Instant,
    activity: Arc<Activity>,
    task: JoinHandle<()>,
}

pub(super) struct Connections {
    limit: usize,
    open: Vec<Connection>,
    has_warned: bool,
}

impl Connections {
    pub fn new(limit: usize) -> Self {
        Self { limit, open: Vec::new(), has_warned: false }
    }

    pub fn add<F: Future<Output = ()> + Send + 'static>(
        &mut self,
        peer: SocketAddr,
        serve: impl FnOnce(Arc<Activity>) -> F,
    ) {
        let now = Instant::now();
        self.open.retain(|connection| !connection.task.is_finished());
        self.has_warned &= self.open.len() >= self.limit / 2;
        let idle = |connection: &Connection| match *connection.activity.0.lock() {
            Some(last) => now.saturating_duration_since(last),
            None => now - connection.opened + SILENCE_PENALTY,
        };
        if self.open.len() >= self.limit
            && let Some(index) = (0..self.open.len()).max_by_key(|&index| idle(&self.open[index]))
        {
            let idlest = self.open.swap_remove(index);
            idlest.task.abort();
            if !std::mem::replace(&mut self.has_warned, true) {
                tracing::warn!(
                    "modbus: all {} connections are taken; closing the idlest, first {}",
                    self.limit,
                    idlest.peer
                );
            }
        }
        let activity = Arc::<Activity>::default();
        self.open.push(Connection {
            peer,
            opened: now,
            task: tokio::spawn(serve(activity.clone())),
            activity,
        });
    }
}
