use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use nix::sys::signal::Signal;

use crate::client::bytes;
use crate::daemon::{Daemon, Folder, wait_for};

const PROFILE: &str = "version: 1
buses: { ring: { protocol: interbus, image: { path: image, inputs: 0, outputs: 8, status: 6, heartbeat: 14 } } }
devices:
  node: { type: interbus-node, bus: ring, position: 1, ident: 0x0103 }
  qpr: { type: QPR346-00, bus: ring, position: 2 }";

#[test]
fn a_mapped_image_is_high_byte_first_and_may_stop_or_be_replaced() {
    let folder = Folder::with(&[("plant.yaml", PROFILE)]);
    let image = bytes("1234 0004 01F4 00E0 FFFF FFFF FFFF 0000");
    folder.write("image", &image);
    let mut daemon = folder.start("run plant.yaml").online();
    let (rest, read) = (daemon.rest.clone(), |from: usize, to: usize| {
        fs::read(folder.path("image")).unwrap()[from..to].to_vec()
    });
    assert_eq!(
        ["node.in0", "qpr.to_bm3", "qpr.actual"].map(|name| rest.show(name)),
        ["4660 good", "true good", "500 good"]
    );
    assert_eq!(
        rest.call("PATCH", "tags", r#"{"node.out0.b8": true, "qpr.from_bm1": true, "qpr.target": 258}"#).0,
        200
    );
    assert_eq!(read(8, 14), bytes("0100 0001 0102"));
    let beat = read(14, 16);
    wait_for("the heartbeat", || read(14, 16) != beat);

    let status = |word: &str| {
        File::options().write(true).open(folder.path("image")).unwrap().write_all_at(&bytes(word), 6).unwrap()
    };
    status("0020");
    rest.wait_for("qpr.actual", "500 bad");
    wait_for("the safe outputs", || read(8, 14) == [0; 6]);
    status("00E2");
    rest.wait_for("qpr.target", "0 good");

    fs::remove_file(folder.path("image")).unwrap();
    folder.write("image", [0; 4]);
    wait_for("the reason", || {
        rest.tag("node.in0")["reason"].to_string().contains("it has 4 bytes, and the profile needs 16")
    });
    folder.write("new", &image);
    fs::rename(folder.path("new"), folder.path("image")).unwrap();
    rest.wait_for("node.in0", "4660 good");
    rest.set("qpr.target", 7);
    daemon.process.end(Signal::SIGTERM);
    assert_eq!(read(8, 14), [0; 6]);
}

#[test]
fn a_bit_or_a_mask_changes_its_own_bits_alone() {
    let map = "tags: { on: { type: bool, initial: true } }\nlinks: { node.out0.b15: on }
modbus: [{ unit: 1, coils: { 0: { tag: node.out0, bit: 1 } }, holding_registers: { 0: qpr.target } }]";
    let daemon = Daemon::simulate(&format!("{PROFILE}\n{map}"));
    let mut modbus = daemon.modbus();
    modbus.expect("01 05 0000 FF00", "01 05 0000 FF00");
    daemon.rest.wait_for("node.out0", "32770 good");

    assert_eq!(daemon.rest.call("PUT", "forces/qpr.target", r#"{"value": 240}"#).1["value"], 240);
    assert_eq!(daemon.rest.call("DELETE", "forces/qpr.target", "").1["value"], 0);
    modbus.expect("01 16 0000 FFFE 0001", "01 16 0000 FFFE 0001");
    assert_eq!(daemon.rest.show("qpr.target"), "1 good");
}

#[test]
fn a_stop_that_leaves_outputs_on_says_so_and_fails() {
    for is_reachable in [true, false] {
        let folder = Folder::with(&[("plant.yaml", PROFILE)]);
        folder.write("image", bytes("0000 0000 0000 00E0 0000 0000 0000 0000"));
        let mut daemon = folder.start("run plant.yaml").online();
        daemon.rest.set("qpr.target", 7);
        if !is_reachable {
            fs::remove_file(folder.path("image")).unwrap();
        }
        assert_eq!(daemon.process.end(Signal::SIGTERM).code(), Some(i32::from(!is_reachable)));
        if !is_reachable {
            let owed = daemon.process.wait_for_log("error: stopped without making all outputs safe");
            assert!(owed.contains("qpr: its safe values have not reached image") && !owed.contains("node:"));
        }
    }
}
