//! Pinning tags to a value.

use std::time::Duration;

use axum::extract::State;
use axum::{Extension, Json};
use model::Why;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Api;
use super::access::Caller;
use super::problem::{Body, InPath, PROBLEM, Problem};
use super::tags::{Refusals, Scalar, prepare, view};
use crate::runtime::ForceView;
use crate::serve::view::TagView;

#[derive(Serialize, ToSchema)]
pub(super) struct ForceList {
    forces: Vec<ForceView>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewForce {
    #[schema(value_type = Scalar)]
    value: serde_json::Value,
    /// A duration with its unit, after which the force ends by itself.
    #[schema(example = "10min")]
    expires_in: Option<String>,
}

/// List the forces
#[utoipa::path(get, path = "/api/v1/forces", tag = "forces", responses((status = 200, description = "All forces", body = ForceList)))]
pub(super) async fn list_forces(State(api): State<Api>) -> Result<Json<ForceList>, Problem> {
    Ok(Json(ForceList { forces: api.plant.status().await?.forces }))
}

/// Pin a tag to a value
#[utoipa::path(put, path = "/api/v1/forces/{name}", tag = "forces", params(("name" = String, Path)), request_body = NewForce,
    responses((status = 200, description = "The tag, once the force holds", body = TagView), Refusals))]
pub(super) async fn force_tag(
    State(api): State<Api>,
    Extension(Caller(caller)): Extension<Caller>,
    InPath(name): InPath<String>,
    Body(body): Body<NewForce>,
) -> Result<Json<TagView>, Problem> {
    let lasting: Option<Duration> = (body.expires_in.as_deref().map(reader::text::duration).transpose())
        .map_err(|wanted| Why::Invalid.because(format!("`expires_in` must be {wanted}")))?;
    api.plant.force(prepare(&api.plant, [(&name, &body.value)], caller)?, lasting).await?;
    view(&api.plant, &name)
}

/// End a force
#[utoipa::path(delete, path = "/api/v1/forces/{name}", tag = "forces", params(("name" = String, Path)), responses(
    (status = 200, description = "The tag, no longer forced", body = TagView),
    (status = 404, description = "No such tag, or no force on it", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn release_force(
    State(api): State<Api>,
    Extension(Caller(caller)): Extension<Caller>,
    InPath(name): InPath<String>,
) -> Result<Json<TagView>, Problem> {
    api.plant.unforce(name.clone(), caller).await?;
    view(&api.plant, &name)
}
