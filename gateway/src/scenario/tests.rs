use model::{Mode, Timestamp};
use proptest::prelude::*;
use reader::Source;

use super::*;
use crate::profile;

const PLANT: &str = "version: 1
buses: { can: { protocol: br-can, socketcan: can0 } }
devices:
  rack: { type: EX470, bus: can, node: 1, modules: [DM435] }
  belt: { type: QPR346-21, soft: true, program: conveyor.qpr, terminal: /dev/ttyS0 }
tags:
  run: { type: bool }
  speed: { type: f32, max: 100 }
  late: { expr: 'ton(rack.m1.di1, 5s)' }
  pulse: { expr: 'tp(late, 1ms)' }
  parts: { expr: count(run) }
alarms: { fast: { when: speed > 50, latch: true } }
links: { rack.m1.do1: late }
modbus: [{ unit: 1, watchdog: 2s, coils: { 0: run, 1: rack.m1.do2 }, holding_registers: { 0: { tag: speed, type: i16 } } }]";

const STEPS: &str = "
  - set: { sim.rack.m1.di1: 1, speed: 20.1 }
  - expect: { rack.m1.do1: false, speed: { value: 20, within: 0.1 }, rack.m1.di2..8: false }
    for: 4s
  - { expect: { sim.rack.m1.do1: true }, in: 2s }
  - { modbus: { coils: { 0: [true, true] }, holding_registers: { 0: -7 } }, every: 500ms }
  - { expect: { rack.m1.do2: true }, for: 10s }
  - expect_modbus: { holding_registers: { 0: -7 }, coils: { 1: true } }
  - silence: 1
  - { expect: { rack.m1.do2: false }, in: 3s }
  - { modbus: { holding_registers: { 0: 101 } }, refused: true }
  - force: { speed: 60 }
  - unforce: speed
  - expect_alarms: [fast]
  - acknowledge: f*
  - expect_alarms: []
  - load: { parts: 40 }
  - command: { device: belt, name: stop }
  - { expect: { parts: 40, belt.running: false }, in: 1s }
  - set: { sim.rack.powered: false }
  - { expect: { late: { quality: bad } }, in: 5s }
  - { set: { rack.m1.do3: true }, refused: true }";

fn run(plant: &str, steps: &str) -> Result<(), String> {
    let source = Source::from_text("p.yaml", plant)
        .with_file("conveyor.qpr", include_str!("../../../profiles/conveyor.qpr"));
    let loaded = profile::load(&source, Mode::Tested).unwrap();
    let scenario = Scenario::read(&Source::from_text("s.yaml", &format!("steps:{steps}")), &loaded.plan);
    let scenario = scenario.map_err(|faulty| faulty.to_string())?;
    let mut bench = Bench::start(loaded, Timestamp::from_millis(0))?;
    bench.await_devices()?;
    play(&scenario, &mut bench).map_err(|problem| problem.to_string())
}

#[test]
fn every_kind_of_step_does_its_work() {
    assert_eq!(run(PLANT, STEPS), Ok(()));
}

#[test]
fn a_failure_has_its_line_its_time_and_what_was_expected_and_found() {
    for (steps, words) in [
        (
            "\n- wait: 1s\n- expect: { run: true }",
            "s.yaml:3:3: error: at 1s: expected run to be true, found false (good)",
        ),
        (
            "\n- set: { sim.rack.m1.di1: true }\n- { expect: { pulse: false }, for: 9s }",
            "expected pulse to be false, found true",
        ),
        (
            "\n- set: { sim.rack.powered: false }\n- wait: 9s\n- expect: { late: false }",
            "found false (bad: rack is offline",
        ),
        ("\n- expect: { speed: { value: 1, within: 0.5 } }", "expected speed to be 1 ± 0.5, found 0"),
        ("\n- set: { speed: 101 }", "refused: speed: 101 is above the maximum of 100"),
        ("\n- { set: { speed: 1 }, refused: true }", "but it was accepted"),
        ("\n- modbus: { coils: { 9: true } }", "exception 02"),
        (
            "\n- expect_modbus: { coils: { 0: [1, 0] } }",
            "expected coils 0 to 1 of unit 1 to be [1, 0], found [0, 0]",
        ),
        ("\n- expect_alarms: [fast]", "expected the alarms [fast], found []"),
        ("\n- acknowledge: fast", "no alarm `fast` stands"),
    ] {
        let found = run(PLANT, steps).unwrap_err();
        assert!(found.contains(words), "{steps}: {found}");
    }
}

#[test]
fn a_faulty_step_is_refused_with_its_line() {
    for (step, words) in [
        ("sett: { run: true }", "did you mean set?"),
        ("set: { rum: true }", "did you mean run?"),
        ("set: { run: 2 }", "expected true or false"),
        ("wait: 5", "a duration with its unit"),
        ("{ wait: 5s, expect: { run: true } }", "not both"),
        ("{ wait: 5s, for: 1s }", "goes with `expect`"),
        ("expect: {}", "expected tags with their values"),
        ("expect: { run: {} }", "expects nothing"),
        ("expect: { run }", "the expected value is missing"),
        ("expect: { run: { value: true, within: 1 } }", "goes with the `value` of a number"),
        ("modbus: { unit: 2, coils: { 0: true } }", "no Modbus unit 2"),
        ("modbus: { input_registers: { 0: 1 } }", "unknown key"),
        ("command: { device: blet, name: stop }", "did you mean belt?"),
    ] {
        let found = run(PLANT, &format!("\n- {step}")).unwrap_err();
        assert!(
            found.starts_with("s.yaml:2:") && found.contains(words) && found.lines().count() == 1,
            "{step}: {found}"
        );
    }
}

#[test]
fn a_long_wait_skips_no_timer_and_ends_with_exact_hours() {
    let plant = "version: 1
tags: { run: { type: bool }, worked: { expr: hours(run) }, due: { expr: 'ton(worked >= 720, 5s)' } }
modbus: [{ unit: 1, input_registers: { 0: sys.uptime } }]";
    let steps = "
- set: { run: true }
- { expect: { due: false }, for: 720h 4s }
- wait: 1s
- expect: { due: true, sys.uptime: 2592005 }
- wait: 3595s
- expect: { worked: 721 }";
    assert_eq!(run(plant, steps), Ok(()));
}

#[test]
fn any_text_stays_text_in_a_report() {
    let verdict = junit::Verdict::Failed("<&\"\n\x1B\u{FFFF}".to_owned());
    let xml = junit::report("a&b", &[junit::Case { name: "]]>".to_owned(), took: Duration::ZERO, verdict }]);
    assert!(xml.contains(r#"classname="a&#38;b" name="]]&#62;""#), "{xml}");
    assert!(xml.contains(r#"<failure message="&#60;&#38;&#34;&#10;\u{1b}\u{ffff}">"#), "{xml}");
}

proptest! {
    #![proptest_config(crate::testing::seeded(300))]

    #[test]
    fn a_mangled_scenario_is_read_or_gives_located_errors(at in 0..STEPS.len(), len in 0..8usize, new in "[-:,&*!{}\\[\\]\n .0-9a-e]{0,3}") {
        let mut text = STEPS.to_owned();
        text.replace_range(at..(at + len).min(STEPS.len()), &new);
        let source = Source::from_text("p.yaml", &PLANT.replace(", program: conveyor.qpr", ""));
        let plan = profile::load(&source, Mode::Tested).unwrap().plan;
        if let Err(faulty) = Scenario::read(&Source::from_text("s.yaml", &format!("steps:{text}")), &plan) {
            prop_assert!(faulty.0.iter().all(|problem| problem.at.line > 0), "{faulty}");
        }
    }
}
