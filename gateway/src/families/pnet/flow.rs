//! What follows from what in a soft PD 3120, and which of its variables hold state.

use std::collections::BTreeSet;

use pnet::pd3120::{CHANNELS, Field, channel_of, channel_point};
use pnet::{SoftModule, Type, Variable};

use super::Calculator;

/// The dependencies as they are now, since a master may change a channel's feedback.
#[derive(Clone, Copy)]
pub(super) struct Flow<'a> {
    pub module: &'a SoftModule,
    pub calculator: Option<&'a Calculator>,
}

impl Flow<'_> {
    pub fn followers(self, point: usize) -> Vec<usize> {
        let assignments = self.calculator.iter().flat_map(|calculator| &calculator.assignments);
        let mut points: Vec<usize> = assignments
            .filter(|assignment| assignment.expression.inputs().contains(&point))
            .map(|assignment| assignment.target)
            .collect();
        let Some((channel, field)) = channel_of(point) else { return points };
        let fields: &[Field] = match field {
            Field::In => &[Field::Counter, Field::OperatingTime, Field::Error],
            // InFlag senses the channel's own output too.
            Field::Out => &[Field::Error, Field::In],
            Field::Current => &[Field::Error],
            Field::Control => &[Field::Out, Field::Timer],
            Field::Timer => &[Field::Out],
            Field::Error => &[Field::History],
            _ => &[],
        };
        points.extend(fields.iter().map(|&field| channel_point(channel, field)));
        let supervised = (1..=CHANNELS).filter(|&other| {
            field == Field::In && self.module.feedback_of(other).any(|input| input == channel)
        });
        points.extend(supervised.map(|other| channel_point(other, Field::Error)));
        points
    }

    /// These points and all that depends on them.
    pub fn reach(self, from: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
        self.reach_until(from, &BTreeSet::new())
    }

    fn reach_until(self, from: impl IntoIterator<Item = usize>, ends: &BTreeSet<usize>) -> BTreeSet<usize> {
        let (mut found, mut ahead) = (BTreeSet::new(), Vec::from_iter(from));
        while let Some(point) = ahead.pop() {
            if found.insert(point) && !ends.contains(&point) {
                ahead.extend(self.followers(point));
            }
        }
        found
    }

    fn feeds_itself(self, point: usize, ends: &BTreeSet<usize>) -> bool {
        self.reach_until(self.followers(point), ends).contains(&point)
    }
}

/// The variables whose value rests on their past.
pub(super) struct State {
    /// Counters, operating times, and numbers that the calculator adds to.
    pub counts: BTreeSet<usize>,
    /// Whatever else feeds itself.
    pub latches: BTreeSet<usize>,
    /// Those of both that feed themselves only by way of another variable.
    pub roundabout: BTreeSet<usize>,
}

impl State {
    pub fn of(flow: Flow<'_>, variables: &[Variable]) -> Self {
        let assignments = flow.calculator.map_or(&[][..], |calculator| &calculator.assignments);
        let fields =
            |channel| [Field::Counter, Field::OperatingTime].map(|field| channel_point(channel, field));
        let mut counts: BTreeSet<usize> = (1..=CHANNELS).flat_map(fields).collect();
        let (mut latches, mut roundabout) = (BTreeSet::new(), BTreeSet::new());
        for assignment in assignments {
            let (point, variable) = (assignment.target, &variables[assignment.target]);
            let is_number = matches!(variable.kind, Type::Real | Type::Integer | Type::Word);
            if assignment.adds
                && is_number
                && !is_timer(variable)
                && flow.feeds_itself(point, &BTreeSet::new())
            {
                counts.insert(point);
            }
        }
        for assignment in assignments {
            let point = assignment.target;
            if !counts.contains(&point) && flow.feeds_itself(point, &counts) {
                latches.insert(point);
            }
            let holds_state = counts.contains(&point) || latches.contains(&point);
            let is_direct = assignment.expression.inputs().contains(&point);
            if holds_state && !is_direct && flow.feeds_itself(point, &BTreeSet::new()) {
                roundabout.insert(point);
            }
        }
        Self { counts, latches, roundabout }
    }
}

/// It counts down by itself.
pub(super) fn is_timer(variable: &Variable) -> bool {
    variable.name.contains(".timer")
}
