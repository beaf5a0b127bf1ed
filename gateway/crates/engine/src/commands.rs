//! The devices' own commands, on their way to a driver and back.

use std::collections::BTreeMap;
use std::time::Duration;

use model::words::quoted;
use model::{Call, CallId, EventCode, Failure, Order, Why};
use serde_json::Value as Json;

use crate::door::{Command, RequestId, Success};
use crate::logic::Logic;
use crate::replies::PendingReplies;
use crate::timers::Timer;

/// Drivers give up sooner than this by themselves.
const LONGEST_CALL: Duration = Duration::from_secs(30);
const MOST_CALLS: usize = 64;

/// The name of the device that each command waits for.
#[derive(Debug, Default)]
pub struct Commands(BTreeMap<RequestId, String>);

impl Commands {
    pub fn start(
        &mut self,
        id: RequestId,
        command: Command,
        logic: &mut Logic,
        replies: &mut PendingReplies,
    ) {
        if self.0.len() == MOST_CALLS {
            return replies.add(
                id,
                Err(Why::Offline.because("the gateway takes no more commands now")),
                Vec::new(),
            );
        }
        let Command { device, name, arguments, origin } = command;
        let owner = logic.plan().devices[device].name.clone();
        let with = if arguments.is_null() {
            String::new()
        } else {
            format!(" with {}", quoted(&arguments.to_string()))
        };
        logic.log(EventCode::Command.of(&owner, format!("command `{name}`{with} by {origin}")).by(&origin));
        logic.order(device, Order::Command(Call { id: CallId(id.0), name, arguments }));
        let until = logic.now() + LONGEST_CALL;
        logic.timers().set(Timer::Command(id), until);
        self.0.insert(id, owner);
    }

    pub fn finish(
        &mut self,
        call: CallId,
        result: Result<Json, Failure>,
        logic: &mut Logic,
        replies: &mut PendingReplies,
    ) {
        let id = RequestId(call.0);
        let Some(device) = self.0.remove(&id) else { return };
        logic.timers().cancel(Timer::Command(id));
        let reply = result.map(Success::Command).map_err(|failure| match failure {
            Failure::Invalid(words) => Why::Invalid.because(words),
            Failure::Refused(words) => Why::NotWritable.because(words),
            Failure::Offline(words) => Why::Offline.because(words),
            Failure::Unanswered(words) => Why::Unconfirmed.because(words),
        });
        let changed = if reply.is_ok() { vec![device] } else { Vec::new() };
        replies.add(id, reply, changed);
    }

    pub fn give_up(&mut self, id: RequestId, logic: &mut Logic, replies: &mut PendingReplies) {
        let Some(device) = self.0.get(&id) else { return };
        let words = format!("{device} has not answered the command, though it may have carried it out");
        self.finish(CallId(id.0), Err(Failure::Unanswered(words)), logic, replies);
    }

    /// Gives up on those whose device is leaving.
    pub fn end_plan(&mut self, logic: &mut Logic, replies: &mut PendingReplies) {
        for (id, name) in self.0.clone() {
            let device = logic.plan().devices.iter().position(|planned| planned.name == name);
            if device.is_none_or(|device| logic.device(device).is_leaving()) {
                self.give_up(id, logic, replies);
            }
        }
    }
}
