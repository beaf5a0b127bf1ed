//! The watchdogs of the Modbus units, and which outputs they guard.

use super::requests::Request;
use crate::simulation::Ms;
use crate::simulation::life::Answer;
use crate::simulation::profile::Profile;
use crate::simulation::tags::{Role, Tag};

/// From best to worst.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Guard {
    #[default]
    Fed,
    Unsure,
    RunOut,
}

#[derive(Clone, Copy)]
struct Watchdog {
    time: Ms,
    /// If only accepted writes feed it, and if all that could do so.
    runs_out_soonest: Ms,
    runs_out_latest: Ms,
}

#[derive(Default)]
pub struct Watchdogs {
    units: [Option<Watchdog>; 2],
    /// An output, a unit that guards it, and the worst that is sure to follow from that unit.
    guarded: Vec<(Tag, usize, Guard)>,
}

fn time(profile: &Profile, unit: usize) -> Option<Ms> {
    let unit = &profile.units[unit];
    unit.watchdog.filter(|_| unit.coils.iter().chain(&unit.registers).any(|&tag| profile.has(tag)))
}

impl Watchdogs {
    pub fn load(&mut self, old: &Profile, new: &Profile, now: Ms) {
        self.guarded.clear();
        for unit in 0..self.units.len() {
            let former = time(old, unit).and(self.units[unit]);
            self.units[unit] = time(new, unit).map(|time| match former {
                Some(former) if former.time == time && now > former.runs_out_latest + 1 => former,
                Some(former) => {
                    let runs_out_soonest = former.runs_out_soonest + (time - former.time).min(0);
                    Watchdog { time, runs_out_soonest, runs_out_latest: now + time }
                }
                None => Watchdog { time, runs_out_soonest: now + time, runs_out_latest: now + time },
            });
            self.find_guarded(new, unit);
        }
    }

    fn find_guarded(&mut self, profile: &Profile, unit: usize) {
        let named = || profile.units[unit].coils.iter().chain(&profile.units[unit].registers).copied();
        let mapped: Vec<Tag> = named().map(|tag| profile.target(tag)).collect();
        for tag in profile.tags().filter(|tag| tag.is_output()) {
            let source =
                profile.links.get(&tag).filter(|_| tag.role() == Role::Command).map(|link| link.source);
            let is_written_by_unit = |source: Tag| {
                source.role() == Role::Memory
                    && !profile.links.contains_key(&source)
                    && named().any(|tag| tag == source)
            };
            if mapped.contains(&tag) || source.is_some_and(is_written_by_unit) {
                self.guarded.push((tag, unit, Guard::RunOut));
            } else if source
                .is_some_and(|source| profile.upstream(source, true).iter().any(|tag| mapped.contains(tag)))
            {
                self.guarded.push((tag, unit, Guard::Unsure));
            }
        }
    }

    pub fn may_be_fed(&mut self, request: &Request, now: Ms) {
        if let Some(watchdog) = request.unit().and_then(|unit| self.units[unit].as_mut()) {
            watchdog.runs_out_latest = now + watchdog.time;
        }
    }

    pub fn answered(&mut self, request: &Request, answer: Answer, now: Ms) {
        self.may_be_fed(request, now);
        if let Some(watchdog) = request.unit().and_then(|unit| self.units[unit].as_mut())
            && answer == Answer::Accepted
            && !request.is_blurred
        {
            watchdog.runs_out_soonest = watchdog.runs_out_soonest.max(request.at + watchdog.time);
        }
    }

    /// The worst of the units that guard this output.
    pub fn guard(&self, tag: Tag, now: Ms) -> Guard {
        self.guard_but_for(None, tag, now)
    }

    pub fn guard_but_for(&self, fed_unit: Option<usize>, tag: Tag, now: Ms) -> Guard {
        let state = |unit: usize| match self.units[unit] {
            Some(watchdog) if now > watchdog.runs_out_latest + 1 => Guard::RunOut,
            Some(watchdog) if now >= watchdog.runs_out_soonest => Guard::Unsure,
            _ => Guard::Fed,
        };
        let guards = self.guarded.iter().filter(|&&(other, unit, _)| other == tag && Some(unit) != fed_unit);
        guards.map(|&(_, unit, worst)| state(unit).min(worst)).max().unwrap_or_default()
    }
}
