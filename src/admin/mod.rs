//! The admin page and its API. This file decides who may ask what, and routes the request.

mod api;
mod changes;
mod fields;
mod forecast;
mod inquiry;
mod key_change;
mod list_add;
mod list_edit;
mod list_form;
mod login_limit;
mod logins;
mod pages;
mod references;
mod reply;
mod request;
mod rule_form;
mod saving;
mod status;
mod views;

use std::{net::IpAddr, sync::Arc, time::Duration};

use http_body_util::{BodyExt, Limited};
use hyper::{HeaderMap, Method, Request, StatusCode, body::Incoming, header, http::request::Parts};
use tokio::{
    net::TcpListener,
    sync::{Mutex, mpsc},
};
use tracing::info;

use crate::{
    config::{ConfigSource, section::admin::Secret},
    engine::{Current, Engine},
    http::server::{self, Limits, Response},
};
use fields::Fields;
use login_limit::{LoginError, LoginLimit};
use logins::{Login, Logins};
pub use request::Reload;
use request::{PageRequest, SharedState};

/// The deadline leaves room for probes that time out, and for a reload with large local lists.
const LIMITS: Limits = Limits { connections: 256, deadline: Duration::from_secs(60) };
const MAX_BODY: usize = 64 << 10;

pub struct Admin {
    shared: SharedState,
    current: Current,
    login_limit: LoginLimit,
}

/// One request, before it is known who sent it.
struct Visit {
    head: Parts,
    /// From the body of a POST, or else from the query.
    fields: Fields,
    client: IpAddr,
    engine: Arc<Engine>,
    /// The one that the configuration has.
    token: Secret,
}

impl Visit {
    fn path(&self) -> &str {
        self.head.uri.path()
    }
}

impl Admin {
    pub fn new(source: ConfigSource, current: Current, reloads: mpsc::Sender<Reload>) -> Self {
        let shared =
            SharedState { source, reloads: Arc::new(Mutex::new(reloads)), logins: Logins::default() };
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
        let Ok(body) = Limited::new(body, MAX_BODY).collect().await.map(|body| body.to_bytes()) else {
            return reply::text(StatusCode::PAYLOAD_TOO_LARGE, "The request is larger than 64 KiB.");
        };
        let engine = self.current.borrow().clone();
        let Some(token) = engine.config.admin.as_ref().map(|admin| admin.token.clone()) else {
            return reply::text(StatusCode::NOT_FOUND, "The admin page is turned off.");
        };
        let query = head.uri.query().unwrap_or_default().as_bytes();
        let fields = Fields::parse(if head.method == Method::POST { &body } else { query });
        let visit = Visit { head, fields, client, engine, token };
        if visit.path().starts_with("/api/") {
            return self.respond_to_program(visit).await;
        }
        match visit.head.method {
            Method::GET | Method::HEAD => self.get(visit).await,
            Method::POST => self.post(visit).await,
            _ => reply::allow(
                reply::text(StatusCode::METHOD_NOT_ALLOWED, "Use GET or POST."),
                "GET, HEAD, POST",
            ),
        }
    }

    async fn respond_to_program(&self, visit: Visit) -> Response {
        if !matches!(visit.head.method, Method::GET | Method::HEAD) {
            return reply::allow(api::error(StatusCode::METHOD_NOT_ALLOWED, "use GET"), "GET, HEAD");
        }
        match self.check_bearer(&visit.head.headers, &visit.token, visit.client).await {
            Ok(()) => api::respond(&visit.engine, visit.path(), &visit.fields).await,
            Err(error) => error.explained(api::error(error.status(), error.reason())),
        }
    }

    async fn get(&self, visit: Visit) -> Response {
        if let Some(asset) = reply::asset(visit.path()) {
            return asset;
        }
        let Some(login) = self.shared.logins.find(&visit.head.headers, &visit.token) else {
            let next = visit.head.uri.path_and_query().map_or("/", |target| target.as_str());
            return ask_for_login(next, None);
        };
        let path = visit.path().to_owned();
        self.page_request(visit, login).await.get(&path).await
    }

    async fn post(&self, visit: Visit) -> Response {
        if is_foreign(&visit.head.headers) {
            return reply::forged();
        }
        if visit.path() == "/login" {
            return self.log_in(&visit.head.headers, &visit.fields, visit.token, visit.client).await;
        }
        let Some(login) = self.shared.logins.find(&visit.head.headers, &visit.token) else {
            return ask_for_login("/", Some("Your session has ended, so nothing was changed. Log in again."));
        };
        if !login.issued(visit.fields.get("csrf")) {
            return reply::forged();
        }
        let path = visit.path().to_owned();
        self.page_request(visit, login).await.post(&path).await
    }

    async fn page_request(
        &self,
        Visit { fields, client, engine, .. }: Visit,
        login: Arc<Login>,
    ) -> PageRequest<'_> {
        let save_blocker = saving::open_file(&self.shared, &engine).await.err();
        PageRequest { shared: &self.shared, engine, login, client, fields, save_blocker }
    }

    async fn check_bearer(
        &self,
        headers: &HeaderMap,
        token: &Secret,
        client: IpAddr,
    ) -> Result<(), LoginError> {
        match header_text(headers, header::AUTHORIZATION).split_once(' ') {
            Some((scheme, given)) if scheme.eq_ignore_ascii_case("bearer") => {
                self.login_limit.check(client, given.trim(), token).await
            }
            _ => Err(LoginError::NoToken),
        }
    }

    async fn log_in(&self, headers: &HeaderMap, fields: &Fields, token: Secret, client: IpAddr) -> Response {
        let next = Some(fields.get("next")).filter(|next| is_local(next)).unwrap_or("/");
        if let Err(error) = self.login_limit.check(client, fields.get("token"), &token).await {
            return error.explained(reply::page(error.status(), views::login(next, Some(error.reason()))));
        }
        info!(%client, "logged in to the admin page");
        let over_tls = header_text(headers, header::ORIGIN).starts_with("https:")
            || header_text(headers, "x-forwarded-proto") == "https";
        reply::with(reply::redirect(next), header::SET_COOKIE, &self.shared.logins.open(token, over_tls))
    }
}

/// `next` is where the browser goes afterwards.
fn ask_for_login(next: &str, notice: Option<&str>) -> Response {
    LoginError::NoToken.explained(reply::page(StatusCode::UNAUTHORIZED, views::login(next, notice)))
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
