//! Why a tag has its value.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;

use super::Api;
use super::problem::{InPath, PROBLEM, Problem};
use super::tags::find;
use crate::serve::view::TagView;

#[derive(Serialize, ToSchema)]
pub(super) struct Reason {
    /// 0 for the tag itself, 1 for what that reads, and so on.
    depth: usize,
    #[serde(flatten)]
    tag: TagView,
    /// What decides it: `forced`, `held`, `offline`, `safe`, `link`, `fallback`, `written`, `initial`, `from`, `expr`, `alarm`,
    /// `bits`, `device`, `soft`, `shadow` or `system`.
    rule: &'static str,
    because: String,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Why {
    /// Each is followed by what it reads.
    chain: Vec<Reason>,
    /// There were more than 200.
    cut: bool,
}

/// Explain a tag's value
#[utoipa::path(get, path = "/api/v1/tags/{name}/why", tag = "tags", params(("name" = String, Path)), responses(
    (status = 200, description = "Back to the terminals and the clients that wrote, all from one moment", body = Why),
    (status = 404, description = "No such tag", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn explain_tag(
    State(api): State<Api>,
    InPath(name): InPath<String>,
) -> Result<Json<Why>, Problem> {
    let plan = api.plant.live().plan.clone();
    let found = api.plant.why(plan.clone(), find(&plan, &name)?).await?;
    let chain = found.reasons.into_iter().map(|reason| Reason {
        depth: reason.depth,
        tag: TagView::new(&found.plan.catalog[reason.tag], reason.sample),
        rule: reason.rule,
        because: reason.words,
    });
    Ok(Json(Why { chain: chain.collect(), cut: found.is_cut }))
}
