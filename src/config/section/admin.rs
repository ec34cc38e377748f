//! `[admin]`: where the admin page listens, and its token.

use std::{fmt, net::SocketAddr};

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::config::reader::{Table, endpoint::parse_host_port, secret::read_secret};

const SHORTEST_SAFE_TOKEN: usize = 16;

/// Kept as a hash, so that a comparison takes the same time whatever the lengths.
#[derive(Clone)]
pub struct Secret([u8; 32]);

impl Secret {
    pub fn new(text: &str) -> Self {
        Self(Sha256::digest(text).into())
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

#[derive(Debug)]
pub struct AdminSettings {
    pub listen: SocketAddr,
    pub token: Secret,
}

impl AdminSettings {
    /// `None` if the page is off.
    pub fn read(mut table: Table<'_>) -> Option<Self> {
        let listen = table.get("listen").filter(|item| item.text() != Some(""));
        let file = table.get("token_file");
        let (listen, Some(file)) = (listen?, file) else {
            table.warn("the admin page stays off until it has a token_file");
            return None;
        };
        let token = file.parse(|name| read_secret(file, name, "token"));
        let address = listen.parse(|text| parse_host_port(text, None))?;
        let token = token?;
        if token.len() < SHORTEST_SAFE_TOKEN {
            file.warn("a token this short can be guessed; make one with `openssl rand -hex 32`");
        }
        if !address.ip().is_loopback() {
            listen.warn("the token crosses the network in the clear; listen on loopback, behind a TLS proxy");
        }
        Some(Self { listen: address, token: Secret::new(&token) })
    }
}
