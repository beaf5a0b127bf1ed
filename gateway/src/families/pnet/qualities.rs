//! Which of a soft PD 3120's points are no better than one that is not good.

use std::collections::BTreeMap;

use model::Quality;
use pnet::SoftModule;
use pnet::pd3120::{CHANNELS, Field, channel_of, channel_point};

use super::Calculator;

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

    pub fn step(&mut self) {
        self.fading.retain_mut(|(.., left)| {
            *left -= 1;
            *left > 0
        });
    }

    /// The quality of each point that is not good. `own` has the faults that arise in the module.
    pub fn spread(
        &self,
        own: &BTreeMap<usize, Quality>,
        module: &SoftModule,
        calculator: Option<&Calculator>,
    ) -> BTreeMap<usize, Quality> {
        let fading = self.fading.iter().map(|(point, quality, _)| (point, quality));
        let mut ahead: Vec<(usize, &Quality)> =
            self.standing.iter().chain(fading).chain(own).map(|(point, quality)| (*point, quality)).collect();
        let mut found: BTreeMap<usize, Quality> = BTreeMap::new();
        while let Some((point, quality)) = ahead.pop() {
            if found.get(&point).is_none_or(|known| known.or_worse(quality) != known) {
                found.insert(point, quality.clone());
                ahead.extend(
                    followers(point, module, calculator).into_iter().map(|follower| (follower, quality)),
                );
            }
        }
        found
    }
}

pub(super) fn followers(point: usize, module: &SoftModule, calculator: Option<&Calculator>) -> Vec<usize> {
    let assignments = calculator.iter().flat_map(|calculator| &calculator.assignments);
    let mut points: Vec<usize> = assignments
        .filter(|assignment| assignment.expression.inputs().contains(&point))
        .map(|assignment| assignment.target)
        .collect();
    let Some((channel, field)) = channel_of(point) else { return points };
    let fields: &[Field] = match field {
        Field::In => &[Field::Counter, Field::OperatingTime, Field::Error],
        Field::Out | Field::Current => &[Field::Error],
        Field::Control => &[Field::Out, Field::Timer],
        Field::Timer => &[Field::Out],
        Field::Error => &[Field::History],
        _ => &[],
    };
    points.extend(fields.iter().map(|&field| channel_point(channel, field)));
    let supervised = (1..=CHANNELS)
        .filter(|&other| field == Field::In && module.feedback_of(other).any(|input| input == channel));
    points.extend(supervised.map(|other| channel_point(other, Field::Error)));
    points
}
