//! A shadow run beside an old master on each kind of line, and the replay of a recording.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::client::bytes;
use crate::daemon::{Daemon, Folder, wait_for};
use crate::plc::Plc;
use crate::pty::{Pty, joined};

const SHADOW: &str = "run plant.yaml --shadow --tolerance 100ms";

fn first_output(daemon: &Daemon) -> Value {
    daemon.rest.get("shadow")["outputs"][0].clone()
}

/// Does all that makes a real run send: a write, a force, a release, a reload and a stop. `repeat` keeps the line busy.
fn tempt(mut daemon: Daemon, output: &str, mut repeat: impl FnMut()) {
    wait_for("a difference", || {
        repeat();
        first_output(&daemon)["verdict"] == "differs"
    });
    let (code, report, _) = daemon.folder.run(&format!("shadow --url {}", daemon.rest.url));
    assert!(code == 4 && report.contains("the old master had false, and the new logic true"), "{report}");
    assert_eq!(daemon.rest.put(output, true).0, 409);
    assert_eq!(daemon.rest.call("PUT", &format!("forces/{output}"), r#"{"value": true}"#).0, 409);
    assert_eq!(daemon.rest.call("POST", "release", "{}").0, 200);
    daemon.folder.write("plant.yaml", "version: 1");
    daemon.process.wait_for_log("revision 2 is running");
    assert!(daemon.process.end(Signal::SIGTERM).success());
    assert!(!daemon.process.log().contains("could not be sent"));
}

const CAN: &str = "version: 1
buses: { can: { protocol: br-can, slcan: tty, bitrate: 250000 } }
devices:
  rack: { type: EX470, bus: can, node: 1, modules: [DM435] }
  spare: { type: EX470, bus: can, node: 2, modules: [DM435], soft: true, preset: true }
links: { rack.m1.do1: rack.m1.di1 }";

#[test]
fn nothing_is_sent_on_can_not_even_by_a_soft_rack() {
    let folder = Folder::with(&[("plant.yaml", CAN)]);
    let (pty, mut said) = (Pty::at(&folder.path("tty")), Vec::new());
    tempt(folder.start(SHADOW), "rack.m1.do2", || {
        let new = pty.read();
        pty.write("\r".repeat(new.iter().filter(|&&byte| byte == b'\r').count()));
        pty.write(
            "t11E80100000000000000\rt19E80000000000000000\rt65F80010000000000000\rt61F80010000000000000\r",
        );
        said.extend(new);
    });
    let said = String::from_utf8([said, pty.take()].concat()).unwrap();
    assert!(
        said.split('\r').all(|command| !command.starts_with(['t', 'T', 'r', 'R', 'O'])) && said.contains('L'),
        "{said:?}"
    );
}

const RTU: &str = "version: 1
buses: { line: { protocol: modbus-rtu, serial: tty, parity: none } }
devices:
  box: { type: modbus-node, bus: line, unit: 3, watchdog: none, discrete_inputs: { 0: di1 }, coils: { 0: do1..2 }, on_connect: [{ register: 9, value: 1 }] }
links: { box.do1: box.di1 }";

fn rtu_frames() -> [Vec<u8>; 4] {
    ["02 0000 0001", "02 01 01", "05 0000 0000", "05 0000 0000"]
        .map(|pdu| modbus_frame::frame(3, &bytes(pdu)))
}

#[test]
fn nothing_is_sent_on_a_modbus_line() {
    let folder = Folder::with(&[("plant.yaml", RTU)]);
    let pty = Pty::at(&folder.path("tty"));
    tempt(folder.start(SHADOW), "box.do2", || {
        pty.write(rtu_frames().concat());
        assert_eq!(pty.read(), b"");
    });
    assert_eq!(pty.take(), b"");
}

#[test]
fn nothing_is_sent_on_pnet_and_its_recording_shows_the_same() {
    let profile = |port: &str, device: &str| {
        format!(
            "version: 1
buses: {{ line: {{ protocol: pnet, serial: {port}, framing: marked, wire: assumed, timeout: 1s, listen_for: 10ms, stale_after: 1min }} }}
devices: {{ valves: {{ type: PD3120, bus: line, node: 33, {device} }} }}\n"
        )
    };
    let keys = "watchdog: 1h, channels: { 1: output }";
    let folder = Folder::with(&[
        ("module.yaml", &profile("far", "soft: true")),
        ("old.yaml", &profile("near", keys)),
        ("plant.yaml", &(profile("ear", keys) + "links: { valves.ch1.out: valves.ch2.in }")),
    ]);
    let [near, far, tap, ear] = ["near", "far", "tap", "ear"].map(|name| Pty::at(&folder.path(name)));
    let copy = Pty::at(&folder.path("copy"));
    let mut copied = std::fs::File::options().read(true).open(folder.path("copy")).unwrap();
    std::thread::scope(|scope| {
        // The shadow hears the line through a copy, so that all that it says stays apart.
        scope.spawn(|| {
            let mut buffer = [0; 4096];
            while let Ok(len @ 1..) = std::io::Read::read(&mut copied, &mut buffer) {
                ear.write(&buffer[..len]);
            }
        });
        let copy = copy;
        joined(&[&near, &far, &tap, &copy], || {
            let mut monitor = folder.spawn("monitor --serial tap --framing marked --record old.txt");
            monitor.wait_for_log("Listening");
            let (module, _old) =
                (folder.start("run module.yaml").online(), folder.start("run old.yaml").online());
            module.rest.set("valves.ch2.in", true);
            let shadow = folder.start(SHADOW);
            wait_for("a second of it", || first_output(&shadow)["differed_seconds"].as_f64() > Some(1.0));
            tempt(shadow, "valves.ch3.out", || {});
            monitor.end(Signal::SIGTERM);
        });
    });
    assert_eq!(ear.take(), b"");
    let (code, report, _) = folder.run("test module.yaml --replay line=old.txt");
    assert!(code == 1 && report.contains("No output is linked"), "{report}");
    folder.write("plant.yaml", profile("ear", keys) + "links: { valves.ch1.out: valves.ch2.in }");
    let (code, report, _) = folder.run("test plant.yaml --replay line=old.txt --tolerance 10ms");
    assert!(code == 1 && report.contains("The inputs were valves.ch2.in = true."), "{report}");
}

#[test]
fn a_plc_and_a_module_on_tcp_are_only_read() {
    let ring = "buses: { ring: { protocol: interbus, modbus: { address: 'ADDRESS', inputs: 0, outputs: 0, heartbeat: 50 } } }
devices: { d: { type: interbus-node, bus: ring, position: 1, inputs: 1, outputs: 1 } }
links: { d.out0.b0: d.in0.b0 }";
    let module = "buses: { net: { protocol: modbus-tcp, address: 'ADDRESS' } }
devices:
  d: { type: modbus-node, bus: net, watchdog: 1s, write: multiple, on_connect: [{ register: 9, value: 1 }],
       input_registers: { 0: { bits: [in0.b0] } }, holding_registers: { 0: { bits: [out0.b0, out0.b1], access: output } } }
links: { d.out0.b0: d.in0.b0 }";
    for profile in [ring, module] {
        let plc = Plc::start();
        plc.state().inputs[0] = 1;
        plc.state().history[0].push(2);
        let folder = Folder::with(&[(
            "plant.yaml",
            &format!("version: 1\n{}", profile.replace("ADDRESS", &plc.address)),
        )]);
        let daemon = folder.start(SHADOW).online();
        wait_for("the old master's output", || daemon.rest.get("shadow")["unlinked"] == json!(["d.out0.b1"]));
        plc.state().history[0].push(0);
        daemon.rest.wait_for("d.out0.b1", "false good");
        tempt(daemon, "d.out0.b1", || {});
        assert!(plc.state().requests.keys().all(|function| *function < 5), "{:?}", plc.state().requests);
    }
}

/// The old master follows di1 after `delay` seconds, for 10 s.
fn candump(delay: f64) -> String {
    let line = |tenth: u32| {
        let seconds = f64::from(tenth) / 10.0;
        let [input, output] = [seconds, seconds - delay].map(|at| u8::from((2.0..6.0).contains(&at)));
        let time = 1_700_000_000.0 + seconds;
        format!("({time:.6}) can0 11E#0{input}00000000000000\n({time:.6}) can0 19E#0{output}00000000000000\n")
    };
    (0..100).map(line).collect()
}

#[test]
fn a_replay_fails_on_a_difference_that_outlasts_the_tolerance() {
    let folder = Folder::with(&[("plant.yaml", CAN), ("old.log", &candump(0.95))]);
    let (code, report, _) = folder.run("test plant.yaml --replay can=old.log");
    let row: Vec<&str> = report.lines().nth(1).unwrap().split_whitespace().collect();
    assert_eq!(
        (code, row.join(" ").as_str()),
        (1, "rack.m1.do1 differs 2 2 2 2.000 s 1.000 s 9.900 s"),
        "{report}"
    );
    assert!(
        report.contains("after 2.000 s, at 2023-11-14T22:13:22.000+00:00: the old master had false"),
        "{report}"
    );
    let (code, report, _) = folder.run("test plant.yaml --replay can=old.log --tolerance 1s");
    assert!(code == 0 && report.contains(" agrees "), "{report}");

    // A scenario stands for the clients.
    folder.write(
        "plant.yaml",
        CAN.replace("rack.m1.di1", "late")
            + "\ntags: { delay: { type: f32 }, late: { expr: 'debounce(rack.m1.di1, delay)' } }",
    );
    folder.write("set.yaml", "steps: [set: { delay: 1 }, wait: 1h]");
    assert_eq!(folder.run("test plant.yaml set.yaml --replay can=old.log").0, 0);
    assert_eq!(folder.run("test plant.yaml --replay can=old.log").0, 1);
}

#[test]
fn a_modbus_recording_is_replayed_too() {
    let lines = (0..40).zip(rtu_frames().into_iter().cycle()).map(|(tenth, frame)| {
        format!(
            "{} {}\n",
            f64::from(tenth) / 10.0,
            frame.iter().map(|byte| format!("{byte:02X}")).collect::<String>()
        )
    });
    let folder = Folder::with(&[("plant.yaml", RTU), ("old.txt", &lines.collect::<String>())]);
    let (code, report, _) = folder.run("test plant.yaml --replay line=old.txt");
    assert!(code == 1 && report.contains("box.do1 first differed after 0.200 s: "), "{report}");
}

#[test]
fn a_recording_that_could_prove_nothing_is_refused() {
    let folder = Folder::with(&[("plant.yaml", CAN)]);
    for (log, words) in [
        ("", "old.log: error: there is no frame in it"),
        ("(1.0) can0 11E#00\nnoise\n(2.0) can0 11E#00\n", "old.log:2: error: expected a line such as"),
        ("can0 11E [1] 00\n", "old.log:1: error: this line has no time"),
        ("(0.02) can0 11E#00\n(0.01) can0 11E#00\n", "old.log:2: error: the time jumps back"),
        ("(1.0) can0 11E#00\n(1700000000.0) can0 11E#00\n", "old.log:2: error: the time jumps ahead"),
        ("(NaN) can0 11E#00\n", "old.log:1: error: NaN is no time"),
        ("(1.0) can0 11E#00\n(1.0) can1 11E#00\n", "the interfaces can0, can1"),
        ("(1.0) can0 123#00\n(9.0) can0 123#00\n", "this replay proves nothing"),
    ] {
        folder.write("old.log", log);
        let (code, _, errors) = folder.run("test plant.yaml --replay can=old.log");
        assert!(code == 1 && errors.contains(words), "{log}: {errors}");
    }
    assert!(folder.run("test plant.yaml --replay cam=old.log").2.contains("did you mean can?"));
}

#[test]
fn a_link_on_a_bus_that_only_listens_points_to_the_shadow_run() {
    let profile =
        CAN.replace("250000", "250000, listen_only: true").replace(", soft: true, preset: true", "");
    let (_, _, errors) = Folder::with(&[("plant.yaml", &profile)]).run("check plant.yaml");
    assert!(errors.contains("its bus is `listen_only`") && errors.contains("--shadow"), "{errors}");
}
