//! Plain clients: JSON over HTTP, and Modbus as literal bytes.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::daemon::{PATIENCE, wait_for};

#[derive(Clone)]
pub struct Rest {
    pub url: String,
    agent: ureq::Agent,
}

impl Rest {
    pub fn new(url: &str) -> Self {
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .timeout_global(Some(PATIENCE));
        Self { url: url.to_owned(), agent: config.build().into() }
    }

    /// A route that does not start with a slash is one under `/api/v1`.
    pub fn send(
        &self,
        method: &str,
        route: &str,
        body: &str,
    ) -> Result<ureq::http::Response<ureq::Body>, ureq::Error> {
        let url = format!("{}{}{route}", self.url, if route.starts_with('/') { "" } else { "/api/v1/" });
        let request =
            ureq::http::Request::builder().method(method).uri(url).header("content-type", "application/json");
        if body.is_empty() {
            self.agent.run(request.body(()).unwrap())
        } else {
            self.agent.run(request.body(body).unwrap())
        }
    }

    pub fn call(&self, method: &str, route: &str, body: &str) -> (u16, Value) {
        let mut response = self.send(method, route, body).unwrap();
        let status = response.status().as_u16();
        let kind = if status < 400 { "application/json" } else { "application/problem+json" };
        assert_eq!(response.headers()["content-type"], kind);
        (status, serde_json::from_reader(response.body_mut().as_reader()).unwrap())
    }

    #[track_caller]
    pub fn get(&self, route: &str) -> Value {
        let (status, body) = self.call("GET", route, "");
        assert_eq!(status, 200, "{body}");
        body
    }

    pub fn list(&self, name: &str) -> Vec<Value> {
        self.get(name)[name].as_array().unwrap().clone()
    }

    #[track_caller]
    pub fn tag(&self, name: &str) -> Value {
        self.get(&format!("tags/{name}"))
    }

    /// Such as `21.5 good`.
    pub fn show(&self, name: &str) -> String {
        let tag = self.tag(name);
        format!("{} {}", tag["value"], tag["quality"].as_str().unwrap())
    }

    #[track_caller]
    pub fn wait_for(&self, name: &str, shown: &str) {
        wait_for(&format!("{name} to be {shown}"), || self.show(name) == shown);
    }

    pub fn put(&self, name: &str, value: impl Into<Value>) -> (u16, Value) {
        self.call("PUT", &format!("tags/{name}"), &json!({"value": value.into()}).to_string())
    }

    #[track_caller]
    pub fn set(&self, name: &str, value: impl Into<Value>) {
        let (status, body) = self.put(name, value);
        assert_eq!(status, 200, "{body}");
    }

    pub fn events(&self) -> String {
        self.list("events")
            .iter()
            .map(|event| format!("{}: {}\n", event["source"], event["message"]).replace('"', ""))
            .collect()
    }

    pub fn stream(&self, glob: &str) -> impl Iterator<Item = Value> + use<> {
        let body = self.send("GET", &format!("stream?match={glob}"), "").unwrap().into_body();
        assert_eq!(body.mime_type(), Some("text/event-stream"));
        BufReader::new(body.into_reader())
            .lines()
            .filter_map(|line| Some(line.unwrap().strip_prefix("data: ")?.parse().unwrap()))
    }
}

pub struct Modbus(pub TcpStream);

pub fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

impl Modbus {
    pub fn connect(address: &str) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self(stream)
    }

    /// Takes and returns the unit and the PDU.
    pub fn try_ask(&mut self, request: &[u8]) -> std::io::Result<Vec<u8>> {
        self.0.write_all(&[&[0xAB, 0xCD, 0, 0, 0, request.len() as u8], request].concat())?;
        let mut header = [0; 6];
        self.0.read_exact(&mut header)?;
        assert_eq!(header[..5], [0xAB, 0xCD, 0, 0, 0]);
        let mut reply = vec![0; header[5].into()];
        self.0.read_exact(&mut reply).map(|()| reply)
    }

    pub fn ask(&mut self, request: &str) -> Vec<u8> {
        self.try_ask(&bytes(request)).unwrap()
    }

    #[track_caller]
    pub fn expect(&mut self, request: &str, reply: &str) {
        assert_eq!(format!("{:02X?}", self.ask(request)), format!("{:02X?}", bytes(reply)), "for {request}");
    }
}
