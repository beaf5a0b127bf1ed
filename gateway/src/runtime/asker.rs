//! Who has asked for what, so that a refusal is on record.

use std::sync::Arc;

use engine::Request;
use model::{Event, EventCode, Refusal, Write};

pub(super) struct Asker {
    what: &'static str,
    /// The first that the request names.
    tag: Arc<str>,
    origin: Arc<str>,
}

impl Asker {
    /// `None` for a request that would change no value.
    pub fn of(request: &Request) -> Option<Self> {
        let of_write = |what, write: &Write| {
            let tag = write.plan.catalog[write.changes.first()?.0].name.clone();
            Some(Self { what, tag, origin: write.origin.clone()? })
        };
        match request {
            Request::Write(write) | Request::Overdue(write) | Request::WriteAndRead(write, _) => {
                of_write("write", write)
            }
            Request::Force(write, _) => of_write("force", write),
            _ => None,
        }
    }

    pub fn refused(self, refusal: &Refusal) -> Event {
        let words = format!("a {} by {} was refused: {refusal}", self.what, self.origin);
        EventCode::WriteRefused.of(&*self.tag, words).by(&self.origin)
    }
}
