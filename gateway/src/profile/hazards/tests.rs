use reader::Source;

use super::Depth;
use crate::profile::{Loaded, examine};

const PLANT: &str = "version: 1
buses: { can: { protocol: br-can, socketcan: can0 } }
devices:
  r: { type: EX470, bus: can, node: 1, modules: [{ type: AF101, slots: [AI351, AO352] }, DM435] }
";
const QPR: &str = "  q: { type: QPR346-21, soft: true, program: list }\n";
/// The codings of operands. 128 more negates one.
const Q1: u8 = 1;
const BM1: u8 = 17;
const I3: u8 = 35;

/// A network: its output, and then its inputs.
fn network(number: u8, codings: [u8; 7]) -> String {
    format!("N{number} {} ", codings.map(|coding| coding.to_string()).join(" "))
}

fn examined(rest: &str, networks: &str, depth: Depth) -> Loaded {
    let source = Source::from_text("p.yaml", &format!("{PLANT}{rest}"))
        .with_file("list", &format!("STX PI123 K20 KOP {networks} ETX"));
    examine(&source, model::Mode::Simulated, depth).unwrap_or_else(|faulty| panic!("{faulty}"))
}

fn warnings(rest: &str, networks: &str, depth: Depth) -> Vec<String> {
    examined(rest, networks, depth).warnings.into_iter().map(|warning| warning.message).collect()
}

/// `input: outputs` for each warning.
fn switched(rest: &str, networks: &str) -> Vec<String> {
    let brief = |words: String| {
        let (input, rest) = words.strip_prefix("after each start ").unwrap().split_once(' ').unwrap();
        format!("{input}: {}", rest.split_once("switch on ").unwrap().1.split_once(';').unwrap().0)
    };
    warnings(rest, networks, Depth::Check).into_iter().map(brief).collect()
}

#[test]
fn every_output_that_a_watchdog_misses_is_named() {
    let plant = |run: &str, coils: &str| {
        let rest = format!(
            "tags: {{ run: {{ type: bool{run} }}, on: {{ from: run }} }}
links: {{ r.m2.do1..3: on, r.m2.do4: r.m2.do3 }}
modbus: [{{ unit: 1, watchdog: 1s, coils: {{ 0: run{coils} }} }}]"
        );
        warnings(&rest, "", Depth::Load)
    };
    let all = "the watchdog leaves run as it is, and so r.m2.do1, r.m2.do2, r.m2.do3 and r.m2.do4, which follow it; \
give run `valid_for: 1s`, or map them to this unit's coils or holding registers to guard them too";
    assert_eq!(plant("", ""), [all]);
    assert!(plant("", ", 1: r.m2.do2..3")[0].contains("and so r.m2.do1, which follows it"));
    assert_eq!(plant("", ", 1: r.m2.do1..3"), [""; 0]);
    assert_eq!(plant(", valid_for: 1s", ""), [""; 0]);
    assert_eq!(plant(", initial: null", "").len(), 1);
}

#[test]
fn packed_bits_are_judged_as_coils_are() {
    let plant = |bits: &str| {
        let rest = format!(
            "tags: {{ run: {{ type: bool }} }}
links: {{ r.m2.do1: run }}
modbus: [{{ unit: 1, watchdog: 1s, holding_registers: {{ 0: {{ bits: [r.m2.do2, run] }}{bits} }} }}]"
        );
        warnings(&rest, "", Depth::Load)
    };
    assert!(matches!(&plant("")[..], [only] if only.contains("and so r.m2.do1, which follows it")));
    assert_eq!(plant(", 1: { bits: r.m2.do1 }"), [""; 0]);
}

#[test]
fn an_output_that_also_follows_an_expiring_tag_goes_safe_with_it() {
    let rest =
        "tags: { alive: { type: bool, valid_for: 1s }, run: { type: bool }, both: { expr: alive and run } }
links: { r.m2.do1: both, r.m2.do2: run }
modbus: [{ unit: 1, watchdog: 1s, coils: { 0: run, 1: alive } }]";
    let found = warnings(rest, "", Depth::Load);
    assert!(found.len() == 1 && found[0].contains("and so r.m2.do2, which"), "{found:?}");
}

#[test]
fn a_dead_client_is_followed_through_a_soft_device() {
    let networks =
        network(1, [Q1, I3, 128, 128, 128, 0, 0]) + &network(2, [Q1 + 1, BM1, 128, 128, 128, 0, 0]);
    let rest = format!(
        "{QPR}links: {{ r.m2.do1..2: q.q1..2 }}
modbus: [{{ unit: 1, watchdog: 1s, coils: {{ 0: q.i1..3, 3: q.from_bm1 }} }}]"
    );
    let expected = "the watchdog leaves q.i3 as it is, and so r.m2.do1 (through q.q1), which follows it; add \
`q_i3: { from: q.i3, valid_for: 1s }` to `tags`, or map r.m2.do1 to this unit's coils or holding registers to guard it too";
    assert_eq!(warnings(&rest, &networks, Depth::Load), [expected]);
    assert_eq!(
        warnings(
            &format!("{rest}\ntags: {{ q_i3: {{ from: q.i3, valid_for: 1s }} }}"),
            &networks,
            Depth::Load
        ),
        [""; 0]
    );
}

#[test]
fn a_unit_without_a_watchdog_has_its_outputs_in_a_note() {
    let rest = "tags: { run: { type: bool }, timed: { type: bool, valid_for: 1s } }
links: { r.m2.do1: run, r.m2.do6: timed, r.m2.do7: r.m2.di1 }
modbus:
  - { unit: 1, coils: { 0: run, 1: timed, 2: r.m2.do2..4, 5: r.m2.do7..8 }, holding_registers: { 0: r.m1.s2.ao1..2 } }
  - { unit: 2, discrete_inputs: { 0: r.m2.do1 } }";
    let Loaded { warnings, notes, .. } = examined(rest, "", Depth::Check);
    let notes: Vec<_> = notes.iter().filter(|note| note.contains("Modbus")).collect();
    let outputs = "as they are: r.m1.s2.ao1..2.raw, r.m2.do1..4 and r.m2.do8; to make them go safe";
    assert!(warnings.is_empty() && notes.len() == 1 && notes[0].contains(outputs), "{warnings:?} {notes:?}");
}

#[test]
fn an_unwritten_input_of_a_qpr_is_named_only_where_0_switches_on() {
    let linked = format!("{QPR}links: {{ r.m2.do1: q.q1 }}");
    let negated = network(1, [Q1, I3 + 128, 128, 128, 128, 0, 0]);
    let expected = "after each start q.i3 reads false until it is written, which can switch on r.m2.do1 (through q.q1) \
and q.q1; to keep it bad until then, add `q_i3: { from: q.i3, initial: null }` to `tags`";
    assert_eq!(warnings(&linked, &negated, Depth::Check), [expected]);
    assert_eq!(switched(QPR, &negated), ["q.i3: q.q1"]);
    assert_eq!(switched(&linked, &network(1, [Q1, BM1, I3 + 128, I3 + 1, 128, 0, 0])).len(), 1);
    assert_eq!(
        switched(&format!("{linked}\ntags: {{ q_i3: {{ from: q.i3, initial: null }} }}"), &negated),
        [""; 0]
    );
    assert_eq!(switched(&format!("{QPR}links: {{ q.i3: r.m2.di1 }}"), &negated), [""; 0]);

    let by_master = network(1, [Q1, BM1 + 128, 128, 128, 128, 0, 0]);
    assert_eq!(switched(QPR, &by_master), ["q.from_bm1: q.q1"]);

    let plain = network(1, [Q1, I3, 128, 128, 128, 0, 0]);
    assert_eq!(switched(&linked, &plain), [""; 0]);
    let inverted =
        format!("{QPR}tags: {{ off: {{ from: q.q1, invert: true }} }}\nlinks: {{ r.m2.do1: off }}");
    assert_eq!(switched(&inverted, &plain), ["q.i3: r.m2.do1 (through q.q1)"]);
    assert_eq!(switched(&inverted, &negated), ["q.i3: q.q1"]);
}

#[test]
fn a_twin_is_never_named() {
    let twin = "  t: { type: QPR346-21, bus: ring, position: 1, program: list }\n";
    let text = format!("{PLANT}{twin}").replace(
        "buses: {",
        "buses: { ring: { protocol: interbus, image: { path: x, inputs: 0, outputs: 8 } },",
    );
    let source = Source::from_text("p.yaml", &text)
        .with_file("list", "STX PI123 K20 KOP N1 1 163 128 128 128 0 0 ETX");
    assert_eq!(examine(&source, model::Mode::Simulated, Depth::Check).unwrap().warnings, []);
}

#[test]
fn a_minimum_of_a_coupler_is_named_and_a_maximum_is_not() {
    let rest = "  c:
    type: 88QT02
    soft: true
    analog_inputs: { 0: { limits: [{ max: 80 }, { min: 10 }] }, 2: { limits: [{ max: 5 }] } }
    analog_outputs: { 0: { from: reg0 } }
links: { r.m2.do1..2: c.ai0.limit1..2, r.m2.do3: c.ai2.limit1 }";
    assert_eq!(switched(rest, ""), ["c.ai0: r.m2.do2 (through c.ai0.limit2) and c.ai0.limit2"]);
}

#[test]
fn a_calculator_is_tried_out_too() {
    let rest = "  p:
    type: PD3120
    soft: true
    channels: { 1: output, 4: output }
    calculator: [ch1.out = ch2.in and not ch3.in, ch4.out = ch2.in]";
    assert_eq!(switched(rest, ""), ["p.ch3.in: p.ch1.out"]);
}

#[test]
fn a_memory_tag_is_named_unless_its_start_is_chosen() {
    for (tag, expr, output, is_named) in [
        ("bool", "not x", "m2.do1", true),
        ("bool", "r.m2.di1 and not r.m2.di2 and not x and r.m1.s1.ai1 == 7", "m2.do1", true),
        ("bool", "x and r.m2.di1", "m2.do1", false),
        ("bool, initial: false", "not x", "m2.do1", false),
        ("bool, initial: null", "not x", "m2.do1", false),
        ("bool, valid_for: 1s", "not x", "m2.do1", false),
        ("bool, retain: true", "not x", "m2.do1", false),
        ("f32", "r.m1.s1.ai1 > x + 2", "m2.do1", true),
        ("f32", "r.m1.s1.ai1 < x", "m2.do1", false),
        ("f32", "x > 5", "m2.do1", false),
        ("u16", "x != 7", "m2.do1", true),
        ("u16", "not bit(x, 11)", "m2.do1", true),
        ("f32", "5 - x", "m1.s2.ao1", true),
        ("f32", "x + r.m1.s1.ai1", "m1.s2.ao1", false),
    ] {
        let rest =
            format!("tags: {{ x: {{ type: {tag} }}, y: {{ expr: '{expr}' }} }}\nlinks: {{ r.{output}: y }}");
        let found = switched(&rest, "");
        assert_eq!(found.len(), usize::from(is_named), "{tag}: {expr}: {found:?}");
    }
}

#[test]
fn a_memory_tag_is_followed_through_a_soft_device() {
    let rest = format!("{QPR}tags: {{ x: {{ type: bool }} }}\nlinks: {{ q.i3: x }}");
    assert_eq!(switched(&rest, &network(1, [Q1, I3 + 128, 128, 128, 128, 0, 0])), ["x: q.q1"]);
}
