//! Reading and writing tags.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use model::{Change, Plan, TagId, Value, Why, Write};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Api;
use super::access::Caller;
use super::history::{Unanswered, tags_at};
use super::problem::{Body, InPath, InQuery, PROBLEM, Problem};
use crate::runtime::{Handle, Live};
use crate::serve::view::TagView;

/// Matching takes time in proportion to this, for every tag.
const LONGEST_GLOB: usize = 256;

#[derive(Serialize, ToSchema)]
pub(super) struct TagList {
    tags: Vec<TagView>,
}

impl TagList {
    fn of(live: &Live, tags: &[TagId]) -> Self {
        let (samples, _) = live.store.snapshot(tags);
        Self {
            tags: samples
                .into_iter()
                .map(|(tag, sample)| TagView::new(&live.plan.catalog[tag], sample))
                .collect(),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Selection {
    /// A glob in which `*` also matches dots. Without it, all tags.
    #[serde(rename = "match")]
    #[param(max_length = 256)]
    glob: Option<String>,
}

impl Selection {
    pub fn glob(self) -> Result<String, Problem> {
        checked_glob(self.glob)
    }
}

/// Without one, all tags are meant.
pub(super) fn checked_glob(glob: Option<String>) -> Result<String, Problem> {
    let glob = glob.unwrap_or_else(|| "*".to_owned());
    match glob.chars().count() {
        0..=LONGEST_GLOB => Ok(glob),
        _ => Err(Problem::new(
            StatusCode::BAD_REQUEST,
            format!("a glob has at most {LONGEST_GLOB} characters"),
        )),
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewValue {
    #[schema(value_type = Scalar)]
    value: serde_json::Value,
}

/// Of the tag's type, and within its range.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "only describes requests")]
pub(super) enum Scalar {
    Bool(bool),
    Number(f64),
    Text(String),
}

pub(super) fn find(plan: &Plan, name: &str) -> Result<TagId, Problem> {
    plan.catalog.find(name).ok_or_else(|| Why::NotFound.because(plan.catalog.not_found(name)).into())
}

pub(super) fn view(plant: &Handle, name: &str) -> Result<Json<TagView>, Problem> {
    let live = plant.live();
    let tag = find(&live.plan, name)?;
    Ok(Json(TagView::new(&live.plan.catalog[tag], live.store.read(|samples| samples[tag.index()].clone()))))
}

pub(super) fn prepare<'a>(
    plant: &Handle,
    values: impl IntoIterator<Item = (&'a String, &'a serde_json::Value)>,
    origin: Arc<str>,
) -> Result<Write, Problem> {
    let plan = plant.live().plan.clone();
    let change = |(name, json): (&String, &serde_json::Value)| {
        let tag = find(&plan, name)?;
        let invalid =
            || Why::Invalid.because(format!("{name}: a value is true, false, a number or a string"));
        Ok((tag, Change::To(Value::from_json(json).ok_or_else(invalid)?)))
    };
    let changes = values.into_iter().map(change).collect::<Result<_, Problem>>()?;
    Ok(Write { plan, changes, origin: Some(origin), unit: None })
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Moment {
    /// Shows them as they were then. In RFC 3339, or such as `-2h`.
    at: Option<String>,
}

/// List tags
#[utoipa::path(get, path = "/api/v1/tags", tag = "tags", params(Selection, Moment), responses(
    (status = 200, description = "The tags, all from one moment", body = TagList),
    Unanswered,
))]
pub(super) async fn list_tags(
    State(api): State<Api>,
    InQuery(selection): InQuery<Selection>,
    InQuery(Moment { at }): InQuery<Moment>,
) -> Result<Json<TagList>, Problem> {
    if let Some(at) = at {
        return Ok(Json(TagList { tags: tags_at(&api, &selection.glob()?, &at).await? }));
    }
    let live = api.plant.live();
    Ok(Json(TagList::of(&live, &live.plan.catalog.matching(&selection.glob()?))))
}

/// Read one tag
#[utoipa::path(get, path = "/api/v1/tags/{name}", tag = "tags", params(("name" = String, Path)), responses(
    (status = 200, description = "The tag, whatever its quality", body = TagView),
    (status = 404, description = "No such tag", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn read_tag(
    State(api): State<Api>,
    InPath(name): InPath<String>,
    InQuery(Moment { at }): InQuery<Moment>,
) -> Result<Json<TagView>, Problem> {
    // A client that asks for the past must not take the present for it.
    if at.is_some() {
        return Err(Problem::new(StatusCode::BAD_REQUEST, "`at` goes with /api/v1/tags?match=NAME"));
    }
    view(&api.plant, &name)
}

/// What a write or a force can fail with.
#[derive(utoipa::IntoResponses)]
#[expect(dead_code, reason = "only describes responses")]
pub(super) enum Refusals {
    /// The body is not JSON
    #[response(status = 400, content_type = "application/problem+json")]
    Malformed(Problem),
    /// No such tag
    #[response(status = 404, content_type = "application/problem+json")]
    Unknown(Problem),
    /// Read-only, linked, forced, or held safe by a watchdog
    #[response(status = 409, content_type = "application/problem+json")]
    NotWritable(Problem),
    /// The body is too large
    #[response(status = 413, content_type = "application/problem+json")]
    TooLarge(Problem),
    /// Of the wrong type, or out of range
    #[response(status = 422, content_type = "application/problem+json")]
    Invalid(Problem),
    /// The device is offline
    #[response(status = 503, content_type = "application/problem+json")]
    Offline(Problem),
    /// Not confirmed, and withdrawn
    #[response(status = 504, content_type = "application/problem+json")]
    Unconfirmed(Problem),
    /// A retained value could not be saved
    #[response(status = 507, content_type = "application/problem+json")]
    NotSaved(Problem),
}

/// Write one tag
#[utoipa::path(put, path = "/api/v1/tags/{name}", tag = "tags", params(("name" = String, Path)), request_body = NewValue,
    responses((status = 200, description = "The tag, once the value is on the bus", body = TagView), Refusals))]
pub(super) async fn write_tag(
    State(api): State<Api>,
    Extension(Caller(caller)): Extension<Caller>,
    InPath(name): InPath<String>,
    Body(body): Body<NewValue>,
) -> Result<Json<TagView>, Problem> {
    api.plant.write(prepare(&api.plant, [(&name, &body.value)], caller)?).await?;
    view(&api.plant, &name)
}

/// Write several tags, checked whole first
#[utoipa::path(patch, path = "/api/v1/tags", tag = "tags", request_body = BTreeMap<String, Scalar>,
    responses((status = 200, description = "The tags, once the values are on the bus", body = TagList), Refusals))]
pub(super) async fn write_tags(
    State(api): State<Api>,
    Extension(Caller(caller)): Extension<Caller>,
    Body(values): Body<BTreeMap<String, serde_json::Value>>,
) -> Result<Json<TagList>, Problem> {
    api.plant.write(prepare(&api.plant, &values, caller)?).await?;
    let live = api.plant.live();
    Ok(Json(TagList::of(
        &live,
        &values.keys().filter_map(|name| live.plan.catalog.find(name)).collect::<Vec<_>>(),
    )))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewCount {
    value: f64,
}

/// Load the `count`, `hours` or `total` in a tag's expression
#[utoipa::path(post, path = "/api/v1/tags/{name}/load", tag = "tags", params(("name" = String, Path)), request_body = NewCount,
    responses((status = 200, description = "The tag", body = TagView), Refusals))]
pub(super) async fn load_count(
    State(api): State<Api>,
    Extension(Caller(caller)): Extension<Caller>,
    InPath(name): InPath<String>,
    Body(body): Body<NewCount>,
) -> Result<Json<TagView>, Problem> {
    api.plant.load(name.clone(), body.value, caller).await?;
    view(&api.plant, &name)
}
