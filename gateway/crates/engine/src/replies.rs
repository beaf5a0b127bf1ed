//! Replies are held back until the disk has the memory of the devices that their requests may have changed.

use std::time::Duration;

use model::Why;

use crate::door::{Reply, RequestId};
use crate::logic::Logic;
use crate::retained::{Retained, Ticket};
use crate::timers::Timer;

/// So that a disk which hangs does not let replies pile up.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

#[derive(Debug)]
struct Pending {
    id: RequestId,
    reply: Reply,
    /// The devices whose memory it may have changed, until their saves are known.
    devices: Vec<String>,
    saves: Vec<Ticket>,
}

impl Pending {
    fn is_not_saved(&mut self, cause: &str) {
        self.reply =
            Err(Why::NotSaved
                .because(format!("it has taken effect, but would not survive a restart: {cause}")));
    }
}

#[derive(Debug, Default)]
pub struct PendingReplies(Vec<Pending>);

impl PendingReplies {
    pub fn add(&mut self, id: RequestId, reply: Reply, devices: Vec<String>) {
        self.0.push(Pending { id, reply, devices, saves: Vec::new() });
    }

    pub fn saved(&mut self, ticket: Ticket, result: &Result<(), String>) {
        for pending in self.0.iter_mut().filter(|pending| pending.saves.contains(&ticket)) {
            pending.saves.retain(|other| *other != ticket);
            if let Err(error) = result {
                pending.is_not_saved(error);
            }
        }
    }

    pub fn expire(&mut self, id: RequestId) {
        if let Some(pending) = self.0.iter_mut().find(|pending| pending.id == id) {
            pending.saves.clear();
            pending.is_not_saved("the state folder does not answer");
        }
    }

    /// Puts those that wait for nothing among the effects.
    pub fn send_due(&mut self, logic: &mut Logic, retained: &Retained) {
        for mut pending in std::mem::take(&mut self.0) {
            pending.saves.extend(pending.devices.drain(..).filter_map(|device| retained.awaited(&device)));
            if pending.saves.is_empty() {
                logic.timers().cancel(Timer::Reply(pending.id));
                logic.effects().replies.push((pending.id, pending.reply));
            } else {
                let until = logic.now() + LONGEST_WAIT;
                logic.timers().set_by(Timer::Reply(pending.id), until);
                self.0.push(pending);
            }
        }
    }
}
