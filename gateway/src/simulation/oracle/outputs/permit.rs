//! The values that an output may have: those of requests that are newer than its last interruption.
//!
//! A request counts if it could have been one, an interruption only if the gateway cannot have missed it, and of
//! two in the same millisecond the request is the newer.

use crate::simulation::life::{Answer, Ask, Via};
use crate::simulation::oracle::requests::Request;
use crate::simulation::oracle::served::Quality;
use crate::simulation::oracle::watchdogs::Guard;
use crate::simulation::oracle::{Facts, Rule};
use crate::simulation::profile::Formula;
use crate::simulation::profile::Profile;
use crate::simulation::tags::{Device, Line, Role, Tag};
use crate::simulation::world::plc::Trouble;
use crate::simulation::world::{Fault, World};
use crate::simulation::{LONG_AGO, Ms};

pub struct Permit {
    tag: Tag,
    device: Device,
    /// The writes that may stand, each with the time of its answer.
    written: Vec<(i32, Ms)>,
    /// The last request that lets a link be followed.
    asked_at: Ms,
    forced_at: Ms,
    /// The last write to something that feeds its link, which ends a hold by the watchdog alone.
    fed_at: Ms,
    /// The last interruption other than by the watchdog.
    interrupted_at: Ms,
    interrupted_by: Rule,
    ran_out_at: Ms,
    /// Its link's source, and all that feeds it.
    upstream: Vec<Tag>,
    last_good: Option<i32>,
    /// When anything last happened that could make the gateway send it anew.
    stirred_at: Ms,
    /// Its module has dropped it, and nothing has stirred since.
    dropped_by: Option<Rule>,
    /// The rule that has taken a permission away since the last look.
    withdrawn_by: Option<Rule>,
    was_forced: bool,
}

impl Permit {
    pub fn new(tag: Tag) -> Self {
        Self {
            tag,
            device: tag.device().unwrap(),
            written: Vec::new(),
            asked_at: LONG_AGO,
            forced_at: LONG_AGO,
            fed_at: LONG_AGO,
            interrupted_at: LONG_AGO,
            interrupted_by: Rule::Unasked,
            ran_out_at: LONG_AGO,
            upstream: Vec::new(),
            last_good: None,
            stirred_at: LONG_AGO,
            dropped_by: None,
            withdrawn_by: None,
            was_forced: false,
        }
    }

    /// The rule by which a link must not be followed, if there is one.
    fn hold(&self) -> Option<Rule> {
        if self.asked_at < self.interrupted_at {
            Some(self.interrupted_by)
        } else {
            (self.asked_at.max(self.fed_at) < self.ran_out_at).then_some(Rule::Watchdog)
        }
    }

    /// The rule to blame for a value that is not permitted. A request during an interruption is none.
    pub fn suspect(&self) -> Option<Rule> {
        let is_starved = self.ran_out_at > LONG_AGO && self.asked_at.max(self.fed_at) == self.ran_out_at;
        self.hold().or(is_starved.then_some(Rule::Watchdog))
    }

    pub fn dropped_by(&self) -> Option<Rule> {
        self.dropped_by
    }

    fn stir(&mut self, now: Ms) {
        self.stirred_at = now;
        self.dropped_by = None;
    }

    fn interrupt(&mut self, rule: Rule, at: Ms) {
        if at > self.interrupted_at {
            self.interrupted_at = at;
            self.interrupted_by = rule;
            self.withdrawn_by = Some(rule);
        }
    }

    pub fn load(&mut self, old: &Profile, facts: &Facts, level: Option<i32>) {
        let (tag, new, now) = (self.tag, &facts.profile, facts.now);
        self.stir(now);
        let link = new.links.get(&tag);
        let is_new_link = link.is_some() && link != old.links.get(&tag);
        let restarts = new.restarts(old, self.device);
        if tag.role() == Role::OneShot && facts.devices[self.device].has_been_met {
            let is_at_rest = level == Some(0) && self.written.iter().all(|&(value, _)| value == 0);
            let is_first_link = is_new_link && !old.links.contains_key(&tag) && !facts.forces.may_stand(tag);
            if restarts || (is_first_link && is_at_rest) {
                self.interrupt(Rule::Edge, now);
            }
        }
        // What a soft device has been told may outlive its restart, as a memory tag does.
        if link.is_some() || (restarts && tag.role() != Role::Command) {
            self.written.clear();
            self.withdrawn_by = self.withdrawn_by.or(restarts.then_some(Rule::Restart));
        }
        if is_new_link {
            self.asked_at = self.asked_at.max(self.forced_at);
        }
        // A write that is answered after the reload may have counted under the link before.
        if facts.requests.iter().any(|request| self.is_fed_by(request)) {
            self.asked_at = now;
        }
        let upstream = link.map(|link| new.upstream(link.source, true)).unwrap_or_default();
        if upstream.first() != self.upstream.first() {
            self.last_good = None;
        }
        self.upstream = upstream;
    }

    pub fn answered(&mut self, request: &Request, answer: Answer, facts: &Facts) {
        let (tag, now) = (self.tag, facts.now);
        if answer == Answer::Accepted && self.is_fed_by(request) {
            self.fed_at = now;
            // A reload, a force or another write in the same step hides what it has done to the source.
            let may_be_forced = |&(target, _): &(Tag, i32)| {
                facts.requests.is_pending(target) || facts.forces.may_stand(target)
            };
            if !request.is_clear() || request.targets.iter().any(may_be_forced) {
                self.asked_at = now;
            }
            self.stir(now);
        }
        if answer == Answer::Accepted && request.values_for(Tag::RELEASE).any(|value| value == 1) {
            self.asked_at = now;
            self.stir(now);
        }
        for value in request.values_for(tag) {
            self.stir(now);
            match (&request.ask, answer) {
                (Ask::Write(..), Answer::Accepted) => {
                    if request.is_clear() {
                        self.written.clear();
                    }
                    self.written.push((value, now));
                    self.asked_at = now;
                }
                (Ask::Write(..), Answer::Undelivered)
                    if value == tag.safe()
                        && tag.line().is_some()
                        && request.targets.len() == 1
                        && request.is_clear()
                        // A mask needs the present value, so without one it is no write of any value.
                        && !matches!(request.ask, Ask::Write(Via::Modbus { function: 22, .. }, _))
                        && !facts.forces.may_stand(tag) =>
                {
                    self.written.clear();
                    self.withdrawn_by = Some(Rule::Off);
                }
                (Ask::Force(..), Answer::Accepted) => self.forced_at = now,
                (Ask::Unforce(_), _) => {}
                _ => self.withdrawn_by = Some(Rule::FailedWrite),
            }
        }
    }

    fn is_fed_by(&self, request: &Request) -> bool {
        request.is_write() && request.targets.iter().any(|(target, _)| self.upstream.contains(target))
    }

    /// Gives the values that are permitted now, and returns the rule that has ended any others.
    pub fn observe(
        &mut self,
        facts: &Facts,
        world: &World,
        level: Option<i32>,
        permitted: &mut Vec<i32>,
    ) -> Rule {
        let (tag, now) = (self.tag, facts.now);
        self.see_source(facts);
        if facts.requests.is_pending(tag) || self.was_forced != facts.forces.may_stand(tag) {
            self.stir(now);
        }
        let waives = facts.profile.restores(self.device) && tag.role() != Role::OneShot;
        let is_out = facts.devices[self.device].is_out && !waives;
        if is_out {
            self.interrupt(if facts.profile.restores(self.device) { Rule::Edge } else { Rule::Outage }, now);
        }
        self.see_module_faults(facts, world, level, waives);
        let has_run_out = facts.watchdogs.guard(tag, now) == Guard::RunOut;
        if has_run_out {
            self.ran_out_at = now;
            self.withdrawn_by = self.withdrawn_by.or(Some(Rule::Watchdog));
        }

        permitted.extend(facts.requests.values_for(tag));
        permitted.extend(
            facts.forces.on(tag).filter(|force| force.at >= self.interrupted_at).map(|force| force.value),
        );
        let newest = self.interrupted_at.max(self.ran_out_at);
        self.written.retain(|&(_, at)| at >= newest);
        permitted.extend(self.written.iter().map(|&(value, _)| value));
        if let Some(&link) = facts.profile.links.get(&tag)
            && !is_out
            && !has_run_out
            && self.hold().is_none_or(|hold| self.may_be_ending(hold, facts))
        {
            permitted.extend(facts.served.offered(&facts.profile, tag, link).or(link.fallback));
            // What a soft device puts out may pulse within one step, or last just until the step's end.
            if self.upstream.iter().any(|tag| tag.role() == Role::SoftOutput) {
                if tag.is_bool() && facts.served.has_pulsed(link.source) {
                    permitted.push(1);
                } else if !tag.is_bool() && facts.served.is_touched(link.source) {
                    permitted.extend([1000, 2000, 3000]);
                }
                permitted.extend(facts.served.before(link.source).good());
            }
        }
        permitted.retain(|&value| value != tag.safe());

        let has_force_ended =
            std::mem::replace(&mut self.was_forced, facts.forces.may_stand(tag)) && !self.was_forced;
        self.withdrawn_by.take().unwrap_or(if has_force_ended { Rule::Force } else { Rule::Unasked })
    }

    /// A request may act before it is answered.
    fn may_be_ending(&self, hold: Rule, facts: &Facts) -> bool {
        facts.requests.is_pending(Tag::RELEASE)
            || (hold == Rule::Watchdog && facts.requests.iter().any(|request| self.is_fed_by(request)))
    }

    fn see_source(&mut self, facts: &Facts) {
        let Some(&source) = self.upstream.first() else { return };
        let (good, before) = (facts.served[source].good(), facts.served.before(source));
        if facts.served.is_touched(source) {
            self.stir(facts.now);
            // If it reads as before, it has pulsed within one step.
            let has_changed = self.last_good.is_some_and(|last| Some(last) != good) || before.good() == good;
            let value = facts.served[source].value;
            let has_changed_first =
                before.good().is_some_and(|last| value.is_some_and(|value| value != last))
                    && facts.served[source].quality == Quality::Bad;
            let is_by_quality = matches!(facts.profile.derived.get(&source), Some(&Formula::IfGood(input))
                if facts.served.before(input).value == facts.served[input].value
                    && facts.served.before(input).good() != facts.served[input].good()
                    && facts.served.before(input).good().is_none());
            if (good.is_some() && has_changed && !is_by_quality) || has_changed_first {
                self.asked_at = facts.now;
            }
        }
        self.last_good = good.or(self.last_good);
    }

    fn see_module_faults(&mut self, facts: &Facts, world: &World, level: Option<i32>, waives: bool) {
        let (now, health) = (facts.now, &facts.devices[self.device]);
        let device = self.device;
        // A module that loses its power forgets a trip that nobody has seen yet.
        let has_lost_power = world
            .spells
            .iter()
            .any(|spell| spell.device == device && spell.fault == Fault::Power && spell.since == now);
        if waives && has_lost_power && facts.served[self.tag].value != Some(0) {
            self.dropped_by = None;
        }
        // A rack that has been out of reach for its idle time must not be restarted by a refresh.
        let is_settled = now > self.stirred_at + facts.devices.limits(device).age;
        // One that is off for a fault of its module comes back with no frame at all.
        let is_faulty = world.spells.iter().any(|spell| {
            matches!(spell.fault, Fault::Short(_) | Fault::NoSupply(_))
                && spell.hits(self.tag)
                && now <= spell.until
        });
        if !waives && is_settled && !is_faulty && world.can.has_lapsed(self.tag) {
            self.dropped_by = Some(Rule::Outage);
        }
        let Some(online_since) = health.online_since else { return };
        // Noise may lose a reply, which the gateway waits for in vain.
        let is_noisy = world.spells.iter().any(|spell| spell.concerns(device) && spell.fault == Fault::Noise);
        let limits = facts.devices.limits(device);
        let poll_time = if is_noisy { limits.age.max(limits.transit) } else { limits.transit };
        for spell in world.spells.iter().filter(|spell| spell.concerns(device)) {
            // A status word is polled, so it must have stood for long enough.
            let polled_from = spell.since.max(online_since).max(health.unreachable_at + 1);
            if spell.fault == Fault::Plc(Trouble::Overload) && polled_from + poll_time < spell.until.min(now)
            {
                self.interrupt(Rule::Trip, spell.until.min(now) - poll_time);
            }
            let rule = match spell.fault {
                Fault::Short(_) if spell.hits(self.tag) => Rule::Trip,
                Fault::NoSupply(_) | Fault::Pulled(_) if spell.hits(self.tag) && !waives => Rule::Supply,
                Fault::Power if self.tag.line().is_some_and(Line::is_read_back) && !waives => Rule::Outage,
                _ => continue,
            };
            if self.tag.line() == Some(Line::Can) {
                // The rack has told a gateway that was there to hear it.
                let heard_from = spell.since.max(online_since).max(health.unreachable_at + 1);
                let alarm = facts.devices.limits(device).alarm;
                // A fault whose alarm may be lost has to outlast a round of polling.
                let is_told = heard_from < spell.until
                    && (!world.may_lose_alarm(spell) || heard_from + alarm < spell.until);
                if is_told && now >= heard_from + alarm {
                    self.interrupt(rule, spell.until.min(now) - alarm);
                }
            } else if spell.since == now
                && level == Some(1)
                && now > self.stirred_at + facts.devices.limits(self.device).age
            {
                // A PD 3120 tells nothing unasked, so the gateway may learn of this late, or only that it is off.
                self.dropped_by = Some(rule);
            }
        }
    }
}
