//! The profile's own alarms in the list, in the event log and in their tags.

use model::{AlarmRule, EventCode, Link, Origin, Quality, TagId, Value};

use super::Logic;
use super::kept::Urgency;
use crate::condition::Condition;

impl Logic {
    fn condition(&self, active: TagId) -> Option<&Condition> {
        self.calculations.get(&active)?.condition.as_ref()
    }

    /// After a step of the alarm whose tag is `active`.
    pub(super) fn announce_condition(&mut self, active: TagId, rule: &AlarmRule, before: &Condition) {
        let Some(after) = self.condition(active).cloned() else { return };
        let listed = after.listed(rule);
        // Most conditions are unknown at a start, until their devices have answered.
        let has_come = (after.stands() && !before.stands())
            || (after.is_unknown() && !before.is_unknown() && !self.is_new);
        match &listed {
            Some(alarm) if has_come => self.log(EventCode::AlarmRaised.of(&rule.name, &alarm.text)),
            _ if before.stands() && !after.stands() => {
                self.log(EventCode::AlarmEnded.of(&rule.name, format!("ended: {}", rule.text)));
            }
            _ => {}
        }
        self.alarms.list_own(&rule.name, listed.map(|alarm| (alarm, active)));
        if rule.latches && after.kept() != before.kept() {
            self.keep(active, Urgency::Now);
        }
        self.update(rule.acknowledged, Some(Value::Bool(after.is_acknowledged())), Quality::Good);
    }

    /// Does nothing unless that alarm waits for it.
    pub(super) fn acknowledge_own(&mut self, active: TagId, origin: &str) {
        let plan = self.plan.clone();
        let condition =
            self.calculations.get_mut(&active).and_then(|calculation| calculation.condition.as_mut());
        if let (Some(condition), Origin::Alarm(rule)) = (condition, &plan.rule(active).origin)
            && condition.acknowledge()
        {
            self.log(EventCode::Acknowledged.of(&rule.name, format!("acknowledged by {origin}")));
            self.keep(active, Urgency::Now);
            self.enqueue(active);
        }
    }

    /// A button that is linked to `NAME.acknowledged` acts on its rising edge, so one that sticks hides no alarm.
    pub(super) fn follow_button(&mut self, acknowledged: TagId, active: TagId, link: &Link) {
        let (value, quality) = super::derive::feed(&self.plan, link, self.sample(link.source));
        if self.has_risen(acknowledged, value.filter(|_| quality == Quality::Good)) {
            self.acknowledge_own(active, self.plan.clone().name(link.source));
        }
    }
}
