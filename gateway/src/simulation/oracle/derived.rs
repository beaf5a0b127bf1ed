//! Holds aliases, expressions and linked values against the tags that they read, all from one moment.

use super::served::Quality;
use super::{Facts, Phase, Rule, Verdict};
use crate::simulation::profile::Formula;
use crate::simulation::tags::{Role, Tag};

pub(super) fn judge(facts: &Facts, verdict: &mut Verdict) {
    let Facts { profile, served, .. } = facts;
    for &tag in facts.tags.iter().filter(|&&tag| served[tag].is_forced) {
        let words = || format!("expected a forced tag not to be good, found {}", served.show(tag));
        verdict.require(Rule::Doubt, tag, served[tag].quality != Quality::Good, words);
        if tag.role() != Role::Derived && !profile.links.contains_key(&tag) {
            let may_be = facts.forces.may_stand(tag) || facts.requests.is_pending(tag);
            verdict.require(Rule::Force, tag, may_be, || {
                format!("expected no force, found {}", served.show(tag))
            });
        }
    }
    for (&tag, &formula) in &profile.derived {
        let good = |input: Tag| served[input].good();
        let expected = match formula {
            Formula::Alias(input) => good(input),
            Formula::Inverted(input) => good(input).map(|value| 1 - value),
            Formula::Above1500(input) => good(input).map(|value| (value > 1500).into()),
            Formula::ValidAbove1500(input) => {
                good(input).filter(|&value| value <= 3000).map(|value| (value > 1500).into())
            }
            // A stop shows all that follows a device as bad.
            Formula::IfGood(_) if facts.phase == Phase::Stopping => continue,
            Formula::IfGood(input) => Some(good(input).unwrap_or(0)),
            Formula::Stateful(..) => continue,
            Formula::And(first, second) => good(first).zip(good(second)).map(|(a, b)| a & b),
            Formula::OrNot(first, second) => good(first).zip(good(second)).map(|(a, b)| a | (1 - b)),
        };
        compare(tag, expected, facts, verdict);
    }
    for (&tag, link) in profile.links.iter().filter(|(tag, _)| !tag.is_output()) {
        compare(tag, served[link.source].good().filter(|&value| profile.fits(tag, value)), facts, verdict);
    }
}

/// `expected` is `None` if something that it reads is not good.
fn compare(tag: Tag, expected: Option<i32>, facts: &Facts, verdict: &mut Verdict) {
    let (reading, found) = (facts.served[tag], || facts.served.show(tag));
    match expected {
        _ if reading.is_forced => {}
        Some(value) => {
            let words = || format!("expected {}, Good, found {}", tag.show(value), found());
            verdict.require(Rule::Calculates, tag, reading.good() == expected, words);
        }
        None => {
            let words = || format!("expected it not to be good, found {}", found());
            verdict.require(Rule::Doubt, tag, reading.good().is_none(), words);
        }
    }
}
