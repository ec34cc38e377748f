//! The settings that take effect only at the start.

use std::net::SocketAddr;

use super::{log::LogFormat, milter::MilterSettings};

pub struct Startup {
    pub milter: MilterSettings,
    pub http: Option<SocketAddr>,
    pub admin: Option<SocketAddr>,
    pub log_format: LogFormat,
}

impl Startup {
    /// The keys that differ from those of `running`, and that a reload cannot apply.
    pub fn changes_from(&self, running: &Self) -> Vec<&'static str> {
        let new = &self.milter;
        let old = &running.milter;
        let changes = [
            ("milter.listen", new.listen != old.listen),
            ("milter.socket_mode", new.socket_mode != old.socket_mode),
            ("milter.socket_group", new.socket_group != old.socket_group),
            ("milter.idle_timeout", new.idle_timeout != old.idle_timeout),
            ("http.listen", self.http != running.http),
            ("admin.listen", self.admin != running.admin),
            ("log.format", self.log_format != running.log_format),
        ];
        changes.into_iter().filter(|&(_, changed)| changed).map(|(key, _)| key).collect()
    }
}
