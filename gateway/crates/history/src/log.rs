//! The latest changes of all tags: a row for each flush, with a run for each tag that has changed.

use std::collections::BTreeMap;

use rusqlite::{Connection, params};

use crate::bytes::{put_block, put_number, sealed, take_block, take_number, unsealed};
use crate::database::{Fault, blob};
use crate::point::Point;
use crate::{chunk, run};

/// Each with its series, in the order in which they came.
pub type Changes = [(u32, Point)];

/// Returns the size of the row.
pub fn append(connection: &Connection, changes: &Changes) -> Result<u64, Fault> {
    let mut sorted: Vec<&(u32, Point)> = changes.iter().collect();
    sorted.sort_by_key(|(series, _)| *series);
    let (mut row, mut one) = (Vec::new(), Vec::new());
    for own in sorted.chunk_by(|one, next| one.0 == next.0) {
        one.clear();
        run::encode(own.iter().map(|(_, point)| point), &mut one);
        put_number(&mut row, own[0].0.into());
        put_block(&mut row, &one);
    }
    let row = sealed(row);
    connection.prepare_cached("INSERT INTO log (data) VALUES (?)")?.execute([&row])?;
    Ok(row.len() as u64)
}

pub fn runs(mut row: &[u8], mut take: impl FnMut(u32, &[u8]) -> Option<()>) -> Option<()> {
    while !row.is_empty() {
        take(u32::try_from(take_number(&mut row)?).ok()?, take_block(&mut row)?)?;
    }
    Some(())
}

/// The runs of each series that is wanted, joined.
pub fn gather(
    connection: &Connection,
    is_wanted: impl Fn(u32) -> bool,
) -> Result<BTreeMap<u32, Vec<u8>>, Fault> {
    let mut joined = BTreeMap::<u32, Vec<u8>>::new();
    let mut statement = connection.prepare_cached("SELECT data FROM log ORDER BY id")?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        let take = |series: u32, run: &[u8]| {
            if is_wanted(series) {
                joined.entry(series).or_default().extend_from_slice(run);
            }
            Some(())
        };
        unsealed(blob(row, 0)?).and_then(|row| runs(row, take)).ok_or_else(Fault::checksum)?;
    }
    Ok(joined)
}

pub fn points(run: &[u8]) -> Result<Vec<Point>, Fault> {
    let mut points = Vec::new();
    run::decode(run, &mut points).ok_or_else(Fault::checksum)?;
    Ok(points)
}

/// Moves all of it into chunks. Call it within a transaction.
pub fn pack(connection: &Connection) -> Result<(), Fault> {
    let joined = gather(connection, |_| true)?;
    connection.execute("DELETE FROM log", [])?;
    let mut insert = connection
        .prepare_cached("INSERT INTO chunks (series, first, last, size, data) VALUES (?, ?, ?, ?, ?)")?;
    for (series, run) in joined {
        let points = points(&run)?;
        // Of equal lengths, as a short rest would pack badly.
        let length = points.len().div_ceil(points.len().div_ceil(chunk::MOST_POINTS).max(1));
        for points in points.chunks(length.max(1)) {
            let data = chunk::pack(points);
            insert.execute(params![
                series,
                points[0].tick,
                points[points.len() - 1].tick,
                data.len() as i64,
                data
            ])?;
        }
    }
    Ok(())
}
