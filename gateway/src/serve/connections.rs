//! Accepts connections, and keeps their number within its limit by closing the idlest.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;

use crate::metrics::ServerCounts;

/// A connection that has never made a request counts as idle for this much longer than it has been
/// open. So a burst of silent ones closes its own kind, and not a poller between two polls.
const SILENCE_PENALTY: Duration = Duration::from_secs(60);

/// A client that takes nothing of what is sent to it, or has gone without a word, is dropped after this.
const PATIENCE: Duration = Duration::from_secs(60);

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

/// Counts its connection as closed, however that ends.
struct Open(Arc<ServerCounts>);

impl Drop for Open {
    fn drop(&mut self) {
        self.0.closed.add(1);
    }
}

pub(super) struct Connections {
    server: &'static str,
    counts: Arc<ServerCounts>,
    limit: usize,
    open: Vec<Connection>,
    has_warned: bool,
}

impl Connections {
    pub fn new(server: &'static str, limit: usize, counts: Arc<ServerCounts>) -> Self {
        Self { server, counts, limit, open: Vec::new(), has_warned: false }
    }

    /// Outlasts any failure, such as a lack of descriptors.
    pub async fn accept(&mut self, listener: &TcpListener) -> (TcpStream, SocketAddr) {
        // Lets the last newcomer speak, and a closed connection free its descriptor.
        tokio::task::yield_now().await;
        let mut is_failing = false;
        loop {
            match listener.accept().await {
                Ok((stream, peer)) => {
                    let socket = SockRef::from(&stream);
                    let _ = stream.set_nodelay(true);
                    let _ = socket.set_tcp_keepalive(
                        &TcpKeepalive::new().with_time(PATIENCE / 2).with_interval(PATIENCE / 6),
                    );
                    let _ = socket.set_tcp_user_timeout(Some(PATIENCE));
                    return (stream, SocketAddr::new(peer.ip().to_canonical(), peer.port()));
                }
                Err(error) => {
                    if !std::mem::replace(&mut is_failing, true) {
                        tracing::warn!("{}: cannot accept connections for now: {error}", self.server);
                    }
                    let is_silent = |connection: &Connection| {
                        connection.activity.0.lock().is_none()
                            && connection.opened.elapsed() > Duration::from_secs(1)
                    };
                    for connection in self.open.extract_if(.., |connection| is_silent(connection)) {
                        connection.task.abort();
                    }
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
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
                    "{}: all {} connections are taken; closing the idlest, first {}",
                    self.server,
                    self.limit,
                    idlest.peer
                );
            }
        }
        let activity = Arc::<Activity>::default();
        self.counts.opened.add(1);
        let (open, serving) = (Open(self.counts.clone()), serve(activity.clone()));
        let task = tokio::spawn(async move {
            serving.await;
            drop(open);
        });
        self.open.push(Connection { peer, opened: now, task, activity });
    }
}
