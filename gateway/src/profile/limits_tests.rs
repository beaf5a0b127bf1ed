//! Profiles that are short, or within the stated limits, and yet could stop a loader.

use std::fmt::Write;

use reader::Source;

use super::{Loaded, guarded, load};

fn loaded(rest: &str) -> Result<Loaded, String> {
    load(&Source::from_text("p.yaml", &format!("version: 1\n{rest}")), model::Mode::Real)
        .map_err(|faulty| faulty.to_string())
}

#[track_caller]
fn assert_refused(rest: &str, words: &str) {
    let errors = loaded(rest).err().unwrap_or_default();
    assert!(errors.contains(words) && errors.len() < 1 << 20, "{:.500}", errors);
}

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|n| format!("  {}\n", line(n))).collect()
}

#[test]
fn a_range_of_names_too_long_for_any_tag_is_refused() {
    assert_refused(&format!("links: {{ a: b{}1..2 }}", "0".repeat(65_536)), "a rising range");
    assert_refused(&format!("links: {{ a: {}1..65536 }}", "b".repeat(1 << 20)), "a rising range");
    assert_refused(&format!("links: {{ a: {}b }}", "b.c".repeat(300_000)), "there is no tag");
}

#[test]
fn the_ranges_of_a_profile_have_a_limit_together() {
    assert_refused(
        &format!("links:\n{}", lines(70, |n| format!("a{n}_1..65536: 1"))),
        "4000000 names in all",
    );
}

#[test]
fn a_duration_at_the_end_of_all_time_is_refused() {
    for time in ["18446744073709551615s 1000000000ns", "18446744073709551615s500ms500ms"] {
        assert_refused(&format!("modbus: [{{ unit: 1, watchdog: {time} }}]"), "at most a year");
    }
    assert!(loaded("modbus: [{ unit: 1, watchdog: 1h 2 min3.5s }]").is_ok());
}

#[test]
fn the_aliases_of_a_folder_have_a_limit_together() {
    let text = format!("a: &a {}\nb: [{}]", "x".repeat(1 << 16), "*a, ".repeat(400));
    let mut source = Source::from_text("p.yaml", &text);
    source.files = vec![source.files[0].clone(); 1000];
    let errors = load(&source, model::Mode::Real).unwrap_err().to_string();
    assert_eq!(errors.matches("with its aliases written out").count(), 1, "{errors}");
}

#[test]
fn aliases_cannot_nest_without_end() {
    let nested = |n: usize| format!("x{}: &x{} {}*x{n}{}", n + 1, n + 1, "[".repeat(25), "]".repeat(25));
    assert_refused(&format!("tags:\n  x0: &x0 a\n{}", lines(200, nested)), "depth");
}

#[test]
fn a_named_file_counts_each_time_that_it_is_named() {
    let devices = lines(100, |n| format!("q{n}: {{ type: QPR330, soft: true, program: list }}"));
    let list = format!("STX PI123 K00 KOP ETX ;{}", "x".repeat(1_000_000));
    let source =
        Source::from_text("p.yaml", &format!("version: 1\ndevices:\n{devices}")).with_file("list", &list);
    assert!(load(&source, model::Mode::Real).unwrap_err().to_string().contains("64 MiB in all"));
}

#[test]
fn buses_and_devices_have_limits() {
    let bus = |n: usize| format!("b{n}: {{ protocol: br-can, socketcan: can0 }}");
    assert_refused(&format!("buses:\n{}", lines(1001, bus)), "at most 1000 buses");
    let rack = |n: usize| format!("r{n}: {{ type: EX270, bus: b0, node: 1, modules: [DI435] }}");
    assert_refused(
        &format!("buses:\n{}devices:\n{}", lines(1, bus), lines(513, rack)),
        "at most 512 devices",
    );
    assert_refused(&format!("devices:\n{}", lines(20_001, |n| format!("d{n}: 1"))), "at most 20000 devices");
}

#[test]
fn an_error_stays_short_whatever_it_names() {
    let buses = lines(1000, |n| format!("{}{n}: {{ protocol: br-can, socketcan: can0 }}", "b".repeat(190)));
    let racks = lines(300, |n| format!("r{n}: {{ type: EX270, bus: {}, node: 1 }}", "c".repeat(192)));
    assert_refused(&format!("buses:\n{buses}devices:\n{racks}"), "there is no bus");
}

#[test]
fn text_that_many_tags_may_repeat_is_cut_short() {
    let long = "°".repeat(100_000);
    let Loaded { plan, warnings, .. } =
        loaded(&format!("tags: {{ a: {{ type: u16, unit: {long}, description: {long} }} }}")).unwrap();
    let tag = &plan.catalog[plan.catalog.find("a").unwrap()];
    let lengths = [&tag.unit, &tag.description].map(|text| text.as_ref().unwrap().chars().count());
    assert_eq!((lengths, warnings.len()), ([200, 10_000], 2));
}

#[test]
fn a_chain_of_20000_names_loads_but_not_with_a_safe_value_on_each() {
    let chain = |more: &str| {
        let tags = lines(20_000, |n| format!("t{}: {{ from: t{n}{more} }}", n + 1));
        format!(
            "buses: {{ b: {{ protocol: fake }} }}\ndevices: {{ d: {{ type: FAKE, bus: b }} }}\ntags:\n  t0: {{ from: d.out }}\n{tags}"
        )
    };
    let plan = loaded(&chain("")).unwrap().plan;
    assert_eq!(plan.name(plan.rule(plan.catalog.find("t20000").unwrap()).root), "d.out");
    assert_refused(&chain(", safe: 0"), "give `safe` once");
}

#[test]
fn thousands_of_loops_through_one_tag_are_all_cut_and_nothing_else_is() {
    const COUNT: usize = 5000;
    let mut text = format!("buses:\n{}devices:\n", lines(11, |n| format!("b{n}: {{ protocol: fake }}")));
    text += &lines(COUNT, |n| format!("d{n}: {{ type: FAKE, bus: b{} }}", n % 10));
    text += "  behind: { type: FAKE, bus: b10 }\ntags:\n  s0: { expr: 0 }\n";
    text += &lines(COUNT, |n| format!("s{}: {{ expr: s{n} + d{n}.out }}", n + 1));
    writeln!(text, "links:\n  behind.out: s{COUNT}").unwrap();
    text += &lines(COUNT, |n| format!("d{n}.out: s{COUNT}"));
    let plan = loaded(&text).unwrap().plan;
    let rule = |name: &str| plan.rule(plan.catalog.find(name).unwrap());
    let cut = plan.rules.iter().filter(|rule| rule.link.as_ref().is_some_and(|link| link.is_feedback));
    assert_eq!(cut.count(), COUNT);
    assert!(rule("behind.out").rank > rule("s5000").rank && rule("s5000").rank > rule("d4999.out").rank);
}

#[test]
fn a_panic_of_the_loader_is_an_error_of_the_profile() {
    let faulty = guarded::<()>(&Source::from_text("p.yaml", ""), || panic!("a slip")).unwrap_err();
    assert!(faulty.to_string().starts_with("p.yaml: error: a fault in Ferrule"), "{faulty}");
    assert!(!crate::panics::is_caught());
}
