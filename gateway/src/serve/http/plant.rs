//! Devices, buses and health.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use model::words::{hint, quoted};
use serde::Serialize;
use utoipa::ToSchema;

use super::Api;
use super::access::Caller;
use super::problem::{Body, InPath, PROBLEM, Problem};
use super::tags::Refusals;
use crate::runtime::{BusView, Command, DeviceView, FrameView, ShadowView};

#[derive(Serialize, ToSchema)]
pub(super) struct DeviceList {
    devices: Vec<DeviceView>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct BusList {
    buses: Vec<BusView>,
}

/// List the devices
#[utoipa::path(get, path = "/api/v1/devices", tag = "plant", responses((status = 200, description = "All devices", body = DeviceList)))]
pub(super) async fn list_devices(State(api): State<Api>) -> Result<Json<DeviceList>, Problem> {
    Ok(Json(DeviceList { devices: api.plant.status().await?.devices }))
}

/// Read one device
#[utoipa::path(get, path = "/api/v1/devices/{name}", tag = "plant", params(("name" = String, Path)), responses(
    (status = 200, description = "The device, whatever its state", body = DeviceView),
    (status = 404, description = "No such device", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn read_device(
    State(api): State<Api>,
    InPath(name): InPath<String>,
) -> Result<Json<DeviceView>, Problem> {
    let devices = api.plant.status().await?.devices;
    devices.iter().find(|device| device.name == name).cloned().map(Json).ok_or_else(|| {
        let names: Vec<&str> = devices.iter().map(|device| device.name.as_str()).collect();
        Problem::new(
            StatusCode::NOT_FOUND,
            format!("there is no device {}; {}", quoted(&name), hint(&name, &names)),
        )
    })
}

/// Give a device one of its own commands
///
/// The device lists them under `commands`. A twin is the device `sim.NAME`.
#[utoipa::path(post, path = "/api/v1/devices/{name}/commands/{command}", tag = "plant",
    params(("name" = String, Path), ("command" = String, Path)), request_body = Option<Object>,
    responses((status = 200, description = "The device's answer", body = Object), Refusals))]
pub(super) async fn command_device(
    State(api): State<Api>,
    Extension(Caller(caller)): Extension<Caller>,
    InPath((device, name)): InPath<(String, String)>,
    Body(arguments): Body<serde_json::Value>,
) -> Result<Json<serde_json::Value>, Problem> {
    Ok(Json(api.plant.command(Command { device, name, arguments, origin: caller }).await?))
}

/// List the buses
#[utoipa::path(get, path = "/api/v1/buses", tag = "plant", responses((status = 200, description = "All buses", body = BusList)))]
pub(super) async fn list_buses(State(api): State<Api>) -> Result<Json<BusList>, Problem> {
    Ok(Json(BusList { buses: api.plant.status().await?.buses }))
}

/// Liveness
#[utoipa::path(get, path = "/healthz", tag = "health", responses(
    (status = 200, description = "The field side answers", body = String, content_type = "text/plain"),
    (status = 503, description = "It does not", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn health(State(api): State<Api>) -> Result<&'static str, Problem> {
    api.plant.ping().await?;
    Ok("ok\n")
}

/// Readiness
///
/// No request is taken up before the profile is loaded and both servers listen.
#[utoipa::path(get, path = "/readyz", tag = "health", responses(
    (status = 200, description = "The profile is loaded and both servers listen", body = String, content_type = "text/plain"),
    (status = 503, description = "The gateway is stopping", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn readiness(api: State<Api>) -> Result<&'static str, Problem> {
    health(api).await
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "health", responses((status = 200, description = "In the text format", body = String, content_type = "text/plain")))]
pub(super) async fn metrics(State(api): State<Api>) -> Result<impl IntoResponse, Problem> {
    let page = crate::metrics::render(
        &api.plant.status().await?,
        &api.plant.live(),
        &api.profile.state(),
        &api.others,
        &api.counts,
    );
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page))
}

#[derive(Serialize, ToSchema)]
pub(super) struct FrameList {
    frames: Vec<FrameView>,
}

/// Read a bus's latest frames, in words
#[utoipa::path(get, path = "/api/v1/buses/{name}/traffic", tag = "plant", params(("name" = String, Path)), responses(
    (status = 200, description = "Up to 200, oldest first", body = FrameList),
    (status = 404, description = "No such bus", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn read_traffic(
    State(api): State<Api>,
    InPath(name): InPath<String>,
) -> Result<Json<FrameList>, Problem> {
    Ok(Json(FrameList { frames: api.plant.traffic(name).await? }))
}

/// What a shadow run has found
#[utoipa::path(get, path = "/api/v1/shadow", tag = "shadow", responses(
    (status = 200, description = "Each linked output against the old master's", body = ShadowView),
    (status = 404, description = "This is no shadow run", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn read_shadow(State(api): State<Api>) -> Result<Json<ShadowView>, Problem> {
    Ok(Json(api.plant.shadow().await?))
}
