//! An HTTP or HTTPS address to download a table from.

use std::{fmt, net::IpAddr};

use percent_encoding::percent_decode_str;
use ureq::http::Uri;

use crate::{
    config::reader::{key_hiding::hide_url_keys, text::version_of},
    policy::{ip, zone::KEY_MARK},
};

/// Displays without its user, password and query, and without anything else that looks like a key.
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

    pub fn is_https(&self) -> bool {
        self.0.scheme_str() == Some("https")
    }

    pub fn is_local(&self) -> bool {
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

    /// `user:password`, decoded. Never show it.
    pub fn login(&self) -> Option<Vec<u8>> {
        let (login, _) = self.0.authority()?.as_str().rsplit_once('@')?;
        let colon = if login.contains(':') { "" } else { ":" };
        Some(percent_decode_str(login).chain(colon.bytes()).collect())
    }

    /// The address to ask for. Never show it.
    pub fn without_login(&self) -> String {
        format!("{}{}", self.origin(), self.0.path_and_query().map_or("/", |rest| rest.as_str()))
    }

    fn origin(&self) -> String {
        let host = self.0.authority().and_then(|authority| authority.as_str().rsplit('@').next());
        format!("{}://{}", self.0.scheme_str().unwrap_or_default(), host.unwrap_or_default())
    }

    /// Removes the URL's secrets from a publisher's text, which may repeat them.
    pub fn redact(&self, text: &str) -> String {
        const SHORTEST_SECRET: usize = 6;
        let whole = self.0.to_string();
        let shown = self.to_string();
        let words = whole.split(['/', '?', '&', '=', ':', '@', '.']);
        let secrets = words.filter(|word| word.len() >= SHORTEST_SECRET && !shown.contains(word));
        secrets.fold(text.into(), |text: String, secret| text.replace(secret, KEY_MARK))
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hide_url_keys(&format!("{}{}", self.origin(), self.0.path())))
    }
}

impl fmt::Debug for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
