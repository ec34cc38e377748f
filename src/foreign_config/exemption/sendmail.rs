//! The entries of Sendmail's access file that let mail past its list checks.

use std::{
    fs,
    path::{Path, PathBuf},
};

use super::{Exemption, SiteTable, permissions::daemon_may_read};
use crate::{
    config::feed::mta_table::{self, Syntax},
    policy::mta_table::{Search, TableLines, TableUse},
};

/// The types of map that are made from a text file.
const TEXT_TYPES: [&str; 6] = ["hash", "btree", "dbm", "cdb", "implicit", "text"];
const WHOSE_MAIL: &str = "mail that the access map exempts";

/// `FEATURE(delay_checks)` and its argument.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DelayChecks {
    Off,
    On,
    Friend,
    Hater,
}

/// How a site's Sendmail uses its access map.
pub struct AccessMap<'a> {
    /// As in the line `Kaccess`: the type, flags and the file.
    pub definition: &'a str,
    /// The folder of sendmail.cf or sendmail.mc.
    pub folder: Option<&'a Path>,
    pub delay_checks: DelayChecks,
    pub has_rhsbl: bool,
    /// `FEATURE(lookupdotdomain)`.
    pub dot_domains: bool,
    /// `FEATURE(use_client_ptr)`.
    pub trusts_reverse_names: bool,
}

impl AccessMap<'_> {
    /// Without `delay_checks`, the lists are asked before there is a sender or a recipient.
    fn uses(&self) -> Vec<TableUse> {
        let mut uses = vec![TableUse::Connect];
        if self.delay_checks == DelayChecks::Off {
            return uses;
        }
        uses.push(TableUse::From);
        if self.has_rhsbl {
            uses.push(TableUse::Rhs);
        }
        match self.delay_checks {
            DelayChecks::Friend => uses.push(TableUse::SpamFriend),
            DelayChecks::Hater => uses.push(TableUse::SpamHater),
            DelayChecks::Off | DelayChecks::On => {}
        }
        uses
    }

    pub fn exemptions(&self) -> Vec<Exemption> {
        let mut words = self.definition.split_whitespace();
        let kind = words.next().unwrap_or_default();
        let path =
            words.rfind(|word| word.starts_with('/')).map(|path| PathBuf::from(path.trim_end_matches(".db")));
        let unfollowed = |limit: &str| vec![Exemption::unfollowed("access_db", WHOSE_MAIL, limit)];
        let Some(path) = path.filter(|_| TEXT_TYPES.contains(&kind)) else {
            return unfollowed(&format!("read a map of type {kind}"));
        };
        let is_optional = self.definition.split_whitespace().any(|word| word == "-o");
        if is_optional && !path.exists() && !Path::new(&format!("{}.db", path.display())).exists() {
            return Vec::new();
        }
        let tables: Result<Vec<_>, _> =
            self.uses().into_iter().map(|used_for| self.read(&path, used_for)).collect();
        let tables = match tables {
            Ok(tables) => tables,
            Err(cause) => return unfollowed(&format!("use its text file {} ({cause})", path.display())),
        };
        let mut exemptions = self.beyond_tables(&path, &tables[0]);
        for table in tables {
            let written = format!("the {} lines of {}", table.search.used_for.name(), path.display());
            exemptions.push(Exemption { written, table: Some(table), unfollowed: None });
        }
        exemptions
    }

    fn read(&self, path: &Path, used_for: TableUse) -> Result<SiteTable, String> {
        let syntax = Syntax { used_for, is_cidr: false };
        let file = fs::File::open(path).map_err(|error| error.to_string())?;
        let (lines, _) =
            mta_table::read(file, syntax, &|result| syntax.is_permit(result)).map_err(|error| error.text)?;
        let is_readable = daemon_may_read(path, self.folder);
        Ok(SiteTable {
            search: Search { dot_domains: self.dot_domains, ..Search::usual(used_for) },
            name: path.display().to_string(),
            lines,
            is_readable,
            copy_reason: (!is_readable).then_some(SiteTable::UNREADABLE),
        })
    }

    /// What the file permits by something that this milter does not trust or see.
    fn beyond_tables(&self, path: &Path, clients: &SiteTable) -> Vec<Exemption> {
        let mut exemptions = Vec::new();
        if self.trusts_reverse_names && matches!(clients.lines, TableLines::Keys { permits_names: true, .. })
        {
            let mail = "mail from exempt clients whose reverse name is not confirmed";
            exemptions.push(Exemption::unfollowed("use_client_ptr", mail, "trust such a name"));
        }
        let text = fs::read(path).unwrap_or_default().to_ascii_lowercase();
        let trusts_certificates =
            text.split(|&byte| byte == b'\n').any(|line| line.starts_with(b"certissuer:"));
        if trusts_certificates && self.delay_checks != DelayChecks::Off {
            let mail = "mail from clients with a trusted TLS certificate";
            exemptions.push(Exemption::unfollowed("CertIssuer:", mail, "see certificates"));
        }
        exemptions
    }
}
