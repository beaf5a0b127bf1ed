use super::*;
use crate::runtime::StateDir;

const INPUTS: &str = "tags:\n  x: { type: bool }\n  r: { type: bool }\n  n: { type: f64 }\n";

fn with(expression: &str) -> String {
    format!("{INPUTS}  y: {{ expr: \"{expression}\" }}\n")
}

/// `y` at the end of each 100 ms, with `x` as the pattern has it at their beginnings.
fn diagram(expression: &str, pattern: &str) -> String {
    let mut harness = Harness::new(&with(expression));
    let column = |level: char| {
        harness.set("x", level == '#');
        harness.run(99);
        let shown = if harness.value("y") == true { '#' } else { '_' };
        harness.run(1);
        shown
    };
    pattern.chars().map(column).collect()
}

#[test]
fn the_timers_follow_their_timing_diagrams() {
    let input = "_######__#_#_____#______";
    assert_eq!(diagram("ton(x, 300ms)", input), "____###_________________");
    assert_eq!(diagram("tof(x, 300ms)", input), "_##############__####___");
    assert_eq!(diagram("tp(x, 300ms)", input), "_###_____###_____###____");
    assert_eq!(diagram("debounce(x, 150ms)", "_#_####_###____"), "____########___");
}

#[test]
fn a_timer_runs_in_a_branch_that_is_not_taken() {
    let mut harness = Harness::new(&with("r and ton(x, 1s)"));
    harness.set("x", true);
    harness.run(1000);
    harness.set("r", true);
    assert_eq!(harness.show("y"), "true good");
}

#[test]
fn a_new_time_counts_while_a_timer_runs_and_brings_none_back() {
    let mut harness = Harness::new(&with("tof(x, n)"));
    harness.patch(json!({ "x": true, "n": 5 })).unwrap();
    harness.set("x", false);
    harness.run(1000);
    harness.set("n", 1.5);
    harness.run(499);
    assert_eq!(harness.value("y"), true);
    harness.run(1);
    harness.set("n", 60);
    assert_eq!(harness.show("y"), "false good");
    harness.set("n", -1);
    assert_eq!(harness.reason("y"), "y: a time must be from 0 seconds to a year");
}

#[test]
fn reset_wins_and_a_hysteresis_switches_beyond_its_limits() {
    let mut harness = Harness::new(&with("latch(x, r)"));
    for (x, r, expected) in
        [(true, false, true), (false, false, true), (true, true, false), (false, false, false)]
    {
        harness.patch(json!({ "x": x, "r": r })).unwrap();
        assert_eq!(harness.value("y"), expected);
    }
    let mut harness = Harness::new(&with("hysteresis(n, 10, 20)"));
    for (n, expected) in [(20.0, false), (20.1, true), (10.0, true), (9.9, false), (15.0, false)] {
        harness.set("n", n);
        assert_eq!(harness.value("y"), expected, "{n}");
    }
}

#[test]
fn a_filter_follows_its_curve_and_comes_to_rest() {
    let mut harness = Harness::new(&with("filter(n, 2s)"));
    harness.set("n", 100);
    harness.run(2000);
    assert!((harness.value("y").as_f64().unwrap() - 63.212_055_9).abs() < 1e-6);
    harness.run(30_000);
    assert_eq!((harness.value("y"), harness.is_idle()), (json!(100.0), true));
}

#[test]
fn nothing_is_due_while_nothing_runs() {
    let mut harness = Harness::new(&with("ton(x, 1s) and hours(r) + total(n, 1h) + count(x) >= 0"));
    harness.set("x", true);
    assert!(!harness.is_idle());
    harness.run(1000);
    assert!(harness.is_idle());
}

#[test]
fn hours_and_totals_lose_no_digit_in_ten_years() {
    let mut harness = Harness::new(&format!("{}  t: {{ expr: \"total(n, 1h)\" }}", with("hours(x)")));
    for _ in 0..87_600 / 4 {
        harness.patch(json!({ "x": true, "n": 0.1 })).unwrap();
        harness.stand_still(3 * 3_600_000 + 100);
        harness.patch(json!({ "x": false, "n": 0.7 })).unwrap();
        harness.stand_still(3_600_000 - 100);
    }
    harness.set("n", 0);
    let near = |name: &str, exact: f64| (harness.value(name).as_f64().unwrap() / exact - 1.0).abs() < 1e-15;
    assert!(near("y", 21_900.0 * (3.0 + 0.1 / 3600.0)) && near("t", 21_900.0 * (1.0 - 0.06 / 3600.0)));
}

const ON_RACK: &str = "
tags:
  r: { type: bool }
  on: { expr: 'ton(a.m2.di1, 6s)' }
  pulse: { expr: 'tp(debounce(a.m2.di1, 20ms), 10s)' }
  held: { expr: 'latch(a.m2.di2, r)' }
  parts: { expr: 'count(a.m2.di1, r)' }
  safe: { expr: 'good(a.m2.di1) ? a.m2.di1 : r' }";

#[test]
fn state_that_ran_blind_is_void_and_a_count_is_uncertain_until_it_is_reset() {
    let mut harness = racks(ON_RACK);
    for (input, value) in [("a.m2.di1", true), ("a.m2.di2", true), ("a.m2.di2", false)] {
        flip(&mut harness, input, value);
    }
    harness.run(6000);
    let shown = |harness: &Harness| {
        ["on", "pulse", "held", "parts", "safe"].map(|name| harness.show(name)).join(", ")
    };
    assert_eq!(shown(&harness), "true good, true good, true good, 1.0 good, true good");
    power(&mut harness, "a", false);
    assert_eq!(shown(&harness), "true bad, true bad, true bad, 1.0 bad, false good");
    power(&mut harness, "a", true);
    assert_eq!(shown(&harness), "false good, false good, false good, 1.0 uncertain, true good");
    harness.reload(&format!("{RACKS}{ON_RACK}\n  spare: {{ type: bool }}"));
    assert_eq!(harness.show("parts"), "1.0 uncertain");
    harness.set("r", true);
    assert_eq!(harness.show("parts"), "0.0 good");
}

#[test]
fn state_outlives_a_reload_that_leaves_its_expression_alone_and_a_reload_makes_no_edge() {
    let profile = |limit: u8, timer: &str| {
        format!(
            "{}  high: {{ expr: n > {limit} }}\n  edges: {{ expr: count(high) }}\n  pulse: {{ expr: 'tp(high, 1s)' }}",
            with(timer)
        )
    };
    let mut harness = Harness::new(&profile(5, "ton(x, 1s)"));
    harness.patch(json!({ "x": true, "n": 3 })).unwrap();
    harness.run(600);
    harness.reload(&profile(2, "ton( x,1000ms )"));
    harness.run(400);
    assert_eq!(
        ["y", "high", "edges", "pulse"].map(|name| harness.value(name)),
        [json!(true), json!(true), json!(0.0), json!(false)]
    );
    harness.reload(&profile(2, "ton(x, 2s)"));
    assert_eq!(harness.show("y"), "false good");
}

fn start(folder: &tempfile::TempDir, profile: &str) -> Harness {
    let mut harness = Harness::empty(Some(&StateDir::open(folder.path()).unwrap()));
    harness.reload(profile);
    harness
}

fn retained(expression: &str) -> String {
    format!("tags:\n  x: {{ type: bool, valid_for: 3h }}\n  y: {{ expr: '{expression}', retain: true }}")
}

#[test]
fn a_retained_count_outlives_a_restart_and_an_edit_beside_it() {
    let folder = tempfile::tempdir().unwrap();
    let mut harness = start(&folder, &retained("hours(x)"));
    harness.set("x", true);
    harness.stand_still(1_800_000);
    harness.stop();
    let mut harness = start(&folder, &retained("hours(x)"));
    harness.set("x", false);
    assert_eq!(harness.show("y"), "0.5 good");
    harness.reload(&retained("100 + hours(x)"));
    assert_eq!(harness.show("y"), "100.5 good");
}

#[test]
fn storage_launders_no_count() {
    type Mishap = fn(&mut Harness);
    let mishaps: [Mishap; 3] = [
        |harness| harness.run(3 * 3_600_000),
        |harness| harness.reload("tags: {}"),
        |harness| harness.reload(&retained("count(x)").replace("retain: true", "retain: false")),
    ];
    for mishap in mishaps {
        let folder = tempfile::tempdir().unwrap();
        let mut harness = start(&folder, &retained("count(x)"));
        harness.set("x", false);
        harness.load_count("y", 7.0).unwrap();
        mishap(&mut harness);
        // As in a crash.
        drop(harness);
        for _ in 0..2 {
            let mut harness = start(&folder, &retained("count(x)"));
            harness.set("x", true);
            assert_eq!(harness.show("y"), "7.0 uncertain");
            harness.stop();
        }
    }
}

#[test]
fn a_count_whose_input_is_away_at_the_start_or_whose_file_is_damaged_is_uncertain_until_it_is_loaded() {
    let folder = tempfile::tempdir().unwrap();
    start(&folder, &retained("count(x)")).load_count("y", 7.0).unwrap();
    let mut harness = start(&folder, &retained("count(x)"));
    harness.run(10_000);
    harness.set("x", true);
    assert_eq!(harness.show("y"), "7.0 uncertain");
    drop(harness);
    std::fs::write(folder.path().join("retained.state"), "damaged").unwrap();
    let mut harness = start(&folder, &retained("count(x)"));
    harness.set("x", true);
    assert_eq!(harness.show("y"), "0.0 uncertain");
    assert_eq!(harness.load_count("y", 1.5).unwrap_err().why, Why::Invalid);
    assert_eq!(harness.load_count("x", 1.0).unwrap_err().why, Why::NotWritable);
    harness.load_count("y", 9.0).unwrap();
    assert_eq!(harness.show("y"), "9.0 good");
}

#[test]
fn a_total_of_a_fallback_stays_uncertain() {
    let mut harness = Harness::new(
        "tags: { meter: { type: f64, initial: null }, rate: { type: f64 }, y: { expr: 'total(rate, 1s)' } }
links: { rate: { from: meter, fallback: 2 } }",
    );
    harness.set("meter", 0);
    assert_eq!(harness.show("y"), "1.0 uncertain");
}

#[test]
fn a_signal_outside_its_valid_range_is_bad_and_keeps_its_last_value() {
    let mut harness = Harness::new(&format!(
        "{INPUTS}  p: {{ from: n, valid: [3.6, 21], scale: {{ from: [4, 20], to: [0, 250] }} }}"
    ));
    for (signal, shown) in
        [(0.0, "null bad"), (21.0, "265.625 good"), (12.0, "125.0 good"), (3.59, "125.0 bad")]
    {
        harness.set("n", signal);
        assert_eq!(harness.show("p"), shown);
    }
    assert!(harness.reason("p").contains("below its valid range of 3.6 to 21"));
}

#[test]
fn a_failed_write_stops_through_a_timer_but_starts_nothing_through_one() {
    for (other, stands) in [("false", true), ("ton(ton(not x, 1s), 1s)", false)] {
        let mut harness = racks(&format!(
            "{}  z: {{ expr: '{other}' }}\nlinks: {{ a.m2.do1: y, a.m2.do2: z }}",
            with("tof(x, 5s)")
        ));
        harness.set("x", true);
        power(&mut harness, "b", false);
        assert!(harness.patch(json!({ "x": false, "b.m1.do1": true })).is_err());
        harness.run(5100);
        assert_eq!(
            (harness.value("sim.a.m2.do1"), harness.value("sim.a.m2.do2")),
            (json!(!stands), json!(false))
        );
    }
}

/// `y` reads `x`, which is on its fallback for as long as rack b is off.
fn after_a_fallback(expression: &str, fallback: bool) -> Harness {
    let mut harness =
        racks(&format!("{}links: {{ x: {{ from: b.m1.di1, fallback: {fallback} }} }}", with(expression)));
    harness.run(3000);
    harness.set("r", true);
    harness.set("r", false);
    assert!(harness.show("y").ends_with("good"));
    power(&mut harness, "b", false);
    power(&mut harness, "b", true);
    harness
}

#[test]
fn what_a_fallback_has_moved_stays_in_doubt_until_a_cold_start_would_give_the_same() {
    let mut harness = after_a_fallback("latch(x, r)", true);
    assert_eq!(harness.show("y"), "true uncertain");
    harness.set("r", true);
    assert_eq!(harness.show("y"), "false good");
    assert_eq!(after_a_fallback("latch(x, r)", false).show("y"), "false good");

    let mut harness = after_a_fallback("latch(x, r) and tof(x, 20s)", true);
    harness.set("sim.b.m1.di1", true);
    harness.run(500);
    assert_eq!(harness.show("y"), "true good");
}

#[test]
fn a_count_behind_a_fallback_has_run_blind_and_takes_no_edge_from_its_end() {
    assert_eq!(after_a_fallback("hours(x, r)", false).show("y"), "0.0 uncertain");
    assert_eq!(after_a_fallback("count(r, x or r)", true).show("y"), "0.0 uncertain");
    let mut harness = after_a_fallback("count(x, r)", false);
    harness.set("sim.b.m1.di1", true);
    harness.run(500);
    power(&mut harness, "b", false);
    power(&mut harness, "b", true);
    assert_eq!(harness.show("y"), "1.0 uncertain");
    power(&mut harness, "b", false);
    harness.load_count("y", 5.0).unwrap();
    power(&mut harness, "b", true);
    assert_eq!(harness.show("y"), "5.0 uncertain");
}

#[test]
fn no_hold_is_ended_by_way_of_good_or_by_a_timer_that_a_reload_or_a_force_has_started() {
    let profile = |time: &str| {
        format!(
            "{}  z: {{ expr: 'ton(x, {time})' }}\nlinks: {{ a.m2.do1: y, a.m2.do2: z }}",
            with("good(x) and x and good(b.m1.di1)")
        )
    };
    let outputs = |harness: &mut Harness| {
        harness.run(1000);
        ["sim.a.m2.do1", "sim.a.m2.do2"].map(|name| harness.value(name) == true)
    };
    let mut harness = racks(&profile("200ms"));
    harness.set("x", true);
    assert_eq!(outputs(&mut harness), [true; 2]);
    for (rack, is_on) in [("a", false), ("a", true), ("b", false), ("b", true)] {
        power(&mut harness, rack, is_on);
    }
    assert_eq!(outputs(&mut harness), [false; 2]);
    harness.force("x", false, None).unwrap();
    harness.run(500);
    harness.unforce("x").unwrap();
    assert_eq!(outputs(&mut harness), [false; 2]);
    harness.reload(&format!("{RACKS}{}", profile("300ms")));
    assert_eq!(outputs(&mut harness), [false; 2]);
    harness.set("x", false);
    harness.set("x", true);
    assert_eq!(outputs(&mut harness), [true; 2]);
}
