//! The one list of all that needs a person.

use std::collections::{BTreeMap, BTreeSet};

use model::{Alarm, AlarmLevel, TagId, Timestamp};

/// What ends an alarm, besides [`Alarms::end`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lasts {
    /// It is about a part of the plan, and the next plan has to raise it again.
    WithPlan,
    Always,
    /// It is about something that has happened, and has no cause that could go.
    UntilAcknowledged,
}

#[derive(Clone, Debug, Default)]
pub struct Alarms {
    standing: BTreeMap<String, (Alarm, Lasts)>,
    /// The profile's own, each with its tag `active`. One of these hides no other of the same name.
    own: BTreeMap<String, (Alarm, TagId)>,
    /// Those of the plan before that have not been raised again.
    unconfirmed: BTreeSet<String>,
}

impl Alarms {
    /// True if it did not stand yet. With new words, it has to be acknowledged anew.
    pub fn raise(
        &mut self,
        name: String,
        level: AlarmLevel,
        text: String,
        lasts: Lasts,
        now: Timestamp,
    ) -> bool {
        self.unconfirmed.remove(&name);
        if let Some((alarm, _)) = self.standing.get_mut(&name) {
            alarm.acknowledged &= alarm.text == text;
            alarm.text = text;
            return false;
        }
        let alarm = Alarm {
            name: name.clone(),
            text,
            level,
            since: now,
            active: true,
            acknowledged: false,
            unknown: None,
        };
        self.standing.insert(name, (alarm, lasts));
        true
    }

    pub fn end(&mut self, name: &str) {
        self.standing.remove(name);
    }

    pub fn acknowledge(&mut self, name: &str) -> Option<Alarm> {
        let (alarm, lasts) = self.standing.get_mut(name)?;
        alarm.acknowledged = true;
        if *lasts == Lasts::UntilAcknowledged {
            return self.standing.remove(name).map(|(alarm, _)| Alarm { active: false, ..alarm });
        }
        Some(alarm.clone())
    }

    /// With `None` it leaves the list.
    pub fn list_own(&mut self, name: &str, entry: Option<(Alarm, TagId)>) {
        match entry {
            Some(entry) => self.own.insert(name.to_owned(), entry),
            None => self.own.remove(name),
        };
    }

    pub fn own(&self, name: &str) -> Option<&(Alarm, TagId)> {
        self.own.get(name)
    }

    pub fn all(&self) -> impl Iterator<Item = &Alarm> {
        self.own.values().map(|(alarm, _)| alarm).chain(self.standing.values().map(|(alarm, _)| alarm))
    }

    pub fn count(&self) -> usize {
        self.own.len() + self.standing.len()
    }

    pub fn end_plan(&mut self) {
        self.own.clear();
        let of_plan = self.standing.iter().filter(|(_, (_, lasts))| *lasts == Lasts::WithPlan);
        self.unconfirmed = of_plan.map(|(name, _)| name.clone()).collect();
    }

    /// Ends those that the new plan has not raised again.
    pub fn drop_unconfirmed(&mut self) {
        while let Some(name) = self.unconfirmed.pop_first() {
            self.end(&name);
        }
    }
}
