use nix::sys::signal::Signal;

use crate::client::bytes;
use crate::daemon::{Daemon, Folder, wait_for};
use crate::pty::{Pty, joined};

const WIRE: &str = "{ check: xor-rotate, address_order: source-first, load: 5, store: 6, and: 1, or: 2 }";
const SOFT: &str = "version: 1
buses: { line: { protocol: pnet, serial: far, framing: marked, wire: WIRE } }
devices: { module: { type: PD3120, soft: true, bus: line, node: 33, serial_number: 1234567PD } }";
const MASTER: &str = "version: 1
buses: { line: { protocol: pnet, serial: near, framing: marked, timeout: 1s, slow_period: 50ms, wire: WIRE } }
devices:
  valves: { type: PD3120, bus: line, node: 33, watchdog: 1h, channels: { 1: { function: output, feedback_a: 2, feedback_time: 100ms } } }";
const PORT: &str = "--serial near --framing marked";

fn folder(wire: &str) -> Folder {
    Folder::with(&[
        ("soft.yaml", &SOFT.replace("WIRE", wire)),
        ("master.yaml", &MASTER.replace("WIRE", wire)),
    ])
}

fn bus(daemon: &Daemon) -> serde_json::Value {
    daemon.rest.list("buses").remove(0)
}

#[test]
fn master_soft_module_listener_and_monitor_share_a_line_and_learn_finds_its_table() {
    let folder = folder(WIRE);
    folder.write(
        "listen.yaml",
        MASTER.replace("near", "ear, listen_only: true, stale_after: 1min").replace("WIRE", WIRE),
    );
    let ptys = ["near", "far", "ear", "tap"].map(|name| Pty::at(&folder.path(name)));
    joined(&ptys.each_ref(), || {
        let monitor = folder.spawn("monitor --serial tap --framing marked --record traffic.txt");
        monitor.wait_for_log("Listening");
        let (soft, listener) = (folder.start("run soft.yaml").online(), folder.start("run listen.yaml"));
        let mut master = folder.start("run master.yaml").online();
        master.rest.set("valves.ch1.out", true);
        soft.rest.wait_for("module.ch1.out", "true good");
        master.rest.wait_for("valves.ch1.error", "2 good");
        soft.rest.set("module.ch2.in", true);
        master.rest.wait_for("valves.ch2.counter", "1 good");
        listener.rest.wait_for("valves.ch1.out", "true good");
        for value in [170, 85, 240, 15, 51, 204] {
            master.rest.set("valves.data.word_a", value);
            listener.rest.wait_for("valves.data.word_a", &format!("{value} good"));
            soft.rest.set("module.data.word_a", value + 256);
            master.rest.wait_for("valves.data.word_a", &format!("{} good", value + 256));
        }
        assert_eq!(bus(&listener)["counters"]["frames_sent"], 0);
        master.process.end(Signal::SIGTERM);
        soft.rest.wait_for("module.ch1.out", "false good");
    });
    let (code, table, _) = folder.run("pnet learn traffic.txt");
    assert!(
        code == 0
            && table.contains(
                "check: xor-rotate\n  address_order: source-first\n  address_flag: master\n  load: 5\n"
            ),
        "{table}"
    );
    folder.write("wire.yaml", table);
    assert!(
        folder
            .run("monitor --from traffic.txt --wire wire.yaml")
            .1
            .contains("master 1 -> node 33: Load $111 (common InFlags on a PD 3120), 2 bytes")
    );

    folder.write(
        "noise.txt",
        (0..500u32)
            .map(|n| format!("0 {:016X}\n", u64::from(n).wrapping_mul(0x9E37_79B9_7F4A_7C15)))
            .collect::<String>(),
    );
    let (code, output, errors) = folder.run("pnet learn noise.txt");
    assert!(code == 1 && !output.contains("wire:") && errors.contains("no method fits"), "{errors}");
}

#[test]
fn the_tools_read_write_move_and_find_a_module() {
    let folder = folder("assumed");
    let ptys = ["near", "far"].map(|name| Pty::at(&folder.path(name)));
    let run = |command: &str| {
        folder.run(&format!("{command} {PORT} --wire assumed --timeout 1s --listen-for 100ms"))
    };
    joined(&ptys.each_ref(), || {
        let _soft = folder.start("run soft.yaml").online();
        assert!(folder.run(&format!("pnet read 33 1 {PORT}")).2.contains("to send, give --wire"));
        assert_eq!(run("pnet read 33 1 --type word").1, "3120\n");
        assert!(run("pnet write 33 0x19 00100000").2.contains("node 33 refuses to Store $19"));
        assert_eq!(
            [run("pnet write 33 0x19 00100000 --eeprom").0, run("pnet write 33 0x130 -1.5 --type real").0],
            [0, 0]
        );
        assert_eq!(
            [run("pnet read 33 0x130 --size 4").1, run("pnet read 33 0xD").1],
            ["BF C0 00 00\n", "00\n"]
        );
        assert!(run("pnet write 33 0x132 40000 --type integer").2.contains("`40000` is no Integer"));
        assert!(run("pnet set-address 7654321PD 33").2.contains("another module is node 33"));
        assert_eq!(run("pnet set-address 1234567PD 5").1, "it answers as node 5\n");

        let (_, profile, found) = run("scan --nodes 4-5");
        assert!(
            found == "node 5: PD 3120, serial number 1234567PD\n"
                && profile.contains("# channel 1 has the function output"),
            "{found}{profile}"
        );
        folder.write("scanned.yaml", profile);
        folder.start("run scanned.yaml").online().modbus().expect("05 05 0000 FF00", "05 05 0000 FF00");
    });
}

#[test]
fn without_a_wire_table_or_an_address_bit_nothing_is_sent() {
    let folder = Folder::with(&[
        ("plant.yaml", &MASTER.replace(", wire: WIRE", "")),
        ("parity.yaml", &MASTER.replace("WIRE", "assumed").replace("framing: marked, ", "")),
    ]);
    for command in ["check plant.yaml".to_owned(), format!("run plant.yaml {}", crate::daemon::ANY_PORTS)] {
        let (code, _, errors) = folder.run(&command);
        assert!(code == 1 && errors.contains("could turn a read into a write"), "{errors}");
    }
    let pty = Pty::at(&folder.path("near"));
    let daemon = folder.start("run parity.yaml");
    wait_for("the reason", || {
        daemon.rest.tag("valves.ch1.in")["reason"].to_string().contains("does not keep mark and space parity")
    });
    assert_eq!((pty.read(), &bus(&daemon)["counters"]["frames_sent"]), (Vec::new(), &0.into()));
}

#[test]
fn a_serial_bus_reopens_a_hundred_times_and_leaks_nothing() {
    let folder = folder("assumed");
    let _pty = Pty::at(&folder.path("near"));
    let daemon = folder.start("run master.yaml");
    let level = || ["fd", "task"].map(|name| daemon.process.count(name));
    let change = |round: u32| {
        folder.write("next", MASTER.replace("WIRE", &format!("assumed, baud: {}", 9600 + round)));
        std::fs::rename(folder.path("next"), folder.path("master.yaml")).unwrap();
        daemon.rest.call("POST", "profile/reload", "");
        wait_for("the port", || {
            bus(&daemon)["state"] == "up"
                && bus(&daemon)["transport"].to_string().contains(&(9600 + round).to_string())
        });
    };
    change(0);
    let before = level();
    (1..=100).for_each(change);
    wait_for("the level", || level().iter().zip(before).all(|(&now, before)| now <= before + 1));
}

#[test]
fn an_adapter_returns_behind_the_same_symlink() {
    let folder = folder("assumed");
    let (first, _other) = (Pty::at(&folder.path("near")), Pty::at(&folder.path("other")));
    let daemon = folder.start("run master.yaml");
    let probe = |pty: &Pty| {
        let mut heard = Vec::new();
        wait_for("a request", || {
            heard.extend(pty.read());
            heard.len() >= 10
        });
        assert_eq!(heard[..10], bytes("FF00 21 81 02 03 0001 06 52"));
    };
    probe(&first);
    std::fs::remove_file(folder.path("near")).unwrap();
    drop(first);
    daemon.process.wait_for_log("cannot open");
    let before = daemon.process.activity();
    let pause = folder.run("monitor --serial other --framing marked --duration 1s");
    assert!(pause.0 == 0 && daemon.process.activity() - before < 300);
    probe(&Pty::at(&folder.path("near")));
    assert!(daemon.process.log().lines().count() < 15, "{}", daemon.process.log());
}

#[test]
fn frames_are_found_on_a_port_that_marks_every_byte_and_no_byte_is_dropped() {
    let folder = Folder::with(&[]);
    let pty = Pty::at(&folder.path("tap"));
    let mut monitor = folder.spawn("monitor --serial tap --framing marked --record traffic.txt --dated");
    monitor.wait_for_log("Listening");
    let mut line = bytes("00 7E 14");
    for (node, size) in (33..40u8).flat_map(|node| [(node, 1), (node, 2), (node, 4)]) {
        let response = [vec![0x82, 0x81, 5, node, 2, size], vec![node; size.into()]].concat();
        for body in [vec![5, node, 0x82, 0x81, 2, 3, 1, 0x30, size], response] {
            let check = body.iter().fold(0u8, |sum, byte| sum.wrapping_sub(*byte));
            line.extend(body.into_iter().chain([check]));
        }
    }
    pty.write(line.iter().flat_map(|&byte| [0xFF, 0, byte]).collect::<Vec<_>>());
    let recorded = || -> Vec<u8> {
        let text = std::fs::read_to_string(folder.path("traffic.txt")).unwrap();
        let frames = text.lines().filter(|line| !line.starts_with('#'));
        frames.filter_map(|line| line.split_once(' ')).flat_map(|(_, hex)| bytes(hex)).collect()
    };
    wait_for("the recording", || recorded() == line);
    monitor.end(Signal::SIGINT);
    assert!(
        std::fs::read_to_string(folder.path("traffic.txt")).unwrap().starts_with("# Seconds count from ")
    );
    assert!(monitor.log().contains("wrong address bits"), "{}", monitor.log());
    let (code, table, _) = folder.run("pnet learn traffic.txt --master 2");
    assert!(
        code == 0 && table.contains("42 frames, 3 bytes that fit no frame") && table.contains("load: 2\n"),
        "{table}"
    );
    assert!(folder.run("monitor --from traffic.txt").1.contains("(by the route 05 21 82 81)"));
}

#[test]
fn check_gives_the_real_periods_of_a_full_line() {
    let nodes: String =
        (1..=8).map(|n| format!("  n{n}: {{ type: PD3120, bus: line, node: {n} }}\n")).collect();
    let bus = "line: { protocol: pnet, serial: tty, framing: marked, wire: assumed }";
    let folder =
        Folder::with(&[("plant.yaml", &format!("version: 1\nbuses: {{ {bus} }}\ndevices:\n{nodes}"))]);
    let (_, output, errors) = folder.run("check plant.yaml");
    assert!(
        (output + &errors)
            .contains("tty: slow values are read every 5.3 s, and are bad once they are 25.2 s old"),
        "{errors}"
    );
}

#[test]
fn a_read_that_has_waited_while_the_process_stood_still_gets_no_old_value() {
    let folder = folder("assumed");
    let map = "\nmodbus: [{ unit: 1, discrete_inputs: { 0: valves.ch2.in } }]";
    folder.write(
        "master.yaml",
        MASTER.replace("WIRE", "assumed").replace("timeout: 1s", "timeout: 100ms") + map,
    );
    let ptys = ["near", "far"].map(|name| Pty::at(&folder.path(name)));
    joined(&ptys.each_ref(), || {
        let (soft, master) =
            (folder.start("run soft.yaml").online(), folder.start("run master.yaml").online());
        let mut client = master.modbus();
        soft.process.signal(Signal::SIGSTOP);
        master.process.signal(Signal::SIGSTOP);
        // Only time makes a value old.
        std::thread::sleep(std::time::Duration::from_millis(2500));
        std::thread::scope(|scope| {
            scope.spawn(|| client.expect("01 02 0000 0001", "01 82 0B"));
            master.process.signal(Signal::SIGCONT);
        });
        soft.process.signal(Signal::SIGCONT);
    });
}
