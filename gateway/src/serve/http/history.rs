//! The past: values and events.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use history::{Course, Past, Search, Series, Window};
use model::{EventKind, Kind, Shown, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use wildmatch::WildMatch;

use super::Api;
use super::problem::{InPath, InQuery, PROBLEM, Problem};
use super::tags::{Selection, checked_glob};
use crate::events::Event;
use crate::recorder::{History, MOST_SAMPLES};
use crate::serve::view::{TagView, quality_name};

const FEWEST_POINTS: usize = 4;
const MOST_EVENTS: usize = 20_000;

fn faulty(words: String) -> Problem {
    Problem::new(StatusCode::BAD_REQUEST, words)
}

fn recorder(api: &Api) -> Result<&History, Problem> {
    api.history.as_ref().ok_or_else(|| {
        Problem::new(StatusCode::NOT_FOUND, "nothing is recorded, as the settings have `history: off`")
    })
}

fn time(key: &str, text: &str) -> Result<Timestamp, Problem> {
    // The `+` of an offset that was not escaped arrives as a space.
    let mended = text
        .rsplit_once(' ')
        .filter(|(time, _)| time.contains(':'))
        .map(|(time, offset)| format!("{time}+{offset}"));
    crate::local_time::parse(mended.as_deref().unwrap_or(text))
        .map_err(|words| faulty(format!("`{key}`: {words}")))
}

fn window(from: Option<&str>, to: Option<&str>) -> Result<Window, Problem> {
    let (from, to) =
        (from.map(|text| time("from", text)).transpose()?, to.map(|text| time("to", text)).transpose()?);
    match from.zip(to) {
        Some((from, to)) if from > to => {
            Err(faulty(format!("`from` is {from}, which is after `to` at {to}")))
        }
        _ => Ok(Window { from, to }),
    }
}

/// The tags that match `glob`, as they were.
pub(super) async fn tags_at(api: &Api, glob: &str, at: &str) -> Result<Vec<TagView>, Problem> {
    let (at, now) = (time("at", at)?, crate::clock::wall());
    // The client's clock may be a little ahead.
    if at.millis() > now.millis() + 2000 {
        return Err(faulty(format!("{at} has not come yet; the gateway's clock shows {now}")));
    }
    let found = recorder(api)?.moment(glob, at.min(now)).await?;
    let live = api.plant.live();
    let view = |(series, past): (Series, Past)| {
        let description =
            live.plan.catalog.find(&series.name).and_then(|tag| live.plan.catalog[tag].description.clone());
        TagView::past(series, past, description)
    };
    Ok(found.into_iter().map(view).collect())
}

#[derive(Serialize, ToSchema)]
pub(super) struct RecordedTag {
    #[schema(value_type = String)]
    name: Arc<str>,
    #[serde(rename = "type")]
    kind: Kind,
    #[schema(value_type = Option<String>)]
    unit: Option<Arc<str>>,
}

impl From<Series> for RecordedTag {
    fn from(Series { name, kind, unit, .. }: Series) -> Self {
        Self { name, kind, unit }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct RecordedTags {
    tags: Vec<RecordedTag>,
}

/// List the tags that have a history
///
/// Those that have left the profile are among them.
#[utoipa::path(get, path = "/api/v1/history", tag = "history", params(Selection), responses(
    (status = 200, description = "By name", body = RecordedTags), Unanswered))]
pub(super) async fn list_recorded(
    State(api): State<Api>,
    InQuery(selection): InQuery<Selection>,
) -> Result<Json<RecordedTags>, Problem> {
    let series = recorder(&api)?.series(&selection.glob()?).await?;
    Ok(Json(RecordedTags { tags: series.into_iter().map(Into::into).collect() }))
}

#[derive(utoipa::IntoResponses)]
#[expect(dead_code, reason = "only describes responses")]
pub(super) enum Unanswered {
    #[response(status = 400, description = "A faulty query", content_type = "application/problem+json")]
    Faulty(Problem),
    #[response(status = 404, description = "That is not recorded", content_type = "application/problem+json")]
    Unrecorded(Problem),
    #[response(
        status = 503,
        description = "The disk is slow or damaged",
        content_type = "application/problem+json"
    )]
    Disk(Problem),
}

#[derive(Serialize, ToSchema)]
pub(super) struct PastSample {
    #[schema(value_type = String, format = DateTime)]
    timestamp: Timestamp,
    /// `null` in a gap.
    #[schema(value_type = Value)]
    value: Option<Shown>,
    quality: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    forced: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    held: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct TagHistory {
    #[serde(flatten)]
    tag: RecordedTag,
    /// What it showed at `from`, and since when.
    before: Option<PastSample>,
    /// Oldest first. Each holds until the next.
    samples: Vec<PastSample>,
    /// There were more than `points`.
    thinned: bool,
}

impl From<Course> for TagHistory {
    fn from(Course { series, before, samples, is_thinned }: Course) -> Self {
        let sample = |past: Past| PastSample {
            timestamp: past.timestamp,
            quality: quality_name(&past),
            reason: past.reason(),
            forced: past.is_forced().then_some(true),
            held: past.held(),
            value: past.value.map(|value| series.shown(value)),
        };
        let (before, samples) = (before.map(sample), samples.into_iter().map(sample).collect());
        Self { tag: series.into(), before, samples, thinned: is_thinned }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Span {
    /// In RFC 3339, or such as `-2h`. Without it, from the oldest that is kept.
    from: Option<String>,
    /// Without it, until now.
    to: Option<String>,
    /// At most so many samples, thinned so that extremes and faults stay.
    #[param(minimum = 4, maximum = 500_000)]
    points: Option<usize>,
}

/// Read the history of one tag
#[utoipa::path(get, path = "/api/v1/history/{name}", tag = "history", params(("name" = String, Path), Span), responses(
    (status = 200, description = "Each change of its value or quality", body = TagHistory),
    (status = 422, description = "Too many samples", body = Problem, content_type = PROBLEM), Unanswered))]
pub(super) async fn read_history(
    State(api): State<Api>,
    InPath(name): InPath<String>,
    InQuery(Span { from, to, points }): InQuery<Span>,
) -> Result<Response, Problem> {
    if points.is_some_and(|points| !(FEWEST_POINTS..=MOST_SAMPLES).contains(&points)) {
        return Err(faulty(format!("`points` is from {FEWEST_POINTS} to {MOST_SAMPLES}")));
    }
    let course = recorder(&api)?.course(name, window(from.as_deref(), to.as_deref())?, points).await?;
    large_json(move || TagHistory::from(course)).await
}

/// Off the thread that answers Modbus.
pub(super) async fn large_json<T: Serialize>(
    body: impl FnOnce() -> T + Send + 'static,
) -> Result<Response, Problem> {
    let json = tokio::task::spawn_blocking(move || serde_json::to_vec(&body()).ok()).await.ok().flatten();
    let json =
        json.ok_or_else(|| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the gateway is stopping"))?;
    Ok(([(header::CONTENT_TYPE, "application/json")], json).into_response())
}

#[derive(Serialize, ToSchema)]
pub(super) struct EventList {
    events: Vec<Event>,
    /// Older ones match too. Ask again, with the time of the first as `to`.
    #[serde(skip_serializing_if = "Option::is_none")]
    more: Option<bool>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct EventSearch {
    /// Only events with a higher id.
    after: Option<i64>,
    /// In RFC 3339, or such as `-2h`.
    from: Option<String>,
    to: Option<String>,
    /// A glob for the source.
    #[serde(rename = "match")]
    #[param(max_length = 256)]
    glob: Option<String>,
}

/// List events
///
/// With `from`, `to` or `match` the whole journal is searched. Otherwise these are the latest 1,000 writes and 1,000 others.
#[utoipa::path(get, path = "/api/v1/events", tag = "history", params(EventSearch), responses(
    (status = 200, description = "Oldest first", body = EventList), Unanswered))]
pub(super) async fn list_events(
    State(api): State<Api>,
    InQuery(EventSearch { after, from, to, glob }): InQuery<EventSearch>,
) -> Result<Response, Problem> {
    let (after, is_search) =
        (after.unwrap_or(0).max(0) as u64, from.is_some() || to.is_some() || glob.is_some());
    let (window, glob) = (window(from.as_deref(), to.as_deref())?, WildMatch::new(&checked_glob(glob)?));
    let search = Search { window, glob, after, is_write: None, most: MOST_EVENTS + 1 };
    let mut events = match api.history.as_ref().filter(|_| is_search) {
        Some(history) => history.events(search).await?,
        None => {
            let is_taken = |event: &Event| {
                search.takes(
                    event.id,
                    [event.timestamp, event.until.unwrap_or(event.timestamp)],
                    event.kind == EventKind::Write,
                    &event.source,
                )
            };
            api.plant.events.after(after).into_iter().filter(is_taken).collect()
        }
    };
    let more = (events.len() > MOST_EVENTS).then(|| events.remove(0)).map(|_| true);
    large_json(move || EventList { events, more }).await
}
