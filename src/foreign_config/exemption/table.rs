//! One of the MTA's access tables as it is now, and the keys that make this milter follow it.

use crate::{
    config::{feed::mta_table::Syntax, reader::text::quoted_toml},
    policy::{
        mta_table::{KeyKind, LineResult, Search, TableLines},
        networks::networks_in,
    },
};

pub struct SiteTable {
    pub search: Search,
    /// As the key `table` names it, after its first word.
    pub name: String,
    pub lines: TableLines,
    /// The daemon may read its text file.
    pub is_readable: bool,
    /// Why the daemon needs a copy, if it does.
    pub copy_reason: Option<&'static str>,
}

impl SiteTable {
    pub const UNREADABLE: &str = "the daemon may not read its file";

    pub fn is_for_recipients(&self) -> bool {
        self.search.used_for.key_kind() == KeyKind::Recipient
    }

    /// For each rule or class that it takes, the lines of TOML that name the table.
    pub fn toml_keys(&self) -> Vec<String> {
        let Search { used_for, dot_domains, recipient_delimiter } = &self.search;
        let mut keys = format!("table = {}\n", quoted_toml(&format!("{} {}", used_for.name(), self.name)));
        if *dot_domains {
            keys += "dot_domains = true\n";
        }
        let has_addresses = matches!(used_for.key_kind(), KeyKind::Sender | KeyKind::Recipient);
        if has_addresses && recipient_delimiter != Search::USUAL_DELIMITER {
            keys += &format!("recipient_delimiter = {}\n", quoted_toml(recipient_delimiter));
        }
        let mut all = Vec::new();
        if self.is_readable {
            all.push(keys.clone());
        }
        if self.needs_copy() {
            let lines: String =
                self.copy().iter().map(|line| format!("  {},\n", quoted_toml(line))).collect();
            all.push(format!("{keys}copy = [\n{lines}]\n"));
        }
        all
    }

    pub fn needs_copy(&self) -> bool {
        self.copy_reason.is_some() && self.permits_anyone()
    }

    fn permits_anyone(&self) -> bool {
        match &self.lines {
            TableLines::Keys { results, .. } => {
                self.search.permits_unlisted() || results.values().any(|&result| result == LineResult::Permit)
            }
            TableLines::Networks(networks) => {
                networks.spans(|result| result == LineResult::Permit).next().is_some()
            }
        }
    }

    /// Only the lines that this search can find. Sendmail's access file also has passwords.
    fn copy(&self) -> Vec<String> {
        let used_for = self.search.used_for;
        let syntax = Syntax { used_for, is_cidr: false };
        match &self.lines {
            TableLines::Keys { results, .. } => {
                let tag = used_for.sendmail_tag().map(|tag| format!("{tag}:")).unwrap_or_default();
                let mut lines: Vec<_> = results
                    .iter()
                    .map(|(key, &result)| format!("{tag}{key} {}", syntax.spell(result)))
                    .collect();
                lines.sort();
                lines
            }
            TableLines::Networks(networks) => {
                let permitted = networks.spans(|result| result == LineResult::Permit);
                let permit = syntax.spell(LineResult::Permit);
                permitted
                    .flat_map(|span| networks_in(&span))
                    .map(|network| format!("{network} {permit}"))
                    .collect()
            }
        }
    }
}
