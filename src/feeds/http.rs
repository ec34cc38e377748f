//! One HTTP request for a list.

use std::{
    io::ErrorKind,
    time::{Duration, SystemTime},
};

use data_encoding::BASE64;
use serde::{Deserialize, Serialize};
use ureq::{
    Agent, Error, Timeout,
    config::RedirectAuthHeaders,
    http::{
        StatusCode,
        header::{
            AUTHORIZATION, CONTENT_LENGTH, ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED,
            RETRY_AFTER, TRANSFER_ENCODING,
        },
    },
    tls::{RootCerts, TlsConfig},
};

use crate::config::feed::{unpack::GZIP_MARK, url::Url};

const CONNECT: Duration = Duration::from_secs(15);
const DEADLINE: Duration = Duration::from_secs(60);
const MAX_BYTES: u64 = 64 << 20;

/// What lets a server say that a copy is still current.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Validators {
    etag: Option<String>,
    modified: Option<String>,
}

pub struct Body {
    pub bytes: Vec<u8>,
    pub validators: Validators,
    /// Its length, its last chunk or gzip's checksum shows that nothing is missing.
    pub is_certainly_whole: bool,
}

pub enum Response {
    New(Body),
    NotModified,
}

pub struct DownloadError {
    pub text: String,
    /// The request may have reached the publisher, who then counts it.
    pub reached_publisher: bool,
    pub retry_after: Option<Duration>,
}

impl From<Error> for DownloadError {
    fn from(error: Error) -> Self {
        // These errors quote a redirect's target, which may hold a key.
        let cause = match &error {
            Error::RequireHttpsOnly(_) => "the server redirects from https to http".into(),
            Error::BadUri(_) | Error::Http(_) => {
                "the server redirects to an address that is not valid".into()
            }
            Error::Protocol(_) => "the server's answer or its redirect is not valid HTTP".into(),
            other => other.to_string(),
        };
        Self {
            text: format!("cannot download it: {cause}"),
            reached_publisher: reached_publisher(&error),
            retry_after: None,
        }
    }
}

fn reached_publisher(error: &Error) -> bool {
    match error {
        Error::Io(error) => {
            matches!(
                error.kind(),
                ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::InvalidData
            )
        }
        Error::Timeout(Timeout::Resolve | Timeout::Connect)
        | Error::HostNotFound
        | Error::ConnectionFailed => false,
        _ => true,
    }
}

/// Certificates are checked against the system's store.
fn agent(url: &Url) -> Agent {
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, which a table of networks can do without"
    )]
    let provider = rustls::crypto::ring::default_provider();
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(provider.into());
    let mut config = Agent::config_builder()
        .tls_config(tls.build())
        .https_only(url.is_https())
        .user_agent(concat!("dnsbl-milter/", env!("CARGO_PKG_VERSION")))
        .redirect_auth_headers(RedirectAuthHeaders::SameHost)
        .http_status_as_error(false)
        .timeout_connect(Some(CONNECT))
        .timeout_global(Some(DEADLINE));
    if url.is_local() {
        config = config.proxy(None);
    }
    config.build().new_agent()
}

/// `known` are the validators of the copy that we have. This blocks.
pub fn get(url: &Url, known: Validators) -> Result<Response, DownloadError> {
    let is_conditional = known.etag.is_some() || known.modified.is_some();
    let login = url.login().map(|login| format!("Basic {}", BASE64.encode(&login)));
    let mut request = agent(url).get(url.without_login());
    for (name, value) in
        [(IF_NONE_MATCH, known.etag), (IF_MODIFIED_SINCE, known.modified), (AUTHORIZATION, login)]
    {
        if let Some(value) = value {
            request = request.header(name, value);
        }
    }
    let mut response = request.call()?;
    let header = |name| Some(response.headers().get(name)?.to_str().ok()?.trim().to_string());
    match response.status() {
        StatusCode::OK => {}
        StatusCode::NOT_MODIFIED if is_conditional => return Ok(Response::NotModified),
        status => {
            let retry_after = header(RETRY_AFTER).and_then(|text| parse_pause(&text));
            return Err(DownloadError {
                text: format!("the server answered {status}"),
                reached_publisher: true,
                retry_after,
            });
        }
    }
    let validators = Validators { etag: header(ETAG), modified: header(LAST_MODIFIED) };
    let is_chunked =
        header(TRANSFER_ENCODING).is_some_and(|coding| coding.to_lowercase().ends_with("chunked"));
    let has_length = is_chunked || header(CONTENT_LENGTH).is_some();
    let bytes = response.body_mut().with_config().limit(MAX_BYTES).read_to_vec()?;
    let is_certainly_whole = has_length || bytes.starts_with(GZIP_MARK);
    // A copy that may be cut short must not be confirmed by "304 Not Modified" for ever.
    let validators = if is_certainly_whole { validators } else { Validators::default() };
    Ok(Response::New(Body { bytes, validators, is_certainly_whole }))
}

/// Seconds, or a date.
fn parse_pause(text: &str) -> Option<Duration> {
    let until = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().map(Duration::from_secs).ok().or_else(until)
}
