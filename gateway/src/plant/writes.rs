//! A write's way: checked whole, saved if it is retained, applied, and answered once it is on the bus.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::forces::{self, Pin};
use super::handle::{Answer, Purpose};
use super::logic::Logic;
use super::retained::{Retained, Ticket};
use super::{Change, Refusal, Why, Write};
use crate::events::{EventKind, Level};
use crate::profile::Plan;
use crate::tags::{Quality, Sample, TagId, Value};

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

/// One change, checked.
struct Step {
    named: TagId,
    given: Value,
    /// The tag that takes it, and the value in that tag's units.
    target: TagId,
    value: Value,
    is_change: bool,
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
    /// Held back until the store shows what they confirm.
    answers: Vec<(Answer, Result<(), Refusal>)>,
    /// Outputs whose drivers must forget an unsent value.
    pub withdrawn: Vec<TagId>,
}

impl Writes {
    pub fn submit(&mut self, write: Write, purpose: Purpose, answer: Answer, now: Instant) {
        if self.waiting.len() == MOST_WAITING {
            return self.answer(answer, Err(Why::Offline.because("too many writes are waiting")));
        }
        self.waiting.push_back(Waiting { write, purpose, answer, until: now + WAIT_TIME });
    }

    pub fn answer(&mut self, answer: Answer, result: Result<(), Refusal>) {
        self.answers.push((answer, result));
    }

    pub fn send_answers(&mut self) {
        self.answers.drain(..).for_each(|(answer, result)| drop(answer.send(result)));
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
            let targets: Vec<TagId> = tags.map(|tag| forces::target(&logic.plan, tag)).collect();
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
                self.answer(answer, Err(refusal));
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
                Purpose::Write => logic.update(*target, Some(value.clone()), Quality::Good),
            }
            if is_output {
                logic.resend(*target);
                active.unsent.push(*target);
            }
        }
        active.until = now.instant + SEND_TIME;
        if active.unsent.is_empty() { self.complete(active, logic) } else { self.active.push(active) }
    }

    /// A driver has confirmed an output. Call this before [`Logic::confirm`].
    pub fn sent(&mut self, tag: TagId, logic: &Logic) {
        let Some(index) = self.active.iter().position(|active| active.unsent.contains(&tag)) else { return };
        let active = &mut self.active[index];
        let wanted = logic.outputs.get(&tag).map(|output| &output.wanted);
        if active.steps.iter().any(|step| step.target == tag && Some(&step.value) == wanted) {
            active.unsent.retain(|unsent| *unsent != tag);
        }
        if active.unsent.is_empty() {
            let active = self.active.remove(index);
            self.complete(active, logic);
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
        self.answer(active.answer, Ok(()));
    }

    /// Gives up on what has waited too long, or whose device has gone.
    pub fn expire(&mut self, logic: &mut Logic, retained: &mut Retained) {
        let now = logic.now.instant;
        while let Some(waiting) = self.waiting.pop_front_if(|waiting| now >= waiting.until) {
            self.answer(
                waiting.answer,
                Err(Why::Unconfirmed.because("nothing was written: earlier writes took too long")),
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
            logic.end_force(tag, "it was not confirmed");
            logic.edit_output(tag, |output| output.trial = None);
            logic.resend(tag);
            self.withdrawn.push(tag);
        }
        self.answer(active.answer, Err(refusal));
    }
}

/// The id that a written tag has in the running plan.
fn current(plan: &Arc<Plan>, write: &Write, tag: TagId) -> Result<TagId, Refusal> {
    if Arc::ptr_eq(plan, &write.plan) {
        return Ok(tag);
    }
    let name = write.plan.name(tag);
    plan.catalog
        .find(name)
        .ok_or_else(|| Why::NoSuchTag.because(format!("{name} has just been removed from the profile")))
}

/// Faults of the request itself come first, then those of the moment.
fn check(logic: &Logic, write: &Write, purpose: Purpose) -> Result<Vec<Step>, Refusal> {
    let plan = &logic.plan;
    let mut steps: Vec<Step> = Vec::with_capacity(write.changes.len());
    let mut index_of: HashMap<TagId, usize> = HashMap::new();
    for (tag, change) in &write.changes {
        let named = current(plan, write, *tag)?;
        if purpose == Purpose::Write {
            writable(logic, named)?;
        }
        let earlier = index_of.get(&forces::target(plan, named)).copied();
        let given = match (change, earlier.map(|n| &steps[n]).filter(|step| step.named == named)) {
            (Change::To(value), _) => value.clone(),
            (Change::Edit(edit), Some(step)) => {
                edit(&Sample::new(step.given.clone(), Quality::Good, logic.now.wall))?
            }
            (Change::Edit(edit), None) => edit(logic.sample(named))?,
        };
        let (target, value) = forces::resolve(plan, named, &given)?;
        let is_change = logic.sample(target).value.as_ref() != Some(&value);
        let step = Step { named, given, target, value, is_change };
        match earlier {
            Some(n)
                if steps[n].value == step.value
                    || (steps[n].named == named && matches!(change, Change::Edit(_))) =>
            {
                steps[n] = step;
            }
            Some(n) => {
                let (first, second) = (plan.name(steps[n].named), plan.name(named));
                return Err(Why::Invalid
                    .because(format!("{first} and {second} are one tag, and are given two values")));
            }
            None => {
                index_of.insert(target, steps.len());
                steps.push(step);
            }
        }
    }
    steps.iter().try_for_each(|step| reachable(logic, step.target, purpose)).map(|()| steps)
}

fn writable(logic: &Logic, tag: TagId) -> Result<(), Refusal> {
    let (plan, root) = (&logic.plan, logic.plan.rule(tag).root);
    let cause = match &plan.rule(root).link {
        Some(link) => format!("is driven by its link from {}", plan.name(link.source)),
        None if !plan.rule(root).origin.takes_writes() => "is read-only".to_owned(),
        None if logic.forces.contains_key(&root) => "is forced; release the force first".to_owned(),
        None => return Ok(()),
    };
    Err(Why::NotWritable.because(format!("{} {cause}", plan.name(tag))))
}

fn reachable(logic: &Logic, target: TagId, purpose: Purpose) -> Result<(), Refusal> {
    let Some((device, state)) = logic.owner(target).filter(|_| logic.outputs.contains_key(&target)) else {
        return Ok(());
    };
    match (&state.offline, logic.starving_unit(target)) {
        (Some(reason), _) => Err(Why::Offline.because(format!("{device} is offline: {reason}"))),
        (None, Some(unit)) if purpose == Purpose::Write => Err(Why::NotWritable.because(format!(
            "{} is held safe until Modbus unit {unit} gets a write: its watchdog has run out",
            logic.plan.name(target)
        ))),
        _ => Ok(()),
    }
}
