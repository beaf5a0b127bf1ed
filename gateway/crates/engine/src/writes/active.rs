//! A write that has passed its checks. Its outputs and settings go first, and the rest takes effect only once they are
//! confirmed, so a write that fails leaves nothing running.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use model::{EventCode, Read, Refusal, TagId, Why};

use super::check::{Purpose, Step, read_after};
use super::scope::Scope;
use crate::door::{RequestId, Success};
use crate::logic::{Force, Logic};

#[derive(Debug)]
pub struct Active {
    id: RequestId,
    /// Empty for a request that only waits for outputs.
    steps: Vec<Step>,
    purpose: Purpose,
    origin: Option<Arc<str>>,
    read: Option<Read>,
    success: Success,
    /// The outputs and settings that their drivers have been given, and those of them that have not been confirmed.
    given: Vec<TagId>,
    unsent: Vec<TagId>,
    /// The forces that this one has replaced.
    replaced: HashMap<TagId, Force>,
    asked_at: Instant,
    /// When its drivers were given their values.
    sent_at: Instant,
}

impl Active {
    pub fn new(
        id: RequestId,
        steps: Vec<Step>,
        purpose: Purpose,
        origin: Option<Arc<str>>,
        read: Option<Read>,
        asked_at: Instant,
    ) -> Self {
        let success = Success::Done;
        Self {
            id,
            steps,
            purpose,
            origin,
            read,
            success,
            given: Vec::new(),
            unsent: Vec::new(),
            replaced: HashMap::new(),
            asked_at,
            sent_at: asked_at,
        }
    }

    /// Is answered with `success` once these outputs have their values, or cannot.
    pub fn awaiting(id: RequestId, outputs: Vec<TagId>, success: Success, now: Instant) -> Self {
        Self { success, unsent: outputs, ..Self::new(id, Vec::new(), Purpose::Write, None, None, now) }
    }

    pub fn id(&self) -> RequestId {
        self.id
    }

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    pub fn unsent(&self) -> &[TagId] {
        &self.unsent
    }

    pub fn asked_at(&self) -> Instant {
        self.asked_at
    }

    pub fn sent_at(&self) -> Instant {
        self.sent_at
    }

    /// Whether it takes an output off the safe value that `other` writes to it.
    pub fn undoes(&self, other: &Self) -> bool {
        let is_off_there = |tag: TagId| other.steps.iter().any(|step| step.is_off && step.target == tag);
        [self.purpose, other.purpose] == [Purpose::Write; 2]
            && self.steps.iter().any(|step| !step.is_off && is_off_there(step.target))
    }

    /// Whether it can go ahead at this moment.
    pub fn check(&self, logic: &Logic) -> Result<(), Refusal> {
        super::check::all_reachable(logic, &self.steps, self.purpose)?;
        self.read.as_ref().map_or(Ok(()), |read| read_after(logic, &self.steps, read).map(drop))
    }

    /// Off always goes: these parts wait for nothing, and stand whatever becomes of the others. Returns the outputs
    /// that were on.
    pub fn switch_off(&self, logic: &mut Logic) -> Vec<TagId> {
        let mut were_on = Vec::new();
        for step in self.steps.iter().filter(|_| self.purpose == Purpose::Write) {
            if step.is_off && logic.switch_off(step.target) {
                were_on.push(step.target);
            }
        }
        were_on
    }

    /// For a write that has failed: a memory tag takes its value all the same if that only stops something. A PLC must
    /// be able to stop a machine while another module in its request is dead.
    pub fn stop_through_links(&self, logic: &mut Logic) {
        for step in self.steps.iter().filter(|step| step.is_change && self.purpose == Purpose::Write) {
            if logic.only_makes_safe(step.target, &step.value) {
                logic.accept_write(step.named, step.target, step.value.clone(), self.origin.clone());
                // The next one is judged with this one in effect.
                logic.spread();
                let words = format!(
                    "set to {}, as that makes an output safe, though the rest of the request has failed",
                    step.given
                );
                logic.log(EventCode::WriteRefused.of(logic.plan().name(step.named), words));
            }
        }
    }

    /// Gives the outputs and settings to their drivers.
    pub fn send(&mut self, logic: &mut Logic) {
        self.sent_at = logic.now();
        for Step { named, given, target, value, .. } in &self.steps {
            let origin = &logic.plan().rule(*target).origin;
            match self.purpose {
                Purpose::Force(lasting) if origin.is_output() => {
                    let force = Force::new(
                        logic.pin(*named, given.clone(), self.origin.clone(), lasting),
                        value.clone(),
                    );
                    self.replaced.extend(logic.force(*target, force).map(|replaced| (*target, replaced)));
                }
                Purpose::Write if origin.is_output() => logic.begin_write(*target, value.clone()),
                Purpose::Write if origin.is_setting() => logic.give(*target, value.clone()),
                _ => continue,
            }
            self.given.push(*target);
            self.unsent.push(*target);
        }
        for &tag in &self.unsent {
            logic.resend(tag);
        }
    }

    /// A driver has confirmed `tag`. That counts only if it has this write's value.
    pub fn confirm(&mut self, tag: TagId, logic: &Logic) {
        if self.unsent.contains(&tag)
            && self.steps.iter().all(|step| step.target != tag || Some(&step.value) == logic.driven(tag))
        {
            self.unsent.retain(|unsent| *unsent != tag);
        }
    }

    pub fn complete(mut self, scope: &mut Scope<'_>) {
        if let Some(read) = &self.read {
            match read_after(scope.logic, &self.steps, read) {
                Ok(words) => self.success = Success::Read(words),
                Err(refusal) => return self.abandon(refusal, scope),
            }
        }
        let (logic, mut devices) = (&mut *scope.logic, Vec::new());
        for step in &self.steps {
            if logic.plan().rule(step.target).origin.is_setting() {
                devices.extend(logic.owner(step.target).map(|(device, _)| device.to_owned()));
            }
            devices.extend(logic.kept_names(step.target));
            match self.purpose {
                Purpose::Write => {
                    logic.accept_write(step.named, step.target, step.value.clone(), self.origin.clone())
                }
                Purpose::Force(_) if self.given.contains(&step.target) => {}
                Purpose::Force(lasting) => {
                    let pin = logic.pin(step.named, step.given.clone(), self.origin.clone(), lasting);
                    logic.force(step.target, Force::new(pin, step.value.clone()));
                }
            }
            // A PLC writes the same values in every cycle.
            if step.is_change || self.purpose != Purpose::Write {
                self.log(step, logic);
            }
        }
        if self.purpose == Purpose::Write {
            logic.accept_writes_upstream(self.steps.iter().map(|step| step.target));
        }
        scope.retained.end_write(logic, self.steps.iter().map(|step| step.target), true);
        scope.reply(self.id, Ok(self.success), devices);
    }

    fn log(&self, step: &Step, logic: &mut Logic) {
        let (Some(origin), value) = (&self.origin, &step.given) else { return };
        let (code, words) = match self.purpose {
            Purpose::Write => (EventCode::Written, format!("set to {value} by {origin}")),
            Purpose::Force(None) => (EventCode::Forced, format!("forced to {value} by {origin}")),
            Purpose::Force(Some(lasting)) => (
                EventCode::Forced,
                format!("forced to {value} for {} by {origin}", humantime::format_duration(lasting)),
            ),
        };
        logic.log(code.of(logic.plan().name(step.named), words).by(origin));
    }

    /// Its time is up, or a device that it waits for is gone.
    pub fn give_up(self, scope: &mut Scope<'_>) {
        let Some(step) = self.steps.iter().find(|step| self.unsent.contains(&step.target)) else {
            return self.complete(scope);
        };
        let fate = if step.is_off {
            "; as it is the safe value, it stands and is sent as soon as it can be"
        } else {
            " and is withdrawn, though the device may have taken it"
        };
        let words =
            format!("the write to {} was not confirmed in time{fate}", scope.logic.plan().name(step.target));
        self.abandon(Why::Unconfirmed.because(words), scope);
    }

    /// Withdraws all that it has given to a driver, but for what it has made safe, and says so for each part.
    pub fn abandon(mut self, refusal: Refusal, scope: &mut Scope<'_>) {
        let logic = &mut *scope.logic;
        for step in self.steps.iter().filter(|step| self.given.contains(&step.target)) {
            let (tag, is_sent) = (step.target, !self.unsent.contains(&step.target));
            let is_safe = step.is_off;
            match self.purpose {
                Purpose::Write => logic.withdraw_write(tag),
                Purpose::Force(_) if is_safe => {}
                Purpose::Force(_) => logic.withdraw_force(tag, self.replaced.remove(&tag)),
            }
            if !is_sent && !is_safe {
                logic.withdraw_unsent(tag);
            }
            let fate = match (is_sent, is_safe) {
                _ if !step.is_change && (is_sent || is_safe) => continue,
                (_, true) => "stands, as it is the safe value",
                (true, false) if logic.plan().rule(tag).origin.is_setting() => {
                    "has reached its device, and stands"
                }
                (true, false) => "has reached its device, and is withdrawn",
                (false, false) => {
                    "was not confirmed in time and is withdrawn, though the device may have taken it"
                }
            };
            let by = self.origin.as_ref().map(|origin| format!(" by {origin}")).unwrap_or_default();
            let words = format!("the request{by} has failed; its write of {} {fate}", step.given);
            logic.log(EventCode::WriteWithdrawn.of(logic.plan().name(step.named), words));
        }
        self.stop_through_links(logic);
        scope.retained.end_write(logic, self.steps.iter().map(|step| step.target), false);
        scope.refuse(self.id, refusal);
    }
}
