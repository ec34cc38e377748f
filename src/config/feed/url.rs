//! An HTTP or HTTPS address to download a table from.

use std::{fmt, net::IpAddr, time::Duration};

use ureq::{
    Agent,
    http::Uri,
    tls::{RootCerts, TlsConfig},
};

use crate::policy::ip;

const DEADLINE: Duration = Duration::from_secs(60);
const MAX_BYTES: u64 = 64 << 20;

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

    fn is_local(&self) -> bool {
        let host = ip::bare(self.0.host().unwrap_or_default());
        host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    }

    /// Certificates are checked against the system's store. This blocks.
    pub fn download(&self) -> Result<Vec<u8>, String> {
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
            .timeout_global(Some(DEADLINE));
        if self.is_local() {
            config = config.proxy(None);
        }
        let explain = |error: ureq::Error| {
            format!("cannot download it: {error}").replace(&self.0.to_string(), &self.to_string())
        };
        let mut response = config.build().new_agent().get(&self.0).call().map_err(explain)?;
        if response.status() != 200 {
            return Err(format!("the server answered {}", response.status()));
        }
        response.body_mut().with_config().limit(MAX_BYTES).read_to_vec().map_err(explain)
    }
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
