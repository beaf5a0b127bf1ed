//! In a shadow run: one output as the new logic would have it, against what the old master sends.

use std::time::{Duration, Instant};

use model::{Hold, Now, Sample, TagId, Timestamp, Tolerance, Value};

/// How a difference began.
#[derive(Clone, Debug)]
pub struct Difference {
    pub at: Timestamp,
    pub old: Value,
    pub new: Value,
    pub held: Option<Hold>,
    /// What the new logic had read.
    pub inputs: Vec<(TagId, Sample)>,
}

/// All since the plan began. A difference within the tolerance counts only in `brief`.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    pub old_changes: u64,
    pub new_changes: u64,
    pub compared: Duration,
    pub differences: u64,
    pub brief: u64,
    pub differed: Duration,
    pub longest: Duration,
    pub first: Option<Difference>,
    pub differs_now: bool,
    /// Why the two cannot be compared now.
    pub unknown: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Comparison {
    findings: Findings,
    /// The old and the new value, and when they were last seen.
    last: Option<(Value, Value, Instant)>,
    /// The difference that stands: when it began, and how.
    standing: Option<(Instant, Option<Difference>)>,
    new_changed_at: Option<Instant>,
    /// A pulse of the old master's that was shorter than the tolerance, and that the new logic has not made so far: when
    /// it ended, how long it was, and how it began.
    missed: Option<(Instant, Duration, Option<Difference>)>,
}

impl Comparison {
    /// Takes the old and the new value and whether they differ, or why there are not both. `describe` is asked if this
    /// may be the first difference that lasts.
    pub fn see(
        &mut self,
        values: Result<(Value, Value, bool), String>,
        tolerance: Tolerance,
        now: Now,
        describe: impl FnOnce(&Value, &Value) -> Difference,
    ) {
        self.catch_up(tolerance, now.instant);
        let findings = &mut self.findings;
        if !values.as_ref().is_ok_and(|(.., differ)| *differ)
            && let Some((since, how)) = self.standing.take()
            && !std::mem::take(&mut findings.differs_now)
        {
            findings.brief += 1;
            let has_new_rested = self.new_changed_at.is_none_or(|at| at + tolerance.time < since);
            if has_new_rested && matches!(values, Ok((Value::Bool(_), ..))) {
                self.missed.get_or_insert((now.instant, now.instant - since, how));
            }
        }
        if values.is_err() {
            self.missed = None;
        }
        findings.unknown = values.as_ref().err().cloned();
        let (Ok((old, new, differ)), last) = (values, self.last.take()) else { return };
        if last.as_ref().is_none_or(|(_, last_new, _)| *last_new != new) {
            (self.new_changed_at, self.missed) = (Some(now.instant), None);
        }
        if let Some((last_old, last_new, _)) = last {
            findings.old_changes += u64::from(last_old != old);
            findings.new_changes += u64::from(last_new != new);
        }
        if differ && self.standing.is_none() {
            self.standing = Some((now.instant, findings.first.is_none().then(|| describe(&old, &new))));
        }
        self.last = Some((old, new, now.instant));
    }

    fn catch_up(&mut self, tolerance: Tolerance, now: Instant) {
        let (Some((.., seen_at)), findings) = (&mut self.last, &mut self.findings) else { return };
        let passed = now - std::mem::replace(seen_at, now);
        findings.compared += passed;
        if let Some((_, length, how)) = self.missed.take_if(|(ended, ..)| now - *ended > tolerance.time) {
            (findings.brief, findings.differences) = (findings.brief - 1, findings.differences + 1);
            (findings.differed, findings.longest) =
                (findings.differed + length, findings.longest.max(length));
            findings.first = findings.first.take().or(how);
        }
        let Some((since, how)) = self.standing.as_mut().filter(|(since, _)| now - *since > tolerance.time)
        else {
            return;
        };
        if std::mem::replace(&mut findings.differs_now, true) {
            findings.differed += passed;
        } else {
            findings.differences += 1;
            findings.differed += now - *since;
            findings.first = findings.first.take().or(how.take());
        }
        findings.longest = findings.longest.max(now - *since);
    }

    pub fn differences(&self) -> u64 {
        self.findings.differences
    }

    /// When the difference that stands will have lasted too long, or a pulse will have been missed.
    pub fn deadline(&self, tolerance: Tolerance) -> Option<Instant> {
        let standing = self.standing.as_ref().filter(|_| !self.findings.differs_now).map(|(since, _)| *since);
        let since = self.missed.as_ref().map(|(ended, ..)| *ended).or(standing)?;
        Some(since + tolerance.time + Duration::from_micros(1))
    }

    pub fn findings(&self, tolerance: Tolerance, now: Instant) -> Findings {
        let mut present = self.clone();
        present.catch_up(tolerance, now);
        present.findings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each column is 100 ms, and the tolerance 250.
    #[expect(clippy::disallowed_methods, reason = "an instant to start from")]
    fn differences(old: &str, new: &str) -> u64 {
        let (mut comparison, start) = (Comparison::default(), Instant::now());
        let tolerance = Tolerance { time: Duration::from_millis(250), share: 0.0 };
        for (column, (old, new)) in (0..).zip(old.chars().zip(new.chars())) {
            let now =
                Now { instant: start + column * Duration::from_millis(100), wall: Timestamp::from_millis(0) };
            let values = (Value::Bool(old == '#'), Value::Bool(new == '#'), old != new);
            comparison.see(Ok(values), tolerance, now, |old, new| Difference {
                at: now.wall,
                old: old.clone(),
                new: new.clone(),
                held: None,
                inputs: Vec::new(),
            });
        }
        comparison.differences()
    }

    #[test]
    fn a_short_pulse_of_the_old_master_differs_unless_the_new_logic_makes_one_near_it() {
        let old = "______#______";
        assert_eq!(differences(old, "_____________"), 1);
        assert_eq!(differences(old, "_#___________"), 1);
        assert_eq!(differences(old, "____#________"), 0);
        assert_eq!(differences(old, "________#____"), 0);
    }
}
