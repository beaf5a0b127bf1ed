//! What tags showed at one moment.

use std::collections::{BTreeMap, HashSet};

use model::Timestamp;
use rusqlite::params;
use wildmatch::WildMatch;

use crate::database::{Fault, blob};
use crate::point::{Mark, Past, Point, Series, Tick};
use crate::recorder::{Recorder, read_series};
use crate::{chunk, log};

/// So many tags are looked up at one go.
const PAGE: usize = 2000;
const TOO_OLD: &str = "the history does not reach back that far";

impl Recorder {
    /// Those that have ever been recorded and still have a past, by name.
    pub fn all_series(&self, glob: &WildMatch) -> Result<Vec<Series>, Fault> {
        let mut select = self.database.0.prepare_cached("SELECT name, id, type, unit FROM series")?;
        let mut found = BTreeMap::new();
        for series in select.query_map([], read_series)?.chain(self.new_series.values().cloned().map(Ok)) {
            let series = series?;
            found.extend(glob.matches(&series.name).then(|| (series.name.clone(), series)));
        }
        Ok(found.into_values().collect())
    }

    /// The points of these series that are in no chunk yet.
    pub(crate) fn tails(&self, wanted: &HashSet<u32>) -> Result<BTreeMap<u32, Vec<Point>>, Fault> {
        let only = wanted.iter().next().filter(|_| wanted.len() == 1);
        let is_wanted = |series: u32| only.map_or_else(|| wanted.contains(&series), |only| *only == series);
        let mut tails = BTreeMap::<u32, Vec<Point>>::new();
        for (series, run) in log::gather(&self.database.0, is_wanted)? {
            tails.insert(series, log::points(&run)?);
        }
        for (series, point) in self.changes.iter().filter(|(series, _)| is_wanted(*series)) {
            tails.entry(*series).or_default().push(point.clone());
        }
        Ok(tails)
    }

    /// The last point up to `tick`, unless there has been a gap since.
    pub(crate) fn point_at(&self, series: u32, tail: &[Point], tick: Tick) -> Result<Option<Point>, Fault> {
        const AROUND: &str = "SELECT data FROM (SELECT first, data FROM chunks WHERE series = ?1 AND last > ?2 ORDER BY last, id LIMIT 1)
                              WHERE first <= ?2";
        const BEFORE: &str =
            "SELECT data FROM chunks WHERE series = ?1 AND last <= ?2 ORDER BY last DESC, id DESC LIMIT 1";
        let last_in =
            |points: &[Point]| points[..points.partition_point(|point| point.tick <= tick)].last().cloned();
        let mut found = last_in(tail);
        for select in [AROUND, BEFORE] {
            let mut statement = self.database.0.prepare_cached(select)?;
            if found.is_none()
                && let Some(row) = statement.query(params![series, tick])?.next()?
            {
                found = last_in(&chunk::unpack(blob(row, 0)?).ok_or_else(Fault::checksum)?);
            }
        }
        Ok(found.filter(|point| point.tick >= self.clock.unbroken_since(tick)))
    }
}

/// A question that is answered in steps, so that the recording goes on between them.
pub struct Moment {
    at: Timestamp,
    ahead: Vec<Series>,
    found: Vec<(Series, Past)>,
}

impl Moment {
    pub fn new(recorder: &Recorder, glob: &WildMatch, at: Timestamp) -> Result<Self, Fault> {
        Ok(Self { at, ahead: recorder.all_series(glob)?, found: Vec::new() })
    }

    /// At the last step: each tag that was in the profile then, or of which that is not known.
    pub fn step(&mut self, recorder: &Recorder) -> Result<Option<Vec<(Series, Past)>>, Fault> {
        let page: Vec<Series> = self.ahead.drain(..PAGE.min(self.ahead.len())).collect();
        let unknown =
            |timestamp: Timestamp, reason: &str| Past { timestamp, value: None, mark: Mark::bad(reason) };
        match recorder.clock.tick(self.at) {
            Ok(tick) if tick >= recorder.oldest() => {
                let tails = recorder.tails(&page.iter().map(|series| series.id).collect())?;
                for series in page {
                    let past = match recorder.point_at(
                        series.id,
                        tails.get(&series.id).map_or(&[], Vec::as_slice),
                        tick,
                    )? {
                        Some(point) if point.is_unrecorded() => continue,
                        Some(point) => point.clone().at(recorder.clock.wall(point.tick)),
                        None => unknown(self.at, "nothing is recorded of it for that time"),
                    };
                    self.found.push((series, past));
                }
            }
            place => {
                let past = match place {
                    Err(Some((tick, gap))) => unknown(recorder.clock.wall(tick), gap.reason()),
                    _ => unknown(self.at, TOO_OLD),
                };
                self.found.extend(page.into_iter().map(|series| (series, past.clone())));
            }
        }
        Ok(self.ahead.is_empty().then(|| std::mem::take(&mut self.found)))
    }
}
