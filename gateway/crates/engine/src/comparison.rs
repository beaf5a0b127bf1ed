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
        if !values.as_ref().is_ok_and(|(.., differ)| *differ) && self.standing.take().is_some() {
            findings.brief += u64::from(!std::mem::take(&mut findings.differs_now));
        }
        findings.unknown = values.as_ref().err().cloned();
        let (Ok((old, new, differ)), last) = (values, self.last.take()) else { return };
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

    /// When the difference that stands will have lasted too long.
    pub fn deadline(&self, tolerance: Tolerance) -> Option<Instant> {
        let (since, _) = self.standing.as_ref().filter(|_| !self.findings.differs_now)?;
        Some(*since + tolerance.time + Duration::from_micros(1))
    }

    pub fn findings(&self, tolerance: Tolerance, now: Instant) -> Findings {
        let mut present = self.clone();
        present.catch_up(tolerance, now);
        present.findings
    }
}
