//! What one tag showed through a time.

use std::collections::VecDeque;

use rusqlite::params;

use crate::chunk;
use crate::database::{Fault, blob};
use crate::point::{Mark, Past, Point, Series, Tick};
use crate::recorder::Recorder;
use crate::thin::Thinner;
use crate::window::Window;

/// About so many points are read at one go.
const PAGE: usize = 200_000;

#[derive(Debug)]
pub struct Course {
    pub series: Series,
    /// What it showed when the window began.
    pub before: Option<Past>,
    /// In the order in which they came. A gap is one that is bad and has no value.
    pub samples: Vec<Past>,
    pub is_thinned: bool,
}

/// A question that is answered in steps, so that the recording goes on between them.
pub struct Range {
    series: Series,
    window: Window,
    /// From the first tick in the window to the last.
    ticks: [Tick; 2],
    before: Option<Past>,
    gaps: VecDeque<Point>,
    /// Whether it was being recorded, as of the last point.
    is_recorded: bool,
    /// The end and the id of the last chunk that was read.
    cursor: (Tick, i64),
    kept: Thinner,
    /// The last point since the clock has jumped out of the window. It still holds when that is back.
    stray: Option<Point>,
}

impl Range {
    /// It gives at most `most` samples, and at least four.
    pub fn new(recorder: &Recorder, series: Series, window: Window, most: usize) -> Result<Self, Fault> {
        let (clock, [from, to]) = (&recorder.clock, window.millis());
        // The tick after a stretch is that of its gap.
        let spans = clock.stretches().iter().map(|stretch| {
            [
                stretch.first.max(from - stretch.offset).max(recorder.oldest()),
                (stretch.last + 1).min(to - stretch.offset),
            ]
        });
        let ticks = spans.filter(|[first, last]| first <= last).reduce(|[first, _], [_, last]| [first, last]);
        let gaps = clock.stretches().windows(2).filter_map(|pair| {
            Some(Point { tick: pair[0].last + 1, value: None, mark: Mark::bad(pair[1].gap?.reason()) })
        });
        let before = match (window.from.map(|from| clock.tick(from)), ticks) {
            (Some(Err(Some((tick, gap)))), _) => {
                Some(Point { tick, value: None, mark: Mark::bad(gap.reason()) })
            }
            (_, Some([first, _])) if clock.unbroken_since(first) < first => {
                let tail = recorder.tails(&[series.id].into())?.remove(&series.id).unwrap_or_default();
                recorder.point_at(series.id, &tail, first - 1)?
            }
            _ => None,
        };
        let ticks = ticks.unwrap_or([0, -1]);
        Ok(Self {
            series,
            window,
            ticks,
            is_recorded: before.as_ref().is_some_and(|point| point.value.is_some()),
            before: before.map(|point| point.clone().at(clock.wall(point.tick))),
            gaps: gaps.filter(|gap| gap.tick >= ticks[0]).collect(),
            cursor: (ticks[0], -1),
            kept: Thinner::new(most),
            stray: None,
        })
    }

    /// Whether there are more than it may give.
    pub fn is_thinning(&self) -> bool {
        self.kept.is_thinning()
    }

    /// `Some` at the last step.
    pub fn step(&mut self, recorder: &Recorder) -> Result<Option<Course>, Fault> {
        let select = "SELECT id, first, last, data FROM chunks WHERE series = ? AND (last, id) > (?, ?) ORDER BY last, id";
        let mut statement = recorder.database.0.prepare_cached(select)?;
        let (mut rows, mut count) =
            (statement.query(params![self.series.id, self.cursor.0, self.cursor.1])?, 0);
        while let Some(row) = rows.next()? {
            if row.get::<_, Tick>(1)? > self.ticks[1] {
                return Ok(Some(self.finish(recorder)));
            } else if count >= PAGE {
                return Ok(None);
            }
            let points = chunk::unpack(blob(row, 3)?).ok_or_else(Fault::checksum)?;
            (self.cursor, count) = ((row.get(2)?, row.get(0)?), count + points.len() + 10);
            self.take(recorder, points);
        }
        let tail = recorder.tails(&[self.series.id].into())?.remove(&self.series.id);
        self.take(recorder, tail.unwrap_or_default());
        Ok(Some(self.finish(recorder)))
    }

    fn take(&mut self, recorder: &Recorder, points: Vec<Point>) {
        let [first, last] = self.ticks;
        for point in points.into_iter().filter(|point| (first..=last).contains(&point.tick)) {
            self.take_gaps(recorder, point.tick);
            self.is_recorded = !point.is_unrecorded();
            self.keep(recorder, point);
        }
    }

    fn take_gaps(&mut self, recorder: &Recorder, until: Tick) {
        while let Some(gap) = self.gaps.pop_front_if(|gap| gap.tick <= until) {
            if std::mem::take(&mut self.is_recorded) {
                self.keep(recorder, gap);
            }
        }
    }

    fn keep(&mut self, recorder: &Recorder, point: Point) {
        if self.window.contains(recorder.clock.wall(point.tick)) {
            self.keep_stray();
            self.kept.push(point);
        } else {
            self.stray = Some(point);
        }
    }

    fn keep_stray(&mut self) {
        if let Some(point) = self.stray.take() {
            self.kept.push(point);
        }
    }

    fn finish(&mut self, recorder: &Recorder) -> Course {
        self.take_gaps(recorder, self.ticks[1]);
        self.keep_stray();
        let stamped = |point: Point| {
            let timestamp = recorder.clock.wall(point.tick);
            point.at(timestamp)
        };
        let is_thinned = self.is_thinning();
        Course {
            series: self.series.clone(),
            before: self.before.take(),
            samples: self.kept.take().into_iter().map(stamped).collect(),
            is_thinned,
        }
    }
}
