use crate::daemon::Folder;
use crate::pty::{Pty, joined};

const ANALOG: [&str; 8] = [
    "{ type: AF101, slots: [{ type: AT664, sensor: [K, off, K, K] }, { type: AI351, signal: current }, null, AO352] }",
    "{ type: AF101, slots: [AI261, AI294, { type: DI135, mode: counter }, { type: NC161, mode: absolute, bits: 20 }] }",
    "{ type: AF101, slots: [{ type: DO135, signal: [pwm, switch, off, pwm] }, DO164, AI774, AI354] }",
    "{ type: CM211, slots: [{ signal: [voltage, current] }, null, { mode: gate }, { reverse: true }] }",
    "{ type: CM411, slots: [null, null, { mode: counter }] }",
    "{ type: AF101, slots: [{ type: AT324, sensor: [PT100, PT1000, KTY10-6, off] }, AT352] }",
    "{ type: AF101, slots: [null, null, null, AI351] }, { type: AF101, slots: [DI135] }",
    "DI645",
];
const DIGITAL: [&str; 4] =
    ["DM465, DO721", "{ type: DO435, outputs: [2, 7] }, DI439.72", "DI435, DM435, DM438", "DO720, DO722"];

#[test]
fn a_scan_of_32_soft_nodes_gives_a_profile_that_drives_them() {
    let mut soft =
        "version: 1\nbuses: { can: { protocol: br-can, slcan: far, bitrate: 1000000 } }\ndevices:\n"
            .to_owned();
    for index in 0..32 {
        // Idle times that a busy machine can keep, and that the scan has to bring back.
        let times = "digital_input_idle: 20s, analog_input_idle: 20s, digital_output_idle: 20s, analog_output_idle: 20s";
        let extra = if index == 7 {
            "packing: unpacked, identifiers: { alarm: 100, m2.out: 101, m3.out: 102 }"
        } else {
            ""
        };
        let (node, modules) = (index + 1, format!("{}, {}", ANALOG[index % 8], DIGITAL[index / 8]));
        soft += &format!(
            "  node{node}: {{ type: EX470, soft: true, preset: true, bus: can, node: {node}, modules: [{modules}], parameters: {{ {times} }}, {extra} }}\n"
        );
    }
    let folder = Folder::with(&[("soft.yaml", &soft)]);
    let ptys = ["near", "far"].map(|name| Pty::at(&folder.path(name)));
    joined(&ptys.each_ref(), || {
        let soft = folder.start("run soft.yaml").online();
        let (code, profile, errors) = folder.run("scan --slcan near --bitrate 1000000");
        assert_eq!(code, 0, "{errors}");
        for expected in [
            "sensor: [K, off, K, K]",
            "mode: absolute, words: { 14: 0x1014 }",
            "outputs: [2, 7]",
            "packing_word: 15",
            "m2.out: 101",
            "digital_input_idle: 20000ms",
        ] {
            assert!(profile.contains(expected), "{expected}\n{profile}");
        }
        folder.write("found.yaml", &profile);
        let found = folder.start("run found.yaml").online();
        let racks = |devices: Vec<serde_json::Value>| {
            devices
                .iter()
                .map(|device| (device["name"].clone(), device["identity"]["modules"].clone()))
                .collect::<Vec<_>>()
        };
        assert_eq!(racks(found.rest.list("devices")), racks(soft.rest.list("devices")));
        found.rest.set("node8.m2.do16", true);
        soft.rest.wait_for("node8.m2.do16", "true good");
        soft.rest.set("node2.m1.s4.count", 1_000_000);
        found.rest.wait_for("node2.m1.s4.count", "1000000 good");
    });
}

#[test]
fn monitor_puts_a_candump_log_into_words_and_locates_a_faulty_line() {
    let folder = Folder::with(&[(
        "bus.log",
        "(10.0) can0 12E#0005000000000000\n(10.5) can0 0E2#10302040\nnonsense\n",
    )]);
    let (code, words, errors) = folder.run("monitor --from bus.log");
    assert!(
        words.contains("node 5 digital inputs: module 2 has 1, 3 on")
            && words.contains("0.500000  0E2#10302040"),
        "{words}"
    );
    assert!(code == 1 && errors.starts_with("bus.log:3: error: expected a line"), "{errors}");
}
