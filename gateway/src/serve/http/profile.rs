//! The profile that runs, those that have run, and one that might.

use std::path::PathBuf;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use model::{Shown, Timestamp};
use reader::Source;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;
use utoipa::ToSchema;

use super::Api;
use super::history::large_json;
use super::problem::{Body, InPath, PROBLEM, Problem};
use crate::runtime::{Change, Heading, ProfileState};

/// Read the state of the profile
#[utoipa::path(get, path = "/api/v1/profile", tag = "profile", responses((status = 200, description = "What runs", body = ProfileState)))]
pub(super) async fn read_profile(State(api): State<Api>) -> Json<ProfileState> {
    Json(api.profile.state())
}

/// Reload the profile
#[utoipa::path(post, path = "/api/v1/profile/reload", tag = "profile",
    responses((status = 200, description = "What runs now; `error` says why a faulty profile does not", body = ProfileState)))]
pub(super) async fn reload_profile(State(api): State<Api>) -> Json<ProfileState> {
    Json(api.profile.reload().await)
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ProfileFile {
    /// Relative to the profile's folder.
    #[schema(value_type = String)]
    path: PathBuf,
    text: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ProfileFiles {
    /// The YAML files.
    #[schema(min_items = 1)]
    files: Vec<ProfileFile>,
    /// Those that they name, such as operation lists.
    #[serde(default)]
    named: Vec<ProfileFile>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct RevisionView {
    revision: u64,
    /// When it first ran.
    #[schema(value_type = Option<String>, format = DateTime)]
    timestamp: Option<Timestamp>,
    changes: String,
    running: bool,
}

impl RevisionView {
    fn new(Heading { number, since, changes }: Heading, running: u64) -> Self {
        Self {
            revision: number,
            timestamp: (since > 0).then(|| Timestamp::from_millis(since)),
            changes,
            running: number == running,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct RevisionList {
    revisions: Vec<RevisionView>,
}

/// List the profiles that have run
#[utoipa::path(get, path = "/api/v1/revisions", tag = "profile", responses((status = 200, description = "Oldest first", body = RevisionList)))]
pub(super) async fn list_revisions(State(api): State<Api>) -> Result<Response, Problem> {
    let (kept, running) = (api.profile.revisions(), api.profile.state().revision);
    large_json(move || RevisionList {
        revisions: kept.headings().into_iter().map(|heading| RevisionView::new(heading, running)).collect(),
    })
    .await
}

/// Read the files of a profile that has run
#[utoipa::path(get, path = "/api/v1/revisions/{number}", tag = "profile", params(("number" = u64, Path)), responses(
    (status = 200, description = "As they were read", body = ProfileFiles),
    (status = 404, description = "It is not kept", body = Problem, content_type = PROBLEM),
    (status = 503, description = "It is damaged", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn read_revision(
    State(api): State<Api>,
    InPath(number): InPath<u64>,
) -> Result<Response, Problem> {
    let kept = api.profile.revisions();
    let found =
        spawn_blocking(move || kept.find(number)).await.unwrap_or_else(|error| Err(error.to_string()));
    let source = found
        .map_err(|words| Problem::new(StatusCode::SERVICE_UNAVAILABLE, words))?
        .ok_or_else(|| {
            Problem::new(
                StatusCode::NOT_FOUND,
                format!("revision {number} is not kept; `ferrule revisions` lists those that are"),
            )
        })?
        .source;
    let mut files: Vec<ProfileFile> =
        source.all_files().into_iter().map(|file| ProfileFile { path: file.path, text: file.text }).collect();
    large_json(move || ProfileFiles { named: files.split_off(source.files.len()), files }).await
}

#[derive(Serialize, ToSchema)]
pub(super) struct OutputMove {
    #[schema(value_type = String)]
    name: Arc<str>,
    /// `null` if it is new.
    #[schema(value_type = Value)]
    from: Option<Shown>,
    #[schema(value_type = Value)]
    to: Shown,
    /// What it is while a device restarts, if that is something else.
    #[schema(value_type = Value)]
    meanwhile: Option<Shown>,
    /// Why it may move further.
    doubt: Option<String>,
    removed: bool,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Diff {
    /// The one that runs.
    revision: u64,
    changes: Vec<Change>,
    outputs: Vec<OutputMove>,
    warnings: Vec<String>,
}

/// Say what a reload to these files would do
///
/// Nothing is changed, and no file of the gateway's is read.
#[utoipa::path(post, path = "/api/v1/profile/diff", tag = "profile", request_body = ProfileFiles, responses(
    (status = 200, description = "As the plant is now", body = Diff),
    (status = 400, description = "The body is not JSON", body = Problem, content_type = PROBLEM),
    (status = 422, description = "The profile is faulty", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn diff_profile(
    State(api): State<Api>,
    Body(ProfileFiles { files, named }): Body<ProfileFiles>,
) -> Result<Response, Problem> {
    let [files, named] = [files, named]
        .map(|all| all.into_iter().map(|file| reader::File { path: file.path, text: file.text }).collect());
    let faulty = |words: String| Problem::new(StatusCode::UNPROCESSABLE_ENTITY, words);
    let forecast = api
        .profile
        .forecast(Source::sealed(files, named).map_err(faulty)?, &api.plant)
        .await
        .map_err(faulty)?;
    let outputs =
        forecast.moves.into_iter().map(|engine::Move { name, from, to, meanwhile, doubt, is_removed }| {
            OutputMove { name, from, to, meanwhile, doubt, removed: is_removed }
        });
    let diff = Diff {
        revision: forecast.revision,
        changes: forecast.changes,
        outputs: outputs.collect(),
        warnings: forecast.warnings,
    };
    large_json(move || diff).await
}
