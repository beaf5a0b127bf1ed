//! The way to a running daemon.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

use reader::text;
use serde_json::Value as Json;
use ureq::http::{Request, Response};
use ureq::tls::{Certificate, TlsConfig};
use ureq::{Agent, Body};

use crate::command::{Failure, Outcome};
use crate::tls;

const UNREACHABLE: u8 = 3;
/// A write to a slow bus is answered within this.
const ANSWER_TIME: Duration = Duration::from_secs(20);
/// The stream has a sign of life every 2 s.
const SILENCE: Duration = Duration::from_secs(6);

#[derive(clap::Args)]
#[command(
    after_help = "Exit codes: 0 done, 1 refused, 2 wrong usage, 3 no answer, 4 a tag is bad, a device is offline, a watchdog has run out or an output is held."
)]
pub struct Flags {
    /// Where the daemon serves REST
    #[arg(long, env = "FERRULE_URL", default_value = "http://127.0.0.1:8080")]
    url: String,
    /// A file with the token
    #[arg(long, env = "FERRULE_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The certificate to trust, in PEM form [default: the system's]
    #[arg(long, env = "FERRULE_CA", value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Print JSON, as the API gives it
    #[arg(long)]
    pub json: bool,
}

pub(super) struct Client {
    agent: Agent,
    url: String,
    token: Option<String>,
}

/// For a path or a query.
pub(super) fn escaped(text: &str) -> String {
    text.bytes()
        .map(|byte| {
            if byte.is_ascii_alphanumeric() || b"._*".contains(&byte) {
                char::from(byte).to_string()
            } else {
                format!("%{byte:02X}")
            }
        })
        .collect()
}

impl Client {
    pub fn new(flags: &Flags) -> Outcome<Self> {
        let url = format!(
            "{}{}",
            if flags.url.contains("://") { "" } else { "http://" },
            flags.url.trim_end_matches('/')
        );
        let trusted = if url.starts_with("https") { tls::trusted(flags.ca.as_deref())? } else { Vec::new() };
        let roots = trusted.iter().map(|certificate| Certificate::from_der(certificate).to_owned());
        let secure = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(tls::provider())
            .root_certs(roots.into())
            .build();
        // A gateway is on the plant's network, which an office's proxy cannot reach.
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .max_redirects(0)
            .tls_config(secure)
            .timeout_connect(Some(SILENCE));
        Ok(Self {
            agent: config.timeout_recv_response(Some(ANSWER_TIME)).build().into(),
            url,
            token: flags.token_file.as_deref().map(text::read_secret).transpose()?,
        })
    }

    fn lost(&self, cause: impl std::fmt::Display) -> Failure {
        Failure {
            code: UNREACHABLE,
            ..format!(
                "no answer from a gateway at {} ({cause}); is it running there? --url names another",
                self.url
            )
            .into()
        }
    }

    fn send(&self, method: &str, route: &str, body: Option<Json>) -> Outcome<Response<Body>> {
        self.accepted(self.exchange(method, route, body)?)
    }

    fn exchange(&self, method: &str, route: &str, body: Option<Json>) -> Outcome<Response<Body>> {
        let request = Request::builder()
            .method(method)
            .uri(format!("{}/api/v1/{route}", self.url))
            .header("content-type", "application/json");
        let request = self
            .token
            .iter()
            .fold(request, |request, token| request.header("authorization", format!("Bearer {token}")));
        let sent = match body {
            Some(body) => self.agent.run(request.body(body.to_string())?),
            None => self.agent.run(request.body(())?),
        };
        sent.map_err(|error| self.lost(error))
    }

    fn accepted(&self, response: Response<Body>) -> Outcome<Response<Body>> {
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let hint = if status == 401 && self.token.is_none() { "; give one with --token-file" } else { "" };
        Err(self.json(response)?["detail"]
            .as_str()
            .map_or_else(|| self.lost(status), |detail| format!("{detail}{hint}").into()))
    }

    fn json(&self, response: Response<Body>) -> Outcome<Json> {
        serde_json::from_reader(BufReader::new(response.into_body().into_reader()))
            .map_err(|error| self.lost(format!("what came is not its JSON: {error}")))
    }

    pub fn call(&self, method: &str, route: &str, body: Option<Json>) -> Outcome<Json> {
        self.json(self.send(method, route, body)?)
    }

    pub fn get(&self, route: &str) -> Outcome<Json> {
        self.call("GET", route, None)
    }

    /// `None` if the daemon has no such route.
    pub fn get_if_served(&self, route: &str) -> Outcome<Option<Json>> {
        let response = self.exchange("GET", route, None)?;
        if response.status() == 404 {
            return Ok(None);
        }
        self.json(self.accepted(response)?).map(Some)
    }

    /// Gives each event to `take` for as long as that returns true.
    pub fn follow(&self, route: &str, mut take: impl FnMut(&str) -> bool) -> Outcome {
        let (stream, (sender, lines)) = (
            BufReader::new(self.send("GET", route, None)?.into_body().into_reader()),
            mpsc::sync_channel(16),
        );
        std::thread::spawn(move || {
            stream.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        loop {
            let line = lines.recv_timeout(SILENCE).map_err(|_| self.lost("its stream has ended"))?;
            if line.strip_prefix("data: ").is_some_and(|event| !take(event)) {
                return Ok(());
            }
        }
    }
}
