//! The devices' own commands, on their way to a driver and back.

use std::time::{Duration, Instant};

use model::words::{hint, quoted};
use model::{Call, CallId, Failure};
use serde_json::Value as Json;

use super::core::Plant;
use super::handle::{Answer, Command};
use super::{Refusal, Why};
use crate::driver::DeviceId;
use crate::events::{EventKind, Level};

/// Drivers give up sooner than this by themselves.
const LONGEST_CALL: Duration = Duration::from_secs(30);
const MOST_CALLS: usize = 64;

pub(super) struct Pending {
    id: CallId,
    device: DeviceId,
    name: String,
    answer: Answer,
    pub until: Instant,
}

impl Plant {
    pub fn command(&mut self, command: Command, answer: Answer) {
        let (index, name) = match self.find_command(&command) {
            Ok(found) => found,
            Err(refusal) => return self.writes.answers.add(answer, Err(refusal), Vec::new()),
        };
        self.last_id += 1;
        let (id, device, now) = (CallId(self.last_id), self.logic.devices[index].id, self.logic.now.instant);
        self.logic.events.add(
            EventKind::Write,
            Level::Info,
            &command.device,
            format!(
                "command `{name}`{} by {}",
                if command.arguments.is_null() {
                    String::new()
                } else {
                    format!(" with {}", model::words::quoted(&command.arguments.to_string()))
                },
                command.origin
            ),
        );
        self.calls.push(Pending { id, device, name: command.device, answer, until: now + LONGEST_CALL });
        self.buses[self.logic.plan.devices[index].bus].bus.command(
            device,
            Call { id, name, arguments: command.arguments },
            now,
        );
    }

    fn find_command(&self, Command { device, name, .. }: &Command) -> Result<(usize, &'static str), Refusal> {
        let devices = &self.logic.plan.devices;
        let index = devices.iter().position(|planned| planned.name == *device).ok_or_else(|| {
            let names: Vec<&str> = devices.iter().map(|planned| planned.name.as_str()).collect();
            Why::NotFound.because(format!("there is no device {}; {}", quoted(device), hint(device, &names)))
        })?;
        let running = self.buses.get(devices[index].bus).filter(|_| self.calls.len() < MOST_CALLS);
        let running =
            running.ok_or_else(|| Why::Offline.because("the gateway takes no more commands now"))?;
        let known = running.bus.device_status(self.logic.devices[index].id).commands;
        let found = known.iter().find(|known| *known == name);
        let found = found.ok_or_else(|| {
            Why::NotFound.because(format!("{device} has no command {}; {}", quoted(name), hint(name, known)))
        })?;
        Ok((index, found))
    }

    pub fn finish_call(&mut self, id: CallId, result: Result<Json, Failure>) {
        let Some(call) = self.calls.extract_if(.., |call| call.id == id).next() else { return };
        let result = result.map_err(|failure| match failure {
            Failure::Invalid(words) => Why::Invalid.because(words),
            Failure::Refused(words) => Why::NotWritable.because(words),
            Failure::Offline(words) => Why::Offline.because(words),
            Failure::Unanswered(words) => Why::Unconfirmed.because(words),
        });
        let devices = if result.is_ok() { vec![call.name] } else { Vec::new() };
        self.writes.answers.add(call.answer, result, devices);
    }

    /// Gives up on commands that have taken too long, or whose device a reload has taken away.
    pub fn expire_calls(&mut self) {
        let now = self.logic.now.instant;
        for call in
            self.calls.extract_if(.., |call| now >= call.until || !self.index_of.contains_key(&call.device))
        {
            let refusal = Why::Unconfirmed.because(format!(
                "{} has not answered the command, though it may have carried it out",
                call.name
            ));
            self.writes.answers.add(call.answer, Err(refusal), Vec::new());
        }
    }
}
