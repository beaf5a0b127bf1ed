//! All that needs a person: alarms, held outputs and watchdogs.

use std::collections::HashSet;

use axum::extract::State;
use axum::{Extension, Json};
use model::Alarm;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Api;
use super::access::Caller;
use super::problem::{Body, InPath, PROBLEM, Problem};
use super::tags::checked_glob;
use crate::runtime::{HeldView, WatchdogView};

#[derive(Serialize, ToSchema)]
pub(super) struct AlarmList {
    alarms: Vec<Alarm>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct HeldList {
    held: Vec<HeldView>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct WatchdogList {
    watchdogs: Vec<WatchdogView>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Release {
    /// A glob for the outputs, or for other names of them. Without it, all.
    #[serde(rename = "match")]
    #[schema(max_length = 256)]
    glob: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Released {
    released: Vec<String>,
    /// Those that match and stay held, as their watchdog has not been fed.
    held: Vec<HeldView>,
}

/// List the alarms
#[utoipa::path(get, path = "/api/v1/alarms", tag = "alarms", responses((status = 200, description = "All that stand", body = AlarmList)))]
pub(super) async fn list_alarms(State(api): State<Api>) -> Result<Json<AlarmList>, Problem> {
    Ok(Json(AlarmList { alarms: api.plant.status().await?.alarms }))
}

/// Acknowledge an alarm
///
/// This releases no held output. Logic that reads the tags of one of the profile's own alarms follows them.
#[utoipa::path(post, path = "/api/v1/alarms/{name}/acknowledge", tag = "alarms", params(("name" = String, Path)), responses(
    (status = 200, description = "The alarm", body = Alarm),
    (status = 404, description = "No such alarm stands", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn acknowledge_alarm(
    State(api): State<Api>,
    Extension(Caller(caller)): Extension<Caller>,
    InPath(name): InPath<String>,
) -> Result<Json<Alarm>, Problem> {
    Ok(Json(api.plant.acknowledge(name, caller).await?))
}

/// List the held outputs
#[utoipa::path(get, path = "/api/v1/held", tag = "alarms", responses((status = 200, description = "Each with its cause", body = HeldList)))]
pub(super) async fn list_held(State(api): State<Api>) -> Result<Json<HeldList>, Problem> {
    Ok(Json(HeldList { held: api.plant.status().await?.held }))
}

/// Let held outputs follow their links again
#[utoipa::path(post, path = "/api/v1/release", tag = "alarms", request_body = Option<Release>, responses(
    (status = 200, description = "What was released, and what could not be", body = Released),
    (status = 400, description = "The body is not JSON, or the glob is too long", body = Problem, content_type = PROBLEM),
    (status = 422, description = "The body has the wrong shape", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn release_outputs(
    State(api): State<Api>,
    Extension(Caller(caller)): Extension<Caller>,
    Body(body): Body<Option<Release>>,
) -> Result<Json<Released>, Problem> {
    let glob = checked_glob(body.and_then(|body| body.glob))?;
    let released = api.plant.release(glob.clone(), caller).await?.iter().map(ToString::to_string).collect();
    let (mut held, plan) = (api.plant.status().await?.held, api.plant.live().plan.clone());
    let holders = plan.catalog.matching(&glob).into_iter().flat_map(|tag| plan.holders(tag));
    let names: HashSet<&str> = holders.map(|&tag| plan.name(tag)).collect();
    held.retain(|output| names.contains(output.name.as_str()));
    Ok(Json(Released { released, held }))
}

/// List the Modbus watchdogs
#[utoipa::path(get, path = "/api/v1/watchdogs", tag = "alarms", responses((status = 200, description = "One for each unit that has one", body = WatchdogList)))]
pub(super) async fn list_watchdogs(State(api): State<Api>) -> Result<Json<WatchdogList>, Problem> {
    Ok(Json(WatchdogList { watchdogs: api.plant.status().await?.watchdogs }))
}
