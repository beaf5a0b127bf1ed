use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use model::{Cause, Kind, Now, Plan, Quality, Sample, Tag, Timestamp, Value};
use proptest::prelude::*;
use wildmatch::WildMatch;

use super::*;
use crate::point::Point;

const START: u64 = 1_800_000_000_000;
const DAY: u64 = 86_400_000;

struct Plant {
    recorder: Recorder,
    plan: Arc<Plan>,
    now: Now,
    size: u64,
}

fn file(folder: &tempfile::TempDir) -> PathBuf {
    folder.path().join("history.db")
}

fn size_on_disk(folder: &tempfile::TempDir) -> u64 {
    folder.path().read_dir().unwrap().map(|entry| entry.unwrap().metadata().unwrap().len()).sum()
}

impl Plant {
    /// All tags begin at 0.
    fn start(path: &Path, names: &[&str], wall: u64) -> Self {
        let now = Now { instant: Instant::now(), wall: Timestamp::from_millis(wall) };
        let scope = Scope { tags: vec![WildMatch::new("*")], keep: Duration::from_millis(30 * DAY) };
        let recorder = Recorder::new(Database::open(path).unwrap(), scope, now).unwrap();
        let mut plant = Self { recorder, plan: Arc::default(), now, size: 200_000_000 };
        plant.load(names);
        plant
    }

    fn load(&mut self, names: &[&str]) {
        let mut plan = Plan::default();
        for name in names {
            plan.catalog.add(Tag::new(name, Kind::F64));
        }
        self.plan = Arc::new(plan);
        let samples = vec![Sample::new(Value::Number(0.0), Quality::Good, self.now.wall); names.len()];
        self.recorder.begin_plan(&self.plan, &samples, self.now).unwrap();
    }

    fn pass(&mut self, milliseconds: u64) {
        let time = Duration::from_millis(milliseconds);
        self.now = Now { instant: self.now.instant + time, wall: self.now.wall.plus(time) };
        self.recorder.advance(self.now);
    }

    fn show(&mut self, name: &str, number: f64, quality: Quality) {
        self.recorder.set_time(self.now);
        self.recorder.change(
            self.plan.catalog.find(name).unwrap(),
            &Sample::new(Value::Number(number), quality, self.now.wall),
        );
        if self.recorder.is_full(self.size) {
            self.flush();
        }
    }

    fn set(&mut self, name: &str, number: impl Into<f64>) {
        self.show(name, number.into(), Quality::Good);
    }

    fn flush(&mut self) {
        self.recorder.flush(self.size).unwrap();
    }

    fn course(&self, name: &str, window: Window, most: usize) -> Course {
        let mut range =
            Range::new(&self.recorder, self.recorder.series(name).unwrap().unwrap(), window, most).unwrap();
        loop {
            if let Some(course) = range.step(&self.recorder).unwrap() {
                return course;
            }
        }
    }

    /// Such as `0@0 gap@11`, with milliseconds from the start.
    fn story(&self, name: &str) -> String {
        self.course(name, Window::default(), 1000).samples.iter().map(words).collect::<Vec<_>>().join(" ")
    }

    fn at(&self, name: &str, wall: u64) -> String {
        let mut moment =
            Moment::new(&self.recorder, &WildMatch::new(name), Timestamp::from_millis(wall)).unwrap();
        moment.step(&self.recorder).unwrap().unwrap().iter().map(|(_, past)| words(past)).collect()
    }

    fn note(&mut self, id: u64, source: &str) {
        let (source, body) = (source.to_owned(), "x".repeat(150));
        self.recorder.note(Entry {
            id,
            timestamp: self.now.wall,
            until: self.now.wall.plus(Duration::from_secs(60)),
            is_write: false,
            source,
            body,
        });
    }

    fn events(&self, glob: &str) -> Vec<Entry> {
        let search = Search {
            window: Window::default(),
            glob: WildMatch::new(glob),
            after: 0,
            is_write: None,
            most: 1 << 20,
        };
        self.recorder.events(&search).unwrap()
    }
}

fn words(past: &Past) -> String {
    let value = past.value.as_ref().map_or("gap".to_owned(), Value::to_string);
    format!("{value}@{}", past.timestamp.millis() as i64 - START as i64)
}

fn noise(number: u32) -> f64 {
    f64::from(number.wrapping_mul(2_654_435_761).rotate_left(13).wrapping_mul(40_503)) / 7.0
}

#[test]
fn pulses_read_alike_from_memory_the_log_and_chunks_and_a_stop_is_a_gap() {
    let folder = tempfile::tempdir().unwrap();
    let mut plant = Plant::start(&file(&folder), &["a"], START);
    plant.pass(5);
    for number in [1, 1, 0] {
        plant.set("a", number);
    }
    plant.pass(5);
    assert_eq!(plant.story("a"), "0@0 1@5 0@5");
    plant.flush();
    assert_eq!(plant.story("a"), "0@0 1@5 0@5");
    plant.recorder.close().unwrap();
    let plant = Plant::start(&file(&folder), &["a"], START + 1000);
    assert_eq!(plant.story("a"), "0@0 1@5 0@5 gap@11 0@1000");
    assert_eq!(
        [4, 5, 10, 11, 999, 1000].map(|time| plant.at("a", START + time)),
        ["0@0", "0@5", "0@5", "gap@11", "gap@11", "0@1000"]
    );
    let from = |time: u64| {
        plant.course("a", Window { from: Some(Timestamp::from_millis(START + time)), to: None }, 99)
    };
    assert_eq!(
        [7, 500].map(|time| (words(&from(time).before.unwrap()), from(time).samples.len())),
        [("0@5".into(), 2), ("gap@11".into(), 1)]
    );
}

#[test]
fn a_reload_records_only_what_it_changes_and_a_removed_tag_keeps_its_past() {
    let folder = tempfile::tempdir().unwrap();
    let mut plant = Plant::start(&file(&folder), &["a", "b"], START);
    plant.pass(10);
    plant.load(&["c", "a"]);
    plant.pass(10);
    assert_eq!(["a", "b", "c"].map(|name| plant.story(name)), ["0@0", "0@0 gap@10", "0@10"]);
    assert_eq!([plant.at("b", START + 5), plant.at("b", START + 15)], ["0@0", ""]);
}

#[test]
fn a_clock_that_jumps_loses_and_reorders_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let mut plant = Plant::start(&file(&folder), &["a"], START);
    for (number, wall) in [(1, START + 400 * DAY), (2, START - 5000), (3, START + 9000)] {
        plant.pass(1000);
        plant.now.wall = Timestamp::from_millis(wall);
        plant.set("a", number);
    }
    plant.recorder.close().unwrap();
    let plant = Plant::start(&file(&folder), &["a"], 0);
    assert_eq!(plant.story("a"), format!("0@0 1@{} 2@-5000 3@9000 gap@9001 0@-{START}", 400 * DAY));
    assert_eq!(plant.at("a", START - 4500), "2@-5000");
}

#[test]
fn a_window_hides_no_change_from_a_time_of_a_wrong_clock_and_no_event_that_was_repeated_in_it() {
    let folder = tempfile::tempdir().unwrap();
    let mut plant = Plant::start(&file(&folder), &["a"], START);
    plant.note(1, "rack");
    for (number, wall) in [(1, START + 1000), (2, START - DAY), (2, START + 3000), (2, START + DAY)] {
        plant.pass(1000);
        plant.now.wall = Timestamp::from_millis(wall);
        plant.set("a", number);
    }
    plant.flush();
    let window = Window { from: Some(Timestamp::from_millis(START + 500)), to: None };
    let found: Vec<String> = plant.course("a", window, 99).samples.iter().map(words).collect();
    assert_eq!(
        (found.join(" "), plant.at("a", START + DAY / 2)),
        (format!("1@1000 2@-{DAY}"), format!("2@-{DAY}"))
    );
    let search = Search { window, glob: WildMatch::new("*"), after: 0, is_write: None, most: 9 };
    assert_eq!(plant.recorder.events(&search).unwrap().len(), 1);
}

#[test]
fn what_was_recorded_in_1970_gets_its_time_once_the_clock_is_set() {
    let folder = tempfile::tempdir().unwrap();
    let mut plant = Plant::start(&file(&folder), &["a"], 20_000);
    plant.note(1, "rack");
    plant.pass(3000);
    plant.flush();
    plant.now.wall = Timestamp::from_millis(START + 3000);
    plant.set("a", 1);
    plant.flush();
    assert_eq!((plant.story("a"), plant.events("*")[0].timestamp.millis()), ("0@0 1@3000".into(), START));
}

#[test]
fn what_is_too_old_goes_but_a_value_that_has_stood_stays_known() {
    let folder = tempfile::tempdir().unwrap();
    let mut plant = Plant::start(&file(&folder), &["still", "daily"], START);
    plant.note(1, "rack");
    for day in 1..=40 {
        plant.flush();
        plant.pass(DAY);
        plant.set("daily", day);
    }
    plant.flush();
    assert_eq!(
        (plant.course("daily", Window::default(), 99).samples.len(), plant.events("*").len()),
        (31, 0)
    );
    assert_eq!(plant.at("still", START + 39 * DAY), "0@0");
    assert!(plant.at("daily", START + 5 * DAY).starts_with("gap"));
    assert_eq!(
        plant.recorder.database.0.query_row("SELECT count(*) FROM chunks", [], |row| row.get(0)),
        Ok(32)
    );
}

#[test]
fn it_keeps_to_its_size_and_a_busy_tag_or_source_pushes_out_only_its_own_past() {
    let folder = tempfile::tempdir().unwrap();
    let mut plant = Plant::start(&file(&folder), &["busy", "quiet"], START);
    plant.size = 1_000_000;
    plant.note(1, "rack");
    for number in 0..300_000 {
        plant.pass(1);
        plant.set("busy", noise(number));
        if number % 20 == 0 {
            plant.note(u64::from(number) + 2, "plc");
        }
        if number % 3000 == 0 {
            plant.set("quiet", number + 1);
            assert!(size_on_disk(&folder) <= plant.size, "{} after {number}", size_on_disk(&folder));
        }
    }
    assert_eq!(
        (plant.course("quiet", Window::default(), 999).samples.len(), plant.events("rack").len()),
        (101, 1)
    );
    let busy = plant.course("busy", Window::default(), 1 << 20).samples;
    assert!((30_000..200_000).contains(&busy.len()), "{}", busy.len());
    assert!(
        busy.iter()
            .rev()
            .zip((0..300_000).rev())
            .all(|(past, number)| past.value == Some(Value::Number(noise(number))))
    );

    plant.size = 300_000;
    plant.flush();
    assert!(size_on_disk(&folder) <= plant.size, "{}", size_on_disk(&folder));
}

#[test]
fn thinning_keeps_the_extremes_and_the_faults() {
    let folder = tempfile::tempdir().unwrap();
    let mut plant = Plant::start(&file(&folder), &["a"], START);
    for number in 1..50_000 {
        plant.pass(100);
        match number {
            777 => plant.set("a", 900),
            30_001 => plant.set("a", -900),
            40_003 => plant.show("a", 5000.0, Quality::bad(Cause::Offline, "away")),
            _ => plant.set("a", number % 7),
        }
    }
    for most in [4, 50, 1000] {
        let samples = plant.course("a", Window::default(), most).samples;
        let has = |wanted: &str| samples.iter().any(|past| words(past) == wanted);
        assert!(has("900@77700") && has("-900@3000100") && has("5000@4000300") && has("5@4999900"), "{most}");
        assert!(
            (most / 3..=most).contains(&samples.len()) && samples.is_sorted_by_key(|past| past.timestamp)
        );
    }
}

#[test]
fn a_disk_that_fails_for_a_while_costs_nothing_and_for_long_leaves_a_gap() {
    let folder = tempfile::tempdir().unwrap();
    let mut plant = Plant::start(&file(&folder), &["a", "b"], START);
    let fail = |plant: &Plant, fails: bool| {
        plant.recorder.database.0.pragma_update(None, "query_only", fails).unwrap()
    };
    for (changes, story) in [(10, "0@0 10@1000"), (150_000, "0@0 10@1000 gap@1001 150000@2000")] {
        fail(&plant, true);
        plant.pass(1000);
        plant.set("a", changes);
        plant.size = u64::MAX;
        for number in 0..changes {
            plant.recorder.change(
                plant.plan.catalog.find("b").unwrap(),
                &Sample::new(Value::Number(number.into()), Quality::Good, plant.now.wall),
            );
        }
        assert!(matches!(plant.recorder.flush(plant.size), Err(Fault::Disk(_))));
        plant.recorder.limit_waiting(plant.now);
        fail(&plant, false);
        plant.flush();
        assert_eq!(plant.story("a"), story);
    }
}

#[test]
fn damage_and_other_formats_are_told_apart() {
    let folder = tempfile::tempdir().unwrap();
    Plant::start(&file(&folder), &["a"], START).recorder.close().unwrap();
    let edit = |sql: &str| rusqlite::Connection::open(file(&folder)).unwrap().execute_batch(sql).unwrap();
    edit("UPDATE chunks SET data = x'0000000000'");
    let plant = Plant::start(&file(&folder), &["a"], START + 1000);
    let mut range =
        Range::new(&plant.recorder, plant.recorder.series("a").unwrap().unwrap(), Window::default(), 9)
            .unwrap();
    assert!(matches!(range.step(&plant.recorder), Err(Fault::Damaged(_))));
    drop(plant);
    edit("PRAGMA user_version = 2");
    assert_eq!(Database::open(&file(&folder)).err(), Some(Fault::Later(2)));
    std::fs::write(file(&folder), "no database at all").unwrap();
    assert!(matches!(Database::open(&file(&folder)), Err(Fault::Damaged(_))));
}

fn point() -> impl Strategy<Value = Point> {
    let number = prop_oneof![
        (-9999..9999).prop_map(|tenths| f64::from(tenths) / 10.0),
        prop::num::f64::NORMAL,
        Just(-0.0)
    ];
    let value = prop_oneof![20 => number.prop_map(Value::Number), 2 => any::<bool>().prop_map(Value::Bool)];
    let mark = (0..3u8, "[aé]{0,2}", any::<bool>()).prop_map(|(quality, reason, is_forced)| {
        Arc::new(Mark { quality, held: reason.clone(), reason, is_forced })
    });
    (0..1i64 << 40, prop::option::weighted(0.9, value), prop::option::weighted(0.2, mark))
        .prop_map(|(tick, value, mark)| Point { tick, value, mark })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn points_come_back_from_a_chunk_and_no_changed_byte_passes(
        mut points in prop::collection::vec(point(), 1..80), text in prop::option::weighted(0.2, ".{0,9}"), is_decimal: bool, at: prop::sample::Index
    ) {
        points[0].value = text.map(Value::text);
        points.retain(|point| !is_decimal || point.value.as_ref().is_none_or(|value| bytes::to_decimal(value.number(), 1).is_some()));
        let mut packed = chunk::pack(&points);
        prop_assert_eq!(format!("{:?}", chunk::unpack(&packed)), format!("{:?}", Some(&points)));
        *at.get_mut(&mut packed) ^= 0x10;
        prop_assert_eq!(chunk::unpack(&packed), None);
        fuzz(&packed);
    }
}
