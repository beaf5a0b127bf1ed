//! An acknowledged write stands, and neither a reload nor the disk makes a value good.

use std::fs;
use std::path::Path;

use super::*;
use crate::runtime::StateDir;

fn start(folder: &Path, profile: &str) -> Harness {
    let mut harness = Harness::empty(Some(&StateDir::open(folder).unwrap()));
    harness.reload(profile);
    harness.run(500);
    harness
}

fn limit(keys: &str) -> String {
    format!(
        "{RACKS}tags: {{ limit: {{ {keys} }}, high: {{ expr: limit > 50 }} }}\nlinks: {{ b.m1.do1: high }}"
    )
}

#[test]
fn a_write_stands_across_a_reload_while_it_fits() {
    let mut harness = Harness::new(&limit("type: u16, initial: 5"));
    harness.set("limit", 5);
    harness.trace("sim.b.m1.do1");
    for (keys, shown) in [("type: u32, initial: 100", "5 good"), ("type: f32, initial: 100", "5.0 good")] {
        harness.reload(&limit(keys));
        assert_eq!(harness.show("limit"), shown);
    }
    for keys in ["type: u16, initial: 100, min: 10", "type: u16, initial: 100"] {
        harness.reload(&limit(keys));
        assert_eq!(
            (harness.show("limit").as_str(), held(&harness, "b.m1.do1")),
            ("100 uncertain", Some(Hold::LostValue))
        );
    }
    assert!(
        harness.events().contains("limit: at its initial value, as the one that was written no longer fits")
    );
    assert_eq!(
        (harness.alarms(), harness.trace("sim.b.m1.do1")),
        (vec!["b.m1.do1.held".into(), "sys.lost".into()], json!([false]))
    );
    harness.set("limit", 100);
    assert_eq!((harness.alarms(), harness.value("sim.b.m1.do1")), (Vec::new(), json!(true)));
}

#[test]
fn an_output_keeps_its_write_while_that_fits_the_name_it_came_through() {
    let profile = |max: f64| {
        format!(
            "{RACKS}tags: {{ fan: {{ from: a.m1.s2.ao1, scale: {{ from: [0, 10], to: [0, 1500] }}, max: {max} }} }}"
        )
    };
    let mut harness = Harness::new(&profile(1200.0));
    harness.set("fan", 1000);
    harness.reload(&profile(1000.0));
    assert_eq!(harness.show("a.m1.s2.ao1"), "6.667 good");
    harness.reload(&profile(900.0));
    assert_eq!(harness.show("a.m1.s2.ao1"), "0.0 uncertain");
}

#[test]
fn what_a_dead_source_left_in_a_retained_tag_never_turns_good() {
    let unlinked =
        format!("{RACKS}tags: {{ kept: {{ type: bool, retain: true }} }}\nlinks:\n  b.m1.do1: kept\n");
    let linked = format!("{unlinked}  kept: a.m2.di1");
    for by_reload in [true, false] {
        let folder = tempfile::tempdir().unwrap();
        let mut harness = start(folder.path(), &linked);
        flip(&mut harness, "a.m2.di1", true);
        harness.run(31_000);
        power(&mut harness, "a", false);
        if by_reload {
            harness.reload(&unlinked);
            assert_eq!(
                [harness.show("kept"), harness.show("sim.b.m1.do1")],
                ["false uncertain", "false good"]
            );
        }
        drop(harness);
        let harness = start(folder.path(), &unlinked);
        assert_eq!([harness.show("kept"), harness.show("sim.b.m1.do1")], ["false uncertain", "false good"]);
    }
}

const KEPT: &str = "tags: { a: { type: u16, retain: true }, b: { type: u16, retain: true } }";

#[test]
fn what_a_damaged_file_has_lost_stays_uncertain_until_it_is_written() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("retained.state"), "noise").unwrap();
    // This one ends before it has a plan.
    drop(Harness::empty(Some(&StateDir::open(folder.path()).unwrap())));
    assert_eq!(start(folder.path(), KEPT).alarms(), ["sys.damaged", "sys.lost"]);
    start(folder.path(), KEPT).set("a", 0);
    let harness = start(folder.path(), KEPT);
    assert_eq!([harness.show("a"), harness.show("b")], ["0 good", "0 uncertain"]);
    assert!(!folder.path().join("retained.state.damaged-2").exists());
}

#[test]
fn a_file_that_cannot_be_read_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let (file, away) = (folder.path().join("retained.state"), folder.path().join("away"));
    start(folder.path(), KEPT).set("a", 7);
    fs::rename(&file, &away).unwrap();
    // A link to itself cannot be opened, not even by root.
    std::os::unix::fs::symlink(&file, &file).unwrap();
    let mut harness = start(folder.path(), KEPT);
    assert_eq!(
        (harness.show("a").as_str(), harness.patch(json!({"a": 1})).unwrap_err().why),
        ("0 uncertain", Why::NotSaved)
    );
    assert!(harness.alarms().contains(&"sys.disk".to_owned()));
    harness.stop();
    drop(harness);
    assert!(file.is_symlink());
    fs::rename(&away, &file).unwrap();
    assert_eq!(start(folder.path(), KEPT).show("a"), "7 good");
}

#[test]
fn a_tag_with_no_initial_value_is_bad_until_it_is_written() {
    let folder = tempfile::tempdir().unwrap();
    let profile = "tags: { a: { type: u16, initial: null, retain: true }, b: { type: u16, valid_for: 1h, retain: true } }";
    let mut harness = start(folder.path(), profile);
    assert_eq!([harness.show("a"), harness.show("b")], ["null bad", "null bad"]);
    harness.patch(json!({"a": 1, "b": 2})).unwrap();
    drop(harness);
    // Nobody knows how long the gateway was down.
    let harness = start(folder.path(), profile);
    assert_eq!([harness.show("a"), harness.show("b")], ["1 good", "2 bad"]);
}

#[test]
fn an_f32_calculates_as_the_decimal_that_it_shows() {
    let mut harness = Harness::new(
        "tags: { t: { type: f32 }, at: { expr: t == 70.1 }, sum: { expr: t + 0 }, wide: { from: t, type: f64 } }",
    );
    harness.set("t", 70.1);
    assert_eq!(
        ["at", "sum", "wide"].map(|name| harness.value(name)),
        [json!(true), json!(70.1), json!(70.1)]
    );
}

#[test]
fn a_force_neither_hides_a_lost_value_nor_ends_its_hold() {
    let profile =
        |keys: &str| limit(keys).replace("high: { expr: ", "ok: { type: bool }, high: { expr: ok and ");
    let mut harness = Harness::new(&profile("type: u16"));
    harness.set("limit", 5);
    harness.force("ok", true, None).unwrap();
    harness.reload(&profile("type: u16, initial: 100, min: 10"));
    assert_eq!(held(&harness, "b.m1.do1"), Some(Hold::LostValue));
    harness.force("b.m1.do1", true, Some(100)).unwrap();
    harness.run(200);
    assert_eq!(harness.value("sim.b.m1.do1"), false);
}

#[test]
fn damage_counts_for_tags_that_come_later_until_it_is_acknowledged() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("retained.state"), "noise").unwrap();
    start(folder.path(), "tags: { c: { type: u16, retain: true } }").set("c", 1);
    let mut harness = start(folder.path(), KEPT);
    assert_eq!(harness.show("a"), "0 uncertain");
    harness
        .request(engine::Request::Acknowledge { name: "sys.damaged".into(), origin: "test".into() })
        .unwrap();
    drop(harness);
    let mut harness = start(folder.path(), &KEPT.replace("b:", "new:"));
    assert_eq!([harness.show("a"), harness.show("new")], ["0 uncertain", "0 good"]);
    assert_eq!(harness.alarms(), ["sys.lost"]);
}

#[test]
fn a_saved_value_that_was_overwritten_while_it_was_not_retained_does_not_come_back() {
    let folder = tempfile::tempdir().unwrap();
    let mut harness = start(folder.path(), KEPT);
    harness.patch(json!({"a": 50, "b": 50})).unwrap();
    harness.reload(&KEPT.replace("true", "false"));
    harness.set("a", 7);
    drop(harness);
    let harness = start(folder.path(), KEPT);
    assert_eq!([harness.show("a"), harness.show("b")], ["0 uncertain", "50 good"]);
}

#[test]
fn removing_the_link_of_a_bad_tag_starts_nothing() {
    let unlinked = format!(
        "{RACKS}tags: {{ stop: {{ type: bool }}, go: {{ expr: not stop }} }}\nlinks:\n  b.m1.do1: go\n"
    );
    let mut harness = Harness::new(&format!("{unlinked}  stop: a.m2.di1"));
    flip(&mut harness, "a.m2.di1", true);
    power(&mut harness, "a", false);
    harness.reload(&unlinked);
    assert_eq!([harness.show("stop"), harness.show("sim.b.m1.do1")], ["false uncertain", "false good"]);
}

#[test]
fn a_retained_value_that_has_expired_stays_bad_through_a_restart_and_a_reload() {
    let folder = tempfile::tempdir().unwrap();
    let profile = "tags: { k: { type: u16, initial: 100, retain: true, valid_for: 1s } }";
    let mut harness = start(folder.path(), profile);
    harness.set("k", 5);
    harness.run(1100);
    assert_eq!(harness.alarms(), ["k.expired"]);
    drop(harness);
    let mut harness = start(folder.path(), profile);
    harness.reload(&profile.replace(", valid_for: 1s", ""));
    assert_eq!(harness.show("k"), "5 bad");
}
