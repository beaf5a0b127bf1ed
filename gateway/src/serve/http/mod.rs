//! The REST server. Its OpenAPI document is generated from the handlers that it routes to.

mod access;
mod alarms;
mod connection;
mod console;
mod forces;
mod history;
mod modbus;
mod plant;
mod problem;
mod profile;
mod stream;
mod tags;
mod why;

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router, middleware};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, Ref, ResponseBuilder};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::problem::{PROBLEM, Problem};
use crate::metrics::{OtherCounts, ServerCounts};
use crate::recorder::History;
use crate::runtime::{Handle, Reloader};

pub use self::access::Access;

const LARGEST_BODY: usize = 1 << 20;
const LARGEST_PROFILE: usize = 40 << 20;
const MOST_STREAMS: usize = 64;

type Api = Arc<Shared>;

struct Shared {
    plant: Handle,
    profile: Reloader,
    history: Option<History>,
    access: Access,
    streams: Arc<Semaphore>,
    counts: Arc<ServerCounts>,
    others: OtherCounts,
}

#[derive(OpenApi)]
#[openapi(info(title = "Ferrule", description = "The tags, devices and events of a Ferrule gateway."))]
struct Document;

pub async fn serve(
    listener: TcpListener,
    access: Access,
    plant: Handle,
    profile: Reloader,
    history: Option<History>,
    others: OtherCounts,
) {
    let (tls, counts) = (access.tls.clone(), Arc::<ServerCounts>::default());
    let api = Shared {
        plant,
        profile,
        history,
        access,
        streams: Arc::new(Semaphore::new(MOST_STREAMS)),
        counts: counts.clone(),
        others,
    };
    connection::accept(listener, tls, router(Arc::new(api)), counts).await;
}

/// The write that a body asks for, as the handlers make it.
#[cfg(test)]
pub fn prepare_write(
    plant: &Handle,
    body: &std::collections::BTreeMap<String, serde_json::Value>,
    origin: Arc<str>,
) -> Option<model::Write> {
    tags::prepare(plant, body, origin).ok()
}

fn router(api: Api) -> Router {
    let (guarded, mut document) = OpenApiRouter::with_openapi(Document::openapi())
        .routes(routes!(tags::list_tags, tags::write_tags))
        .routes(routes!(tags::read_tag, tags::write_tag))
        .routes(routes!(tags::load_count))
        .routes(routes!(why::explain_tag))
        .routes(routes!(stream::stream_tags))
        .routes(routes!(forces::list_forces))
        .routes(routes!(forces::force_tag, forces::release_force))
        .routes(routes!(alarms::list_alarms))
        .routes(routes!(alarms::acknowledge_alarm))
        .routes(routes!(alarms::list_held))
        .routes(routes!(alarms::release_outputs))
        .routes(routes!(alarms::list_watchdogs))
        .routes(routes!(plant::list_devices))
        .routes(routes!(plant::read_device))
        .routes(routes!(plant::command_device))
        .routes(routes!(plant::list_buses))
        .routes(routes!(plant::read_traffic))
        .routes(routes!(modbus::read_map))
        .routes(routes!(modbus::list_clients))
        .routes(routes!(plant::read_shadow))
        .routes(routes!(history::list_events))
        .routes(routes!(history::list_recorded))
        .routes(routes!(history::read_history))
        .routes(routes!(profile::read_profile))
        .routes(routes!(profile::reload_profile))
        .routes(routes!(profile::list_revisions))
        .routes(routes!(profile::read_revision))
        .merge(
            OpenApiRouter::new()
                .routes(routes!(profile::diff_profile))
                .layer(DefaultBodyLimit::max(LARGEST_PROFILE)),
        )
        .routes(routes!(plant::metrics))
        .split_for_parts();
    describe_access(&mut document, api.access.has_tokens());
    let (open, health) = OpenApiRouter::new()
        .routes(routes!(plant::health))
        .routes(routes!(plant::readiness))
        .split_for_parts();
    document.merge(health);
    document.info.license = None;
    let document = Arc::new(document);
    guarded
        .route("/openapi.json", get(async move || Json(document.clone())))
        .route_layer(middleware::from_fn_with_state(api.clone(), catch_up))
        .route_layer(middleware::from_fn_with_state(api.clone(), access::guard))
        .merge(open)
        .merge(console::router())
        .fallback(async || {
            Problem::new(StatusCode::NOT_FOUND, "there is no such route; /openapi.json lists them")
        })
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route has no such method")
        })
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
        .with_state(api)
}

async fn catch_up(State(api): State<Api>, request: Request, next: Next) -> Response {
    api.plant.catch_up().await;
    next.run(request).await
}

/// Adds what the guard can answer to each of the routes behind it.
fn describe_access(document: &mut utoipa::openapi::OpenApi, has_tokens: bool) {
    document
        .components
        .get_or_insert_default()
        .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    let refusals = [
        ("401", "No token, or one that is not known"),
        ("403", "This client may not write"),
        ("415", "The body is not JSON"),
    ];
    for item in document.paths.paths.values_mut() {
        let writes = [&mut item.put, &mut item.post, &mut item.patch, &mut item.delete]
            .map(|operation| (operation, &refusals[..]));
        for (operation, refusals) in writes.into_iter().chain([(&mut item.get, &refusals[..1])]) {
            let Some(operation) = operation else { continue };
            operation.security = has_tokens.then(|| vec![SecurityRequirement::new("token", [""; 0])]);
            for (status, words) in refusals {
                let response = ResponseBuilder::new()
                    .description(*words)
                    .content(PROBLEM, Content::new(Some(Ref::from_schema_name("Problem"))));
                operation.responses.responses.insert((*status).to_owned(), response.into());
            }
        }
    }
}
