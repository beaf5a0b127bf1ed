//! The commands that talk to a daemon, and those that print from a profile.

use nix::sys::signal::Signal;

use crate::RACK;
use crate::daemon::{Daemon, Folder};

const REST: &str = "tags:
  speed: { type: f32, min: -10, max: 10, unit: °C, description: \"=1+1;@x\\nnext\" }
  name: { type: string }
modbus: [{ unit: 1, coils: { 0: rack.m2.do1 }, holding_registers: { 9999: { tag: speed, order: CDAB, scale: -0.5 } } }]
";

#[test]
fn get_set_force_watch_and_status_say_what_happened_in_their_exit_codes() {
    let mut daemon = Daemon::simulate(&format!("{RACK}{REST}"));
    let (url, folder) = (daemon.rest.url.clone(), daemon.folder.clone());
    let expect = |arguments: &str, code: i32, words: &str| {
        let (found, output, errors) = folder.run(&format!("{arguments} --url {url}"));
        assert!(
            found == code && (output.clone() + &errors).contains(words),
            "{arguments}: {found}\n{output}{errors}"
        );
    };
    let watcher = folder.spawn(&format!("watch speed --json --url {url}"));
    watcher.wait_for_log("\"value\":0.0");
    expect("set speed -2.5", 0, "NAME   VALUE  UNIT  QUALITY");
    watcher.wait_for_log("\"value\":-2.5");
    expect("set speed 11", 1, "above the maximum");
    expect("set speed 1,5", 1, "decimal point");
    expect("set name 007 --json", 0, "\"value\": \"007\"");
    expect("set rack.m2.do1 on", 0, "true");
    expect("get sped", 1, "did you mean speed?");
    expect("force rack.m2.di1 1 --for 1h", 0, "forced");
    expect("forces", 0, "REST client 127.0.0.1");
    expect("unforce rack.m2.di1", 0, "false");
    expect("status", 0, "rack    EX470  can  online");
    expect("set sim.rack.powered false", 0, "false");
    daemon.rest.wait_for("rack.online", "false good");
    expect("get rack.m2.*", 4, "bad tags: 16");
    expect("status --json", 4, "\"state\": \"offline\"");
    daemon.process.end(Signal::SIGTERM);
    expect("get", 3, "no answer from a gateway");
    watcher.wait_for_log("its stream has ended");
}

#[test]
fn the_map_has_both_addresses_no_formula_and_suggestions_that_move_nothing() {
    let folder = Folder::with(&[("site/plant.yaml", &format!("{RACK}{REST}"))]);
    assert!(folder.run("map site").1.contains(
        "1     holding_registers  9999     410000     speed        f32 CDAB x -0.5 °C  read/write"
    ));
    let csv = folder.run("map site --format csv").1;
    assert!(
        csv.starts_with("\u{FEFF}unit,table,")
            && csv.ends_with(",f32,CDAB,-0.5,value,,read/write,°C,'=1+1;'@x next\r\n"),
        "{csv}"
    );
    let suggested = folder.run("map site --suggest").1;
    assert!(
        suggested.contains("coils:\n      1: rack.m2.do2\n") && suggested.contains("10001: rack.m1.s2.ao1"),
        "{suggested}"
    );
    folder.write("site/more.yaml", folder.run("map site --suggest --unit 2").1);
    assert_eq!(folder.run("map site --suggest"), (0, String::new(), "Every tag is mapped.\n".to_owned()));
}

#[test]
fn init_writes_a_profile_that_runs_and_never_a_second() {
    let folder = Folder::with(&[]);
    assert_eq!([folder.run("init site").0, folder.run("check site").0, folder.run("init site").0], [0, 0, 1]);
    folder.start("run site --simulate").online();
}
