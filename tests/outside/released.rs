//! What the release offered is still offered. `tests/released/README.md` describes the files.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::daemon::{Daemon, Folder, wait_for};

/// The last good copy runs only for the absolute path that it came from. This one is the same in every folder.
const RUN: &str = "run /proc/self/cwd/plant --simulate --state-dir state";

fn released(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/released").join(name)
}

/// A copy of the released profile and state folder.
fn folder() -> Folder {
    let (folder, mut ahead) = (Folder::with(&[]), vec!["plant".to_owned(), "state".to_owned()]);
    while let Some(name) = ahead.pop() {
        if released(&name).is_dir() {
            let entries = released(&name).read_dir().unwrap();
            ahead.extend(entries.map(|entry| format!("{name}/{}", entry.unwrap().file_name().display())));
        } else {
            folder.write(&name, fs::read(released(&name)).unwrap());
        }
    }
    folder
}

#[track_caller]
fn output(folder: &Folder, arguments: &str) -> String {
    let (code, output, errors) = folder.run(arguments);
    assert_eq!(code, 0, "{arguments}: {errors}");
    output
}

/// `{1..3}` and `{a,b}` multiply a line, as in a shell.
fn expand(line: &str) -> Vec<String> {
    let Some((head, rest)) = line.split_once('{') else { return vec![line.to_owned()] };
    let (inner, tail) = rest.split_once('}').unwrap();
    let parts: Vec<String> = match inner.split_once("..") {
        Some((first, last)) => {
            (first.parse::<u32>().unwrap()..=last.parse().unwrap()).map(|number| number.to_string()).collect()
        }
        None => inner.split(',').map(str::to_owned).collect(),
    };
    parts.iter().flat_map(|part| expand(&format!("{head}{part}{tail}"))).collect()
}

#[track_caller]
fn assert_offers(list: &str, today: impl IntoIterator<Item = String>) {
    let today = BTreeSet::from_iter(today);
    let listed: Vec<String> = fs::read_to_string(released(list)).unwrap().lines().flat_map(expand).collect();
    assert!(!listed.is_empty(), "{list} is empty");
    let missing: Vec<String> = listed.into_iter().filter(|line| !today.contains(line)).collect();
    assert!(missing.is_empty(), "in {list}, but gone or changed:\n{}", missing.join("\n"));
}

/// A string without its quotes, and `-` for nothing.
fn word(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn words(object: &Value, keys: &[&str]) -> String {
    keys.iter().map(|key| word(&object[key])).collect::<Vec<_>>().join(" ")
}

fn entries(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

#[test]
fn every_command_keeps_its_flags_and_their_variables() {
    let (folder, mut today) = (Folder::with(&[]), Vec::new());
    // The help does not list `manual`.
    let mut ahead = vec!["ferrule".to_owned(), "ferrule manual".to_owned()];
    while let Some(command) = ahead.pop() {
        let help = output(&folder, format!("{command} --help").strip_prefix("ferrule ").unwrap());
        let (mut section, mut flag) = ("", "");
        for line in help.lines().filter(|line| !line.is_empty()) {
            let mut parts = line.split_whitespace();
            if !line.starts_with(' ') {
                section = line;
            } else if section == "Commands:" {
                ahead.extend(
                    parts.next().filter(|name| *name != "help").map(|name| format!("{command} {name}")),
                );
            } else if line.trim_start().starts_with('-') && !line.starts_with("        ") {
                flag = parts.find(|part| part.starts_with("--")).unwrap_or_default();
                today.push(format!("{command} {flag}"));
            }
            if let Some((variable, _)) = line.split_once("[env: ").and_then(|(_, rest)| rest.split_once('='))
            {
                today.push(format!("{command} {flag} ${variable}"));
            }
        }
    }
    assert_offers("commands.txt", today);
}

/// The fields of a schema as paths, whichever named schemas it is made of.
fn fields(api: &Value, schema: &Value, path: &str, found: &mut Vec<String>) {
    if let Some(target) = schema["$ref"].as_str() {
        fields(api, api.pointer(&target[1..]).unwrap(), path, found);
    }
    for part in ["allOf", "anyOf", "oneOf"].iter().flat_map(|key| items(&schema[key])) {
        fields(api, part, path, found);
    }
    if let Some(item) = schema.get("items") {
        fields(api, item, &format!("{path}[]"), found);
    }
    for (name, field) in entries(&schema["properties"]) {
        found.push(format!("{path}.{name}"));
        fields(api, field, &format!("{path}.{name}"), found);
    }
}

#[test]
fn every_route_keeps_its_methods_and_fields() {
    let (api, mut today) = (folder().start(RUN).rest.get("/openapi.json"), Vec::new());
    for (path, methods) in entries(&api["paths"]) {
        for (method, operation) in entries(methods) {
            let route = format!("{} {}", method.to_uppercase(), path.replace('{', "<").replace('}', ">"));
            let queries = items(&operation["parameters"]).filter(|parameter| parameter["in"] == "query");
            today.extend(queries.map(|parameter| format!("{route} ?{}", word(&parameter["name"]))));
            let responses = entries(&operation["responses"]).map(|(status, body)| (status.as_str(), body));
            for (name, body) in responses.chain([("body", &operation["requestBody"])]) {
                for (_, content) in entries(&body["content"]) {
                    fields(&api, &content["schema"], &format!("{route} {name} "), &mut today);
                }
            }
            today.push(route);
        }
    }
    assert_offers("routes.txt", today);
}

#[test]
fn every_tag_keeps_its_name_type_unit_and_access() {
    let tags = folder().start(RUN).rest.list("tags");
    assert_offers("tags.txt", tags.iter().map(|tag| words(tag, &["name", "type", "unit", "writable"])));
}

#[test]
fn every_device_keeps_its_commands() {
    let devices = folder().start(RUN).online().rest.list("devices");
    let today = devices.iter().flat_map(|device| {
        items(&device["commands"]).map(|command| format!("{} {}", word(&device["name"]), word(command)))
    });
    assert_offers("device-commands.txt", today);
}

#[test]
fn every_metric_keeps_its_name_and_label_keys() {
    let daemon = folder().start(RUN).online();
    wait_for("a first cycle", || {
        daemon.rest.list("buses").iter().any(|bus| bus["cycle_seconds"].is_number())
    });
    let page = daemon.rest.send("GET", "/metrics", "").unwrap().body_mut().read_to_string().unwrap();
    let today = page.lines().filter(|line| !line.starts_with('#')).map(|line| {
        let (name, labels) = line.split_once(['{', ' ']).unwrap();
        let keys: BTreeSet<&str> =
            labels.split(',').filter_map(|pair| Some(pair.split_once('=')?.0)).collect();
        [name].into_iter().chain(keys).collect::<Vec<_>>().join(" ")
    });
    assert_offers("metrics.txt", today);
}

#[test]
fn the_modbus_map_keeps_every_entry() {
    let map: Value = output(&folder(), "map plant --simulate --format json").parse().unwrap();
    let keys =
        ["unit", "table", "address", "width", "tag", "type", "order", "scale", "field", "bit", "writable"];
    assert_offers("modbus.txt", items(&map["entries"]).map(|entry| words(entry, &keys)));
}

#[test]
fn the_released_profile_passes_the_check() {
    output(&folder(), "check plant --simulate");
    output(&folder(), "check plant");
}

/// Each of these differs from what the profile gives without the state folder.
fn assert_state_is_back(daemon: &Daemon) {
    let rest = &daemon.rest;
    for (name, value) in [
        ("kept.bool", json!(true)),
        ("kept.i16", json!(-12345)),
        ("kept.u16", json!(54321)),
        ("kept.i32", json!(-2_000_000_000)),
        ("kept.u32", json!(4_000_000_000u32)),
        ("kept.f32", json!(21.5)),
        ("kept.f64", json!(0.123_456_789_012_345)),
        ("kept.string", json!("Förderband \"7\"")),
    ] {
        assert_eq!(rest.show(name), format!("{value} good"), "{name}");
    }
    daemon
        .modbus()
        .expect("01 03 0000 000E", "01 03 1C CFC7 D431 88CA6C00 2800EE6B 41AC0000 3FBF9ADD3746F62E 3DFCD6EA");
    daemon.modbus().expect("02 03 0001 0004", "02 03 08 6BEE0028 006CCA88");

    // The list that was loaded has Q2 = not I1, and the profile's does not drive Q2.
    rest.wait_for("belt.q2", "true good");
    rest.set("belt.i1", true);
    rest.wait_for("belt.q2", "false good");

    // The RAM-Pack has this limit at 40 %, and the profile at 80 %.
    rest.wait_for("coupler.ram_pack", "true good");
    rest.set("coupler.ai0", 50);
    rest.wait_for("coupler.ai0.limit1", "true good");

    // Written under WriteEnable; saved at the stop; and what the calculator makes of them.
    rest.wait_for("dosing.data.real_b", "2.0 good");
    rest.wait_for("dosing.ch3.counter", "4711 good");
    rest.wait_for("dosing.data.real_array1", "50.0 good");
    rest.wait_for("dosing.ch1.out", "true good");

    wait_for("the error history", || rest.tag("valves.ch1.error_history")["value"] == 2);

    // The configuration memory of a rack's twin.
    rest.wait_for("analog.online", "true good");
    let (_, parameter) = rest.call("POST", "devices/analog/commands/read_parameter", r#"{"parameter": 21}"#);
    assert_eq!(parameter["value"], 17, "{parameter}");
}

#[test]
fn the_released_state_folder_opens_whole() {
    let daemon = folder().start(RUN);
    assert_eq!(daemon.rest.get("profile")["last_good_copy"], false);
    assert_state_is_back(&daemon);
}

#[test]
fn the_released_last_good_copy_runs_when_the_profile_is_faulty() {
    let folder = folder();
    fs::remove_dir_all(folder.path("plant")).unwrap();
    folder.write("plant/plant.yaml", "version: 1\ntags: { typo: { type: u33 } }");
    let daemon = folder.start(RUN);
    let profile = daemon.rest.get("profile");
    assert!(profile["last_good_copy"] == true && profile["error"].to_string().contains("u33"), "{profile}");
    assert_state_is_back(&daemon);
}

#[test]
fn the_last_good_profile_of_the_release_becomes_revision_1() {
    let folder = folder();
    assert_eq!(folder.start(RUN).rest.get("profile")["revision"], 1);

    let folder = self::folder();
    folder.write("plant/new.yaml", "version: 1\ntags: { added: { type: bool } }");
    let daemon = folder.start(RUN);
    assert_eq!(daemon.rest.get("profile")["revision"], 2);
    output(&folder, &format!("rollback 1 old --url {}", daemon.rest.url));
    assert_eq!(output(&folder, "map old --simulate"), output(&self::folder(), "map plant --simulate"));
}
