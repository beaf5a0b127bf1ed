//! Holds memory tags and the inputs of soft devices against the writes that were acknowledged.

use super::requests::Request;
use super::{Facts, Rule, Verdict};
use crate::simulation::Ms;
use crate::simulation::life::Answer;
use crate::simulation::profile::Profile;
use crate::simulation::tags::{Device, Tag};
use crate::simulation::world::World;

/// What a place may hold as good, and what it is sure to.
#[derive(Clone, Default)]
struct Content {
    may_be: Vec<i32>,
    sure: Option<i32>,
}

impl Content {
    fn exactly(value: Option<i32>) -> Self {
        Self { may_be: Vec::from_iter(value), sure: value }
    }

    fn perhaps(&mut self, value: i32) {
        self.sure = self.sure.filter(|&sure| sure == value);
        if !self.may_be.contains(&value) {
            self.may_be.push(value);
        }
    }
}

pub struct Cell {
    tag: Tag,
    live: Content,
    /// `None` until the profile has first had the tag.
    disk: Option<Content>,
    /// `live` has come through its link, and so is only as good as the link's source.
    is_from_link: bool,
    written_at: Ms,
    /// A reload or a restart has come since the last write.
    is_carried_over: bool,
    /// The values of the last write, if it was refused.
    refused: Vec<i32>,
}

impl Cell {
    pub fn new(tag: Tag) -> Self {
        Self {
            tag,
            live: Content::default(),
            disk: None,
            is_from_link: false,
            written_at: 0,
            is_carried_over: false,
            refused: Vec::new(),
        }
    }

    fn initial(&self, profile: &Profile) -> Option<i32> {
        profile.memory.get(&self.tag).map_or(Some(0), |memory| memory.initial)
    }

    /// Does the same to what runs and to what is retained.
    fn change(&mut self, change: impl Fn(&mut Content)) {
        change(&mut self.live);
        if let Some(disk) = &mut self.disk {
            change(disk);
        }
    }

    pub(super) fn start(&mut self, facts: &Facts, is_disk_damaged: bool) {
        let memory = facts.profile.memory.get(&self.tag);
        let initial = Content::exactly(self.initial(&facts.profile));
        let disk = match memory {
            Some(memory) if memory.is_retained && is_disk_damaged => Some(Content::default()),
            Some(memory) if memory.is_retained => self.disk.take().or(Some(initial.clone())),
            _ => None,
        };
        let live = disk.clone().unwrap_or(initial);
        *self = Self { live, disk, written_at: facts.now, is_carried_over: true, ..Self::new(self.tag) };
        if memory.is_some_and(|memory| memory.valid_for.is_some()) {
            self.live.sure = None;
        }
    }

    pub(super) fn reload(&mut self, old: &Profile, facts: &Facts, world: &World, verdict: &mut Verdict) {
        let (tag, new) = (self.tag, &facts.profile);
        self.is_carried_over = true;
        if !old.has(tag) {
            // A device that is put back may have forgotten its inputs, or not.
            self.change(|content| content.perhaps(0));
        } else if let Some(link) = old.links.get(&tag) {
            // The source may have changed in the same step, which cannot be seen if its device has gone with it.
            let has_answered =
                |device: Device| new.restarts(old, device) && world.is_reachable(device, facts.now);
            let is_hidden =
                old.upstream(link.source, true).iter().any(|tag| tag.device().is_some_and(has_answered));
            let hidden = facts.served[tag].good().filter(|_| is_hidden);
            let values = [facts.served[link.source].good(), hidden, self.initial(new)];
            for value in values.into_iter().flatten() {
                self.change(|content| content.perhaps(value));
            }
            self.is_from_link &= new.links.contains_key(&tag);
        } else if let Some(value) = self.live.sure.filter(|&value| !new.fits(tag, value))
            && !new.links.contains_key(&tag)
            && !facts.requests.is_pending(tag)
        {
            let words = || format!("expected an event that {value} no longer fits, found none");
            verdict.require(Rule::WriteStands, tag, facts.served.has_told_of_lost_value(tag), words);
        }
    }

    /// The process ends, and what was under way may have reached the disk.
    pub(super) fn end(&mut self, facts: &Facts) {
        for value in facts.requests.values_for(self.tag) {
            self.change(|content| content.perhaps(value));
        }
    }

    pub(super) fn answered(&mut self, request: &Request, answer: Answer, facts: &Facts) {
        if !request.is_write() {
            return;
        }
        for value in request.values_for(self.tag) {
            self.refused.clear();
            if answer != Answer::Accepted && self.has_made_safe(request, value, facts) {
                self.live.perhaps(value);
                self.written_at = facts.now;
                continue;
            }
            match answer {
                Answer::Accepted if request.is_clear() => {
                    self.change(|content| *content = Content::exactly(Some(value)))
                }
                Answer::Accepted => self.change(|content| content.perhaps(value)),
                Answer::Refused => self.refused.push(value),
                Answer::Undelivered => {
                    self.refused.push(value);
                    // The disk goes first, and a kill may come before that is taken back.
                    if let Some(disk) = &mut self.disk {
                        disk.perhaps(value);
                    }
                }
            }
            if answer == Answer::Accepted {
                self.written_at = facts.now;
                self.is_carried_over = false;
            }
        }
    }

    /// Off always goes, also by way of a memory tag that is not retained.
    fn has_made_safe(&self, request: &Request, value: i32, facts: &Facts) -> bool {
        let profile = &facts.profile;
        let mut fed =
            profile.links.iter().filter(|(_, link)| profile.upstream(link.source, false).contains(&self.tag));
        profile.memory.get(&self.tag).is_some_and(|memory| !memory.is_retained)
            && facts.served[self.tag].good() == Some(value)
            // A reload in the same step may have taken the link away.
            && (request.is_blurred || fed.any(|(output, link)| {
                output.is_output()
                    && facts.served[link.source].usable().is_none_or(|asked| asked == output.safe())
            }))
    }

    pub(super) fn judge(&mut self, facts: &Facts, verdict: &mut Verdict) {
        let (tag, profile) = (self.tag, &facts.profile);
        if !profile.has(tag) {
            return;
        }
        if let Some(link) = profile.links.get(&tag) {
            return self.follow(facts.served[link.source].good());
        }
        if self.live.sure.is_some_and(|value| !profile.fits(tag, value)) {
            self.change(|content| content.sure = None);
        }
        let reading = facts.served[tag];
        if reading.is_forced || facts.requests.is_pending(tag) {
            return;
        }
        let found = || facts.served.show(tag);
        if let Some(time) = profile.memory.get(&tag).and_then(|memory| memory.valid_for) {
            if facts.now > self.written_at + time + 1 {
                let words = || format!("expected it not to be good, found {}", found());
                return verdict.require(Rule::Expiry, tag, reading.good().is_none(), words);
            }
            // The time may run from when the write came, not from its answer.
            if facts.now > self.written_at + time / 4 {
                self.live.sure = None;
            }
        }
        let is_sound = reading.good().is_none_or(|value| self.live.may_be.contains(&value));
        if !self.refused.is_empty() {
            let has_leaked = !is_sound && reading.good().is_some_and(|value| self.refused.contains(&value));
            verdict.require(Rule::FailedWrite, tag, !has_leaked, || {
                format!("found {} from a refused write", found())
            });
        }
        if let Some(value) = self.live.sure {
            let rule = if self.is_carried_over { Rule::WriteStands } else { Rule::TakesEffect };
            let words = || format!("expected {}, Good, found {}", tag.show(value), found());
            verdict.require(rule, tag, reading.good() == Some(value), words);
        } else {
            let words = || {
                format!("expected it to be good only with one of {:?}, found {}", self.live.may_be, found())
            };
            verdict.require(Rule::Laundering, tag, is_sound, words);
        }
    }

    /// Any good value may be on the disk, as it is saved only now and then.
    fn follow(&mut self, good: Option<i32>) {
        self.change(|content| content.sure = None);
        if let Some(value) = good {
            self.is_from_link = true;
            self.live.may_be.clear();
            self.change(|content| content.perhaps(value));
        } else if self.is_from_link {
            self.live.may_be.clear();
        }
    }
}
