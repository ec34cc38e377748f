//! An HTTP or HTTPS address to download a table from.

use std::{fmt, net::IpAddr, time::Duration};

use ureq::{
    Agent,
    http::Uri,
    tls::{RootCerts, TlsConfig},
};

use crate::{config::reader::text::version_of, policy::ip};
use serde::{Deserialize, Serialize};
use std::{io::ErrorKind, time::SystemTime};
use ureq::{
    Error, Timeout,
    http::{
        StatusCode,
        header::{ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED, RETRY_AFTER},
    },
};

const CONNECT: Duration = Duration::from_secs(15);
const DEADLINE: Duration = Duration::from_secs(60);
const MAX_BYTES: u64 = 64 << 20;

/// What lets a server say that a copy is still current.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Validators {
    etag: Option<String>,
    modified: Option<String>,
}

pub struct Setback {
    pub text: String,
    /// The request may have reached the publisher, who then counts it.
    pub was_heard: bool,
    pub retry_after: Option<Duration>,
}

/// Displays without its user, password and query, which may be secrets.
#[derive(Clone, PartialEq, Eq)]
pub struct Url(Uri);

impl Url {
    pub fn looks_like(text: &str) -> bool {
        text.contains("://")
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let uri = text.trim().parse::<Uri>().ok();
        let uri = uri.filter(|uri| {
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri.host().is_some_and(|host| !host.is_empty())
        });
        uri.map(Self).ok_or_else(|| "write a path, or a URL that starts with https:// or http://".into())
    }

    /// `text` without its secrets. Empty if it is no URL, since it may still hold one.
    pub fn shown(text: &str) -> String {
        Self::parse(text).map(|url| url.to_string()).unwrap_or_default()
    }

    fn is_local(&self) -> bool {
        let host = ip::bare(self.0.host().unwrap_or_default());
        host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    }

    pub fn host(&self) -> String {
        self.0.host().unwrap_or_default().trim_end_matches('.').to_ascii_lowercase()
    }

    /// Tells it from all others, and gives none of its secrets away.
    pub fn id(&self) -> String {
        version_of(&self.0.to_string())[..32].into()
    }

    /// `None` if the copy with `validators` is still current. Certificates are checked against the system's store.
    /// This blocks.
    pub fn download(
        &self,
        validators: Option<&Validators>,
    ) -> Result<Option<(Vec<u8>, Validators)>, Setback> {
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
            .https_only(self.0.scheme_str() == Some("https"))
            .user_agent(concat!("dnsbl-milter/", env!("CARGO_PKG_VERSION")))
            .http_status_as_error(false)
            .timeout_connect(Some(CONNECT))
            .timeout_global(Some(DEADLINE));
        if self.is_local() {
            config = config.proxy(None);
        }
        let explain = |error: Error| Setback {
            text: format!("cannot download it: {error}").replace(&self.0.to_string(), &self.to_string()),
            was_heard: !went_unheard(&error),
            retry_after: None,
        };
        let mut request = config.build().new_agent().get(&self.0);
        let Validators { etag, modified } = validators.cloned().unwrap_or_default();
        let is_conditional = etag.is_some() || modified.is_some();
        for (name, value) in [(IF_NONE_MATCH, etag), (IF_MODIFIED_SINCE, modified)] {
            if let Some(value) = value {
                request = request.header(name, value);
            }
        }
        let mut response = request.call().map_err(explain)?;
        let header = |name| Some(response.headers().get(name)?.to_str().ok()?.trim().to_string());
        let validators = Validators { etag: header(ETAG), modified: header(LAST_MODIFIED) };
        match response.status() {
            StatusCode::OK => {}
            StatusCode::NOT_MODIFIED if is_conditional => return Ok(None),
            status => {
                let retry_after = header(RETRY_AFTER).and_then(|text| parse_pause(&text));
                return Err(Setback {
                    text: format!("the server answered {status}"),
                    was_heard: true,
                    retry_after,
                });
            }
        }
        let body = response.body_mut().with_config().limit(MAX_BYTES).read_to_vec().map_err(explain)?;
        Ok(Some((body, validators)))
    }
}

fn went_unheard(error: &Error) -> bool {
    match error {
        Error::Io(error) => !matches!(
            error.kind(),
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::InvalidData
        ),
        Error::Timeout(stage) => matches!(stage, Timeout::Resolve | Timeout::Connect),
        _ => matches!(error, Error::HostNotFound | Error::ConnectionFailed),
    }
}

/// Seconds, or a date.
fn parse_pause(text: &str) -> Option<Duration> {
    let until = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().map(Duration::from_secs).ok().or_else(until)
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host = self.0.authority().and_then(|authority| authority.as_str().rsplit('@').next());
        write!(
            f,
            "{}://{}{}",
            self.0.scheme_str().unwrap_or_default(),
            host.unwrap_or_default(),
            self.0.path()
        )
    }
}

impl fmt::Debug for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
