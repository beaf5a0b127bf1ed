//! An event as the database holds it.

use history::Entry;
use model::{EventCode, EventKind};
use serde::{Deserialize, Serialize};

use crate::events::Event;

#[derive(Serialize, Deserialize)]
struct Body {
    code: EventCode,
    message: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    origin: Option<String>,
    count: u64,
}

pub fn entry(event: &Event) -> Entry {
    let body = Body {
        code: event.code,
        message: event.message.clone(),
        origin: event.origin.as_deref().map(str::to_owned),
        count: event.count,
    };
    Entry {
        id: event.id,
        timestamp: event.timestamp,
        until: event.until.unwrap_or(event.timestamp),
        is_write: event.kind == EventKind::Write,
        source: event.source.clone(),
        body: serde_json::json!(body).to_string(),
    }
}

/// `None` for one that a later release has written, with a code that this one does not know.
pub fn event(Entry { id, timestamp, until, source, body, .. }: Entry) -> Option<Event> {
    let Body { code, message, origin, count } = serde_json::from_str(&body).ok()?;
    let event = model::Event { code, source, message, origin: origin.map(Into::into) };
    Some(Event { count, until: (count > 1).then_some(until), ..Event::new(id, timestamp, event) })
}
