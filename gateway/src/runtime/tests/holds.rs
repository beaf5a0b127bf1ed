//! What interrupts an output, what ends its hold, and how that is shown.

use engine::Request;

use super::*;

const RUN: &str =
    "tags: { run: { type: bool, initial: true }, burner: { from: b.m1.do1 } }\nlinks: { burner: run }\n";

fn after_an_outage(rest: &str) -> Harness {
    let mut harness = racks(rest);
    power(&mut harness, "b", false);
    assert_eq!(harness.alarms(), ["b.offline"]);
    power(&mut harness, "b", true);
    harness.trace("sim.b.m1.do1");
    harness
}

#[test]
fn a_hold_is_shown_under_every_name_until_it_is_released() {
    let mut harness = after_an_outage(RUN);
    assert_eq!(
        ["b.m1.do1", "burner", "run", "b.m1.do2"].map(|name| held(&harness, name)),
        [Some(Hold::Outage), Some(Hold::Outage), None, None]
    );
    let acknowledge = Request::Acknowledge { name: "b.m1.do1.held".into(), origin: "test".into() };
    harness.request(acknowledge).unwrap();
    harness.release("a.*");
    harness.set("run", true);
    assert_eq!(
        (harness.alarms(), harness.trace("sim.b.m1.do1")),
        (vec!["b.m1.do1.held".to_owned()], json!([false]))
    );
    harness.release("bur*");
    assert_eq!((harness.value("sim.b.m1.do1"), held(&harness, "burner")), (json!(true), None));
    assert!(harness.alarms().is_empty() && harness.events().contains("b.m1.do1: released by test"));
}

#[test]
fn neither_a_force_on_the_source_nor_its_end_is_a_request() {
    let mut harness = after_an_outage(RUN);
    harness.force("run", false, Some(1000)).unwrap();
    harness.run(2000);
    assert_eq!(harness.trace("sim.b.m1.do1"), json!([false]));
}

#[test]
fn no_edit_of_the_profile_ends_a_hold() {
    let whole = format!("{RACKS}{RUN}");
    let without_rack = "tags: { run: { type: bool, initial: true } }".to_owned();
    for (edits, terminal) in [
        (vec![whole.replace("initial: true", "initial: false"), whole.clone()], "sim.b.m1.do1"),
        (vec![RACKS.to_owned(), whole.clone()], "sim.b.m1.do1"),
        (vec![without_rack, whole.clone()], "sim.b.m1.do1"),
        (
            vec![
                whole
                    .replace("node: 1, modules: [DM435]", "node: 1, modules: [DI435, DM435]")
                    .replace("b.m1", "b.m2"),
            ],
            "sim.b.m2.do1",
        ),
        (vec![whole.replace("  b: {", "  renamed: {").replace("b.m1", "renamed.m1")], "sim.renamed.m1.do1"),
    ] {
        let mut harness = racks(RUN);
        power(&mut harness, "b", false);
        power(&mut harness, "b", true);
        for edit in &edits {
            harness.reload(edit);
            harness.run(2000);
        }
        assert_eq!(
            (harness.value(terminal), held(&harness, "burner")),
            (json!(false), Some(Hold::Outage)),
            "{edits:?}"
        );
    }
}

#[test]
fn a_reload_hides_no_outage() {
    for is_cut in [false, true] {
        let mut harness = racks(RUN);
        harness.force("b.m1.do2", true, None).unwrap();
        harness.set("sim.b.powered", !is_cut);
        harness.reload(&format!(
            "{}{RUN}",
            RACKS.replace("node: 1, modules: [DM435]", "node: 1, modules: [DM435, DI435]")
        ));
        harness.run(3000);
        power(&mut harness, "b", true);
        assert_eq!(["sim.b.m1.do1", "sim.b.m1.do2"].map(|name| harness.value(name)), [!is_cut; 2]);
    }
}

#[test]
fn a_force_ends_when_its_name_points_elsewhere() {
    let profile = format!("{RACKS}tags: {{ burner: {{ from: b.m1.do1 }} }}");
    for edited in [
        profile.replace("do1", "do2"),
        profile.replace("do1", "do1, invert: true"),
        profile.replace("far, node: 1", "far, node: 3"),
    ] {
        let mut harness = Harness::new(&profile);
        harness.force("burner", !edited.contains("invert"), None).unwrap();
        harness.reload(&edited);
        harness.run(2000);
        assert_eq!(["sim.b.m1.do1", "sim.b.m1.do2"].map(|name| harness.value(name)), [false; 2], "{edited}");
        assert!(
            harness.events().contains("burner: no longer forced: its name now stands for something else")
        );
    }
}

#[test]
fn a_module_that_is_cut_off_refuses_writes_and_comes_back_safe() {
    let mut harness = fake("");
    harness.set("d.out", 4);
    tell(&mut harness, DeviceEvent::CutOff { point: 1, words: "no supply".into(), is_trip: false });
    assert_eq!(harness.patch(json!({"d.out": 5})).unwrap_err().message, "d.out cannot be driven: no supply");
    tell(&mut harness, DeviceEvent::Back(1));
    harness.set("d.out", 6);
    assert_eq!(SCRIPT.take().sent, [0.0, 4.0, 0.0, 6.0]);
}

#[test]
fn the_sys_tags_count_and_act_on_a_rising_edge() {
    let names = "sys.heartbeat sys.uptime sys.alarms sys.forces sys.held".split(' ');
    let map: String = (0..).zip(names).map(|(n, name)| format!("{}: {name}, ", 2 * n)).collect();
    let units = format!(
        "modbus: [{{ unit: 1, coils: {{ 0: sys.release, 1: sys.acknowledge }}, input_registers: {{ {map} }} }}]"
    );
    let mut harness = after_an_outage(&format!("{RUN}{units}"));
    harness.force("a.m2.do1", true, None).unwrap();
    let counts = |harness: &Harness| {
        ["sys.uptime", "sys.heartbeat", "sys.alarms", "sys.held", "sys.forces"]
            .map(|name| harness.value(name))
    };
    assert_eq!(counts(&harness), [8, 8, 1, 1, 1]);
    harness.set("sys.acknowledge", true);
    assert!(harness.events().contains("b.m1.do1.held: acknowledged by sys.acknowledge"));
    harness.set("sys.release", true);
    assert_eq!(
        (counts(&harness), harness.value("sim.b.m1.do1")),
        ([8, 8, 0, 0, 1].map(|n| json!(n)), json!(true))
    );

    power(&mut harness, "b", false);
    power(&mut harness, "b", true);
    harness.set("sys.release", true);
    harness.reload(&format!("{RACKS}{RUN}{units}"));
    assert_eq!(
        (counts(&harness), harness.value("sim.b.m1.do1")),
        ([16, 16, 1, 1, 1].map(|n| json!(n)), json!(false))
    );
}

#[test]
fn what_a_reload_sends_through_a_soft_device_ends_no_hold() {
    let profile = format!(
        "{RACKS}  q: {{ type: QPR346-00, soft: true }}\ntags: {{ src: {{ expr: 1 > 2 }} }}\nlinks: {{ q.i1: src, b.m1.do1: q.to_bm1 }}"
    );
    let mut harness = after_an_outage(&profile[RACKS.len()..]);
    harness.reload(&profile.replace("1 > 2", "2 > 1"));
    harness.run(1000);
    assert_eq!((harness.value("q.to_bm1"), harness.trace("sim.b.m1.do1")), (json!(true), json!([false])));
}

#[test]
fn removing_a_device_and_putting_it_back_hides_no_outage() {
    let mut harness = fake("tags: { x: { type: u16, initial: 5 } }\nlinks: { d.out: x }");
    harness.reload("");
    harness.reload("buses: { f: { protocol: fake } }\ndevices: { d: { type: FAKE, bus: f } }\ntags: { x: { type: u16, initial: 5 } }\nlinks: { d.out: x }");
    tell(&mut harness, DeviceEvent::Offline("silent".into()));
    tell(&mut harness, DeviceEvent::Online);
    assert_eq!(held(&harness, "d.out"), Some(Hold::Outage));
}
