use std::path::Path;

use proptest::prelude::*;
use reader::is_profile_name;

use super::*;

const RACK: &str = "version: 1
buses: { can: { protocol: br-can, socketcan: can0 } }
devices: { r: { type: EX470, bus: can, node: 0x01, modules: [{ type: af101, slots: [null, AO352] }, DM435] } }
";

fn errors(text: &str) -> String {
    load(&Source::from_text("p.yaml", text), model::Mode::Real)
        .map_or_else(|faulty| faulty.to_string(), |_| "none".to_owned())
}

#[test]
fn all_errors_come_at_once_each_with_its_place_and_fix() {
    let text = "version: 1
buses:
  can: { protocol: br-can, socketcan: can0, bitrat: 5 }
devices:
  rack:
    type: EX470
    bus: can
    node: 1
    modules: [DM453]
tags:
  a: { from: rack.m1.di1 }
  b: { type: f32 }
  b: { type: u16 }
modbus:
  - { unit: 1, watchdog: 2 }
";
    let expected = "\
p.yaml:3:45: error: unknown key `bitrat`; did you mean bitrate?
p.yaml:9:15: error: unknown module type `DM453`; did you mean DM435?
p.yaml:13:3: error: `b` is repeated; it is also on line 12
p.yaml:15:26: error: expected a duration with its unit, such as 640ms or 2s, found `2`";
    assert_eq!(errors(text), expected);
}

#[test]
fn each_fault_is_one_error_that_names_the_tags() {
    for (rest, expected) in [
        (
            "tags: { a: { from: r.m2.do1 } }\nlinks: { a: r.m2.di1, r.m2.do1: r.m2.di2 }",
            "r.m2.do1 has two drivers: r.m2.di2, and r.m2.di1 as a at p.yaml:5:10",
        ),
        (
            "links: { r.m2.do1: r.m1.s2.ao1 }",
            "r.m1.s2.ao1 is of type f32, and cannot drive r.m2.do1 of type bool",
        ),
        ("links: { r.m2.di1: r.m2.do1 }", "r.m2.di1 is read-only"),
        ("links: { r.m2.do1..3: r.m2.di1..2 }", "2 sources cannot drive 3 destinations"),
        ("links: { r.m2.do1: r.m2.do1 }", "a loop that passes through no device: r.m2.do1 <- r.m2.do1"),
        ("tags: { a: { type: u16 }, b: { expr: a + 1 } }\nlinks: { a: b }", "no device: a <- b <- a"),
        ("tags: { a: { from: b }, b: { expr: a }, c: { from: a } }", "no device: a <- b <- a"),
        (
            "tags: { a: { expr: r.m2.di1 + 1 } }",
            "in the expression of a: `+` needs a number, but this is a boolean",
        ),
        ("tags: { a: { from: r.m2.d1 } }", "there is no tag `r.m2.d1`; did you mean r.m2.di1?"),
        ("tags: { a: { from: sim.r.m2.di1 } }", "only under --simulate"),
        ("tags: { sim.a: { type: u16 } }", "`sim` is reserved"),
        ("tags: { a.1: { type: u16 } }", "`a.1` is not a valid name"),
        ("tags: { r.online: { type: bool } }", "a device already has the tag r.online"),
        ("tags: { a: { type: u16, min: 1 } }", "the initial value 0 is below the minimum of 1"),
        ("tags: { a: { type: bool, initial: yes } }", "expected true or false, found `yes`"),
        ("tags: { a: { from: r.m2.di1, safe: true } }", "`safe` is for outputs"),
        (
            "tags: { a: { from: r.m2.do1, safe: false }, b: { from: a, invert: true, safe: false } }",
            "a and b give different safe values for r.m2.do1",
        ),
        (
            "modbus: [{ unit: 1, input_registers: { 0: r.m1.s2.ao1, 1: r.online } }]",
            "r.online at address 1 overlaps r.m1.s2.ao1, which takes addresses 0 to 1",
        ),
        ("modbus: [{ unit: 1, coils: { 0x10: r.m2.do1, 16: r.m2.do2 } }]", "overlaps"),
        ("modbus: [{ unit: 1, input_registers: { 65535: r.m1.s2.ao1 } }]", "past the last address"),
        ("modbus: [{ unit: 1 }, { unit: 1 }]", "unit 1 is also defined at p.yaml:4:"),
        ("tags:\n\ta: { type: u16 }", "indent with spaces"),
    ] {
        let found = errors(&format!("{RACK}{rest}"));
        assert!(found.contains(expected) && found.lines().count() == 1, "{rest}\n{found}");
    }
}

#[test]
fn a_profile_needs_its_version_and_nothing_else() {
    assert_eq!(errors("version: 1"), "none");
    assert_eq!(errors("tags: {}"), "p.yaml:1:1: error: `version: 1` is missing");
    assert_eq!(errors("version: 2"), "p.yaml:1:10: error: this Ferrule reads profiles of version 1 only");
    assert!(errors(" \n").contains("the file is empty"));
}

#[test]
fn a_safe_value_that_the_module_cannot_keep_is_a_warning() {
    let loaded = load(
        &Source::from_text("p.yaml", &format!("{RACK}tags: {{ a: {{ from: r.m2.do1, safe: true }} }}")),
        model::Mode::Real,
    );
    assert!(loaded.unwrap().warnings[0].to_string().contains("the module then drops r.m2.do1 to 0"));
}

#[test]
fn bombs_are_refused() {
    let deep = format!("version: 1\ntags: {}{}", "[".repeat(10_000), "]".repeat(10_000));
    let levels = (1..12).map(|n| format!("x{n}: &x{n} [{}]\n", vec![format!("*x{}", n - 1); 9].join(",")));
    let laughs = format!("version: 1\nx0: &x0 [a]\n{}", levels.collect::<String>());
    for text in [deep, laughs] {
        let found = errors(&text);
        assert!(found.lines().count() == 1 && !found.contains("unknown key") && found != "none", "{found}");
    }
}

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

#[test]
fn every_shipped_profile_is_sound() {
    let paths: Vec<_> =
        repository().join("profiles").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    let profiles: Vec<_> = paths.iter().filter(|path| is_profile_name(path.file_name().unwrap())).collect();
    assert!(profiles.len() >= 2);
    for path in profiles {
        let loaded = examine(
            &Source::read(path).unwrap(),
            model::Mode::simulated_if(path.ends_with("demo.yaml")),
            Depth::Check,
        );
        assert_eq!(loaded.unwrap_or_else(|faulty| panic!("{faulty}")).warnings, []);
    }
}

/// The `yaml` blocks of a page are the files of one profile folder. Those marked `yaml settings` are
/// settings files, and those marked `yaml scenario` are for the example rack.
#[test]
fn every_example_in_the_docs_is_sound() {
    let pages = repository().join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let mut count = 0;
    for page in pages
        .chain([repository().join("README.md")])
        .filter(|path| path.extension().is_some_and(|end| end == "md"))
    {
        let text = std::fs::read_to_string(&page).unwrap();
        let blocks = |mark: &'static str| text.split("```").filter_map(move |block| block.strip_prefix(mark));
        let folder = tempfile::tempdir().unwrap();
        for block in blocks("yaml settings\n") {
            std::fs::write(folder.path().join("settings"), block).unwrap();
            crate::settings::Settings::load(Some(&folder.path().join("settings")), std::iter::empty(), &[])
                .unwrap();
        }
        for block in blocks("yaml scenario\n") {
            let example = Source::read(&repository().join("profiles/br2003.yaml")).unwrap();
            let plan = load(&example, model::Mode::Tested).unwrap().plan;
            crate::scenario::Scenario::read(&Source::from_text("s.yaml", block), &plan).unwrap();
        }
        std::fs::write(folder.path().join("version.yaml"), "version: 1").unwrap();
        std::fs::copy(repository().join("profiles/conveyor.qpr"), folder.path().join("conveyor.qpr"))
            .unwrap();
        for block in blocks("yaml\n") {
            count += 1;
            std::fs::write(folder.path().join(format!("{count}.yaml")), block).unwrap();
        }
        load(&Source::read(folder.path()).unwrap(), model::Mode::Real)
            .unwrap_or_else(|faulty| panic!("{}:\n{faulty}", page.display()));
    }
    assert!(count >= 8, "{count}");
}

proptest! {
    #![proptest_config(crate::testing::seeded(1500))]

    #[test]
    fn a_mangled_profile_loads_or_gives_located_errors(edits in prop::collection::vec((any::<prop::sample::Index>(), 0..8usize, "[-:,&*!{}\\[\\]\n .0-9a-e°]{0,3}"), 1..4)) {
        let mut text: Vec<char> = include_str!("../../../profiles/demo.yaml").chars().collect();
        for (at, len, new) in edits {
            let start = at.index(text.len());
            text.splice(start..(start + len).min(text.len()), new.chars());
        }
        if let Err(Faulty(problems)) = load(&Source::from_text("p.yaml", &text.iter().collect::<String>()).with_file("conveyor.qpr", "STX PI123 K20 KOP ETX"), model::Mode::Simulated) {
            prop_assert!(!problems.is_empty() && problems.iter().all(|problem| problem.at.line > 0), "{problems:?}");
        }
    }
}
