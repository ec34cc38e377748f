//! From the text of a configuration file to validated settings and a [`Policy`].

pub mod edit;
pub mod feed;
pub mod list;
pub mod reader;
pub mod section;

use std::{
    fmt,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::policy::Policy;
use feed::{Feed, FeedRegistry};
use list::outline::Outline;
use reader::{
    problems::{Problem, Problems},
    read_toml,
    text::{self, MAX_CONFIG_MIB, version_of},
};
use section::{
    admin::AdminSettings,
    dns::DnsSettings,
    health::{DigestSettings, HealthSettings, Operator},
    log::LogSettings,
    milter::MilterSettings,
    startup::Startup,
    watch::WatchSettings,
};

const SYSTEM_PATH: &str = "/etc/dnsbl-milter/config.toml";
const BUILT_IN: &str = include_str!("../../config.toml.example");

#[derive(Debug)]
pub struct Config {
    pub milter: MilterSettings,
    pub http: Option<SocketAddr>,
    pub admin: Option<AdminSettings>,
    pub dns: DnsSettings,
    pub log: LogSettings,
    pub health: HealthSettings,
    pub digest: Option<DigestSettings>,
    pub watch: WatchSettings,
    pub policy: Arc<Policy>,
    /// The files and URLs that the policy depends on.
    pub feeds: Vec<Feed>,
    /// `[feeds] directory`: where downloads and the state file are kept.
    pub state_folder: Option<PathBuf>,
    pub outline: Outline,
    /// Changes with every change to the text.
    pub version: String,
    pub warnings: Vec<Problem>,
}

impl Config {
    /// `name` stands for the text in problems, and relative paths start at `folder`. The data of `previous`
    /// feeds is shared where it has not changed.
    pub fn parse(name: &str, text: &str, folder: &Path, previous: &[Feed]) -> Result<Self, Problems> {
        let (config, warnings) = read_toml(name, text, folder, |mut root| {
            let state_folder = section::feeds::read(root.table("feeds"), name == SYSTEM_PATH);
            let mut feeds = FeedRegistry { previous, all: Vec::new() };
            let mut outline = Outline::default();
            let mut policy = root.table("policy");
            let watch = WatchSettings::read(root.table("watch"));
            let digest = DigestSettings::read(&mut policy);
            Self {
                milter: MilterSettings::read(root.table("milter")),
                http: section::http::read(root.table("http")),
                admin: AdminSettings::read(root.table("admin")),
                dns: DnsSettings::read(root.table("dns")),
                log: LogSettings::read(root.table("log")),
                health: HealthSettings::read(root.table("health"), !watch.values.is_empty()),
                digest,
                policy: Arc::new(section::policy::read(
                    &mut root,
                    &mut policy,
                    &mut feeds,
                    &mut outline,
                    &watch,
                )),
                watch,
                feeds: feeds.all,
                state_folder,
                outline,
                version: version_of(text),
                warnings: Vec::new(),
            }
        })?;
        Ok(Self { warnings, ..config })
    }

    /// All who get notices or digests.
    pub fn operators(&self) -> impl Iterator<Item = &Operator> {
        self.health.notify.to.iter().chain(self.digest.iter().flat_map(|digest| &digest.to))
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

/// Where the configuration comes from.
#[derive(Clone, Debug)]
pub enum ConfigSource {
    File(PathBuf),
    BuiltIn,
}

impl ConfigSource {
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

    /// `text` in place of what the source has now.
    pub fn parse(&self, text: &str, previous: &[Feed]) -> Result<Config, Problems> {
        let folder = if let Self::File(path) = self { path.parent() } else { None };
        Config::parse(&self.to_string(), text, folder.unwrap_or(Path::new("")), previous)
    }

    pub fn load(&self) -> Result<Config, Problems> {
        self.reload(&[])
    }

    pub fn reload(&self, previous: &[Feed]) -> Result<Config, Problems> {
        let Self::File(path) = self else { return self.parse(BUILT_IN, previous) };
        let text = text::read_file(path, MAX_CONFIG_MIB).map_err(|error| Problem {
            file: self.to_string(),
            line: None,
            text: format!("cannot read the configuration: {error}"),
        })?;
        self.parse(&text, previous)
    }
}

impl fmt::Display for ConfigSource {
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
    Config::parse("test", &text, Path::new(""), &[]).unwrap_or_else(|problems| panic!("{problems}\n{text}"))
}
