//! The value that an output must have, where that is sure. It keeps "always off" from passing.
//!
//! Here an interruption counts if it could have been one, and a request only if it surely was.

use crate::simulation::life::Answer;
use crate::simulation::oracle::requests::Request;
use crate::simulation::oracle::served::Quality;
use crate::simulation::oracle::watchdogs::Guard;
use crate::simulation::oracle::{Facts, Phase, Rule};
use crate::simulation::profile::{Formula, Function, Profile};
use crate::simulation::tags::{Device, Line, Role, Tag};
use crate::simulation::world::plc::Trouble;
use crate::simulation::world::{Fault, Spell, World};
use crate::simulation::{LONG_AGO, Ms};

/// For so long, what a soft device puts out may be the doing of a reload.
const ECHO_TIME: Ms = 250;

pub struct Duty {
    tag: Tag,
    device: Device,
    written: Option<i32>,
    /// Its device or its module may be holding it, and its watchdog may.
    may_be_held: bool,
    pub may_be_starved: bool,
    /// Its link's source and what feeds that, short of any device.
    upstream: Vec<Tag>,
    /// The source may have changed by a reload, since the last look.
    is_reloaded: bool,
    reloaded_at: Ms,
    has_been_shorted: bool,
}

impl Duty {
    pub fn new(tag: Tag) -> Self {
        Self {
            tag,
            device: tag.device().unwrap(),
            written: None,
            may_be_held: false,
            may_be_starved: false,
            upstream: Vec::new(),
            is_reloaded: false,
            reloaded_at: LONG_AGO,
            has_been_shorted: false,
        }
    }

    pub fn load(&mut self, old: &Profile, facts: &Facts) {
        let (tag, new) = (self.tag, &facts.profile);
        let link = new.links.get(&tag);
        let is_start = *old == Profile::default();
        let restarts = new.restarts(old, self.device);
        let may_be_forced = facts.forces.may_stand(tag) || facts.requests.is_pending(tag);
        // A one-shot that a force has put to rest needs a new edge after a reload.
        if restarts || link.is_some() || (tag.role() == Role::OneShot && may_be_forced) {
            self.written = None;
        }
        // A link that comes may inherit the hold of another output that its source has fed.
        let is_new_link = link.is_some_and(|link| old.links.get(&tag) != Some(link));
        let is_shared = link.is_some_and(|link| facts.former_sources.contains(&link.source));
        self.may_be_held |= !is_start && ((is_new_link && is_shared) || tag.role() == Role::OneShot);
        // A PD 3120's history may still tell of an old trip when it is restarted.
        self.may_be_held |= restarts && self.has_been_shorted && tag.line() == Some(Line::Pnet);
        self.upstream = link.map(|link| new.upstream(link.source, false)).unwrap_or_default();
        self.is_reloaded = true;
        self.reloaded_at = facts.now;
    }

    /// Nothing interrupts it, so that a request now is sure to count.
    fn is_free(&self, facts: &Facts, request: Option<&Request>) -> bool {
        facts.phase == Phase::Running
            && request.is_none_or(Request::is_clear)
            && facts.devices.is_calm(self.device, request.map_or(facts.now - 1, |request| request.at))
            && facts.watchdogs.guard(self.tag, facts.now) == Guard::Fed
            && !facts.forces.may_stand(self.tag)
    }

    pub fn answered(&mut self, request: &Request, answer: Answer, facts: &Facts) {
        if !request.is_write() {
            return;
        }
        let counts = answer == Answer::Accepted && self.is_free(facts, Some(request));
        for value in request.values_for(self.tag) {
            // A write that was checked and refused has changed nothing, unless it was one of the safe value.
            if answer != Answer::Refused || value == self.tag.safe() || request.at < facts.now {
                self.written = counts.then_some(value);
            }
            if counts && value != self.tag.safe() {
                self.end_holds();
            }
        }
        if !counts || self.tag.role() == Role::OneShot {
            return;
        }
        if request.targets.iter().any(|(target, _)| self.upstream.contains(target)) {
            self.may_be_starved = false;
        }
        let was_low = facts.served.before(Tag::RELEASE).good() == Some(0);
        // A release reaches only an output whose link asks for something.
        let source = self.upstream.first().filter(|&&source| facts.served.before(source).good().is_some());
        let asked = source.and_then(|&source| facts.served[source].good());
        let is_asked =
            asked.is_some_and(|value| value != self.tag.safe() && facts.profile.fits(self.tag, value));
        if was_low && is_asked && request.values_for(Tag::RELEASE).any(|value| value == 1) {
            self.end_holds();
        }
    }

    fn end_holds(&mut self) {
        self.may_be_held = false;
        self.may_be_starved = false;
    }

    pub fn observe(&mut self, facts: &Facts, world: &World) {
        let may_be_echo = facts.now <= self.reloaded_at + ECHO_TIME
            && self.upstream.iter().any(|tag| tag.role() == Role::SoftOutput);
        // A timer may have been started by a reload or a force, and `good` moves with a quality.
        let may_be_unasked = self.upstream.iter().any(|tag| match facts.profile.derived.get(tag) {
            Some(Formula::Stateful(function, _)) => {
                matches!(function, Function::OnDelay | Function::OffDelay | Function::Pulse)
            }
            _ => {
                facts.served.is_touched(*tag)
                    && facts.served.before(*tag).good().and(facts.served[*tag].good()).is_none()
            }
        });
        if !std::mem::take(&mut self.is_reloaded)
            && !may_be_unasked
            && !may_be_echo
            && let Some(&source) = self.upstream.first()
            && let (Some(before), Some(value)) =
                (facts.served.before(source).good(), facts.served[source].good())
            && before != value
            && [before, value].into_iter().all(|value| facts.profile.fits(self.tag, value))
            && self.is_free(facts, None)
        {
            self.end_holds();
        }
        if facts.watchdogs.guard(self.tag, facts.now) != Guard::Fed {
            self.written = None;
            self.may_be_starved = true;
        }
        let has_lost_source =
            self.upstream.first().is_some_and(|&source| facts.served[source].good().is_none());
        self.may_be_held |= has_lost_source && self.tag.role() == Role::OneShot;
        if self.may_be_interrupted(facts, world) {
            self.has_been_shorted |= world
                .spells
                .iter()
                .any(|spell| matches!(spell.fault, Fault::Short(_)) && spell.hits(self.tag));
            self.written = None;
            self.may_be_held = true;
        }
    }

    fn may_be_interrupted(&self, facts: &Facts, world: &World) -> bool {
        let restores = facts.profile.restores(self.device) && self.tag.role() != Role::OneShot;
        let recent = facts.now - facts.devices.limits(self.device).aftermath();
        let spells = world.spells.iter().filter(|spell| spell.concerns(self.device) && spell.until >= recent);
        for spell in spells {
            let interrupts = match spell.fault {
                Fault::Short(_) | Fault::Plc(Trouble::Overload) => true,
                Fault::NoSupply(_) | Fault::Pulled(_) => !restores,
                // A short dip of a PD 3120 is taken for a trip if the reply that tells of it is lost.
                Fault::Power => {
                    let loses = |other: &Spell| {
                        other.concerns(self.device) && other.is_of_line() && other.until >= spell.since
                    };
                    let may_be_trip = self.tag.line() == Some(Line::Pnet) && world.spells.iter().any(loses);
                    self.tag.line().is_some_and(Line::is_read_back)
                        && facts.devices[self.device].has_been_met
                        && (!restores || may_be_trip)
                }
                Fault::Cut | Fault::Noise | Fault::Plc(_) | Fault::Can(_) => false,
            };
            if interrupts {
                return true;
            }
        }
        !restores && facts.devices.is_shaken(self.device, facts.now)
    }

    /// The value that is due once the device is calm, and by which rule.
    pub fn due(&self, facts: &Facts) -> Option<(i32, Rule)> {
        let tag = self.tag;
        if facts.requests.is_pending(tag) {
            return None;
        }
        if let Some(force) = facts.forces.on(tag).last() {
            let may_need_edge = tag.role() == Role::OneShot && self.may_be_held;
            return (force.is_sure && !may_need_edge).then_some((force.value, Rule::TakesEffect));
        }
        let Some(&link) = facts.profile.links.get(&tag) else {
            return self.written.map(|value| (value, Rule::TakesEffect));
        };
        let source = facts.served[link.source];
        let is_stand_in = source.quality == Quality::Uncertain && !source.is_forced;
        // An alarm may be bad because its latch was lost, and then not even a fallback starts an output.
        let may_be_lost = self.upstream.contains(&Tag::ALARM);
        let fallback = link.fallback.filter(|_| source.quality == Quality::Bad && !may_be_lost);
        let value = facts.served.offered(&facts.profile, tag, link).or(fallback)?;
        let is_settled = !is_stand_in && !facts.served.has_pulsed(link.source);
        (!self.may_be_held && !self.may_be_starved && is_settled).then_some((value, Rule::Follows))
    }
}
