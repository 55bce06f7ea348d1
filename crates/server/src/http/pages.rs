//! The console's files, which are part of the binary and hold nothing of any database.

use axum::Router;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::response::IntoResponse;
use axum::routing::get;

use tamarack_xquery::functions::completions;

/// Only these files run, no string becomes markup, and nothing is sent elsewhere.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

const FILES: [(&str, &str, &str); 4] = [
    (
        "/",
        "text/html; charset=utf-8",
        include_str!("../../../../console/index.html"),
    ),
    (
        "/console.css",
        "text/css; charset=utf-8",
        include_str!("../../../../console/dist/console.css"),
    ),
    (
        "/console.js",
        "text/javascript; charset=utf-8",
        include_str!("../../../../console/dist/console.js"),
    ),
    (
        "/icon.svg",
        "image/svg+xml",
        include_str!("../../../../console/icon.svg"),
    ),
];

fn page(content_type: &'static str, content: impl IntoResponse) -> impl IntoResponse {
    let headers = [
        (CONTENT_TYPE, content_type),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "no-referrer"),
        (CACHE_CONTROL, "no-cache"),
    ];
    (headers, content)
}

pub fn with_pages(mut router: Router) -> Router {
    for (path, content_type, content) in FILES {
        router = router.route(path, get(async move || page(content_type, content)));
    }
    let functions = async || {
        let all = completions().into_iter();
        let all = all.map(|it| serde_json::json!({ "name": it.name, "signature": it.signature }));
        page(
            "application/json",
            serde_json::Value::from_iter(all).to_string(),
        )
    };
    router.route("/functions.json", get(functions))
}
