use serde_json::json;

use crate::RACK;
use crate::daemon::{Daemon, Folder, wait_for};

const TAGS: &str = "tags:
  x: { type: f32, initial: 1, max: 10, unit: bar }
  note: { type: string }
  ratio: { expr: 1 / x }
links: { rack.m2.do8: rack.m2.di8 }";

fn start() -> Daemon {
    Daemon::simulate(&format!("{RACK}{TAGS}"))
}

#[test]
fn a_tag_has_its_fixed_fields_and_globs_select() {
    let daemon = start();
    let (status, mut tag) = daemon.rest.put("x", 0.1);
    assert!(humantime::parse_rfc3339(tag["timestamp"].take().as_str().unwrap()).is_ok());
    let expected = json!({"name": "x", "value": 0.1, "type": "f32", "quality": "good", "reason": null,
        "timestamp": null, "unit": "bar", "writable": true, "forced": false});
    assert_eq!((status, tag), (200, expected));
    let found = daemon.rest.get("tags?match=*.do8");
    let found: Vec<_> =
        found["tags"].as_array().unwrap().iter().map(|tag| json!([tag["name"], tag["writable"]])).collect();
    assert_eq!(found, [json!(["rack.m2.do8", false]), json!(["sim.rack.m2.do8", false])]);
}

#[test]
fn each_refusal_has_its_status_and_its_cause() {
    let daemon = start();
    for (method, route, body, status, words) in [
        ("GET", "tags/ration", "", 404, "did you mean ratio?"),
        ("PUT", "tags/ratio", r#"{"value": 1}"#, 409, "read-only"),
        ("PUT", "tags/rack.m2.do8", r#"{"value": true}"#, 409, "its link from rack.m2.di8"),
        ("PUT", "tags/x", r#"{"value": 11}"#, 422, "above the maximum of 10"),
        ("PUT", "tags/x", r#"{"value": "1"}"#, 422, "expected a number"),
        ("PUT", "tags/x", r#"{"value": null}"#, 422, "a value is"),
        ("PUT", "tags/x", r#"{"valeu": 1}"#, 422, "unknown field"),
        ("PUT", "tags/x", "{", 400, "not JSON"),
        ("PATCH", "tags", r#"{"note": "a", "x": 11}"#, 422, "x: 11"),
        ("PATCH", "tags", r#"{"note": "a", "y": 1}"#, 404, "no tag `y`"),
        ("PUT", "forces/x", r#"{"value": 2, "expires_in": "5"}"#, 422, "with its unit"),
        ("DELETE", "forces/x", "", 404, "no force on x"),
        ("GET", "devices/rak", "", 404, "did you mean rack?"),
        ("DELETE", "tags/x", "", 405, "no such method"),
        ("GET", "nothing", "", 404, "no such route"),
    ] {
        let (found, problem) = daemon.rest.call(method, route, body);
        assert!(
            found == status && problem["detail"].as_str().unwrap().contains(words),
            "{method} {route}: {problem}"
        );
    }
    assert_eq!([daemon.rest.show("x"), daemon.rest.show("note")], ["1.0 good", "\"\" good"]);
}

#[test]
fn a_division_by_zero_is_null_in_valid_json() {
    let daemon = start();
    daemon.rest.set("x", 0);
    let tags = daemon.rest.list("tags");
    let ratio = tags.iter().find(|tag| tag["name"] == "ratio").unwrap();
    assert_eq!(
        json!([ratio["value"], ratio["quality"], ratio["reason"]]),
        json!([null, "bad", "ratio: division by zero"])
    );
}

#[test]
fn the_stream_gives_present_values_then_changes_and_follows_a_reload() {
    let daemon = start();
    let mut stream = daemon.rest.stream("ratio").map(|tag| json!([tag["value"], tag["quality"]]));
    assert_eq!(stream.next().unwrap(), json!([1.0, "good"]));
    daemon.rest.set("note", "not asked for");
    daemon.rest.set("x", 4);
    assert_eq!(stream.next().unwrap(), json!([0.25, "good"]));
    daemon.folder.write("plant.yaml", RACK);
    assert_eq!(stream.next().unwrap(), json!([null, "bad"]));
}

#[test]
fn a_reader_that_stalls_gets_the_latest_values_and_no_backlog() {
    const ROUNDS: usize = 150;
    let copies: String = (0..100).map(|n| format!("  copy{n}: {{ from: text }}\n")).collect();
    let daemon = Daemon::simulate(&format!("version: 1\ntags:\n  text: {{ type: string }}\n{copies}"));
    let stalled = daemon.rest.stream("*").filter(|tag| tag["name"] == "text");
    let mut brisk = daemon.rest.stream("text");
    for round in 1..=ROUNDS {
        let text = format!("{round:1000}");
        daemon.rest.set("text", text.as_str());
        brisk.find(|tag| tag["value"] == text).unwrap();
    }
    let old = stalled.take_while(|tag| tag["value"] != format!("{ROUNDS:1000}")).count();
    assert!(old < 20, "{old} old values came first");
}

#[test]
fn a_force_is_listed_logged_and_ends_by_itself() {
    let daemon = start();
    let (status, tag) = daemon.rest.call("PUT", "forces/rack.m2.di8", r#"{"value": true}"#);
    assert_eq!((status, json!([tag["forced"], tag["quality"]])), (200, json!([true, "uncertain"])));
    daemon.rest.wait_for("sim.rack.m2.do8", "true good");
    assert_eq!(daemon.rest.list("forces")[0]["name"], "rack.m2.di8");
    assert_eq!(daemon.rest.call("DELETE", "forces/rack.m2.di8", "").1["forced"], false);
    assert_eq!(daemon.rest.call("PUT", "forces/x", r#"{"value": 5, "expires_in": "100ms"}"#).0, 200);
    daemon.rest.wait_for("x", "1.0 good");
    assert!(daemon.rest.events().contains("x: forced to 5 for 100ms by REST client 127.0.0.1"));
}

#[test]
fn a_missing_interface_is_a_reason_and_no_crash() {
    let daemon = Folder::with(&[("plant.yaml", RACK)]).start("run plant.yaml");
    wait_for("the reason", || daemon.rest.tag("rack.m2.di1")["reason"].to_string().contains("nosuchcan"));
    let (bus, device) = (&daemon.rest.list("buses")[0], daemon.rest.get("devices/rack"));
    assert_eq!(
        json!([bus["state"], device["online"], device["reason"]]),
        json!(["down", false, bus["reason"]])
    );
    ["/healthz", "/readyz"]
        .iter()
        .for_each(|route| assert_eq!(daemon.rest.send("GET", route, "").unwrap().status(), 200));
}

#[test]
fn every_route_in_the_openapi_document_answers_with_a_status_that_it_lists() {
    let daemon = start();
    let document = daemon.rest.get("/openapi.json");
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.len() >= 13);
    for (path, methods) in paths {
        for (method, operation) in methods.as_object().unwrap() {
            let body = if operation["requestBody"].is_null() { "" } else { r#"{"value": 2}"# };
            let route = path.replace("{name}", "x").replace("{command}", "stop");
            let status = daemon.rest.send(&method.to_uppercase(), &route, body).unwrap().status();
            assert!(operation["responses"][status.as_str()].is_object(), "{method} {path}: {status}");
        }
    }
}

#[test]
fn a_written_string_cannot_forge_a_log_line() {
    let folder = Folder::with(&[("plant.yaml", &format!("{RACK}{TAGS}")), ("settings.yaml", "log: debug")]);
    let daemon = folder.start("run plant.yaml --config settings.yaml");
    daemon.rest.set("note", "a\nERROR \u{1b}[2J");
    assert_eq!(
        daemon.process.wait_for_log("note: set to "),
        r"`a\nERROR \u{1b}[2J` by REST client 127.0.0.1"
    );
}
