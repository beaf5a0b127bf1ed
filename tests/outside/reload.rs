use std::fs;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use serde_json::json;

use crate::RACK;
use crate::daemon::{ANY_PORTS, Daemon, Folder, wait_for};

const MAP: &str =
    "modbus: [{ unit: 1, coils: { 0: rack.m2.do1 }, discrete_inputs: { 0: sim.rack.m2.do1 } }]\n";

fn with_tag(name: &str) -> String {
    format!("{RACK}{MAP}tags: {{ {name}: {{ type: u16 }} }}\n")
}

fn wait_for_revision(daemon: &Daemon, revision: u64) {
    wait_for("the reload", || daemon.rest.get("profile")["revision"].as_u64() >= Some(revision));
    let state = daemon.rest.get("profile");
    assert_eq!(json!([state["revision"], state["error"]]), json!([revision, null]));
}

/// Runs `edit` while an output is on and is polled every 10 ms, and checks that nothing disturbs it.
fn undisturbed(daemon: &Daemon, edit: impl FnOnce() + Send) {
    let (mut modbus, is_done) = (daemon.modbus(), AtomicBool::new(false));
    modbus.expect("01 05 0000 FF00", "01 05 0000 FF00");
    let state = || (daemon.rest.tag("sim.rack.m2.do1"), daemon.rest.get("devices/rack")["counters"].clone());
    let before = state();
    std::thread::scope(|scope| {
        let editor = scope.spawn(edit);
        while !is_done.swap(editor.is_finished(), Ordering::Relaxed) {
            modbus.expect("01 02 0000 0001", "01 02 01 01");
            std::thread::sleep(Duration::from_millis(10));
        }
    });
    // The terminal's timestamp would show even a glitch between two polls.
    assert_eq!(state(), before);
}

#[test]
fn an_unrelated_change_disturbs_nothing() {
    let daemon = Daemon::simulate(&with_tag("t1"));
    undisturbed(&daemon, || {
        for revision in 2..6 {
            daemon.folder.write("plant.yaml", with_tag(&format!("t{revision}")));
            wait_for_revision(&daemon, revision);
        }
    });
    assert_eq!(daemon.rest.show("t5"), "0 good");
}

#[test]
fn editors_never_empty_the_plant() {
    for profile in ["site", "site/plant.yaml"] {
        let folder =
            Folder::with(&[("site/plant.yaml", &with_tag("first")), ("site/other.yml", "version: 1")]);
        let (daemon, path) =
            (folder.start(&format!("run {profile} --simulate")).online(), folder.path("site/plant.yaml"));
        undisturbed(&daemon, || {
            ["site/.plant.yaml.swp", "site/#plant.yaml#", "site/.#plant.yaml"]
                .iter()
                .for_each(|name| folder.write(name, "}{"));
            fs::rename(&path, folder.path("site/plant.yaml~")).unwrap();
            std::thread::sleep(Duration::from_millis(500));
            fs::write(&path, with_tag("second")).unwrap();
            wait_for_revision(&daemon, 2);

            // The first line alone is a sound profile of an empty plant.
            let (mut file, text) = (fs::File::create(&path).unwrap(), with_tag("third"));
            for part in ["", &text[..11], &text[11..]] {
                file.write_all(part.as_bytes()).unwrap();
                std::thread::sleep(Duration::from_millis(400));
            }
            drop(file);
            wait_for_revision(&daemon, 3);

            fs::write(&path, "").unwrap();
            wait_for("the error", || {
                daemon.rest.get("profile")["error"].to_string().contains("the file is empty")
            });
        });
        assert_eq!(daemon.rest.show("third"), "0 good");
    }
}

#[test]
fn a_file_that_has_gone_from_a_folder_counts_after_two_seconds_but_the_last_one_never() {
    let folder =
        Folder::with(&[("site/a.yaml", &with_tag("a")), ("site/b.yaml", "tags: { b: { from: a } }")]);
    let (daemon, removed) = (folder.start("run site --simulate").online(), Instant::now());
    undisturbed(&daemon, || {
        fs::remove_file(folder.path("site/b.yaml")).unwrap();
        wait_for_revision(&daemon, 2);
        assert!(removed.elapsed() >= Duration::from_secs(2));
        fs::remove_file(folder.path("site/a.yaml")).unwrap();
        wait_for("the error", || {
            daemon.rest.get("profile")["error"].to_string().contains("no .yaml or .yml file")
        });
    });
    assert_eq!(daemon.rest.call("GET", "tags/b", "").0, 404);
}

#[test]
fn sighup_during_the_start_is_survived() {
    let folder = Folder::with(&[("plant.yaml", RACK)]);
    // The start cannot go on until the settings have come through this pipe.
    nix::unistd::mkfifo(&folder.path("settings"), Mode::S_IRWXU).unwrap();
    let process = folder.spawn(&format!("run plant.yaml --simulate --config settings {ANY_PORTS}"));
    let mut pipe = fs::File::options().write(true).open(folder.path("settings")).unwrap();
    process.signal(Signal::SIGHUP);
    pipe.write_all(b"log: info").unwrap();
    drop(pipe);
    let mut daemon = Daemon::new(&folder, process).online();
    assert_eq!(daemon.process.end(Signal::SIGTERM).code(), Some(0));
}

#[test]
fn sighup_and_the_route_reload_and_a_faulty_profile_changes_nothing() {
    let folder = Folder::with(&[("site/plant.yaml", &with_tag("a"))]);
    // A change through another name of the file is not seen on disk.
    fs::hard_link(folder.path("site/plant.yaml"), folder.path("unseen")).unwrap();
    let daemon = folder.start("run site/plant.yaml --simulate").online();
    undisturbed(&daemon, || {
        folder.write("unseen", with_tag("b"));
        daemon.process.signal(Signal::SIGHUP);
        wait_for_revision(&daemon, 2);
        folder.write("unseen", with_tag("c").replace("DM435", "DM453"));
        let (status, state) = daemon.rest.call("POST", "profile/reload", "");
        assert_eq!((status, &state["revision"]), (200, &json!(2)));
        assert!(state["error"].as_str().unwrap().starts_with("site/plant.yaml:4:"), "{state}");
        folder.write("unseen", with_tag("c"));
        (0..2).for_each(|_| assert_eq!(daemon.rest.call("POST", "profile/reload", "").1["revision"], 3));
    });
}
