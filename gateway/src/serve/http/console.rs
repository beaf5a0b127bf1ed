//! The console's files, which are built into the binary.

use axum::Router;
use axum::body::Bytes;
use axum::http::header;
use axum::response::IntoResponse;
use axum::routing::get;

use crate::families::FAMILIES;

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
        "cabinet.js",
        "confirm.js",
        "dom.js",
        "drawings.js",
        "grid.js",
        "icon.svg",
        "inspector.js",
        "live.js",
        "main.js",
        "store.js",
        "style.css",
        "views/attention.js",
        "views/device.js",
        "views/events.js",
        "views/modbus.js",
        "views/plant.js",
        "views/reference.js",
        "views/tags.js",
        "views/traffic.js",
        "views/trend.js"
    ];
    let mut router = add(Router::new(), "/", include_str!("../../../console/index.html"));
    for (path, content) in files {
        router = add(router, path, content);
    }
    add_families(router)
}

/// Adds each family's modules, `families.js` which imports them, and `families.css` with the styles of all.
fn add_families<S: Clone + Send + Sync + 'static>(mut router: Router<S>) -> Router<S> {
    let mut index = "export const FAMILIES = [];\n".to_owned();
    let mut styles = String::new();
    for family in FAMILIES {
        let Some(drawing) = family.drawing() else { continue };
        // As deep as in the source tree, so that one relative import finds the core both here and there.
        let folder = format!("families/{}/console", drawing.folder);
        for &(name, content) in drawing.scripts {
            router = add(router, &format!("/console/{folder}/{name}"), content);
        }
        let (name, types) = (drawing.folder, serde_json::json!(family.types()));
        index += &format!("import {name} from \"./{folder}/drawing.js\";\n");
        index += &format!("FAMILIES.push({{ types: {types}, drawing: {name} }});\n");
        styles += drawing.style;
    }
    router = add(router, "/console/families.js", index);
    add(router, "/console/families.css", styles)
}

fn add<S: Clone + Send + Sync + 'static>(
    router: Router<S>,
    path: &str,
    content: impl Into<Bytes>,
) -> Router<S> {
    let (name, content) = (path.to_owned(), content.into());
    router.route(path, get(async move || file(&name, content)))
}

fn file(path: &str, content: Bytes) -> impl IntoResponse + use<> {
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
