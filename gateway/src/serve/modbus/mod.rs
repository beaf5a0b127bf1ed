//! The Modbus server: on TCP, as RTU over TCP, and on a serial line.

mod clients;
mod failure;
mod peer;
pub mod request;
pub mod rtu;
mod service;
mod tables;
pub mod tcp;

use std::io;
use std::sync::Arc;

use model::EventCode;
use tokio::net::TcpListener;

use self::clients::Transport;
pub use self::clients::{ClientView, Clients};
use self::peer::Peer;
pub use self::service::{Client, answer};
use super::connections::Connections;
use crate::metrics::ServerCounts;
use crate::runtime::Handle;
use crate::settings::ModbusSettings;

/// What all its transports share.
#[derive(Clone)]
pub struct Server {
    plant: Handle,
    pub counts: Arc<ServerCounts>,
    pub clients: Arc<Clients>,
}

/// Serves on a thread of its own, so that a large REST reply delays no poll.
pub fn start(
    tcp: std::net::TcpListener,
    rtu: Option<std::net::TcpListener>,
    plant: Handle,
    settings: ModbusSettings,
) -> io::Result<Server> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (server, settings) =
        (Server { plant, counts: Arc::default(), clients: Arc::default() }, Arc::new(settings));
    for (listener, transport) in [(Some(tcp), Transport::Tcp), (rtu, Transport::RtuOverTcp)] {
        let Some(listener) = listener else { continue };
        let _entered = runtime.enter();
        runtime.spawn(accept(TcpListener::from_std(listener)?, transport, server.clone(), settings.clone()));
    }
    let theirs = server.clone();
    let serve = move || match settings.rtu.serial.clone() {
        Some(serial) => runtime.block_on(rtu::serial::serve(&theirs, serial)),
        None => runtime.block_on(std::future::pending()),
    };
    std::thread::Builder::new().name("modbus".to_owned()).spawn(serve).map(|_| server)
}

async fn accept(listener: TcpListener, transport: Transport, server: Server, settings: Arc<ModbusSettings>) {
    let mut connections = Connections::new("modbus", settings.max_connections, server.counts.clone());
    loop {
        let (stream, from) = connections.accept(&listener).await;
        let [may_read, may_write] = [&settings.read, &settings.write]
            .map(|networks| networks.iter().any(|network| network.contains(&from.ip())));
        if !may_read && !may_write {
            server.counts.refused.add(1);
            let origin = format!("Modbus client {}", from.ip());
            let words = "refused: its address is not in `modbus.read`";
            server.plant.events.add(EventCode::AccessRefused.of(origin, words));
            continue;
        }
        let peer = Peer::new(&server, transport, from.ip().to_string(), may_write);
        let connected = peer.connected();
        connections.add(from, |activity| async move {
            let outcome = match transport {
                Transport::Tcp => tcp::converse(stream, &peer, &activity).await,
                _ => rtu::stream::converse(stream, &peer, &activity).await,
            };
            drop(connected);
            if let Err(error) = outcome {
                tracing::debug!("modbus: closed the connection from {from}: {error}");
            }
        });
    }
}
