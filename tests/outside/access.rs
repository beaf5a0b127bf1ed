use std::io::{Read, Write};
use std::net::TcpStream;

use crate::client::{Modbus, bytes};
use crate::daemon::{ANY_PORTS, Daemon, Folder, PATIENCE, Process, wait_for};

const PLANT: &str =
    "version: 1\ntags: { speed: { type: u16 } }\nmodbus: [{ unit: 1, holding_registers: { 0: speed } }]";
const TOKENS: &str = "http: { tokens: [{ name: scada, role: read, file: read }, { name: laptop, role: write, file: write }] }\nlog: trace";
const WRITE: &str = "PUT /api/v1/tags/speed";

fn start(settings: &str) -> Daemon {
    let files = [
        ("plant.yaml", PLANT),
        ("settings", settings),
        ("read", "reading-secret-0123\n"),
        ("write", "\u{FEFF}writing-secret-0123\r\n"),
    ];
    Folder::with(&files).start("run plant.yaml --config settings")
}

fn connect(daemon: &Daemon) -> TcpStream {
    let stream = TcpStream::connect(daemon.rest.url.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// `headers` are separated by `|`.
fn ask(daemon: &Daemon, request: &str, headers: &str) -> (u16, TcpStream) {
    let (mut stream, mut line) = (connect(daemon), [0; 12]);
    let headers: String = headers.split_terminator('|').map(|header| format!("{header}\r\n")).collect();
    stream
        .write_all(
            format!("{request} HTTP/1.1\r\n{headers}Content-Length: 11\r\n\r\n{{\"value\":7}}").as_bytes(),
        )
        .unwrap();
    stream.read_exact(&mut line).unwrap();
    (str::from_utf8(&line[9..]).unwrap().parse().unwrap(), stream)
}

#[test]
fn with_tokens_each_route_but_health_needs_one_and_no_secret_is_logged() {
    let daemon = start(TOKENS);
    let [read, write, wrong] = ["reading-secret-0123", "writing-secret-0123", "writing-secret-012"]
        .map(|secret| format!("Authorization: Bearer {secret}"));
    for route in ["/api/v1/tags", "/api/v1/stream", "/api/v1/events", "/metrics", "/openapi.json"] {
        assert_eq!(
            ["", &wrong, &read, &write].map(|header| ask(&daemon, &format!("GET {route}"), header).0),
            [401, 401, 200, 200],
            "{route}"
        );
    }
    assert_eq!(
        ["GET /healthz", "GET /readyz", "GET /", "GET /console/main.js"]
            .map(|request| ask(&daemon, request, "").0),
        [200; 4]
    );
    assert_eq!(["", &read, &write].map(|header| ask(&daemon, WRITE, header).0), [401, 403, 200]);
    assert_eq!(ask(&daemon, "POST /api/v1/profile/reload", &read).0, 403);
    daemon.process.wait_for_log("with the token laptop");
    assert!(!daemon.process.log().contains("-secret-"));
}

#[test]
fn a_foreign_page_cannot_write() {
    let daemon = start("http: { hosts: [Gateway.plant] }");
    for (headers, status) in [
        ("Host: localhost:1|Origin: http://localhost:1|Content-Type: application/json; charset=utf-8", 200),
        ("Host: gateway.plant", 200),
        ("Host: [::1]:1", 200),
        ("Host: localhost:1|Origin: http://localhost:2", 403),
        ("Host: localhost:1|Origin: null", 403),
        ("Host: other.example|Origin: http://other.example", 403),
        ("Host: localhost|Content-Type: text/plain", 415),
        ("Host: localhost|Content-Type: application/x-www-form-urlencoded", 415),
    ] {
        assert_eq!(ask(&daemon, WRITE, headers).0, status, "{headers}");
    }
    assert!(daemon.rest.events().contains("REST client 127.0.0.1: refused: a page from another site"));
}

#[test]
fn modbus_clients_read_and_write_as_their_networks_allow() {
    let daemon = start("modbus: { write: [10.0.0.0/8] }");
    let mut client = daemon.modbus();
    (0..10).for_each(|_| client.expect("01 06 0000 0007", "01 86 01"));
    client.expect("01 03 0000 0001", "01 03 02 0000");
    daemon.process.wait_for_log("not in `modbus.write` (10 times)");
    assert_eq!(daemon.process.log().matches("modbus.write").count(), 2);
    let closed = start("modbus: { read: [], write: [] }");
    assert!(closed.modbus().try_ask(&bytes("01 03 0000 0001")).is_err());
}

#[test]
fn streams_have_a_limit_and_slow_requests_end() {
    let daemon = start("");
    let (mut slow, mut half, mut answer) = (connect(&daemon), daemon.modbus(), [0; 12]);
    slow.write_all(format!("{WRITE} HTTP/1.1\r\nContent-Length: 11\r\n\r\n{{").as_bytes()).unwrap();
    half.0.write_all(&[0, 1, 0]).unwrap();
    let streams: Vec<_> = (0..65).map(|_| ask(&daemon, "GET /api/v1/stream", "")).collect();
    assert_eq!([streams[63].0, streams[64].0], [200, 503]);
    drop(streams);
    wait_for("a free stream", || ask(&daemon, "GET /api/v1/stream", "").0 == 200);
    slow.read_exact(&mut answer).unwrap();
    assert_eq!((&answer, half.0.read(&mut [0]).unwrap()), (b"HTTP/1.1 408", 0));
}

#[test]
fn running_out_of_descriptors_stops_neither_server() {
    let (folder, mut command) =
        (Folder::with(&[("plant.yaml", PLANT)]), std::process::Command::new("/bin/sh"));
    command
        .args([
            "-c",
            &format!("ulimit -n 60 && exec \"$0\" run plant.yaml {ANY_PORTS}"),
            env!("CARGO_BIN_EXE_ferrule"),
        ])
        .current_dir(folder.path(""))
        .env_clear();
    let daemon = Daemon::new(&folder, Process::new(command));
    let mut poller = daemon.modbus();
    poller.expect("01 03 0000 0001", "01 03 02 0000");
    let _silent: Vec<(TcpStream, Modbus)> = (0..50).map(|_| (connect(&daemon), daemon.modbus())).collect();
    daemon.process.wait_for_log("cannot accept connections for now");
    poller.expect("01 06 0000 0007", "01 06 0000 0007");
    daemon.modbus().expect("01 03 0000 0001", "01 03 02 0007");
    assert_eq!(daemon.rest.show("speed"), "7 good");
}
