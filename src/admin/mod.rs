//! The admin page and its API. This file decides who may ask what, and routes the request.

mod api;
mod changes;
mod fields;
mod forecast;
mod inquiry;
mod key_change;
mod login_limit;
mod pages;
mod references;
mod reply;
mod request;
mod rule_form;
mod saving;
mod sessions;
mod status;
mod views;
mod zone_form;

use std::{net::IpAddr, sync::Arc, time::Duration};

use http_body_util::{BodyExt, Limited};
use hyper::{HeaderMap, Method, Request, StatusCode, body::Incoming, header};
use tokio::{
    net::TcpListener,
    sync::{Mutex, mpsc},
};
use tracing::info;

use crate::{
    config::{ConfigSource, section::admin::Secret},
    engine::Current,
    http::server::{self, Limits, Response},
};
use fields::Fields;
use login_limit::{Denial, LoginLimit};
pub use request::Reload;
use request::{PageRequest, SharedState};
use sessions::Sessions;

/// The deadline leaves room for probes that time out, and for a reload with large local lists.
const LIMITS: Limits = Limits { connections: 256, deadline: Duration::from_secs(60) };
const MAX_BODY: usize = 64 << 10;

pub struct Admin {
    shared: SharedState,
    current: Current,
    login_limit: LoginLimit,
}

impl Admin {
    pub fn new(source: ConfigSource, current: Current, reloads: mpsc::Sender<Reload>) -> Self {
        let shared =
            SharedState { source, reloads: Arc::new(Mutex::new(reloads)), sessions: Sessions::default() };
        Self { shared, current, login_limit: LoginLimit::default() }
    }

    pub async fn serve(self, listener: TcpListener) {
        let errors = self.current.borrow().metrics.connections.accept_errors.clone();
        let admin = Arc::new(self);
        let respond = move |request, client| {
            let admin = admin.clone();
            async move { reply::guarded(admin.respond(request, client).await) }
        };
        server::serve(listener, LIMITS, errors, respond).await;
    }

    async fn respond(&self, request: Request<Incoming>, client: IpAddr) -> Response {
        let (head, body) = request.into_parts();
        let path = head.uri.path();
        let posted = head.method == Method::POST;
        let Ok(body) = Limited::new(body, MAX_BODY).collect().await.map(|body| body.to_bytes()) else {
            return reply::text(StatusCode::PAYLOAD_TOO_LARGE, "The request is larger than 64 KiB.");
        };
        let fields =
            Fields::parse(if posted { &body } else { head.uri.query().unwrap_or_default().as_bytes() });
        let engine = self.current.borrow().clone();
        let Some(token) = engine.config.admin.as_ref().map(|admin| admin.token.clone()) else {
            return reply::text(StatusCode::NOT_FOUND, "The admin page is turned off.");
        };
        match (&head.method, path) {
            (&Method::GET | &Method::HEAD, _) if path.starts_with("/api/") => {
                return match self.check_bearer(&head.headers, &token, client).await {
                    Ok(()) => api::respond(&engine, path, &fields).await,
                    Err(denial) => denial.explained(api::error(denial.status(), denial.reason())),
                };
            }
            (&Method::GET | &Method::HEAD, _) if let Some(asset) = reply::asset(path) => return asset,
            (&Method::GET | &Method::HEAD, _) => {}
            _ if path.starts_with("/api/") => {
                return reply::allow(api::error(StatusCode::METHOD_NOT_ALLOWED, "use GET"), "GET, HEAD");
            }
            (&Method::POST, _) if is_foreign(&head.headers) => return reply::forged(),
            (&Method::POST, "/login") => return self.log_in(&head.headers, &fields, token, client).await,
            (&Method::POST, _) => {}
            _ => {
                return reply::allow(
                    reply::text(StatusCode::METHOD_NOT_ALLOWED, "Use GET or POST."),
                    "GET, HEAD, POST",
                );
            }
        }
        let Some(session) = self.shared.sessions.find(&head.headers, &token) else {
            let next = match head.uri.path_and_query() {
                Some(target) if !posted => target.as_str(),
                _ => "/",
            };
            let notice = posted.then_some("Your session has ended, so nothing was changed. Log in again.");
            return Denial::NoToken
                .explained(reply::page(StatusCode::UNAUTHORIZED, views::login(next, notice)));
        };
        if posted && !session.issued(fields.get("csrf")) {
            return reply::forged();
        }
        let save_blocker = saving::open_file(&self.shared, &engine).await.err();
        let page_request =
            PageRequest { shared: &self.shared, engine, session, client, fields, save_blocker };
        if posted { page_request.post(path).await } else { page_request.get(path).await }
    }

    async fn check_bearer(&self, headers: &HeaderMap, token: &Secret, client: IpAddr) -> Result<(), Denial> {
        match header_text(headers, header::AUTHORIZATION).split_once(' ') {
            Some((scheme, given)) if scheme.eq_ignore_ascii_case("bearer") => {
                self.login_limit.check(client, given.trim(), token).await
            }
            _ => Err(Denial::NoToken),
        }
    }

    async fn log_in(&self, headers: &HeaderMap, fields: &Fields, token: Secret, client: IpAddr) -> Response {
        let next = Some(fields.get("next")).filter(|next| is_local(next)).unwrap_or("/");
        if let Err(denial) = self.login_limit.check(client, fields.get("token"), &token).await {
            return denial.explained(reply::page(denial.status(), views::login(next, Some(denial.reason()))));
        }
        info!(%client, "logged in to the admin page");
        let over_tls = header_text(headers, header::ORIGIN).starts_with("https:")
            || header_text(headers, "x-forwarded-proto") == "https";
        reply::with(reply::redirect(next), header::SET_COOKIE, &self.shared.sessions.open(token, over_tls))
    }
}

fn header_text(headers: &HeaderMap, name: impl header::AsHeaderName) -> &str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

/// Whether the browser says that another site, or another port of this host, sent the form.
fn is_foreign(headers: &HeaderMap) -> bool {
    matches!(header_text(headers, "sec-fetch-site"), "cross-site" | "same-site")
}

/// Whether a redirect to `target` stays on this site.
fn is_local(target: &str) -> bool {
    target.starts_with('/')
        && !target.starts_with("//")
        && target.bytes().all(|c| c.is_ascii_graphic() && c != b'\\')
}
