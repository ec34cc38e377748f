//! `/api/lists` and `/api/check`, for programs that have the token.

use std::{collections::BTreeMap, sync::Arc};

use hyper::StatusCode;
use serde::Serialize;
use serde_json::json;

use super::{
    fields::Fields,
    inquiry::{self, FieldError},
    status::ListStatus,
};
use crate::{
    checker::{Mode, inquiry::play},
    config::reader::{problems::excerpt, suggest},
    engine::Engine,
    http::server::{Response, response},
    policy::verdict::Verdict,
};

const PARAMETERS: [&str; 9] =
    ["ip", "helo", "from", "rcpt", "client_name", "client_ptr", "user", "relay", "headers"];

pub async fn respond(engine: &Arc<Engine>, path: &str, fields: &Fields) -> Response {
    match path {
        "/api/lists" => lists(engine),
        "/api/check" => check(engine, fields).await,
        _ => error(StatusCode::NOT_FOUND, "try /api/lists or /api/check"),
    }
}

fn lists(engine: &Engine) -> Response {
    let mut entries: Vec<_> = engine.config.outline.entries.iter().collect();
    entries.dedup_by_key(|entry| &entry.list);
    let thresholds = engine.policy().classes.default.thresholds;
    let verdicts = Verdict::ALL.map(|verdict| (verdict.name(), engine.metrics.verdicts(verdict).get()));
    let body = json!({
        "lists": entries.iter().map(|entry| ListStatus::new(engine, entry)).collect::<Vec<_>>(),
        "quarantine_threshold": thresholds.quarantine,
        "reject_threshold": thresholds.reject,
        "dry_run": engine.policy().dry_run,
        "verdicts": BTreeMap::from(verdicts),
    });
    to_json(StatusCode::OK, &body)
}

async fn check(engine: &Arc<Engine>, fields: &Fields) -> Response {
    // A misspelt `user` would otherwise give a login service the verdict on a stranger.
    if let Some(name) = fields.names().find(|name| !PARAMETERS.contains(&name.replace('-', "_").as_str())) {
        let remedy = suggest(name, PARAMETERS.into_iter());
        return error(
            StatusCode::BAD_REQUEST,
            &format!("there is no parameter \"{}\"; {remedy}", excerpt(name)),
        );
    }
    match inquiry::read(fields, engine.policy()) {
        Ok((address, inquiry)) => {
            to_json(StatusCode::OK, &play(&engine.checker, address, &inquiry, Mode::AwaitAll).await)
        }
        Err(FieldError { field, remedy }) => error(StatusCode::BAD_REQUEST, &format!("{field}: {remedy}")),
    }
}

pub fn error(status: StatusCode, text: &str) -> Response {
    to_json(status, &json!({ "error": text }))
}

fn to_json(status: StatusCode, body: &impl Serialize) -> Response {
    match serde_json::to_string(body) {
        Ok(text) => response(status, "application/json", text + "\n"),
        Err(cause) => error(StatusCode::INTERNAL_SERVER_ERROR, &cause.to_string()),
    }
}
