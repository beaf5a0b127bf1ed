//! A write's way: checked whole, saved if it is retained, applied, and answered once it is on the bus.

mod check;

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use model::{EventCode, Quality, Refusal, TagId, Why, Write};
use serde_json::Value as Json;

pub use self::check::Purpose;
use self::check::{Step, all_reachable, check, current};
use crate::door::{Reply, RequestId};
use crate::logic::Logic;
use crate::replies::PendingReplies;
use crate::retained::{Retained, Ticket};
use crate::timers::Timer;

/// For a driver to get a value onto its bus.
pub const SEND_TIME: Duration = Duration::from_secs(1);
/// For the disk, and for waiting behind another write to the same tag or behind a reload.
const WAIT_TIME: Duration = Duration::from_secs(5);
const MOST_WAITING: usize = 1024;

/// What a write works on.
pub struct Scope<'a> {
    pub logic: &'a mut Logic,
    pub retained: &'a mut Retained,
    pub replies: &'a mut PendingReplies,
}

impl Scope<'_> {
    fn allow(&mut self, id: RequestId, time: Duration) {
        let until = self.logic.now() + time;
        self.logic.timers().set(Timer::Write(id), until);
    }

    fn reply(&mut self, id: RequestId, reply: Reply, devices: Vec<String>) {
        self.logic.timers().cancel(Timer::Write(id));
        self.replies.add(id, reply, devices);
    }

    fn refuse(&mut self, id: RequestId, refusal: Refusal) {
        self.reply(id, Err(refusal), Vec::new());
    }
}

#[derive(Debug)]
struct Waiting {
    id: RequestId,
    write: Write,
    purpose: Purpose,
}

#[derive(Debug)]
struct Active {
    id: RequestId,
    /// Empty for the end of a force, which only waits for its outputs.
    steps: Vec<Step>,
    purpose: Purpose,
    origin: Option<Arc<str>>,
    /// While it waits for the disk, nothing of it is applied.
    saving: Option<Ticket>,
    /// The outputs and settings that have not been confirmed.
    unsent: Vec<TagId>,
}

#[derive(Debug, Default)]
pub struct Writes {
    waiting: VecDeque<Waiting>,
    active: Vec<Active>,
}

impl Writes {
    pub fn submit(&mut self, id: RequestId, write: Write, purpose: Purpose, scope: &mut Scope<'_>) {
        if self.waiting.len() == MOST_WAITING {
            return scope.refuse(id, Why::Offline.because("too many writes are waiting"));
        }
        scope.allow(id, WAIT_TIME);
        self.waiting.push_back(Waiting { id, write, purpose });
    }

    pub fn is_idle(&self) -> bool {
        self.active.is_empty()
    }

    /// Takes the first waiting write that shares no tag with one before it.
    fn next_free(&mut self, logic: &Logic) -> Option<Waiting> {
        self.waiting.front()?;
        let plan = logic.plan();
        let mut busy: HashSet<TagId> =
            self.active.iter().flat_map(|active| &active.steps).map(|step| step.target).collect();
        for (index, Waiting { write, .. }) in self.waiting.iter().enumerate() {
            let tags = write.changes.iter().filter_map(|(tag, _)| current(plan, write, *tag).ok());
            let targets: Vec<TagId> = tags.flat_map(|tag| plan.holders(tag)).copied().collect();
            if !targets.iter().any(|target| busy.contains(target)) {
                return self.waiting.remove(index);
            }
            busy.extend(targets);
        }
        None
    }

    /// Starts the next write that can be. `None` if there is none.
    pub fn start_next(&mut self, scope: &mut Scope<'_>) -> Option<RequestId> {
        let Waiting { id, write, purpose } = self.next_free(scope.logic)?;
        let steps = match check(scope.logic, &write, purpose) {
            Ok(steps) => steps,
            Err(refusal) => {
                scope.refuse(id, refusal);
                return Some(id);
            }
        };
        let saving = match purpose {
            Purpose::Write => scope
                .retained
                .save_values(scope.logic, steps.iter().map(|step| (step.target, step.value.clone()))),
            Purpose::Force(_) => None,
        };
        let active = Active { id, steps, purpose, origin: write.origin, saving, unsent: Vec::new() };
        if saving.is_some() {
            scope.allow(id, WAIT_TIME);
            self.active.push(active);
        } else {
            self.apply(active, scope);
        }
        Some(id)
    }

    fn take(&mut self, is_wanted: impl Fn(&Active) -> bool) -> Option<Active> {
        let index = self.active.iter().position(is_wanted)?;
        Some(self.active.remove(index))
    }

    /// The disk has answered.
    pub fn saved(&mut self, ticket: Ticket, result: Result<(), String>, scope: &mut Scope<'_>) {
        let Some(active) = self.take(|active| active.saving == Some(ticket)) else { return };
        let result =
            result.map_err(|error| Why::NotSaved.because(format!("nothing was written, as {error}")));
        match result.and_then(|()| all_reachable(scope.logic, &active.steps, active.purpose)) {
            Ok(()) => self.apply(Active { saving: None, ..active }, scope),
            Err(refusal) => active.abandon(refusal, scope),
        }
    }

    fn apply(&mut self, mut active: Active, scope: &mut Scope<'_>) {
        let logic = &mut *scope.logic;
        for Step { named, given, target, value, .. } in &active.steps {
            let origin = &logic.plan().rule(*target).origin;
            let (is_output, is_setting) =
                (origin.is_output(), origin.is_setting() && active.purpose == Purpose::Write);
            match active.purpose {
                Purpose::Force(lasting) => {
                    let pin = logic.pin(*named, given.clone(), active.origin.clone(), lasting);
                    logic.force(*target, value.clone(), pin);
                }
                Purpose::Write if is_output => logic.begin_write(*target, value.clone()),
                Purpose::Write if is_setting => logic.give(*target, value.clone()),
                Purpose::Write => logic.update(*target, Some(value.clone()), Quality::Good),
            }
            if is_output || is_setting {
                active.unsent.push(*target);
            }
        }
        self.await_drivers(active, scope);
    }

    /// Answers the end of a force once the outputs among `tags` have their own values again, or cannot.
    pub fn await_outputs(&mut self, id: RequestId, mut tags: Vec<TagId>, scope: &mut Scope<'_>) {
        tags.retain(|&tag| scope.logic.plan().rule(tag).origin.is_output());
        let active = Active {
            id,
            steps: Vec::new(),
            purpose: Purpose::Write,
            origin: None,
            saving: None,
            unsent: tags,
        };
        self.await_drivers(active, scope);
    }

    fn await_drivers(&mut self, active: Active, scope: &mut Scope<'_>) {
        if active.unsent.is_empty() {
            return active.complete(scope);
        }
        for &tag in &active.unsent {
            scope.logic.resend(tag);
        }
        scope.allow(active.id, SEND_TIME);
        self.active.push(active);
    }

    /// A driver has confirmed an output or a setting.
    pub fn sent(&mut self, tag: TagId, scope: &mut Scope<'_>) {
        let driven = scope.logic.driven(tag).cloned();
        let mut index = 0;
        while let Some(active) = self.active.get_mut(index) {
            let is_own = |step: &Step| step.target != tag || Some(&step.value) == driven.as_ref();
            if active.unsent.contains(&tag) && active.steps.iter().all(is_own) {
                active.unsent.retain(|unsent| *unsent != tag);
                if active.unsent.is_empty() {
                    self.active.remove(index).complete(scope);
                    continue;
                }
            }
            index += 1;
        }
        scope.logic.confirm(tag);
    }

    /// A driver will not send what it was given.
    pub fn refused(&mut self, tag: TagId, words: &str, scope: &mut Scope<'_>) {
        let (name, words) = (scope.logic.plan().name(tag).to_owned(), format!("not written: {words}"));
        scope.logic.refuse(tag);
        scope.logic.log(EventCode::WriteRefused.of(&name, &words));
        if let Some(active) = self.take(|active| active.unsent.contains(&tag)) {
            active.abandon(Why::NotWritable.because(format!("{name} was {words}")), scope);
        }
    }

    /// Its time is up.
    pub fn expire(&mut self, id: RequestId, scope: &mut Scope<'_>) {
        if let Some(index) = self.waiting.iter().position(|waiting| waiting.id == id) {
            self.waiting.remove(index);
            scope.refuse(id, Why::Unconfirmed.because("nothing was written: earlier writes took too long"));
        } else if let Some(active) = self.take(|active| active.id == id) {
            active.give_up(scope);
        }
    }

    /// Gives up on those that wait for a device which is offline.
    pub fn give_up_unreachable(&mut self, scope: &mut Scope<'_>) {
        let is_gone =
            |logic: &Logic, tag: TagId| logic.owner(tag).is_some_and(|(_, state)| state.offline().is_some());
        while let Some(active) =
            self.take(|active| active.unsent.iter().any(|&tag| is_gone(scope.logic, tag)))
        {
            active.give_up(scope);
        }
    }
}

impl Active {
    fn complete(self, scope: &mut Scope<'_>) {
        let (plan, mut devices) = (scope.logic.plan().clone(), Vec::new());
        for step in &self.steps {
            if let (true, Some((device, _))) =
                (plan.rule(step.target).origin.is_setting(), scope.logic.owner(step.target))
            {
                devices.push(device.to_owned());
            }
            let (Some(origin), name, value) = (&self.origin, plan.name(step.named), &step.given) else {
                continue;
            };
            match self.purpose {
                Purpose::Force(lasting) => {
                    let lasting =
                        lasting.map(|lasting| format!(" for {}", humantime::format_duration(lasting)));
                    let words = format!("forced to {value}{} by {origin}", lasting.unwrap_or_default());
                    scope.logic.log(EventCode::Forced.of(name, words));
                }
                // A PLC writes the same values in every cycle.
                Purpose::Write if !step.is_change => {}
                Purpose::Write => {
                    scope.logic.log(EventCode::Written.of(name, format!("set to {value} by {origin}")))
                }
            }
        }
        scope.reply(self.id, Ok(Json::Null), devices);
    }

    fn give_up(self, scope: &mut Scope<'_>) {
        if self.steps.is_empty() {
            return self.complete(scope);
        }
        let Some(&tag) = self.unsent.first() else {
            let words = "nothing was written, as the state folder did not answer in time";
            return self.abandon(Why::NotSaved.because(words), scope);
        };
        let name = scope.logic.plan().name(tag).to_owned();
        let words = "was not confirmed in time and is withdrawn, though the device may have taken it";
        scope.logic.log(EventCode::WriteWithdrawn.of(&name, format!("a write {words}")));
        self.abandon(Why::Unconfirmed.because(format!("the write to {name} {words}")), scope);
    }

    fn abandon(self, refusal: Refusal, scope: &mut Scope<'_>) {
        if self.saving.is_some() {
            scope.retained.take_back(scope.logic, self.steps.iter().map(|step| step.target));
        }
        for &tag in &self.unsent {
            scope.logic.withdraw(tag);
        }
        scope.refuse(self.id, refusal);
    }
}
