use std::path::Path;

use super::*;
use crate::runtime::StateDir;

const PROFILE: &str = "
tags:
  limit: { type: f32, initial: 1, max: 100, retain: true }
  total: { type: u32, retain: true }
  count: { type: u32 }
links: { total: count }";

fn start(folder: &Path, profile: &str) -> Harness {
    let mut harness = Harness::empty(Some(&StateDir::open(folder).unwrap()));
    harness.reload(profile);
    harness
}

fn saved(folder: &Path) -> serde_json::Value {
    let text = std::fs::read_to_string(folder.join("retained.state")).unwrap();
    text.split_once('\n').unwrap().1.parse::<serde_json::Value>().unwrap()["tags"].clone()
}

#[test]
fn a_write_is_on_disk_when_it_is_answered_and_a_linked_value_follows_on_the_timer() {
    let folder = tempfile::tempdir().unwrap();
    let mut harness = start(folder.path(), PROFILE);
    harness.set("count", 7);
    harness.run(29_000);
    harness.set("limit", 2);
    assert_eq!(saved(folder.path()), json!({"limit": 2.0}));
    harness.run(1000);
    harness.set("limit", 3);
    assert_eq!(saved(folder.path()), json!({"limit": 3.0, "total": 7}));
    harness.set("count", 8);
    harness.force("limit", 99, None).unwrap();
    harness.stop();
    assert_eq!(saved(folder.path()), json!({"limit": 3.0, "total": 8}));
}

#[test]
fn a_value_that_no_longer_fits_is_reported_and_kept() {
    let folder = tempfile::tempdir().unwrap();
    for (max, write, shown) in
        [("100", Some(50), "50.0 good"), ("10", None, "1.0 uncertain"), ("100", None, "50.0 good")]
    {
        let mut harness = start(folder.path(), &PROFILE.replace("100", max));
        write.into_iter().for_each(|value| harness.set("limit", value));
        assert_eq!(harness.show("limit"), shown);
        harness.stop();
    }
}

#[test]
fn without_a_state_folder_there_is_one_warning() {
    let mut harness = Harness::new(PROFILE);
    harness.reload(&PROFILE.replace("100", "10"));
    harness.set("limit", 5);
    assert_eq!(harness.events().matches("there is no state folder").count(), 1);
}

#[test]
fn a_value_written_while_it_was_not_retained_replaces_the_saved_one() {
    let folder = tempfile::tempdir().unwrap();
    let mut harness = start(folder.path(), PROFILE);
    harness.set("limit", 50);
    harness.reload(&PROFILE.replacen("true", "false", 1));
    harness.set("limit", 1);
    harness.reload(PROFILE);
    harness.stop();
    assert_eq!(saved(folder.path())["limit"], 1.0);
}
