//! From the text of a configuration file to validated settings and a [`Policy`].

mod access;
pub mod admin;
pub mod catalogue;
mod class;
mod draft;
pub mod edit;
pub mod endpoint;
pub mod entry;
pub mod feed;
pub mod health;
pub mod key;
mod lint;
mod list;
pub mod names;
mod options;
mod policy;
mod probes;
pub mod problems;
pub mod reader;
pub mod resolv_conf;
mod response;
mod rules;
pub mod server;
pub mod sites;
pub mod tables;
pub mod text;
mod url;

use std::{
    fmt,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
};

use admin::AdminSettings;
use entry::Outline;
use feed::Feed;
use health::HealthSettings;
use problems::{Problem, Problems};
use reader::Document;
use server::{DnsSettings, LogSettings, MilterSettings, Startup};
use sha2::{Digest, Sha256};

use crate::policy::Policy;

const SYSTEM_PATH: &str = "/etc/dnsbl-milter/config.toml";
const BUILT_IN: &str = include_str!("../../config.toml.example");
const MAX_MIB: u64 = 16;

#[derive(Debug)]
pub struct Config {
    pub milter: MilterSettings,
    pub http: Option<SocketAddr>,
    pub admin: Option<AdminSettings>,
    pub dns: DnsSettings,
    pub log: LogSettings,
    pub health: HealthSettings,
    pub policy: Arc<Policy>,
    /// The files and URLs that the policy depends on.
    pub feeds: Vec<Feed>,
    pub outline: Outline,
    /// Changes with every change to the text.
    pub version: String,
    pub warnings: Vec<Problem>,
}

impl Config {
    /// `name` stands for the text in problems, and relative paths start at `folder`.
    pub fn parse(name: &str, text: &str, folder: &Path) -> Result<Self, Problems> {
        let (config, warnings) = Document::read(name, text, folder, |mut root| {
            let (mut feeds, mut outline) = Default::default();
            Self {
                milter: MilterSettings::read(root.table("milter")),
                http: server::read_http(root.table("http")),
                admin: AdminSettings::read(root.table("admin")),
                dns: DnsSettings::read(root.table("dns")),
                log: LogSettings::read(root.table("log")),
                health: HealthSettings::read(root.table("health")),
                policy: Arc::new(policy::read(&mut root, &mut feeds, &mut outline)),
                feeds,
                outline,
                version: version_of(text),
                warnings: Vec::new(),
            }
        })?;
        Ok(Self { warnings, ..config })
    }

    pub fn startup(&self) -> Startup {
        Startup {
            milter: self.milter.clone(),
            http: self.http,
            admin: self.admin.as_ref().map(|admin| admin.listen),
            log_format: self.log.format,
        }
    }
}

fn version_of(text: &str) -> String {
    data_encoding::HEXLOWER.encode(&Sha256::digest(text))
}

/// Where the configuration comes from.
#[derive(Clone, Debug)]
pub enum Source {
    File(PathBuf),
    BuiltIn,
}

impl Source {
    /// A system file that exists but cannot be read is an error, never a reason to use the built-in one.
    pub fn choose(given: Option<PathBuf>) -> Self {
        let absent = Path::new(SYSTEM_PATH)
            .symlink_metadata()
            .is_err_and(|e| e.kind() == std::io::ErrorKind::NotFound);
        match given {
            None if absent => Self::BuiltIn,
            path => Self::File(path.unwrap_or_else(|| SYSTEM_PATH.into())),
        }
    }

    pub fn load(&self) -> Result<Config, Problems> {
        let name = self.to_string();
        let Self::File(path) = self else { return Config::parse(&name, BUILT_IN, Path::new("")) };
        let text = text::read_file(path, MAX_MIB).map_err(|error| Problem {
            file: name.clone(),
            line: None,
            text: format!("cannot read the configuration: {error}"),
        })?;
        Config::parse(&name, &text, path.parent().unwrap_or(Path::new("")))
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::BuiltIn => f.write_str("built-in configuration"),
        }
    }
}

#[cfg(test)]
mod tests;

#[cfg(test)]
pub fn for_test(text: &str) -> Config {
    let text = format!("{text}\n[dns]\nservers = ['127.0.0.1:1']");
    Config::parse("test", &text, Path::new("")).unwrap_or_else(|problems| panic!("{problems}\n{text}"))
}
