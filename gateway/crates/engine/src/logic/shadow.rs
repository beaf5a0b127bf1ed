//! A shadow run. Outputs are decided as ever, but no real device is given an order, and its outputs show what the old
//! master sends.

use std::collections::{BTreeSet, VecDeque};
use std::time::Instant;

use model::{Cause, EventCode, Link, Origin, Plan, Role, TagId, Tolerance, Value};

use super::Logic;
use crate::comparison::{Difference, Findings};
use crate::timers::{TagTimer, Timer};

/// So many inputs are noted with a difference, the nearest first, and so many tags are searched for them.
const MOST_INPUTS: usize = 40;
const MOST_SEARCHED: usize = 2000;

impl Logic {
    /// Whether another master drives this device.
    pub fn is_shadowed(&self, device: usize) -> bool {
        self.plan.mode.is_shadow() && self.plan.devices[device].role == Role::Real
    }

    /// Those of each linked output.
    pub fn findings(&self, now: Instant) -> Vec<(TagId, Findings)> {
        let Some(tolerance) = self.plan.mode.tolerance() else { return Vec::new() };
        self.comparisons.iter().map(|(&tag, comparison)| (tag, comparison.findings(tolerance, now))).collect()
    }

    /// The outputs that no link drives, and that the old master has had off their safe values.
    pub fn unlinked(&self) -> impl Iterator<Item = TagId> {
        self.unlinked.iter().copied()
    }

    /// Compares the outputs that have been decided since the last call. All tags have settled.
    pub(super) fn compare_outputs(&mut self) {
        let (plan, Some(tolerance)) = (self.plan.clone(), self.plan.mode.tolerance()) else { return };
        for tag in std::mem::take(&mut self.to_compare) {
            let Some(link) = &plan.rule(tag).link else {
                let output = self.output(tag);
                if output
                    .is_some_and(|output| output.reported().usable().is_some_and(|old| old != output.safe()))
                {
                    self.unlinked.insert(tag);
                }
                continue;
            };
            let mut comparison = self.comparisons.remove(&tag).unwrap_or_default();
            let had_differed = comparison.differences() > 0;
            comparison.see(self.both_values(tag, link, tolerance), tolerance, self.now, |old, new| {
                Difference {
                    at: self.now.wall,
                    old: old.clone(),
                    new: new.clone(),
                    held: self.sample(tag).held,
                    inputs: inputs(&plan, link.source)
                        .into_iter()
                        .map(|input| (input, self.sample(input).clone()))
                        .collect(),
                }
            });
            if !had_differed && comparison.differences() > 0 {
                let words = "the new logic has differed from the old master; `ferrule shadow` has the inputs";
                self.log(EventCode::ShadowDiffers.of(plan.name(tag), words));
            }
            self.timers.set_or_cancel(Timer::Tag(tag, TagTimer::Differs), comparison.deadline(tolerance));
            self.comparisons.insert(tag, comparison);
        }
    }

    fn both_values(
        &self,
        tag: TagId,
        link: &Link,
        tolerance: Tolerance,
    ) -> Result<(Value, Value, bool), String> {
        let output = self.output(tag).ok_or_else(String::new)?;
        let (heard, source) = (output.reported(), &self.sample(link.source).quality);
        let old = heard.usable().ok_or_else(|| heard.quality.reason().unwrap_or_default().to_owned())?;
        // A listener misses inputs that a master would have asked for.
        if source.is_bad()
            && matches!(source.cause(), Some(Cause::NotRead | Cause::Offline | Cause::DeviceFault))
        {
            return Err(format!(
                "{} is bad: {}",
                self.plan.name(link.source),
                source.reason().unwrap_or_default()
            ));
        }
        let differ = match (old, output.wanted()) {
            (Value::Number(old), Value::Number(new)) => {
                (old - new).abs() > tolerance.share * old.abs().max(new.abs())
            }
            (old, new) => old != new,
        };
        Ok((old.clone(), output.wanted().clone(), differ))
    }
}

/// The terminals and the written tags that `source` is worked out from, also through soft devices.
fn inputs(plan: &Plan, source: TagId) -> Vec<TagId> {
    let (mut ahead, mut seen, mut found) = (VecDeque::from([source]), BTreeSet::from([source]), Vec::new());
    while let Some(tag) =
        ahead.pop_front().filter(|_| found.len() < MOST_INPUTS && seen.len() < MOST_SEARCHED)
    {
        let rule = plan.rule(tag);
        let behind = match (&rule.origin, &rule.link, plan.point(tag)) {
            // Under the name and in the units that the logic reads it by.
            (Origin::From { .. }, ..) if is_terminal(plan, rule.root) => Vec::new(),
            _ if is_terminal(plan, tag) => Vec::new(),
            (_, Some(link), _) => vec![link.source],
            (origin, None, Some((device, _))) if origin.initial().is_none() => {
                found.push(tag);
                let points = plan.devices[device].points.iter().copied();
                ahead.extend(points.filter(|&point| plan.rule(point).link.is_some() && seen.insert(point)));
                continue;
            }
            _ => rule.operands(),
        };
        found.extend(behind.is_empty().then_some(tag));
        ahead.extend(behind.into_iter().filter(|&tag| seen.insert(tag)));
    }
    found
}

fn is_terminal(plan: &Plan, tag: TagId) -> bool {
    plan.point(tag).is_some_and(|(device, _)| plan.devices[device].role == Role::Real)
}
