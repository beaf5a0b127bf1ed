//! Events, in the order of their ids.

use model::Timestamp;
use rusqlite::{Connection, params};
use wildmatch::WildMatch;

use crate::database::{Database, Fault};
use crate::point::Tick;
use crate::window::Window;

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// One with the id of an earlier one takes its place.
    pub id: u64,
    pub timestamp: Timestamp,
    /// When it last happened, if it counts several. Otherwise `timestamp` again.
    pub until: Timestamp,
    pub is_write: bool,
    pub source: String,
    /// All else, in a form that the caller chooses.
    pub body: String,
}

#[derive(Clone, Debug)]
pub struct Search {
    pub window: Window,
    /// For the source.
    pub glob: WildMatch,
    pub after: u64,
    /// `None` takes both writes and other events.
    pub is_write: Option<bool>,
    /// Of more than this, the latest are taken.
    pub most: usize,
}

impl Search {
    pub fn takes(&self, id: u64, [first, last]: [Timestamp; 2], is_write: bool, source: &str) -> bool {
        id > self.after
            && self.window.from.is_none_or(|from| last >= from)
            && self.window.to.is_none_or(|to| first <= to)
            && self.is_write.is_none_or(|wanted| wanted == is_write)
            && self.glob.matches(source)
    }
}

impl Database {
    /// The id, or 0.
    pub fn last_event(&self) -> Result<u64, Fault> {
        let last: i64 = self.0.query_row("SELECT coalesce(max(id), 0) FROM journal", [], |row| row.get(0))?;
        Ok(last.clamp(0, 1 << 52) as u64)
    }

    /// The latest first.
    pub fn events(&self, search: &Search) -> Result<Vec<Entry>, Fault> {
        find(&self.0, search, 0)
    }
}

pub(crate) fn save(connection: &Connection, tick: Tick, entry: &Entry) -> Result<(), Fault> {
    let Entry { id, timestamp, until, is_write, source, body } = entry;
    let upsert = "INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET span = excluded.span, body = excluded.body";
    connection.prepare_cached(upsert)?.execute(params![
        *id as i64,
        tick,
        timestamp.millis() as i64,
        until.millis().saturating_sub(timestamp.millis()) as i64,
        is_write,
        source,
        body
    ])?;
    Ok(())
}

/// The latest first.
pub(crate) fn find(connection: &Connection, search: &Search, oldest: Tick) -> Result<Vec<Entry>, Fault> {
    let select = "SELECT id, wall, is_write, source, body, span FROM journal
                  WHERE id > ? AND tick >= ? AND wall + span >= ? AND wall <= ? ORDER BY id DESC";
    let mut statement = connection.prepare_cached(select)?;
    let [from, to] = search.window.millis();
    let (mut rows, mut found) =
        (statement.query([search.after.min(1 << 62) as i64, oldest, from, to])?, Vec::new());
    while found.len() < search.most
        && let Some(row) = rows.next()?
    {
        let (id, timestamp) =
            (row.get::<_, i64>(0)? as u64, Timestamp::from_millis(row.get::<_, i64>(1)? as u64));
        let (is_write, source): (bool, String) = (row.get(2)?, row.get(3)?);
        let until = Timestamp::from_millis(timestamp.millis().saturating_add(row.get::<_, i64>(5)? as u64));
        if search.takes(id, [timestamp, until], is_write, &source) {
            found.push(Entry { id, timestamp, until, is_write, source, body: row.get(4)? });
        }
    }
    Ok(found)
}
