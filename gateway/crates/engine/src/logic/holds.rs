//! Nothing safe is silent: holds and alarms are announced, and a person can end or acknowledge them.

use std::collections::BTreeSet;

use model::words::{hint, quoted};
use model::{Alarm, AlarmLevel, EventCode, Hold, Refusal, TagId, Why};

use super::Logic;
use crate::alarms::Lasts;
use crate::permit::Permit;

impl Logic {
    /// True if it did not stand yet.
    pub fn raise(&mut self, name: String, level: AlarmLevel, text: String, lasts: Lasts) -> bool {
        self.alarms.raise(name, level, text, lasts, self.now.wall)
    }

    pub fn end_alarm(&mut self, name: &str) {
        self.alarms.end(name);
    }

    pub fn alarms(&self) -> impl Iterator<Item = &Alarm> {
        self.alarms.all()
    }

    /// Also returns the names under which that has to reach the disk.
    pub fn acknowledge(&mut self, name: &str, origin: &str) -> Result<(Alarm, Vec<String>), Refusal> {
        let built_in = self.alarms.acknowledge(name);
        if built_in.is_some() {
            self.log(EventCode::Acknowledged.of(name, format!("acknowledged by {origin}")));
        }
        if let Some((before, active)) = self.alarms.own(name).cloned() {
            self.acknowledge_own(active, origin);
            self.spread();
            let ended = Alarm { active: false, acknowledged: true, ..before };
            return Ok((
                self.alarms.own(name).map_or(ended, |(alarm, _)| alarm.clone()),
                self.kept_names(active),
            ));
        }
        built_in.map(|alarm| (alarm, Vec::new())).ok_or_else(|| {
            let names: Vec<&str> = self.alarms.all().take(50).map(|alarm| alarm.name.as_str()).collect();
            Why::NotFound.because(format!("no alarm {} stands; {}", quoted(name), hint(name, &names)))
        })
    }

    pub fn held(&self) -> impl Iterator<Item = (TagId, Hold)> {
        self.held.iter().filter_map(|&tag| Some((tag, self.sample(tag).held?)))
    }

    /// A point has begun or ceased to show a hold.
    pub(super) fn announce_hold(&mut self, tag: TagId) {
        let plan = self.plan.clone();
        let (name, alarm) = (plan.name(tag), format!("{}.held", plan.name(tag)));
        let (Some(hold), Some(link)) = (self.sample(tag).held, &plan.rule(tag).link) else {
            self.held.remove(&tag);
            return self.alarms.end(&alarm);
        };
        let (named, source) = (plan.name(link.destination), plan.name(link.source));
        let remedy = match hold {
            Hold::Watchdog(_) => {
                format!(
                    "once the watchdog is fed, it follows {source} again when that changes, or when it is released"
                )
            }
            Hold::LostValue => "write that value again, or release it".to_owned(),
            _ => format!("it follows {source} again when that changes, or when it is released"),
        };
        let who = if named == name { name.to_owned() } else { format!("{named} ({name})") };
        self.held.insert(tag);
        if self.raise(
            alarm,
            AlarmLevel::Warning,
            format!("{who} is held safe, as {hold}; {remedy}"),
            Lasts::WithPlan,
        ) {
            self.log(EventCode::Held.of(name, format!("held safe, as {hold}")));
        }
    }

    /// Releases the held outputs that have a name like `glob`, but for those whose watchdog is still out. One that shows
    /// no hold is left as it is, or it could start long after the person who released it has gone.
    pub fn release(&mut self, glob: &str, origin: &str) -> Vec<TagId> {
        let plan = self.plan.clone();
        let named = if self.held.is_empty() { Vec::new() } else { plan.catalog.matching(glob) };
        let holders: BTreeSet<TagId> = named.into_iter().flat_map(|tag| plan.holders(tag)).copied().collect();
        let released: Vec<TagId> = self
            .held
            .intersection(&holders)
            .copied()
            .filter(|&tag| self.expired_unit(tag).is_none())
            .collect();
        for &tag in &released {
            // With the other bits of its word, or a later value could come out mixed.
            for &holder in plan.rule(tag).link.iter().flat_map(|link| plan.holders(link.destination)) {
                match self.output_mut(holder) {
                    Some(output) => output.release(),
                    None => self.move_reset_input(holder, Permit::release),
                }
            }
            self.log(EventCode::Released.of(plan.name(tag), format!("released by {origin}")));
        }
        released
    }
}
