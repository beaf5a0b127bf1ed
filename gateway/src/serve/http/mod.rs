//! The REST server. Its OpenAPI document is generated from the handlers that it routes to.

mod forces;
mod plant;
mod problem;
mod stream;
mod tags;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{ConnectInfo, DefaultBodyLimit};
use axum::http::StatusCode;
use axum::routing::get;
use axum::serve::ListenerExt;
use axum::{Json, Router};
use tokio::net::TcpListener;
use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::problem::Problem;
use crate::plant::{Handle, Reloader};

const LARGEST_BODY: usize = 1 << 20;

#[derive(Clone)]
struct Api {
    plant: Handle,
    profile: Reloader,
}

#[derive(OpenApi)]
#[openapi(info(title = "Ferrule", description = "The tags, devices and events of a Ferrule gateway."))]
struct Document;

pub async fn serve(listener: TcpListener, plant: Handle, profile: Reloader) -> std::io::Result<()> {
    let listener = listener.tap_io(|stream| {
        let _ = stream.set_nodelay(true);
        // Left alone, the kernel would hold megabytes of old values for a slow reader of the stream.
        let _ = socket2::SockRef::from(&*stream).set_tcp_notsent_lowat(16 << 10);
    });
    axum::serve(listener, router(Api { plant, profile }).into_make_service_with_connect_info::<SocketAddr>())
        .await
}

fn router(api: Api) -> Router {
    let (router, mut document) = OpenApiRouter::with_openapi(Document::openapi())
        .routes(routes!(tags::list_tags, tags::write_tags))
        .routes(routes!(tags::read_tag, tags::write_tag))
        .routes(routes!(stream::stream_tags))
        .routes(routes!(forces::list_forces))
        .routes(routes!(forces::force_tag, forces::release_force))
        .routes(routes!(plant::list_devices))
        .routes(routes!(plant::read_device))
        .routes(routes!(plant::command_device))
        .routes(routes!(plant::list_buses))
        .routes(routes!(plant::list_events))
        .routes(routes!(plant::read_profile))
        .routes(routes!(plant::reload_profile))
        .routes(routes!(plant::health))
        .routes(routes!(plant::readiness))
        .split_for_parts();
    document.info.license = None;
    let document = Arc::new(document);
    router
        .route("/openapi.json", get(async move || Json(document.clone())))
        .fallback(async || {
            Problem::new(StatusCode::NOT_FOUND, "there is no such route; /openapi.json lists them")
        })
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route has no such method")
        })
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
        .with_state(api)
}

/// Who is asking, for the event log.
fn origin(ConnectInfo(peer): ConnectInfo<SocketAddr>) -> Arc<str> {
    format!("REST client {}", peer.ip()).into()
}
