//! Who may read and who may write.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use model::EventCode;
use reader::text;
use subtle::ConstantTimeEq;
use tokio_rustls::TlsAcceptor;

use super::Api;
use super::problem::Problem;
use crate::serve::connections::Activity;
use crate::settings::{HttpSettings, Role, TokenFile};

/// A shorter token could be guessed.
const SHORTEST_TOKEN: usize = 16;

/// It has no `Debug`, so that no secret can reach a log.
pub struct Access {
    tokens: Vec<Token>,
    hosts: Vec<String>,
    pub(super) tls: Option<TlsAcceptor>,
}

struct Token {
    name: String,
    role: Role,
    secret: String,
}

/// The connection that a request has come on.
#[derive(Clone)]
pub(super) struct Peer {
    pub address: SocketAddr,
    pub activity: Arc<Activity>,
}

/// Who is asking, for the event log.
#[derive(Clone)]
pub(super) struct Caller(pub Arc<str>);

impl Access {
    pub fn load(settings: &HttpSettings) -> Result<Self, String> {
        let mut tokens: Vec<Token> = Vec::new();
        for TokenFile { name, role, file } in &settings.tokens {
            let secret = text::read_secret(file).map_err(|cause| format!("the token {name}: {cause}"))?;
            if let Some(other) = tokens.iter().find(|other| other.secret == secret || other.name == *name) {
                return Err(format!(
                    "the tokens {} and {name} have the same name or the same secret",
                    other.name
                ));
            } else if !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
                return Err(format!(
                    "the token {name}: {} must hold one word of ASCII, such as `openssl rand -hex 32` prints",
                    file.display()
                ));
            } else if secret.len() < SHORTEST_TOKEN {
                tracing::warn!(
                    "the token {} has less than {SHORTEST_TOKEN} characters, and could be guessed",
                    model::words::printable(name)
                );
            }
            tokens.push(Token { name: name.clone(), role: *role, secret });
        }
        if !tokens.is_empty() && settings.tls.is_none() && !settings.listen.ip().is_loopback() {
            tracing::warn!("without `http.tls`, tokens cross the network as plain text");
        }
        Ok(Self {
            tokens,
            hosts: settings.hosts.clone(),
            tls: settings
                .tls
                .as_ref()
                .map(|[cert, key]| {
                    crate::tls::server(cert, key)
                        .map(TlsAcceptor::from)
                        .map_err(|cause| format!("`http.tls`: {cause}"))
                })
                .transpose()?,
        })
    }

    pub(super) fn has_tokens(&self) -> bool {
        !self.tokens.is_empty()
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    fn token(&self, headers: &HeaderMap) -> Result<Option<&Token>, Problem> {
        if self.tokens.is_empty() {
            return Ok(None);
        }
        let given = value(headers, header::AUTHORIZATION)
            .and_then(|value| value.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let (_, given) = given.ok_or_else(|| {
            Problem::new(
                StatusCode::UNAUTHORIZED,
                "this gateway needs a token: send `Authorization: Bearer TOKEN`",
            )
        })?;
        let found =
            self.tokens.iter().find(|token| token.secret.as_bytes().ct_eq(given.trim().as_bytes()).into());
        found.map(Some).ok_or_else(|| Problem::new(StatusCode::UNAUTHORIZED, "that token is not known"))
    }

    fn allow_write(&self, token: Option<&Token>, from: IpAddr, headers: &HeaderMap) -> Result<(), Problem> {
        let forbidden = |words: &str| Err(Problem::new(StatusCode::FORBIDDEN, words));
        let host = value(headers, header::HOST);
        let is_own = |origin: &str| {
            origin
                .split_once("://")
                .is_some_and(|(_, from)| host.is_some_and(|host| host.eq_ignore_ascii_case(from)))
        };
        let is_json = |kind: &str| {
            kind.split(';').next().is_some_and(|kind| kind.trim().eq_ignore_ascii_case("application/json"))
        };
        match token {
            Some(token) if token.role != Role::Write => forbidden("this token may only read"),
            None if !from.is_loopback() => {
                forbidden("with no `http.tokens` in the settings, only this machine may write")
            }
            // A foreign page can have its own name resolve to this machine, and is then of the same origin.
            None if !host.is_none_or(|host| self.is_own_name(host)) => {
                forbidden("to write under this host name, list it under `http.hosts` in the settings")
            }
            _ if !value(headers, header::ORIGIN).is_none_or(is_own) => {
                forbidden("a page from another site may not write")
            }
            _ if !value(headers, header::CONTENT_TYPE).is_none_or(is_json) => Err(Problem::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "the body must be application/json; with curl, use --json",
            )),
            _ => Ok(()),
        }
    }

    fn is_own_name(&self, host: &str) -> bool {
        let name = host.parse::<Authority>().map(|host| host.host().to_lowercase()).unwrap_or_default();
        name == "localhost"
            || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || self.hosts.contains(&name)
    }
}

/// One that is not ASCII reads as empty, and so matches nothing.
fn value(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// Stands before every route but those of health and the console's files.
pub(super) async fn guard(State(api): State<Api>, mut request: Request, next: Next) -> Response {
    let Some(from) = request.extensions().get::<Peer>().map(|peer| peer.address.ip()) else {
        return StatusCode::INTERNAL_SERVER_ERROR.into_response();
    };
    let (token, is_write) = (api.access.token(request.headers()), !request.method().is_safe());
    if !is_write && token.is_ok() {
        return next.run(request).await;
    }
    let name = token.as_ref().ok().copied().flatten().map(|token| format!(" with the token {}", token.name));
    let caller = format!("REST client {from}{}", name.unwrap_or_default());
    if let Err(problem) = token.and_then(|token| api.access.allow_write(token, from, request.headers())) {
        api.counts.refused.add(1);
        // A console that has yet to ask for its token is no event.
        if is_write || request.headers().contains_key(header::AUTHORIZATION) {
            api.plant
                .events
                .add(EventCode::AccessRefused.of(&*caller, format!("refused: {}", problem.detail)));
        }
        return problem.into_response();
    }
    request.extensions_mut().insert(Caller(caller.into()));
    next.run(request).await
}
