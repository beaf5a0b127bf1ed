//! Tags as server-sent events. Values are looked up when the reader has room, so there is no backlog.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use model::{Cause, Quality, Sample, Tag, TagId};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::access::Peer;
use super::problem::{InQuery, PROBLEM, Problem};
use super::tags::Selection;
use super::{Api, MOST_STREAMS};
use crate::runtime::{Cursor, Live};
use crate::serve::view::TagView;

/// A comment this often lets a client tell a quiet plant from a dead gateway.
const KEEP_ALIVE: Duration = Duration::from_secs(2);
/// Changes that come faster than this are sent together, each tag with its latest value.
const PACE: Duration = Duration::from_millis(10);

struct Follower {
    changes: watch::Receiver<Arc<Live>>,
    glob: String,
    /// The revision that `tags` and `cursor` belong to; `None` before the first values.
    live: Option<Arc<Live>>,
    tags: Vec<TagId>,
    cursor: Cursor,
    not_before: Instant,
}

impl Follower {
    /// `None` once the plant has stopped.
    async fn next(&mut self) -> Option<Vec<u8>> {
        let until = Instant::now() + if self.live.is_some() { KEEP_ALIVE } else { Duration::ZERO };
        loop {
            sleep_until(self.not_before).await;
            let events = self.collect();
            self.not_before = Instant::now() + PACE;
            if !events.is_empty() {
                return Some(events);
            }
            match timeout_at(until, self.changes.changed()).await {
                Ok(changed) if Instant::now() < until => changed.ok()?,
                _ => return Some(b":\n\n".to_vec()),
            }
        }
    }

    fn collect(&mut self) -> Vec<u8> {
        let live = self.changes.borrow_and_update().clone();
        let mut events = Vec::new();
        let samples = match self.live.replace(live.clone()) {
            Some(old) if Arc::ptr_eq(&old, &live) => live.store.changes(&self.tags, &mut self.cursor),
            old => {
                // A client that is not told would show a removed tag as good for ever.
                let gone = old.iter().flat_map(|old| self.tags.iter().map(|&tag| &old.plan.catalog[tag]));
                let removed = Sample::unread(Quality::bad(Cause::Removed, "removed from the profile"));
                for tag in gone.filter(|tag| live.plan.catalog.find(&tag.name).is_none()) {
                    push(&mut events, tag, removed.clone());
                }
                self.tags = live.plan.catalog.matching(&self.glob);
                let (samples, cursor) = live.store.snapshot(&self.tags);
                self.cursor = cursor;
                samples
            }
        };
        for (tag, sample) in samples {
            push(&mut events, &live.plan.catalog[tag], sample);
        }
        events
    }
}

fn push(events: &mut Vec<u8>, tag: &Tag, sample: Sample) {
    events.extend_from_slice(b"data: ");
    // Writing to memory cannot fail, and JSON has no raw line break.
    let _ = serde_json::to_writer(&mut *events, &TagView::new(tag, sample));
    events.extend_from_slice(b"\n\n");
}

/// Follow tags
///
/// Each event's data is one tag: first the present values, then changes.
#[utoipa::path(get, path = "/api/v1/stream", tag = "tags", params(Selection), responses(
    (status = 200, description = "Server-sent events, without end", body = String, content_type = "text/event-stream"),
    (status = 400, description = "A faulty query", body = Problem, content_type = PROBLEM),
    (status = 503, description = "Too many streams", body = Problem, content_type = PROBLEM),
))]
pub(super) async fn stream_tags(
    State(api): State<Api>,
    Extension(peer): Extension<Peer>,
    InQuery(selection): InQuery<Selection>,
) -> Result<Response, Problem> {
    let place = api.streams.clone().try_acquire_owned().map_err(|_| {
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, format!("all {MOST_STREAMS} streams are in use"))
    })?;
    let follower = Follower {
        changes: api.plant.changes(),
        glob: selection.glob()?,
        live: None,
        tags: Vec::new(),
        cursor: Cursor::default(),
        not_before: Instant::now(),
    };
    let events =
        futures_util::stream::unfold((follower, peer, place), async |(mut follower, peer, place)| {
            peer.activity.touch();
            Some((Ok::<_, Infallible>(follower.next().await?), (follower, peer, place)))
        });
    let headers = [(header::CONTENT_TYPE, "text/event-stream"), (header::CACHE_CONTROL, "no-cache")];
    Ok((headers, Body::from_stream(events)).into_response())
}
