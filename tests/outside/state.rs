use std::fs;
use std::sync::atomic::{AtomicU32, Ordering};

use nix::sys::signal::Signal;
use serde_json::json;

use crate::client::bytes;
use crate::daemon::{ANY_PORTS, Folder, wait_for};

const PROFILE: &str = "version: 1
tags: { kept: { type: u32, retain: true }, plain: { type: u32 } }
modbus: [{ unit: 1, holding_registers: { 0: kept } }]";
const RUN: &str = "run plant.yaml --state-dir state";

fn folder() -> Folder {
    Folder::with(&[("plant.yaml", PROFILE)])
}

#[test]
fn two_hundred_kills_during_writes_lose_no_acknowledged_value() {
    let (folder, acknowledged) = (folder(), AtomicU32::new(0));
    for round in 0..=200 {
        let mut daemon = folder.start(RUN);
        let (tag, last) = (daemon.rest.tag("kept"), acknowledged.load(Ordering::SeqCst));
        // The write that was under way may have been saved too.
        assert!(
            (tag["value"] == last || tag["value"] == last + 1) && tag["quality"] == "good",
            "after {last}: {tag}"
        );
        let mut modbus = daemon.modbus();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for number in last + 1.. {
                    let Ok(reply) = modbus.try_ask(&bytes(&format!("01 10 0000 0002 04 {number:08X}")))
                    else {
                        break;
                    };
                    assert_eq!(reply, bytes("01 10 0000 0002"));
                    acknowledged.store(number, Ordering::SeqCst);
                }
            });
            wait_for("a write", || acknowledged.load(Ordering::SeqCst) > last + round % 3);
            daemon.process.end(Signal::SIGKILL);
        });
    }
}

#[test]
fn a_damaged_file_is_set_aside_and_reported() {
    let folder = folder();
    for number in 1..=2 {
        folder.start(RUN).rest.set("kept", 1234);
        let damaged =
            fs::read_to_string(folder.path("state/retained.state")).unwrap().replace(": 1234", ": 1235");
        folder.write("state/retained.state", &damaged);
        let daemon = folder.start(RUN);
        assert_eq!(daemon.rest.show("kept"), "0 uncertain");
        assert!(daemon.rest.events().contains("its checksum is wrong; it is set aside"));
        daemon.rest.set("kept", 5);
        assert_eq!(
            fs::read_to_string(folder.path(&format!("state/retained.state.damaged-{number}"))).unwrap(),
            damaged
        );
    }
}

#[test]
fn a_full_disk_refuses_the_write_and_stops_nothing_else() {
    let daemon = folder().start(RUN);
    let fill =
        || std::os::unix::fs::symlink("/dev/full", daemon.folder.path("state/retained.state.new")).unwrap();
    daemon.rest.set("kept", 1);
    fill();
    let (status, problem) = daemon.rest.call("PATCH", "tags", r#"{"kept": 2, "plain": 2}"#);
    assert!(status == 507 && problem["detail"].as_str().unwrap().contains("No space left"), "{problem}");
    assert_eq!([daemon.rest.show("kept"), daemon.rest.show("plain")], ["1 good", "0 good"]);
    fill();
    daemon.rest.set("plain", 3);
    daemon.modbus().expect("01 10 0000 0002 04 0000 0003", "01 90 04");
    daemon.rest.set("kept", 4);
}

#[test]
fn a_typo_and_a_power_cut_do_not_stop_the_plant() {
    let folder = folder();
    folder.start(RUN).rest.set("kept", 7);
    let faulty = PROFILE.replace("u32", "u33");
    folder.write("plant.yaml", &faulty);
    folder.write("other.yaml", &faulty);
    assert_eq!(folder.run(&format!("run other.yaml --state-dir state {ANY_PORTS}")).0, 1);
    let daemon = folder.start(RUN);
    daemon.process.wait_for_log("ERROR profile: THE PROFILE IS FAULTY");
    let state = daemon.rest.get("profile");
    assert!(state["last_good_copy"] == true && state["error"].to_string().contains("u33"), "{state}");
    assert_eq!(daemon.rest.show("kept"), "7 good");
    folder.write("plant.yaml", PROFILE);
    wait_for("the mended profile", || daemon.rest.get("profile")["error"].is_null());
    assert_eq!(daemon.rest.get("profile")["last_good_copy"], false);
}

#[test]
fn a_simulated_run_keeps_its_own_state_and_a_folder_serves_one_gateway() {
    let folder = folder();
    folder.start(&format!("{RUN} --simulate")).rest.set("kept", 9);
    let daemon = folder.start(RUN);
    assert_eq!(daemon.rest.tag("kept")["value"], json!(0));
    let (code, _, errors) = folder.run(&format!("{RUN} {ANY_PORTS}"));
    assert!(code == 1 && errors.contains("another Ferrule is using it"), "{errors}");
}

/// With no bus, nothing but the disk's answer wakes the field thread. Writes that wait five seconds are refused.
#[test]
fn writes_that_queue_behind_each_other_for_the_disk_all_go_through() {
    let daemon = folder().start(RUN);
    std::thread::scope(|scope| {
        for client in 0..8 {
            let rest = &daemon.rest;
            scope.spawn(move || {
                for round in 0..5 {
                    rest.set("kept", 1 + 5 * client + round);
                }
            });
        }
    });
    assert!(daemon.rest.show("kept").ends_with("good"));
}
