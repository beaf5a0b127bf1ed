//! A write's way: checked whole, saved if it is retained, applied, and answered once it is on the bus.

mod active;
mod check;
mod limits;
mod scope;

use std::collections::{HashSet, VecDeque};
use std::time::Instant;

use model::{EventCode, Read, Refusal, TagId, Why, Write};

use self::active::Active;
pub use self::check::Purpose;
use self::check::{check, current};
use self::limits::{ANSWER_TIME, WAIT_TIME};
pub use self::limits::{Limits, SHORTEST_CONFIRMATION};
pub use self::scope::Scope;
use crate::door::{RequestId, Success};
use crate::logic::Logic;
use crate::retained::Ticket;

const MOST_WAITING: usize = 1024;

#[derive(Debug)]
pub struct Waiting {
    pub id: RequestId,
    pub write: Write,
    pub purpose: Purpose,
    pub read: Option<Read>,
    pub asked_at: Instant,
}

impl Waiting {
    fn check(self, logic: &Logic) -> Result<Active, Refusal> {
        let Self { id, write, purpose, mut read, asked_at } = self;
        for entry in read.iter_mut().flat_map(|read| &mut read.entries) {
            entry.tag = current(logic.plan(), &write, entry.tag)?;
        }
        Ok(Active::new(id, check(logic, &write, purpose)?, purpose, write.origin, read, asked_at))
    }
}

#[derive(Debug, Default)]
pub struct Writes {
    waiting: VecDeque<Waiting>,
    /// Those that wait for the disk, and then those that wait for their drivers.
    saving: Vec<(Ticket, Active)>,
    sending: Vec<Active>,
    pub limits: Limits,
}

impl Writes {
    pub fn submit(&mut self, waiting: Waiting, scope: &mut Scope<'_>) {
        if self.waiting.len() == MOST_WAITING {
            return scope.refuse(waiting.id, Why::Offline.because("too many writes are waiting"));
        }
        scope.allow(waiting.id, self.limits.of_waiting());
        self.waiting.push_back(waiting);
    }

    fn active(&self) -> impl Iterator<Item = &Active> {
        self.saving.iter().map(|(_, active)| active).chain(&self.sending)
    }

    pub fn is_idle(&self) -> bool {
        self.active().next().is_none()
    }

    pub fn has(&self, id: RequestId) -> bool {
        self.waiting.iter().any(|waiting| waiting.id == id) || self.active().any(|active| active.id() == id)
    }

    /// Whether a write waits for a bus that may take longer than the shortest limit.
    pub fn awaits_slow_bus(&self, logic: &Logic) -> bool {
        self.is_slow(logic, self.sending.iter().flat_map(Active::unsent))
    }

    fn is_slow<'a>(&self, logic: &Logic, tags: impl IntoIterator<Item = &'a TagId>) -> bool {
        self.limits.of_tags(logic.plan(), tags.into_iter().copied()) > SHORTEST_CONFIRMATION
    }

    /// Whether a write to these tags is soon done, and means the same before a reload as after it.
    fn may_overtake_reload(&self, logic: &Logic, targets: &[TagId]) -> bool {
        let is_leaving = |&tag: &TagId| logic.owner(tag).is_some_and(|(_, state)| state.is_leaving());
        !self.is_slow(logic, targets) && !targets.iter().any(is_leaving)
    }

    /// Takes the first waiting write that shares no tag with one before it.
    fn next_free(&mut self, logic: &Logic, is_ending: bool) -> Option<Waiting> {
        self.waiting.front()?;
        let plan = logic.plan();
        let mut busy: HashSet<TagId> =
            self.active().flat_map(Active::steps).map(|step| step.target).collect();
        for (index, Waiting { write, .. }) in self.waiting.iter().enumerate() {
            let tags = write.changes.iter().filter_map(|(tag, _)| current(plan, write, *tag).ok());
            let targets: Vec<TagId> = tags.flat_map(|tag| plan.holders(tag)).copied().collect();
            if !targets.iter().any(|target| busy.contains(target))
                && (!is_ending || self.may_overtake_reload(logic, &targets))
            {
                return self.waiting.remove(index);
            }
            busy.extend(targets);
        }
        None
    }

    /// Starts the next write that can be. `None` if there is none.
    pub fn start_next(&mut self, is_ending: bool, scope: &mut Scope<'_>) -> Option<RequestId> {
        let waiting = self.next_free(scope.logic, is_ending)?;
        let (id, purpose) = (waiting.id, waiting.purpose);
        match waiting.check(scope.logic) {
            Ok(active) => self.start(active, purpose, scope),
            Err(refusal) => scope.refuse(id, refusal),
        }
        Some(id)
    }

    fn start(&mut self, active: Active, purpose: Purpose, scope: &mut Scope<'_>) {
        let switched_off = active.switch_off(scope.logic);
        if let Err(refusal) = active.check(scope.logic) {
            for tag in switched_off {
                let words =
                    format!("set to its safe value, though the rest of that request was refused: {refusal}");
                scope.logic.log(EventCode::WriteRefused.of(scope.logic.plan().name(tag), words));
            }
            active.stop_through_links(scope.logic);
            return scope.refuse(active.id(), refusal);
        }
        let written = active.steps().iter().filter(|_| purpose == Purpose::Write);
        match scope.retained.begin_write(scope.logic, written.map(|step| (step.target, step.value.clone()))) {
            Some(ticket) => {
                scope.allow(active.id(), WAIT_TIME);
                self.saving.push((ticket, active));
            }
            None => self.send(active, scope),
        }
    }

    /// The disk has answered.
    pub fn saved(&mut self, ticket: Ticket, result: Result<(), String>, scope: &mut Scope<'_>) {
        let Some((_, active)) = self.saving.extract_if(.., |(own, _)| *own == ticket).next() else { return };
        let result =
            result.map_err(|error| Why::NotSaved.because(format!("nothing was written, as {error}")));
        match result.and_then(|()| active.check(scope.logic)) {
            Ok(()) => self.send(active, scope),
            Err(refusal) => active.abandon(refusal, scope),
        }
    }

    /// Answers with `success` once the outputs among `tags` have the values that are now theirs, or cannot.
    pub fn await_outputs(
        &mut self,
        id: RequestId,
        mut tags: Vec<TagId>,
        success: Success,
        scope: &mut Scope<'_>,
    ) {
        let (logic, plan) = (&*scope.logic, scope.logic.plan());
        let is_driven = |tag: TagId| plan.point(tag).is_some_and(|(device, _)| !logic.is_shadowed(device));
        tags.retain(|&tag| plan.rule(tag).origin.is_output() && is_driven(tag));
        self.send(Active::awaiting(id, tags, success, scope.logic.now()), scope);
    }

    fn send(&mut self, mut active: Active, scope: &mut Scope<'_>) {
        active.send(scope.logic);
        if active.unsent().is_empty() {
            return active.complete(scope);
        }
        scope.allow(active.id(), self.deadline(&active, scope.logic) - scope.logic.now());
        self.sending.push(active);
    }

    /// When a write that has been given to its drivers fails, by what their buses say now.
    fn deadline(&self, active: &Active, logic: &Logic) -> Instant {
        let by_bus = active.sent_at() + self.limits.of_tags(logic.plan(), active.unsent().iter().copied());
        by_bus.min(active.asked_at() + ANSWER_TIME).max(active.sent_at() + SHORTEST_CONFIRMATION)
    }

    fn take_sending(&mut self, is_wanted: impl Fn(&Active) -> bool) -> Option<Active> {
        self.sending.extract_if(.., |active| is_wanted(active)).next()
    }

    /// A driver has confirmed an output or a setting.
    pub fn sent(&mut self, tag: TagId, scope: &mut Scope<'_>) {
        scope.logic.end_delivery(tag);
        for active in &mut self.sending {
            active.confirm(tag, scope.logic);
        }
        while let Some(active) = self.take_sending(|active| active.unsent().is_empty()) {
            active.complete(scope);
        }
        // A watchdog has overruled it. Its value will never be confirmed, and later writes wait for it.
        if let Some(active) = self.take_sending(|active| active.unsent().contains(&tag)) {
            let name = scope.logic.plan().name(tag);
            let words =
                format!("{name} was made safe before the write to it was confirmed, so that is withdrawn");
            active.abandon(Why::Unconfirmed.because(words), scope);
        }
    }

    /// A driver will not send what it was given.
    pub fn refused(&mut self, tag: TagId, words: &str, scope: &mut Scope<'_>) {
        let (name, words) = (scope.logic.plan().name(tag).to_owned(), format!("not written: {words}"));
        scope.logic.end_delivery(tag);
        scope.logic.log(EventCode::WriteRefused.of(&name, &words));
        if let Some(active) = self.take_sending(|active| active.unsent().contains(&tag)) {
            active.abandon(Why::NotWritable.because(format!("{name} was {words}")), scope);
        }
    }

    /// Its time is up.
    pub fn expire(&mut self, id: RequestId, scope: &mut Scope<'_>) {
        if let Some(index) = self.waiting.iter().position(|waiting| waiting.id == id) {
            if let Some(Ok(active)) = self.waiting.remove(index).map(|waiting| waiting.check(scope.logic)) {
                self.give_way_to_off(&active, scope);
                active.switch_off(scope.logic);
                active.stop_through_links(scope.logic);
            }
            let words = "nothing but safe values was written: earlier writes took too long";
            scope.refuse(id, Why::Unconfirmed.because(words));
        } else if let Some(active) = self.take_sending(|active| active.id() == id) {
            // Its bus may have become slower since.
            let left = self.deadline(&active, scope.logic).saturating_duration_since(scope.logic.now());
            if left.is_zero() {
                return active.give_up(scope);
            }
            scope.allow(id, left);
            self.sending.push(active);
        } else if let Some((_, active)) = self.saving.extract_if(.., |(_, active)| active.id() == id).next() {
            active.abandon(
                Why::NotSaved.because("nothing was written, as the state folder did not answer in time"),
                scope,
            );
        }
    }

    /// Ends the writes under way that would undo the safe values of a later one, which has waited in vain.
    fn give_way_to_off(&mut self, later: &Active, scope: &mut Scope<'_>) {
        let words = "the write is withdrawn, as a later one has asked for the safe value";
        let mut earlier: Vec<Active> = self.sending.extract_if(.., |active| active.undoes(later)).collect();
        earlier
            .extend(self.saving.extract_if(.., |(_, active)| active.undoes(later)).map(|(_, active)| active));
        for active in earlier {
            active.abandon(Why::Unconfirmed.because(words), scope);
        }
    }

    /// Gives up on those that wait for a device which is offline, or a module that is cut off.
    pub fn give_up_unreachable(&mut self, scope: &mut Scope<'_>) {
        while let Some(active) = self
            .take_sending(|active| active.unsent().iter().any(|&tag| scope.logic.unreachable(tag).is_some()))
        {
            active.give_up(scope);
        }
    }
}
