//! `/metrics` and `/healthz`.

use std::{future::ready, sync::Arc, time::Duration};

use hyper::{
    Method, Request, StatusCode,
    body::Incoming,
    header::{ALLOW, HeaderValue},
};
use tokio::net::TcpListener;

use super::server::{self, Limits, Response};
use crate::telemetry::metrics::Metrics;

const LIMITS: Limits = Limits { connections: 64, deadline: Duration::from_secs(10) };

pub async fn serve(listener: TcpListener, metrics: Arc<Metrics>) {
    let errors = metrics.connections.accept_errors.clone();
    server::serve(listener, LIMITS, errors, move |request, _| ready(respond(&request, &metrics))).await;
}

fn respond(request: &Request<Incoming>, metrics: &Metrics) -> Response {
    let readable = matches!(*request.method(), Method::GET | Method::HEAD);
    let (status, body) = match request.uri().path() {
        "/metrics" | "/healthz" if !readable => (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into()),
        "/healthz" => (StatusCode::OK, "ok\n".into()),
        "/metrics" => match metrics.render() {
            Ok(text) => (StatusCode::OK, text),
            Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")),
        },
        _ => (StatusCode::NOT_FOUND, "try /metrics or /healthz\n".into()),
    };
    let mut response = server::response(status, "text/plain; version=0.0.4; charset=utf-8", body);
    response.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
    response
}
