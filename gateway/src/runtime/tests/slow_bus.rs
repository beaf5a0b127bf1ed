//! The limits of writes, reloads and stops follow what a bus says of its speed.

use std::time::Duration;

use engine::Request::{Overdue, Write};

use super::*;
use crate::runtime::handle::Request;

/// The bus takes `delay` seconds for a confirmation, and says that it may take `said`.
fn slow(delay: u64, said: u64) -> Harness {
    let mut harness = fake("tags: { run: { type: bool } }");
    harness.set("d.out", 1);
    SCRIPT.with_borrow_mut(|script| {
        (script.delay, script.confirmation_time) = (Duration::from_secs(delay), Duration::from_secs(said));
        script.sent.clear();
    });
    harness
}

fn sent() -> Vec<f64> {
    SCRIPT.with_borrow(|script| script.sent.clone())
}

#[test]
fn a_write_waits_as_long_as_its_bus_says_within_bounds() {
    for (delay, said, is_accepted, seconds) in
        [(3, 4, true, 3), (3, 2, false, 2), (3, 0, false, 1), (20, 60, false, 14)]
    {
        SCRIPT.take();
        let mut harness = slow(delay, said);
        let start = harness.now();
        let answer = harness.patch(json!({"d.out": 2}));
        assert_eq!((answer.is_ok(), (harness.now() - start).as_secs()), (is_accepted, seconds));
    }
}

#[test]
fn a_bus_that_turns_slow_under_a_write_is_waited_for() {
    let mut harness = slow(3, 0);
    let answered = harness.begin_write(json!({"d.out": 2}), Write, None);
    harness.run(500);
    SCRIPT.with_borrow_mut(|script| script.confirmation_time = Duration::from_secs(4));
    harness.run(0);
    assert!(harness.finish(answered).is_ok());
}

#[test]
fn an_off_that_has_waited_in_vain_is_not_undone_by_the_write_ahead_of_it() {
    let mut harness = slow(4, 5);
    let answers = [2, 3, 0].map(|value| harness.begin_write(json!({"d.out": value}), Write, None));
    assert_eq!(answers.map(|answered| harness.finish(answered).is_ok()), [true, false, false]);
    harness.run(10_000);
    assert_eq!(sent(), [2.0, 0.0]);
}

#[test]
fn of_an_overdue_write_only_the_safe_value_goes() {
    let mut harness = slow(0, 0);
    for value in [2, 0] {
        let answered = harness.begin_write(json!({"d.out": value}), Overdue, None);
        assert_eq!(harness.finish(answered).unwrap_err().why, Why::Unconfirmed);
    }
    assert_eq!(sent(), [0.0]);
}

#[test]
fn a_stop_waits_for_a_slow_bus_and_holds_up_no_other_write() {
    let mut harness = slow(6, 8);
    let start = harness.now();
    let stopped = harness.begin(Request::Stop);
    harness.set("run", true);
    assert_eq!(harness.now(), start);
    assert_eq!((harness.finish(stopped), sent()), (Ok(()), vec![0.0]));
}

#[test]
fn a_stop_cuts_the_wait_of_a_reload_short() {
    let mut harness = slow(60, 60);
    let start = harness.now();
    let _reloaded = harness.begin(|answer| Request::SwapPlan(Some(Default::default()), answer));
    harness.stop();
    assert_eq!(harness.now() - start, Duration::from_secs(1));
}
