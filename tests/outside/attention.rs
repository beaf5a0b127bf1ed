//! Holds, watchdogs and alarms as the commands, the metrics and systemd show them; and what `check` warns of.

use std::os::unix::net::UnixDatagram;

use crate::RACK;
use crate::daemon::{ANY_PORTS, Daemon, Folder, PATIENCE, Process, wait_for};

const LINKED: &str = "tags: { run: { type: bool, initial: true } }\nlinks: { rack.m2.do1..2: run }\n";
const WATCHED: &str = "modbus: [{ unit: 7, watchdog: 100ms, coils: { 0: run, 1: rack.m2.do1..2 } }]\n";

#[track_caller]
fn expect(daemon: &Daemon, arguments: &str, code: i32, words: &str) {
    let (found, output, errors) = daemon.folder.run(&format!("{arguments} --url {}", daemon.rest.url));
    assert!(
        found == code && (output.clone() + &errors).contains(words),
        "{arguments}: {found}\n{output}{errors}"
    );
}

#[track_caller]
fn expect_metrics(daemon: &Daemon, lines: &[&str]) {
    let page = daemon.rest.send("GET", "/metrics", "").unwrap().body_mut().read_to_string().unwrap();
    for line in lines {
        assert!(page.contains(&format!("\nferrule_{line}\n")), "{line}\n{page}");
    }
}

#[test]
fn a_hold_is_shown_until_it_is_released() {
    let daemon = Daemon::simulate(&format!("{RACK}{LINKED}"));
    daemon.rest.wait_for("sim.rack.m2.do2", "true good");
    expect(&daemon, "alarms", 0, "There is no alarm.");
    expect(&daemon, "release", 0, "no such output to release");
    daemon.rest.set("sim.rack.powered", false);
    daemon.rest.wait_for("rack.online", "false good");
    expect(&daemon, "alarms", 0, "active, new");
    expect(&daemon, "acknowledge rack.ofline", 1, "did you mean rack.offline?");
    expect(&daemon, "acknowledge rack.offline --json", 0, "\"acknowledged\": true");
    daemon.rest.set("sim.rack.powered", true);
    daemon.rest.wait_for("rack.m2.do1", "false good");

    expect(&daemon, "get rack.m2.do1", 0, "held: its device has had an outage");
    expect(&daemon, "status", 4, "rack.m2.do2  its device has had an outage");
    expect_metrics(&daemon, &["held_outputs 2", "alarms 2", "alarms_unacknowledged 2"]);
    expect(&daemon, "acknowledge *.do1.*", 0, "active, acknowledged");
    expect_metrics(&daemon, &["alarms_unacknowledged 1"]);
    expect(&daemon, "release rack.m2.d1", 1, "did you mean");
    expect(&daemon, "release rack.m2.do1", 0, "released rack.m2.do1");
    daemon.rest.wait_for("sim.rack.m2.do1", "true good");
    assert_eq!(daemon.rest.show("sim.rack.m2.do2"), "false good");
    expect(&daemon, "release --json", 0, "\"rack.m2.do2\"");
    expect(&daemon, "status", 0, "held outputs: 0; alarms: 0");
}

#[test]
fn a_watchdog_that_has_run_out_is_a_fault_everywhere() {
    let folder = Folder::with(&[("plant.yaml", &format!("{RACK}{LINKED}{WATCHED}"))]);
    let systemd = UnixDatagram::bind(folder.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut command = folder.command(&format!("run plant.yaml --simulate {ANY_PORTS}"));
    command.env("NOTIFY_SOCKET", folder.path("notify"));
    let daemon = Daemon::new(&folder, Process::new(command)).online();
    wait_for("the status line", || {
        let mut message = [0; 1024];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length])
            .contains("0 forces; the watchdog of Modbus unit 7 has run out; held outputs: 2; alarms: 3")
    });
    expect(&daemon, "status", 4, "The watchdog of Modbus unit 7 has run out: no write has come for 0.1 s.");
    expect(&daemon, "status --json", 4, "\"alive\": false");
    expect(&daemon, "release", 4, "outputs that stay held, as the cause still stands: 2");
    expect_metrics(&daemon, &["modbus_watchdog_alive{unit=\"7\"} 0"]);
}

#[test]
fn check_and_run_name_an_output_that_an_unwritten_input_switches_on() {
    let rest = "tags: { stop: { type: bool }, go: { expr: not stop } }
links: { rack.m2.do1: go }
modbus: [{ unit: 1, coils: { 0: stop, 1: rack.m2.do2..4 } }]";
    let folder = Folder::with(&[("plant.yaml", &format!("{RACK}{rest}"))]);
    let warning = "plant.yaml:5:9: warning: after each start stop reads false until it is written, which can switch on rack.m2.do1;";
    let (code, output, errors) = folder.run("check plant.yaml");
    assert!(
        code == 0 && output.contains(": rack.m2.do1..4;") && errors.starts_with(warning),
        "{output}{errors}"
    );
    folder.start("run plant.yaml --simulate").process.wait_for_log(warning);
}

#[test]
fn a_range_with_65536_zeros_ends_neither_a_daemon_nor_its_next_start() {
    let folder = Folder::with(&[("plant.yaml", &format!("{RACK}{LINKED}"))]);
    let start = || folder.start("run plant.yaml --simulate --state-dir state");
    let daemon = start();
    folder.write("plant.yaml", format!("version: 1\nlinks: {{ a: b{}1..2 }}", "0".repeat(65_536)));
    daemon.process.wait_for_log("not reloaded");
    assert_eq!(daemon.rest.show("run"), "true good");
    drop(daemon);
    assert_eq!(start().rest.get("profile")["last_good_copy"], true);
}
