//! Fewer points for a chart, with the extremes and the faults among them.
//!
//! Time is cut into slices, which double in length whenever there are too many that have points.

use model::Value;

use crate::point::{Point, Tick};

/// A slice keeps its lowest, its highest, its worst and its last point.
const KEPT_OF_A_SLICE: usize = 4;

pub struct Thinner {
    most: usize,
    /// In order.
    points: Vec<Point>,
    /// Once there have been too many: the length of a slice, and the slices, from the first tick.
    length: Option<Tick>,
    slices: Vec<Vec<Point>>,
    first: Tick,
}

impl Thinner {
    pub fn new(most: usize) -> Self {
        Self {
            most: most.max(KEPT_OF_A_SLICE),
            points: Vec::new(),
            length: None,
            slices: Vec::new(),
            first: 0,
        }
    }

    pub fn is_thinning(&self) -> bool {
        self.length.is_some()
    }

    pub fn push(&mut self, point: Point) {
        if self.is_thinning() {
            return self.add(point);
        }
        self.points.push(point);
        if self.points.len() > self.most {
            (self.length, self.first) = (Some(1), self.points[0].tick);
            for point in std::mem::take(&mut self.points) {
                self.add(point);
            }
        }
    }

    fn add(&mut self, point: Point) {
        self.put(point);
        while self.slices.len() > self.most / KEPT_OF_A_SLICE {
            self.length = self.length.map(|length| length.saturating_mul(2));
            for point in std::mem::take(&mut self.slices).into_iter().flatten() {
                self.put(point);
            }
        }
    }

    fn put(&mut self, point: Point) {
        let (first, length) = (self.first, self.length.unwrap_or(1));
        let number = |point: &Point| point.tick.saturating_sub(first).max(0) / length;
        match self.slices.last_mut().filter(|slice| number(&slice[0]) == number(&point)) {
            Some(slice) if slice.len() < 8 * KEPT_OF_A_SLICE => slice.push(point),
            Some(slice) => {
                slice.push(point);
                reduce(slice);
            }
            None => self.slices.push(vec![point]),
        }
    }

    pub fn take(&mut self) -> Vec<Point> {
        for slice in &mut self.slices {
            reduce(slice);
        }
        std::mem::take(&mut self.points).into_iter().chain(self.slices.drain(..).flatten()).collect()
    }
}

fn reduce(slice: &mut Vec<Point>) {
    let number = |index: &usize| slice[*index].value.as_ref().map_or(0.0, Value::number);
    let usable = || (0..slice.len()).filter(|&index| !slice[index].is_bad());
    let by_number = |one: &usize, other: &usize| number(one).total_cmp(&number(other));
    let worst = (0..slice.len()).rev().max_by_key(|&index| {
        (slice[index].quality(), slice[index].value.is_none(), slice[index].mark.is_some())
    });
    let kept = [usable().min_by(by_number), usable().rev().max_by(by_number), worst, Some(slice.len() - 1)];
    let mut places = 0..;
    slice.retain(|_| kept.contains(&places.next()));
}
