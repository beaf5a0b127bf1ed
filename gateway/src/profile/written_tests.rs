//! Tags that wait for a write, and the built-in ones.

use std::time::Duration;

use model::{Awaited, Kind, Origin, Plan, SystemTag};
use reader::Source;

use super::load;

const PLANT: &str = "version: 1
buses: { can: { protocol: br-can, socketcan: can0 } }
devices:
  r: { type: EX470, bus: can, node: 1, modules: [DM435] }
  q: { type: QPR346-00, soft: true }
";

fn loaded(rest: &str) -> Result<Plan, String> {
    let source = Source::from_text("p.yaml", &format!("{PLANT}{rest}"));
    load(&source, model::Mode::Simulated).map(|loaded| loaded.plan).map_err(|faulty| faulty.to_string())
}

fn awaited(plan: &Plan, name: &str) -> Option<Awaited> {
    plan.awaited.get(&plan.catalog.find(name).unwrap()).copied()
}

#[test]
fn a_tag_waits_for_a_write_at_its_root() {
    let plan = loaded(
        "tags:
  plain: { type: u16, initial: 3 }
  text: { type: string, initial: null }
  word: { type: string, initial: 'null' }
  bounded: { type: u16, min: 5, initial: null }
  timed: { type: u16, min: 5, valid_for: 5s }
  shown: { type: u16, initial: 7, valid_for: 5s }
  limit: { from: q.i3, invert: true }
  again: { from: limit, initial: null }
  same: { from: q.i3, initial: null }",
    )
    .unwrap();
    let until_written = Some(Awaited { valid_for: None, shows_initial: false });
    let valid_for = Some(Duration::from_secs(5));
    for name in ["text", "bounded", "q.i3"] {
        assert_eq!(awaited(&plan, name), until_written, "{name}");
    }
    assert_eq!(awaited(&plan, "timed"), Some(Awaited { valid_for, shows_initial: false }));
    assert_eq!(awaited(&plan, "shown"), Some(Awaited { valid_for, shows_initial: true }));
    assert_eq!(plan.awaited.len(), 5);
}

#[test]
fn a_built_in_tag_exists_only_where_it_is_named() {
    assert_eq!(loaded("").unwrap().catalog.matching("sys.*"), []);
    let plan = loaded(
        "tags: { up: { from: sys.uptime }, calm: { expr: sys.alarms + sys.held == 0 and sys.unit7.alive } }
links: { sys.release: r.m1.di1 }
modbus: [{ unit: 7, watchdog: 1s, coils: { 0: sys.acknowledge }, input_registers: { 0: sys.heartbeat, 1: sys.held } }]",
    )
    .unwrap();
    let found: Vec<_> =
        plan.system.iter().map(|&(tag, which)| (which, plan.kind(tag), plan.catalog[tag].writable)).collect();
    let expected = [
        (SystemTag::Uptime, Kind::U32, false),
        (SystemTag::Alarms, Kind::U16, false),
        (SystemTag::Held, Kind::U16, false),
        (SystemTag::UnitAlive(7), Kind::Bool, false),
        (SystemTag::Release, Kind::Bool, false),
        (SystemTag::Acknowledge, Kind::Bool, true),
        (SystemTag::Heartbeat, Kind::U16, false),
    ];
    assert_eq!(found, expected);
    assert_eq!(plan.catalog[plan.catalog.find("up").unwrap()].unit.as_deref(), Some("s"));
}

#[test]
fn a_name_of_the_profile_wins_over_a_built_in_one() {
    let plan = loaded("tags: { a: { expr: not sys.held }, sys.held: { type: bool } }").unwrap();
    assert_eq!(plan.system, []);
    assert!(matches!(plan.rule(plan.catalog.find("sys.held").unwrap()).origin, Origin::Memory { .. }));
}

#[test]
fn each_misuse_is_one_error_with_its_remedy() {
    for (rest, expected) in [
        ("tags: { a: { from: r.m1.di1, initial: null } }", "and r.m1.di1 is neither"),
        ("tags: { a: { from: r.m1.do1, valid_for: 1s } }", "`valid_for` is for a `type` tag"),
        ("tags: { a: { from: sim.r.m1.di1, initial: null } }", "and sim.r.m1.di1 is neither"),
        ("tags: { a: { from: sys.release, initial: null } }", "and sys.release is neither"),
        ("tags: { a: { type: u16 }, b: { from: a, initial: null } }", "`initial: null` belongs on a itself"),
        ("tags: { a: { from: q.i1, initial: true } }", "with `from` it can only be `null`"),
        ("tags: { a: { expr: 1, valid_for: 1s } }", "not with `expr`"),
        ("tags: { a: { type: u16, valid_for: 5 } }", "expected a duration with its unit"),
        ("tags: { a: { type: u16, min: 5, initial: 1, valid_for: 5s } }", "the initial value 1 is below"),
        (
            "tags: { a: { from: q.i1, valid_for: 1s }, b: { from: q.i1, initial: null } }",
            "a and b give q.i1 a different `valid_for`",
        ),
        (
            "tags: { a: { from: q.i1, initial: null } }\nlinks: { q.i1: r.m1.di1 }",
            "q.i1 waits for a client's",
        ),
        (
            "tags: { a: { type: bool, valid_for: 1s } }\nlinks: { a: r.m1.di1 }",
            "remove that key or this link",
        ),
        ("tags: { a: { from: sys.hartbeat } }", "did you mean sys.heartbeat?"),
        ("tags: { a: { expr: sys.unit12.live } }", "did you mean sys.unit12.alive?"),
        ("tags: { a: { from: sys.temperature } }", "a built-in tag is sys.heartbeat, sys.uptime"),
        (
            "tags: { a: { from: sys.unit1.alive } }",
            "6:20: error: sys.unit1.alive shows a watchdog, but there is no",
        ),
        ("modbus: [{ unit: 1, discrete_inputs: { 0: sys.unit1.alive } }]", "Modbus unit 1 has none"),
        ("tags: { a: { type: u16 } }\nlinks: { sys.held: a }", "sys.held is read-only"),
    ] {
        let found = loaded(rest).err().unwrap_or_default();
        assert!(found.contains(expected) && found.lines().count() == 1, "{rest}\n{found}");
    }
}
