//! A write's way: checked whole, saved if it is retained, applied, and answered once it is on the bus.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use model::{Quality, TagId};

use super::answers::Answers;
use super::check::{Step, check, current, reachable};
use super::forces::Pin;
use super::handle::{Answer, Purpose};
use super::logic::Logic;
use super::retained::{Retained, Ticket};
use super::{Refusal, Why, Write};
use crate::events::{EventKind, Level};

/// For a driver to get a value onto its bus.
pub(super) const SEND_TIME: Duration = Duration::from_secs(1);
/// For the disk, and for waiting behind another write to the same tag or behind a reload.
const WAIT_TIME: Duration = Duration::from_secs(5);
const MOST_WAITING: usize = 1024;

struct Waiting {
    write: Write,
    purpose: Purpose,
    answer: Answer,
    until: Instant,
}

struct Active {
    steps: Vec<Step>,
    purpose: Purpose,
    origin: Option<Arc<str>>,
    answer: Answer,
    until: Instant,
    /// While it waits for the disk, nothing of it is applied.
    saving: Option<Ticket>,
    /// The outputs that have not been confirmed.
    unsent: Vec<TagId>,
}

#[derive(Default)]
pub(super) struct Writes {
    waiting: VecDeque<Waiting>,
    active: Vec<Active>,
    pub answers: Answers,
    /// Outputs whose drivers must forget an unsent value.
    pub withdrawn: Vec<TagId>,
}

impl Writes {
    pub fn submit(&mut self, write: Write, purpose: Purpose, answer: Answer, now: Instant) {
        if self.waiting.len() == MOST_WAITING {
            return self.refuse(answer, Why::Offline.because("too many writes are waiting"));
        }
        self.waiting.push_back(Waiting { write, purpose, answer, until: now + WAIT_TIME });
    }

    fn refuse(&mut self, answer: Answer, refusal: Refusal) {
        self.answers.add(answer, Err(refusal), Vec::new());
    }

    pub fn is_idle(&self) -> bool {
        self.active.is_empty()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.active
            .iter()
            .map(|active| active.until)
            .chain(self.waiting.front().map(|waiting| waiting.until))
            .min()
    }

    /// Starts the first waiting write that shares no tag with one before it. False if there is none.
    pub fn admit(&mut self, logic: &mut Logic, retained: &mut Retained) -> bool {
        if self.waiting.is_empty() {
            return false;
        }
        let mut busy: HashSet<TagId> =
            self.active.iter().flat_map(|active| &active.steps).map(|step| step.target).collect();
        let next = self.waiting.iter().position(|Waiting { write, .. }| {
            let tags = write.changes.iter().filter_map(|(tag, _)| current(&logic.plan, write, *tag).ok());
            let targets: Vec<TagId> = tags.flat_map(|tag| logic.plan.holders(tag)).copied().collect();
            let is_free = !targets.iter().any(|target| busy.contains(target));
            busy.extend(targets.into_iter().filter(|_| !is_free));
            is_free
        });
        let Some(Waiting { write, purpose, answer, .. }) = next.and_then(|n| self.waiting.remove(n)) else {
            return false;
        };
        let steps = match check(logic, &write, purpose) {
            Ok(steps) => steps,
            Err(refusal) => {
                self.refuse(answer, refusal);
                return true;
            }
        };
        let values =
            steps.iter().filter(|_| purpose == Purpose::Write).map(|step| (step.target, &step.value));
        let saving = retained.save_first(&logic.plan, values);
        let until = logic.now.instant + WAIT_TIME;
        let active =
            Active { steps, purpose, origin: write.origin, answer, until, saving, unsent: Vec::new() };
        if saving.is_some() {
            self.active.push(active)
        } else {
            self.apply(active, logic)
        }
        true
    }

    /// The disk has answered.
    pub fn saved(
        &mut self,
        ticket: Ticket,
        result: Result<(), String>,
        logic: &mut Logic,
        retained: &mut Retained,
    ) {
        let Some(index) = self.active.iter().position(|active| active.saving == Some(ticket)) else { return };
        let active = self.active.remove(index);
        let result =
            result.map_err(|error| Why::NotSaved.because(format!("nothing was written, as {error}")));
        match result.and_then(|()| {
            active.steps.iter().try_for_each(|step| reachable(logic, step.target, active.purpose))
        }) {
            Ok(()) => self.apply(Active { saving: None, ..active }, logic),
            Err(refusal) => self.abandon(active, refusal, logic, retained),
        }
    }

    fn apply(&mut self, mut active: Active, logic: &mut Logic) {
        let now = logic.now;
        for Step { named, given, target, value, .. } in &active.steps {
            let is_output = logic.outputs.contains_key(target);
            let is_setting = active.purpose == Purpose::Write && logic.plan.rule(*target).origin.is_setting();
            match active.purpose {
                Purpose::Force(lasting) => {
                    let (name, origin) = (logic.plan.catalog[*named].name.clone(), active.origin.clone());
                    let until = lasting.map(|lasting| now.instant + lasting);
                    logic.force(
                        *target,
                        value.clone(),
                        Pin { name, value: given.clone(), origin, since: now.wall, until },
                    );
                }
                Purpose::Write if is_output => {
                    logic.edit_output(*target, |output| output.trial = Some(value.clone()))
                }
                Purpose::Write if is_setting => logic.give(*target, value.clone()),
                Purpose::Write => logic.update(*target, Some(value.clone()), Quality::Good),
            }
            if is_output {
                logic.resend(*target);
            }
            active.unsent.extend((is_output || is_setting).then_some(*target));
        }
        active.until = now.instant + SEND_TIME;
        if active.unsent.is_empty() { self.complete(active, logic) } else { self.active.push(active) }
    }

    /// A driver has confirmed an output. Call this before [`Logic::confirm`].
    pub fn sent(&mut self, tag: TagId, logic: &Logic) {
        let wanted = logic.outputs.get(&tag).map(|output| &output.wanted).or(logic.given.get(&tag));
        let is_done = |active: &mut Active| {
            let is_own = |step: &Step| step.target != tag || Some(&step.value) == wanted;
            let Some(index) = active.unsent.iter().position(|unsent| *unsent == tag) else { return false };
            if active.steps.iter().all(is_own) {
                active.unsent.remove(index);
            }
            active.unsent.is_empty()
        };
        for active in self.active.extract_if(.., is_done).collect::<Vec<_>>() {
            self.complete(active, logic);
        }
    }

    /// Answers the end of a force once the outputs among `tags` have their own values again, or cannot.
    pub fn follow(&mut self, mut tags: Vec<TagId>, answer: Answer, logic: &mut Logic) {
        tags.retain(|tag| logic.outputs.contains_key(tag));
        tags.iter().for_each(|&tag| logic.resend(tag));
        let until = logic.now.instant + SEND_TIME;
        let active = Active {
            steps: Vec::new(),
            purpose: Purpose::Write,
            origin: None,
            answer,
            until,
            saving: None,
            unsent: tags,
        };
        if active.unsent.is_empty() { self.complete(active, logic) } else { self.active.push(active) }
    }

    /// A driver will not send what it was given.
    pub fn refused(&mut self, tag: TagId, words: &str, logic: &mut Logic, retained: &mut Retained) {
        let (name, words) = (logic.plan.name(tag), format!("not written: {words}"));
        logic.events.add(EventKind::Write, Level::Warning, name, words.clone());
        if let Some(index) = self.active.iter().position(|active| active.unsent.contains(&tag)) {
            let (active, refusal) =
                (self.active.remove(index), Why::NotWritable.because(format!("{name} was {words}")));
            self.abandon(active, refusal, logic, retained);
        }
    }

    fn complete(&mut self, active: Active, logic: &Logic) {
        for step in &active.steps {
            let (Some(origin), name, value) = (&active.origin, logic.plan.name(step.named), &step.given)
            else {
                break;
            };
            match active.purpose {
                Purpose::Force(lasting) => {
                    let lasting =
                        lasting.map(|lasting| format!(" for {}", humantime::format_duration(lasting)));
                    let message = format!("forced to {value}{} by {origin}", lasting.unwrap_or_default());
                    logic.events.add(EventKind::Force, Level::Warning, name, message);
                }
                // A PLC writes the same values in every cycle.
                Purpose::Write if !step.is_change => {}
                Purpose::Write => logic.events.add(
                    EventKind::Write,
                    Level::Info,
                    name,
                    format!("set to {value} by {origin}"),
                ),
            }
        }
        let settings = active.steps.iter().filter(|step| logic.plan.rule(step.target).origin.is_setting());
        let devices = settings.filter_map(|step| Some(logic.owner(step.target)?.0.to_owned())).collect();
        self.answers.add(active.answer, Ok(serde_json::Value::Null), devices);
    }

    /// Gives up on what has waited too long, or whose device has gone.
    pub fn expire(&mut self, logic: &mut Logic, retained: &mut Retained) {
        let now = logic.now.instant;
        while let Some(waiting) = self.waiting.pop_front_if(|waiting| now >= waiting.until) {
            self.refuse(
                waiting.answer,
                Why::Unconfirmed.because("nothing was written: earlier writes took too long"),
            );
        }
        let is_gone =
            |logic: &Logic, tag: TagId| logic.owner(tag).is_some_and(|(_, state)| state.offline.is_some());
        while let Some(index) = self
            .active
            .iter()
            .position(|active| now >= active.until || active.unsent.iter().any(|&tag| is_gone(logic, tag)))
        {
            let active = self.active.remove(index);
            if active.steps.is_empty() {
                self.complete(active, logic);
                continue;
            }
            let refusal = match active.unsent.first() {
                None => {
                    Why::NotSaved.because("nothing was written, as the state folder did not answer in time")
                }
                Some(&tag) => {
                    let name = logic.plan.name(tag);
                    let words =
                        "was not confirmed in time and is withdrawn, though the device may have taken it";
                    logic.events.add(EventKind::Write, Level::Warning, name, format!("a write {words}"));
                    Why::Unconfirmed.because(format!("the write to {name} {words}"))
                }
            };
            self.abandon(active, refusal, logic, retained);
        }
    }

    fn abandon(&mut self, active: Active, refusal: Refusal, logic: &mut Logic, retained: &mut Retained) {
        if active.saving.is_some() {
            retained.take_back(logic, active.steps.iter().map(|step| step.target));
        }
        for &tag in &active.unsent {
            if logic.given.remove(&tag).is_none() {
                logic.end_force(tag, "it was not confirmed");
                logic.edit_output(tag, |output| output.trial = None);
                logic.resend(tag);
            }
            self.withdrawn.push(tag);
        }
        self.refuse(active.answer, refusal);
    }
}
