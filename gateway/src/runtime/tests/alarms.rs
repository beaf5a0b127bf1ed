use super::*;
use crate::runtime::StateDir;

const OVEN: &str = "
tags:
  heat: { type: f32, valid_for: 1h }
  button: { type: bool }
  horn: { expr: hot.active and not hot.acknowledged }
alarms:
  hot: { when: heat > 900, for: 5s, latch: true, level: critical, text: Too hot }
";

fn shown(harness: &mut Harness) -> String {
    let listed = harness.alarms().contains(&"hot".to_owned());
    format!("{}, {}, listed: {listed}", harness.show("hot.active"), harness.value("hot.acknowledged"))
}

fn overheated(mut harness: Harness) -> Harness {
    harness.set("heat", 901);
    harness.run(4999);
    assert_eq!(shown(&mut harness), "false good, false, listed: false");
    harness.run(1);
    assert_eq!(shown(&mut harness), "true good, false, listed: true");
    harness
}

#[test]
fn a_latched_alarm_stays_until_its_cause_has_gone_and_it_is_acknowledged_in_either_order() {
    let mut harness = overheated(Harness::new(OVEN));
    harness.set("heat", 20);
    harness.set("hot.acknowledged", false);
    assert_eq!(shown(&mut harness), "true good, false, listed: true");
    harness.set("hot.acknowledged", true);
    assert_eq!(shown(&mut harness), "false good, false, listed: false");

    // There is no acknowledging in advance.
    harness.set("hot.acknowledged", true);
    let mut harness = overheated(harness);
    harness.request(engine::Request::Acknowledge { name: "hot".into(), origin: "test".into() }).unwrap();
    assert_eq!(
        (shown(&mut harness), harness.value("horn")),
        ("true good, true, listed: true".into(), json!(false))
    );
    harness.set("heat", 20);
    assert_eq!(shown(&mut harness), "false good, false, listed: false");
    assert!(
        harness.events().contains("hot: Too hot\n") && harness.events().contains("hot: ended: Too hot\n")
    );
}

#[test]
fn an_alarm_without_a_latch_ends_with_its_cause() {
    let mut harness = overheated(Harness::new(&OVEN.replace("latch: true", "latch: false")));
    harness.set("heat", 20);
    assert_eq!(shown(&mut harness), "false good, false, listed: false");
}

#[test]
fn a_condition_that_cannot_be_evaluated_is_never_all_clear() {
    let mut harness = Harness::new(OVEN);
    assert_eq!(shown(&mut harness), "null bad, false, listed: true");
    harness.set("hot.acknowledged", true);
    let mut harness = overheated(harness);
    harness.run(3_600_000);
    assert_eq!(
        (shown(&mut harness), harness.show("horn")),
        ("true uncertain, false, listed: true".into(), "true uncertain".into())
    );
    harness.set("hot.acknowledged", true);
    assert_eq!(shown(&mut harness), "true bad, true, listed: true");
    // Its delay does not open a gap.
    harness.set("heat", 901);
    assert_eq!(shown(&mut harness), "true good, true, listed: true");
}

#[test]
fn a_button_acknowledges_at_its_edge_only() {
    for target in ["hot.acknowledged", "sys.acknowledge"] {
        let mut harness = Harness::new(&format!("{OVEN}links: {{ {target}: button }}"));
        harness.set("button", true);
        let mut harness = overheated(harness);
        harness.set("button", false);
        harness.set("button", true);
        assert_eq!(shown(&mut harness), "true good, true, listed: true");
    }
}

#[test]
fn a_latch_outlives_edits_and_crashes_and_its_loss_is_no_all_clear() {
    let folder = tempfile::tempdir().unwrap();
    let start = || {
        let mut harness = Harness::empty(Some(&StateDir::open(folder.path()).unwrap()));
        harness.reload(OVEN);
        harness.set("heat", 20);
        harness
    };
    let mut harness = overheated(start());
    for edited in [&OVEN.replace("900", "950"), "tags: {}", OVEN] {
        harness.reload(edited);
    }
    harness.set("heat", 20);
    assert_eq!(shown(&mut harness), "true good, false, listed: true");
    drop(harness);
    let mut harness = start();
    assert_eq!(shown(&mut harness), "true good, false, listed: true");
    harness.set("hot.acknowledged", true);
    drop(harness);
    assert_eq!(shown(&mut start()), "false good, false, listed: false");

    std::fs::write(folder.path().join("retained.state"), "damaged").unwrap();
    for _ in 0..2 {
        assert_eq!(shown(&mut start()), "null bad, false, listed: true");
    }
    let mut harness = start();
    harness.set("hot.acknowledged", true);
    assert_eq!(shown(&mut harness), "false good, false, listed: false");
}

#[test]
fn an_alarm_hides_no_built_in_one_of_its_name() {
    let mut harness = racks("alarms: { a.offline: { when: not a.online } }");
    power(&mut harness, "a", false);
    assert_eq!(harness.alarms(), ["a.offline", "a.offline"]);
}
