//! What a write works on.

use std::time::Duration;

use model::Refusal;

use crate::door::{Reply, RequestId};
use crate::logic::Logic;
use crate::replies::PendingReplies;
use crate::retained::Retained;
use crate::timers::Timer;

pub struct Scope<'a> {
    pub logic: &'a mut Logic,
    pub retained: &'a mut Retained,
    pub replies: &'a mut PendingReplies,
}

impl Scope<'_> {
    pub(super) fn allow(&mut self, id: RequestId, time: Duration) {
        let until = self.logic.now() + time;
        self.logic.timers().set(Timer::Write(id), until);
    }

    pub(super) fn reply(&mut self, id: RequestId, reply: Reply, devices: Vec<String>) {
        self.logic.timers().cancel(Timer::Write(id));
        self.replies.add(id, reply, devices);
    }

    pub(super) fn refuse(&mut self, id: RequestId, refusal: Refusal) {
        self.reply(id, Err(refusal), Vec::new());
    }
}
