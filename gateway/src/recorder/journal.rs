//! An event as the database holds it.

use history::Entry;
use model::{EventCode, EventKind, Timestamp};
use serde::{Deserialize, Serialize};

use crate::events::Event;

#[derive(Serialize, Deserialize)]
struct Body {
    code: EventCode,
    message: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    origin: Option<String>,
    /// How often it has happened, and after how many milliseconds it last did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    repeats: Option<(u64, u64)>,
}

pub fn entry(event: &Event) -> Entry {
    let span = |until: Timestamp| until.millis().saturating_sub(event.timestamp.millis());
    let body = Body {
        code: event.code,
        message: event.message.clone(),
        origin: event.origin.as_deref().map(str::to_owned),
        repeats: event.until.map(|until| (event.count, span(until))),
    };
    Entry {
        id: event.id,
        timestamp: event.timestamp,
        is_write: event.kind == EventKind::Write,
        source: event.source.clone(),
        body: serde_json::json!(body).to_string(),
    }
}

/// `None` for one that a later release has written, with a code that this one does not know.
pub fn event(Entry { id, timestamp, source, body, .. }: Entry) -> Option<Event> {
    let Body { code, message, origin, repeats } = serde_json::from_str(&body).ok()?;
    let event = model::Event { code, source, message, origin: origin.map(Into::into) };
    Some(Event {
        count: repeats.map_or(1, |(count, _)| count),
        until: repeats.map(|(_, span)| Timestamp::from_millis(timestamp.millis().saturating_add(span))),
        ..Event::new(id, timestamp, event)
    })
}
