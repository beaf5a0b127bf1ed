//! The console's files, which are built into the binary.

use axum::Router;
use axum::http::header;
use axum::response::IntoResponse;
use axum::routing::get;

/// Nothing from outside, no inline script, and no frame around it in which clicks could be stolen.
const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        [$((concat!("/console/", $name), include_str!(concat!("../../../console/", $name)))),*]
    };
}

pub(super) fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let files = files![
        "api.js",
        "dom.js",
        "grid.js",
        "icon.svg",
        "inspector.js",
        "live.js",
        "main.js",
        "store.js",
        "style.css",
        "views/device.js",
        "views/events.js",
        "views/ladder.js",
        "views/modbus.js",
        "views/plant.js",
        "views/reference.js",
        "views/tags.js",
        "views/traffic.js",
        "views/trend.js"
    ];
    let all = files.into_iter().chain([("/", include_str!("../../../console/index.html"))]);
    all.fold(Router::new(), |router, (path, content)| {
        router.route(path, get(async move || file(path, content)))
    })
}

fn file(path: &str, content: &'static str) -> impl IntoResponse + use<> {
    let kind = match path.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    };
    (
        [
            (header::CONTENT_TYPE, kind),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CACHE_CONTROL, "no-cache"),
        ],
        content,
    )
}
