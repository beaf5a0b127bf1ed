//! The built-in tags under `sys`.

use std::time::Duration;

use model::{Quality, SystemTag, TagId, Value};

use super::Logic;
use crate::timers::Timer;

/// A count can depend on itself through the profile's logic, so a further change of it waits this long.
const ECHO: Duration = Duration::from_millis(10);

impl Logic {
    pub(super) fn run_system_tags(&mut self) {
        let plan = self.plan.clone();
        for &(tag, system) in &plan.system {
            let sample = self.sample(tag);
            let good = sample.value.clone().filter(|_| sample.quality == Quality::Good);
            match system {
                SystemTag::Release if self.has_risen(tag, good.clone()) => {
                    _ = self.release("*", plan.name(tag))
                }
                SystemTag::Acknowledge if self.has_risen(tag, good) => self.acknowledge_all(plan.name(tag)),
                _ => {}
            }
        }
        self.spread();
        self.update_system_tags();
        self.spread();
    }

    pub(super) fn update_system_tags(&mut self) {
        if self.plan.system.is_empty() {
            return;
        }
        let (plan, seconds) = (self.plan.clone(), (self.now.instant - self.started).as_secs());
        for &(tag, system) in &plan.system {
            let Some(value) = self.system_value(system, seconds) else { continue };
            if matches!(system, SystemTag::Heartbeat | SystemTag::Uptime) {
                // Logic that reads it must miss no second.
                let next = match plan.rule(tag).readers[..] {
                    [] => self.next_showing(Duration::from_secs(1)),
                    _ => self.started + Duration::from_secs(seconds + 1),
                };
                self.timers.set_by(Timer::System, next);
            } else if self.own(tag).value.as_ref() != Some(&value) {
                self.timers.set_by(Timer::System, self.now.instant + ECHO);
            }
            self.update(tag, Some(value), Quality::Good);
        }
    }

    /// From one good value to another, so neither a first value nor a reload is an edge.
    pub(super) fn has_risen(&mut self, tag: TagId, good: Option<Value>) -> bool {
        let state = good.as_ref().map(Value::is_on);
        let was_armed = self.armed.remove(&tag);
        if state == Some(false) {
            self.armed.insert(tag);
        }
        was_armed && state == Some(true)
    }

    fn acknowledge_all(&mut self, origin: &str) {
        let open = self.alarms.all().filter(|alarm| !alarm.acknowledged);
        for name in open.map(|alarm| alarm.name.clone()).collect::<Vec<_>>() {
            let _ = self.acknowledge(&name, origin);
        }
    }

    /// `None` for one that is written.
    fn system_value(&self, system: SystemTag, seconds: u64) -> Option<Value> {
        let count = |count: usize| Value::Number(count.min(u16::MAX.into()) as f64);
        Some(match system {
            SystemTag::Heartbeat => Value::Number((seconds as u16).into()),
            SystemTag::Uptime => Value::Number((seconds as u32).into()),
            SystemTag::Alarms => count(self.alarms.count()),
            SystemTag::Forces => count(self.forces.len()),
            SystemTag::Held => count(self.held.len()),
            SystemTag::UnitAlive(unit) => Value::Bool(
                self.watchdogs.iter().any(|watchdog| watchdog.unit() == unit && !watchdog.has_run_out()),
            ),
            SystemTag::Release | SystemTag::Acknowledge => return None,
        })
    }
}
