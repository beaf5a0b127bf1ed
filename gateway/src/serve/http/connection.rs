//! From a socket to requests: TLS, and the limits on slow clients.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use super::access::Peer;
use crate::metrics::ServerCounts;
use crate::serve::connections::Connections;

const MOST_CONNECTIONS: usize = 256;
/// For a handshake, and for the head of each request. So it also ends a connection that is not used.
const HEAD_TIME: Duration = Duration::from_secs(20);
const LARGEST_HEAD: usize = 64 << 10;

pub(super) async fn accept(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    router: Router,
    counts: Arc<ServerCounts>,
) {
    let mut connections = Connections::new("http", MOST_CONNECTIONS, counts.clone());
    loop {
        let (stream, address) = connections.accept(&listener).await;
        // Left alone, the kernel would hold megabytes of old values for a slow reader of the stream.
        let _ = socket2::SockRef::from(&stream).set_tcp_notsent_lowat(16 << 10);
        let (tls, router, counts) = (tls.clone(), router.clone(), counts.clone());
        connections.add(address, |activity| async move {
            let peer = Peer { address, activity };
            let Some(tls) = tls else { return converse(stream, peer, router, counts).await };
            if let Ok(Ok(stream)) = tokio::time::timeout(HEAD_TIME, tls.accept(stream)).await {
                converse(stream, peer, router, counts).await;
            }
        });
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: Peer,
    router: Router,
    counts: Arc<ServerCounts>,
) {
    let (routes, counts) = (TowerToHyperService::new(router), &counts);
    let service = service_fn(|mut request: hyper::Request<Incoming>| {
        peer.activity.touch();
        counts.requests.add(1);
        request.extensions_mut().insert(peer.clone());
        let answering = routes.call(request);
        async move {
            answering
                .await
                .inspect(|response| counts.failures[usize::from(response.status().as_u16() / 100)].add(1))
        }
    });
    let mut http = hyper::server::conn::http1::Builder::new();
    let _ = http
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIME)
        .max_buf_size(LARGEST_HEAD)
        .serve_connection(TokioIo::new(stream), service)
        .await;
}
