use crate::RACK;
use crate::daemon::{Folder, wait_for};

#[test]
fn check_says_ok_or_lists_every_error_of_a_folder() {
    let folder =
        Folder::with(&[("site/a.yaml", RACK), ("site/b.yml", "tags: { door: { from: sim.rack.m2.di1 } }")]);
    let (code, output, errors) = folder.run("check site --simulate");
    assert!(
        code == 0
            && output.starts_with("rack: draws 2.3 of 14.0 W")
            && output.contains("\nsite: ok")
            && errors.is_empty(),
        "{output}{errors}"
    );
    folder.write("site/c.yaml", "tags:\n  door: { type: bool }");
    let errors = "\
site/b.yml:1:23: error: `sim.rack.m2.di1` is a twin's tag, and there are twins only under --simulate
site/c.yaml:2:3: error: tag door is also defined at site/b.yml:1:9
";
    assert_eq!(folder.run("check site"), (1, String::new(), errors.to_owned()));
    assert!(folder.run("check nothing.yaml").2.starts_with("nothing.yaml: error: cannot read it"));
}

#[test]
fn the_demo_needs_no_file_and_its_values_move() {
    let daemon = Folder::with(&[]).start("demo").online();
    daemon.process.wait_for_log(&format!("curl {}/api/v1/tags/oven.temperature", daemon.rest.url));
    let mut modbus = daemon.modbus();
    let first = modbus.ask("01 04 0000 0003");
    wait_for("a change", || modbus.ask("01 04 0000 0003") != first);
    wait_for("good values", || daemon.rest.list("tags").iter().all(|tag| tag["quality"] == "good"));
}

#[test]
fn a_port_that_is_taken_ends_the_start_with_the_fix() {
    let daemon = Folder::with(&[]).start("demo");
    let (code, _, errors) =
        daemon.folder.run(&format!("demo --http 127.0.0.1:0 --modbus {}", daemon.modbus_address));
    assert!(code == 1 && errors.contains("choose another address with --modbus"), "{errors}");
}
