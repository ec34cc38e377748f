//! The admin listener's responses, and the headers that guard them all.

use hyper::{
    StatusCode,
    header::{self, HeaderName, HeaderValue},
};
use maud::Markup;

use crate::http::server::{Response, response};

const CONTENT_SECURITY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

pub fn guarded(response: Response) -> Response {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    headers.into_iter().fold(response, |response, (name, value)| with(response, name, value))
}

pub fn with(mut response: Response, name: HeaderName, value: &str) -> Response {
    response.headers_mut().extend(HeaderValue::from_str(value).map(|value| (name, value)));
    response
}

pub fn asset(path: &str) -> Option<Response> {
    let (content_type, body) = match path {
        "/assets/admin.css" => ("text/css; charset=utf-8", include_str!("assets/admin.css")),
        "/assets/admin.js" => ("text/javascript; charset=utf-8", include_str!("assets/admin.js")),
        "/assets/icon.svg" => ("image/svg+xml", include_str!("assets/icon.svg")),
        _ => return None,
    };
    Some(response(StatusCode::OK, content_type, body))
}

pub fn page(status: StatusCode, markup: Markup) -> Response {
    response(status, "text/html; charset=utf-8", markup.into_string())
}

pub fn text(status: StatusCode, text: &str) -> Response {
    response(status, "text/plain; charset=utf-8", format!("{text}\n"))
}

pub fn redirect(target: &str) -> Response {
    with(text(StatusCode::SEE_OTHER, "See other."), header::LOCATION, target)
}

pub fn forged() -> Response {
    text(StatusCode::FORBIDDEN, "This form did not come from your current session. Load the page again.")
}

pub fn allow(response: Response, methods: &str) -> Response {
    with(response, header::ALLOW, methods)
}
