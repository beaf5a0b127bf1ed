//! Which of a soft PD 3120's points are no better than one that is not good.

use std::collections::{BTreeMap, BTreeSet};

use model::Quality;

use super::Calculator;
use super::flow::Flow;

/// Feedback is looked at in every fourth step.
const SUPERVISION_STEPS: usize = 4;

#[derive(Debug, Default)]
pub(super) struct Qualities {
    standing: BTreeMap<usize, Quality>,
    /// Faults that have ended, with the steps that the module still needs to catch up.
    fading: Vec<(usize, Quality, usize)>,
}

impl Qualities {
    pub fn set(&mut self, point: usize, quality: &Quality, calculator: Option<&Calculator>) {
        let before = if *quality == Quality::Good {
            self.standing.remove(&point)
        } else {
            self.standing.insert(point, quality.clone())
        };
        if let Some(ended) = before.filter(|before| before.code() > quality.code()) {
            self.fading.retain(|(other, worse, _)| *other != point || worse.code() > ended.code());
            self.fading.push((point, ended, SUPERVISION_STEPS + calculator.map_or(0, Calculator::passes)));
        }
    }

    /// What an input has, unless that is good.
    pub fn of_input(&self, point: usize) -> Option<&Quality> {
        self.standing.get(&point)
    }

    pub fn step(&mut self) {
        self.fading.retain_mut(|(.., left)| {
            *left -= 1;
            *left > 0
        });
    }

    /// The quality of each point that is not good. `own` has the faults that arise in the module.
    pub fn shown(&self, own: &[(usize, Quality)], flow: Flow<'_>) -> BTreeMap<usize, Quality> {
        let standing = self.standing.iter().map(|(point, quality)| (*point, quality));
        let fading = self.fading.iter().map(|(point, quality, _)| (*point, quality));
        spread(
            standing.chain(fading).chain(own.iter().map(|(point, quality)| (*point, quality))).collect(),
            flow,
        )
    }

    /// Like [`shown`](Self::shown), with only the faults that can have left a mark on a value. Nothing is worked out
    /// from an `unknown` input.
    pub fn marking(
        &self,
        own: &[(usize, Quality)],
        unknown: &BTreeSet<usize>,
        flow: Flow<'_>,
    ) -> BTreeMap<usize, Quality> {
        let standing = self.standing.iter().filter(|(point, _)| !unknown.contains(point));
        let standing = standing.map(|(point, quality)| (*point, quality));
        spread(standing.chain(own.iter().map(|(point, quality)| (*point, quality))).collect(), flow)
    }
}

fn spread(mut ahead: Vec<(usize, &Quality)>, flow: Flow<'_>) -> BTreeMap<usize, Quality> {
    let mut found: BTreeMap<usize, Quality> = BTreeMap::new();
    while let Some((point, quality)) = ahead.pop() {
        if found.get(&point).is_none_or(|known| known.or_worse(quality) != known) {
            found.insert(point, quality.clone());
            ahead.extend(flow.followers(point).into_iter().map(|follower| (follower, quality)));
        }
    }
    found
}
