//! Errors as `application/problem+json` (RFC 9457), and extractors that fail with them.

use axum::Json;
use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use model::{Refusal, Why};
use serde::Serialize;
use serde::de::DeserializeOwned;
use utoipa::ToSchema;

pub(super) const PROBLEM: &str = "application/problem+json";

const BODY_TIME: std::time::Duration = std::time::Duration::from_secs(10);

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Problem {
    #[serde(rename = "type")]
    kind: &'static str,
    title: &'static str,
    status: u16,
    /// The cause, in words.
    pub detail: String,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self { kind: "about:blank", title, status: status.as_u16(), detail: detail.into() }
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal.why {
            Why::NotFound => StatusCode::NOT_FOUND,
            Why::NotWritable => StatusCode::CONFLICT,
            Why::Invalid => StatusCode::UNPROCESSABLE_ENTITY,
            Why::Offline => StatusCode::SERVICE_UNAVAILABLE,
            Why::Unconfirmed => StatusCode::GATEWAY_TIMEOUT,
            Why::TooLarge => StatusCode::INTERNAL_SERVER_ERROR,
            Why::NotSaved => StatusCode::INSUFFICIENT_STORAGE,
        };
        Self::new(status, refusal.message)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let challenge =
            (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        (status, challenge, [(header::CONTENT_TYPE, PROBLEM)], Json(self)).into_response()
    }
}

/// A JSON body; none at all is null.
pub(super) struct Body<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let bytes = tokio::time::timeout(BODY_TIME, Bytes::from_request(request, state))
            .await
            .map_err(|_| {
                Problem::new(
                    StatusCode::REQUEST_TIMEOUT,
                    format!("the body has not come within {BODY_TIME:?}"),
                )
            })?
            .map_err(|error| Problem::new(error.status(), error.body_text()))?;
        serde_json::from_str(&reader::text::decode(if bytes.is_empty() { b"null" } else { &bytes }))
            .map(Self)
            .map_err(|error| match error.is_data() {
                true => Problem::new(
                    StatusCode::UNPROCESSABLE_ENTITY,
                    format!("the body has the wrong shape: {error}"),
                ),
                false => Problem::new(StatusCode::BAD_REQUEST, format!("the body is not JSON: {error}")),
            })
    }
}

/// The parameters in a route's path.
pub(super) struct InPath<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for InPath<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let path = Path::from_request_parts(parts, state).await;
        path.map(|Path(inner)| Self(inner))
            .map_err(|error| Problem::new(StatusCode::NOT_FOUND, error.body_text()))
    }
}

/// The parameters in a query string.
pub(super) struct InQuery<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for InQuery<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let query = Query::try_from_uri(&parts.uri);
        query.map(|Query(inner)| Self(inner)).map_err(|error| Problem::new(error.status(), error.body_text()))
    }
}
