//! Ties ticks to the wall clock. A jump of that, a restart and a loss each begin a new stretch, so none of them
//! reorders anything or makes anything old.

use std::time::Instant;

use model::{Now, Timestamp};
use rusqlite::{Connection, params};

use crate::database::Fault;
use crate::point::Tick;

/// In milliseconds. The two clocks drifting further apart than this is a jump.
const JUMP: i64 = 200;
/// The start of 2020. A clock before that has not been set.
const SET: i64 = 1_577_836_800_000;
/// What is older than so many stretches is dropped, so that a gateway which restarts without end stays small.
const MOST_STRETCHES: usize = 100_000;

/// Why nothing is known of the time before a stretch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gap {
    Down = 1,
    Lost = 2,
}

impl Gap {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Down => "the gateway was not running",
            Self::Lost => "the history could not be written",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Stretch {
    pub first: Tick,
    pub last: Tick,
    /// The wall clock, less the tick.
    pub offset: i64,
    /// `None` if only the clock has jumped. After a gap each tag is recorded anew.
    pub gap: Option<Gap>,
}

pub struct Clock {
    /// Never empty. Those from `unsaved` on differ from the database's.
    stretches: Vec<Stretch>,
    unsaved: usize,
    /// When the last stretch began.
    since: Instant,
    /// The tick of the latest point.
    floor: Tick,
    /// From which tick on this process has recorded, and what has to be added to the stamps of its events.
    own_first: Tick,
    correction: Option<i64>,
}

fn millis(wall: Timestamp) -> i64 {
    wall.millis() as i64
}

impl Clock {
    pub fn resume(connection: &Connection, gap: Gap, now: Now) -> Result<Self, Fault> {
        let mut statement =
            connection.prepare("SELECT first, last, offset, gap FROM stretches ORDER BY first")?;
        let rows = statement.query_map([], |row| {
            let gap = [None, Some(Gap::Down), Some(Gap::Lost)][row.get::<_, i64>(3)?.clamp(0, 2) as usize];
            Ok(Stretch { first: row.get(0)?, last: row.get(1)?, offset: row.get(2)?, gap })
        })?;
        let stretches: Vec<Stretch> = rows.collect::<Result<_, _>>()?;
        let is_sound = |stretch: &Stretch| {
            [stretch.first, stretch.last, stretch.offset].iter().all(|number| number.unsigned_abs() < 1 << 50)
        };
        if !stretches.iter().all(is_sound) {
            return Err(Fault::Damaged("its times make no sense".to_owned()));
        }
        let mut clock = Self {
            unsaved: stretches.len(),
            stretches,
            since: now.instant,
            floor: 0,
            own_first: 0,
            correction: None,
        };
        clock.begin(Some(gap), now);
        clock.own_first = clock.floor;
        Ok(clock)
    }

    pub fn begin(&mut self, gap: Option<Gap>, now: Now) {
        // One tick between them is the gap's own.
        let first = self.stretches.last().map_or(0, |stretch| stretch.last + 2);
        self.stretches.push(Stretch { first, last: first, offset: millis(now.wall) - first, gap });
        (self.since, self.floor) = (now.instant, first);
    }

    fn present(&mut self) -> &mut Stretch {
        let index = self.stretches.len() - 1;
        self.unsaved = self.unsaved.min(index);
        &mut self.stretches[index]
    }

    /// The recording has gone on until `now`. Returns the tick of that.
    pub fn advance(&mut self, now: Now) -> Tick {
        let (Stretch { first, offset, .. }, Some(passed)) =
            (*self.present(), now.instant.checked_duration_since(self.since))
        else {
            return self.floor;
        };
        let (steady, tick) = (first + passed.as_millis() as i64, millis(now.wall) - offset);
        if (tick - steady).abs() <= JUMP {
            let present = self.present();
            present.last = present.last.max(tick);
            return tick.max(self.floor);
        }
        let present = self.present();
        present.last = present.last.max(steady);
        if steady + offset < SET && millis(now.wall) >= SET {
            self.correct(tick - steady);
        }
        self.begin(None, now);
        self.floor
    }

    /// The clock has been set for the first time, so what this process has recorded gets its true time.
    fn correct(&mut self, jump: i64) {
        let is_unset =
            |stretch: &&mut Stretch| stretch.first >= self.own_first && stretch.first + stretch.offset < SET;
        let count = self
            .stretches
            .iter_mut()
            .rev()
            .take_while(is_unset)
            .map(|stretch| stretch.offset += jump)
            .count();
        self.unsaved = self.unsaved.min(self.stretches.len() - count);
        self.correction = Some(jump);
    }

    /// For a point that is recorded now.
    pub fn stamp(&mut self, now: Now) -> Tick {
        self.floor = self.advance(now);
        self.floor
    }

    /// Nothing is known from this tick of the present stretch, or of one before it, on.
    pub fn cut(&mut self, tick: Tick) {
        self.stretches.retain(|stretch| stretch.first <= tick || stretch.first == 0);
        let present = self.present();
        present.last = present.last.min(tick).max(present.first);
    }

    pub fn latest(&self) -> Tick {
        self.stretches[self.stretches.len() - 1].last
    }

    pub fn stretches(&self) -> &[Stretch] {
        &self.stretches
    }

    pub fn wall(&self, tick: Tick) -> Timestamp {
        let index = self.stretches.partition_point(|stretch| stretch.first <= tick).saturating_sub(1);
        Timestamp::from_millis(tick.saturating_add(self.stretches[index].offset).max(0) as u64)
    }

    /// Where the clock has shown this time twice, the later one counts. `Err` has the tick and the cause of the gap that
    /// it lies in, unless it is before all.
    pub fn tick(&self, wall: Timestamp) -> Result<Tick, Option<(Tick, Gap)>> {
        let ticks = || {
            self.stretches
                .iter()
                .enumerate()
                .rev()
                .map(|(index, stretch)| (index, stretch, millis(wall) - stretch.offset))
        };
        if let Some((.., tick)) =
            ticks().find(|(_, stretch, tick)| (stretch.first..=stretch.last).contains(tick))
        {
            return Ok(tick);
        }
        let (index, before, _) = ticks()
            .filter(|(_, stretch, tick)| *tick > stretch.last)
            .min_by_key(|(_, stretch, tick)| tick - stretch.last)
            .ok_or(None)?;
        match self.stretches.get(index + 1) {
            // The clock has skipped this time, and nothing is missing.
            Some(Stretch { gap: None, .. }) => Ok(before.last),
            next => Err(Some((before.last + 1, next.and_then(|next| next.gap).unwrap_or(Gap::Down)))),
        }
    }

    /// Since when each tag has been recorded without a gap, at this tick.
    pub fn unbroken_since(&self, tick: Tick) -> Tick {
        self.stretches
            .iter()
            .rev()
            .find(|stretch| stretch.first <= tick && stretch.gap.is_some())
            .map_or(0, |stretch| stretch.first)
    }

    /// The oldest tick that is kept, if so many milliseconds are.
    pub fn oldest(&self, keep: i64) -> Tick {
        (self.latest() - keep).max(self.stretches[self.stretches.len().saturating_sub(MOST_STRETCHES)].first)
    }

    pub fn save(&self, connection: &Connection) -> Result<(), Fault> {
        let mut replace = connection.prepare_cached("REPLACE INTO stretches VALUES (?, ?, ?, ?)")?;
        for Stretch { first, last, offset, gap } in &self.stretches[self.unsaved..] {
            replace.execute(params![first, last, offset, gap.map_or(0, |gap| gap as u8)])?;
        }
        if let Some(jump) = self.correction {
            connection.execute(
                "UPDATE journal SET wall = wall + ? WHERE tick >= ? AND wall < ?",
                [jump, self.own_first, SET],
            )?;
        }
        Ok(())
    }

    /// The transaction with the last [`save`](Self::save) has gone through.
    pub fn saved(&mut self) {
        (self.unsaved, self.correction) = (self.stretches.len(), None);
    }

    /// Forgets the stretches before the gap that `tick` follows.
    pub fn drop_before(&mut self, connection: &Connection, tick: Tick) -> Result<(), Fault> {
        let since = self.unbroken_since(tick);
        connection.execute("DELETE FROM stretches WHERE first < ?", [since])?;
        let count = self.stretches.partition_point(|stretch| stretch.first < since);
        self.stretches.drain(..count);
        self.unsaved = self.unsaved.saturating_sub(count);
        Ok(())
    }
}
