//! Drops the oldest. Where room is short, the tags and the sources of events that take most give way first.

use std::collections::HashSet;

use rusqlite::{Connection, params};

use crate::database::Fault;
use crate::point::Tick;

/// What a row takes beside its data, with its place in an index.
const OVERHEAD: i64 = 48;

/// The value that a tag had at `oldest` stays, however old it is. Each tag was recorded anew at `unbroken_since`.
pub fn by_age(connection: &Connection, oldest: Tick, unbroken_since: Tick) -> Result<(), Fault> {
    connection.execute(
        "DELETE FROM chunks WHERE id IN (
             SELECT id FROM chunks AS old WHERE last < ?1 AND (last < ?2 OR EXISTS (
                 SELECT 1 FROM chunks WHERE series = old.series AND last > old.last AND last <= ?1)))",
        [oldest, unbroken_since],
    )?;
    connection.execute("DELETE FROM journal WHERE tick < ?", [oldest])?;
    Ok(())
}

/// Call it only while the log is empty.
pub fn empty_series(connection: &Connection) -> Result<(), Fault> {
    connection.execute(
        "DELETE FROM series WHERE NOT EXISTS (SELECT 1 FROM chunks WHERE chunks.series = series.id)",
        [],
    )?;
    Ok(())
}

/// The most that any may keep, if so many bytes are to go.
fn level(sizes: impl Iterator<Item = i64>, excess: i64) -> i64 {
    let mut sizes: Vec<i64> = sizes.collect();
    sizes.sort_unstable_by(|one, other| other.cmp(one));
    let mut above = 0;
    for (count, size) in (1..).zip(&sizes) {
        above += size;
        let level = (above - excess) / count;
        if sizes.get(count as usize).is_none_or(|&next| level >= next) {
            return level.max(0);
        }
    }
    0
}

/// Returns whether any has gone. The latest chunk of a series that is `live` has its present value, and stays.
pub fn chunks(connection: &Connection, excess: u64, live: &HashSet<u32>) -> Result<bool, Fault> {
    let mut sums =
        connection.prepare_cached("SELECT series, sum(size + ?), count(*) FROM chunks GROUP BY series")?;
    let mut sizes: Vec<(u32, i64, i64)> =
        sums.query_map([OVERHEAD], |row| row.try_into())?.collect::<Result<_, _>>()?;
    sizes.retain(|(series, _, count)| *count > 1 || !live.contains(series));
    let (level, mut left) = (level(sizes.iter().map(|(_, size, _)| *size), excess as i64), excess as i64);
    sizes.sort_by_key(|(_, size, _)| -size);
    let mut oldest_first = connection
        .prepare_cached("SELECT id, size + ? FROM chunks WHERE series = ? ORDER BY last, id LIMIT ?")?;
    let mut delete = connection.prepare_cached("DELETE FROM chunks WHERE id = ?")?;
    for (series, mut size, count) in sizes.into_iter().filter(|(_, size, _)| *size > level) {
        let rows = oldest_first
            .query_map(params![OVERHEAD, series, count - i64::from(live.contains(&series))], |row| {
                row.try_into()
            })?;
        let mut going = Vec::new();
        for row in rows {
            let (id, own): (i64, i64) = row?;
            if size <= level || left <= 0 {
                break;
            }
            going.push(id);
            (size, left) = (size - own, left - own);
        }
        for id in going {
            delete.execute([id])?;
        }
    }
    Ok(left < excess as i64)
}

/// Down to nine tenths of `most` bytes, if it takes more than all of them.
pub fn journal(connection: &Connection, most: u64) -> Result<(), Fault> {
    const SIZE: &str = "octet_length(body) + octet_length(source) + 32";
    let mut sums =
        connection.prepare_cached(&format!("SELECT source, sum({SIZE}) FROM journal GROUP BY source"))?;
    let sizes: Vec<(String, i64)> = sums.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?;
    let (total, most) = (sizes.iter().map(|(_, size)| size).sum::<i64>(), most as i64);
    if total <= most {
        return Ok(());
    }
    let excess = total - most * 9 / 10;
    // Where each source has only an event or two, the oldest of them go.
    connection.execute(
        &format!(
            "DELETE FROM journal WHERE id IN (SELECT id FROM (
                 SELECT id, sum(size) OVER (ORDER BY id) - size AS before FROM (
                     SELECT id, {SIZE} AS size, sum({SIZE}) OVER (PARTITION BY source ORDER BY id DESC) AS since FROM journal
                 ) WHERE since > ?) WHERE before < ?)"
        ),
        [level(sizes.iter().map(|(_, size)| *size), excess), excess],
    )?;
    Ok(())
}

#[test]
fn the_largest_give_way_first() {
    for (excess, expected) in [(10, 90), (70, 30), (80, 25), (129, 2), (500, 0)] {
        assert_eq!(level([5, 100, 30].into_iter(), excess), expected);
    }
}
