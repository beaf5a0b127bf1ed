//! Times as people write and read them, in this machine's time zone.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::TimeZone;
use jiff::{ToSpan, ZonedDateTime};
use model::Timestamp;
use model::words::quoted;

const FORMS: &str = "such as 03:12, 'yesterday 22:00', -2h, '2026-03-02 03:12' or 2026-03-02T03:12:00+01:00";
const LONGEST: usize = 64;

pub fn parse(text: &str) -> Result<Timestamp, String> {
    parse_at(text, &zoned(crate::clock::wall(), TimeZone::system()))
}

fn zoned(time: Timestamp, zone: TimeZone) -> ZonedDateTime {
    jiff::Timestamp::from_millisecond(time.millis() as i64)
        .unwrap_or(jiff::Timestamp::MAX)
        .to_zoned_datetime(zone)
}

/// RFC 3339 with the offset, for a time in that form in UTC. Any other text stays as it is.
pub fn shown(utc: &str) -> String {
    local(utc, "%Y-%m-%dT%H:%M:%S%.3f%:z")
}

/// Without the offset, as a spreadsheet reads it.
pub fn for_spreadsheet(utc: &str) -> String {
    local(utc, "%Y-%m-%d %H:%M:%S%.3f")
}

fn local(utc: &str, form: &str) -> String {
    let time = utc.parse::<jiff::Timestamp>();
    time.map_or_else(
        |_| utc.to_owned(),
        |time| time.to_zoned_datetime(TimeZone::system()).strftime(form).to_string(),
    )
}

pub fn parse_at(text: &str, now: &ZonedDateTime) -> Result<Timestamp, String> {
    let unclear = || format!("expected a time {FORMS}, found {}", quoted(text));
    let words = Some(text.trim().to_lowercase())
        .filter(|words| (1..=LONGEST).contains(&words.len()))
        .ok_or_else(unclear)?;
    let milliseconds = if let Some(ago) = words.strip_prefix('-').or(words.strip_suffix("ago")) {
        let ago = model::parse_duration(ago.trim()).ok_or_else(unclear)?;
        now.timestamp().as_millisecond().saturating_sub(ago.as_millis().try_into().unwrap_or(i64::MAX))
    } else if words == "now" {
        now.timestamp().as_millisecond()
    } else if let Ok(exact) = words.parse::<jiff::Timestamp>() {
        exact.as_millisecond()
    } else {
        on_the_clock(civil(&words, now.datetime()).ok_or_else(unclear)?, now.time_zone())?.as_millisecond()
    };
    Ok(Timestamp::from_millis(milliseconds.max(0) as u64))
}

/// A time of day alone is the latest one that has passed.
fn civil(words: &str, now: DateTime) -> Option<DateTime> {
    let (day, time) = match words.split_once(' ') {
        Some((day, time)) => (day, Some(time.trim())),
        None if words.contains(':') && !words.contains('-') => ("", Some(words)),
        None => words
            .split_once('t')
            .filter(|_| words.contains(':'))
            .map_or((words, None), |(day, time)| (day, Some(time))),
    };
    let time = time.map_or(Some(Time::midnight()), time_of_day)?;
    let date = match day {
        "" if time <= now.time() => now.date(),
        "today" => now.date(),
        "" | "yesterday" => now.date().checked_sub(1.day()).ok()?,
        date => Date::strptime("%Y-%m-%d", date).ok().filter(|date| date.year() >= 1970)?,
    };
    Some(date.to_datetime(time))
}

fn time_of_day(text: &str) -> Option<Time> {
    ["%H:%M", "%H:%M:%S%.f"].iter().find_map(|form| Time::strptime(form, text).ok())
}

fn on_the_clock(time: DateTime, zone: &TimeZone) -> Result<jiff::Timestamp, String> {
    let found = zone.to_ambiguous_zoned_datetime(time);
    found.clone().unambiguous().map(|zoned| zoned.timestamp()).map_err(|_| {
        let offset = found.earlier().map(|zoned| zoned.strftime("%:z").to_string()).unwrap_or_default();
        format!("the clocks were changed at {time}, so that time came twice or not at all; give its offset, as in {time}{offset}")
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The morning after the clocks have gone back in Central Europe.
    fn read(text: &str) -> Result<String, String> {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let now = "2026-10-25T07:00:00Z".parse::<jiff::Timestamp>().unwrap().to_zoned_datetime(zone);
        parse_at(text, &now).map(|time| time.to_string())
    }

    #[test]
    fn times_are_read_on_the_local_clock() {
        for (text, utc) in [
            ("03:12", "2026-10-25T02:12:00.000Z"),
            ("3:12:05.5", "2026-10-25T02:12:05.500Z"),
            ("22:00", "2026-10-24T20:00:00.000Z"),
            ("Yesterday 07:00", "2026-10-24T05:00:00.000Z"),
            ("yesterday", "2026-10-23T22:00:00.000Z"),
            ("today 23:00", "2026-10-25T22:00:00.000Z"),
            ("-2h", "2026-10-25T05:00:00.000Z"),
            ("90min ago", "2026-10-25T05:30:00.000Z"),
            ("2026-03-02 03:12", "2026-03-02T02:12:00.000Z"),
            ("2026-07-02T03:12", "2026-07-02T01:12:00.000Z"),
            ("2026-10-25T02:30:00+02:00", "2026-10-25T00:30:00.000Z"),
            ("2026-03-02T03:12:00.250Z", "2026-03-02T03:12:00.250Z"),
        ] {
            assert_eq!(read(text).as_deref(), Ok(utc), "{text}");
        }
    }

    #[test]
    fn what_is_unclear_is_refused() {
        assert!(read("02:30").unwrap_err().ends_with("as in 2026-10-25T02:30:00+02:00"));
        for text in ["", "3", "25:00", "2h", "03/02/2026", "26-03-02", "03:12 pm", "1700000000", "2026-02-30"]
        {
            assert!(read(text).unwrap_err().starts_with("expected a time"), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn what_is_read_reads_alike_when_it_is_printed(text in "(-|today |[0-9]{4}-0[1-9]-1[0-9][ T])?[0-9]{1,2}(:[0-5][0-9]|h|y){1,2}(Z|\\+01:00)?") {
            if let Ok(time) = read(&text) {
                prop_assert_eq!(read(&shown(&time)), Ok(time));
            }
        }
    }
}
