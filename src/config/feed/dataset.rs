//! The data of a local list: rbldnsd's formats, hosts files and JSON lines.

use std::{
    io::Read,
    net::{IpAddr, Ipv4Addr},
};

use super::{json_lines, networks, notes::Notes};
use crate::{
    config::reader::text::LineError,
    policy::{
        access::{Action, TableEntry},
        dataset::{Builder, Dataset, Format, Line},
        ip::parse_literal,
        subject::Subjects,
    },
};

/// What a list wants of its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Purpose {
    pub format: Format,
    pub subjects: Subjects,
    pub blocks: bool,
}

/// A bad line ends the reading of the operator's own file. In a download, which they cannot fix, it is skipped.
pub fn read(input: impl Read, purpose: Purpose, is_download: bool) -> Result<(Dataset, Notes), LineError> {
    let mut reader = DatasetReader {
        builder: Builder::new(purpose.format),
        purpose,
        is_hosts_file: false,
        wildcard_entries: 0,
    };
    let mut notes = Notes::read(input, |line, notes| match reader.line(line.trim(), notes) {
        Err(remedy) if is_download || reader.is_hosts_file => {
            notes.skip(line, remedy);
            Ok(())
        }
        result => result,
    })?;
    if notes.entries > 0 && notes.entries == reader.wildcard_entries {
        notes.warn("every entry starts with \"*.\", which matches only the names under a domain and never the domain itself; write .example.org for both");
    }
    let dataset = reader.builder.finish();
    if let Some(subject) = purpose.subjects.iter().find(|subject| !dataset.takes(subject.is_ip())) {
        notes.warn(format!(
            "a file of this format does not take the subject {}; change check or format",
            subject.name()
        ));
    }
    Ok((dataset, notes))
}

struct DatasetReader {
    builder: Builder,
    purpose: Purpose,
    is_hosts_file: bool,
    /// How many entries start with `*.`.
    wildcard_entries: usize,
}

impl DatasetReader {
    fn line(&mut self, line: &str, notes: &mut Notes) -> Result<(), String> {
        let is_for_names = self.builder.format() == Some(Format::Dnset);
        if is_for_names && let Some((address, names)) = hosts_line(line) {
            return self.hosts(line, address, names, notes);
        }
        if is_for_names && (line.starts_with('|') || line.starts_with("@@") || line == "{") {
            notes.skip(line, "write the name alone");
            return Ok(());
        }
        if line.starts_with('{') && !is_for_names {
            let Some((network, listing)) = json_lines::read(line)? else { return Ok(()) };
            self.builder.line(&format!("{network} {listing}"))?;
            notes.entries += 1;
            return Ok(());
        }
        match self.builder.line(line)? {
            Line::Entry(key, rest) => {
                notes.entries += 1;
                self.wildcard_entries += usize::from(key.starts_with("*."));
                self.doubt(key, rest, is_for_names).into_iter().for_each(|doubt| notes.doubt(line, doubt));
            }
            Line::Unused(reason) => notes.skip(line, reason),
            Line::Other => {}
        }
        Ok(())
    }

    fn hosts<'a>(
        &mut self,
        line: &str,
        address: IpAddr,
        names: impl Iterator<Item = &'a str>,
        notes: &mut Notes,
    ) -> Result<(), String> {
        self.is_hosts_file = true;
        // The file's own preamble: localhost, broadcasthost and the like.
        let is_listed = |name: &&str| {
            name.contains('.')
                && !name.to_ascii_lowercase().starts_with("localhost")
                && name.parse::<Ipv4Addr>().is_err()
        };
        for name in names.filter(is_listed) {
            if !is_sink(address) {
                return Err("a hosts file blocks a name with 0.0.0.0 or a loopback address".into());
            }
            match self.builder.line(name) {
                Ok(_) => notes.entries += 1,
                Err(_) => notes.skip(line, "it is not a host name"),
            }
        }
        Ok(())
    }

    /// Entries that rbldnsd takes, but that were written for something else.
    fn doubt(&self, key: &str, rest: &str, is_for_names: bool) -> Option<&'static str> {
        if is_for_names && key.ends_with(|c: char| c.is_ascii_digit()) && key.parse::<Ipv4Addr>().is_ok() {
            let has_ips = self.purpose.subjects.iter().any(|subject| subject.is_ip());
            return (!has_ips).then_some("an IP address in a list of names matches nothing; change check");
        }
        let after_dash = || rest.trim_start_matches(['-', ' ', '\t']).split_whitespace().next();
        if rest.starts_with(|c: char| c == '-' || c.is_ascii_digit())
            && after_dash()?.parse::<IpAddr>().is_ok()
        {
            return Some(
                "the second address is taken as text; write a range as 192.0.2.0-192.0.2.255 or 192.0.2.0/24",
            );
        }
        if !rest.starts_with(|c: char| c.is_ascii_alphanumeric()) {
            return None;
        }
        let word = rest.split_whitespace().next()?;
        match (networks::action(word), self.purpose.blocks) {
            (Some(TableEntry::Own(Action::Allow) | TableEntry::Dunno), true)
            | (Some(TableEntry::Own(Action::Reject)), false) => Some(
                "a list takes this word as text, and lists the entry; give an access table to clients_from",
            ),
            _ if ["0.0.0.0", "127.0.0.1"].contains(&key) && word.contains('.') => {
                Some("this seems to be a hosts file; set check to subjects that are names")
            }
            _ => None,
        }
    }
}

fn is_sink(address: IpAddr) -> bool {
    address.is_unspecified() || address.is_loopback()
}

/// An address, and then names.
fn hosts_line(line: &str) -> Option<(IpAddr, impl Iterator<Item = &str>)> {
    if !line.starts_with(|c: char| c.is_ascii_digit() || matches!(c, ':' | 'f' | 'F')) {
        return None;
    }
    let mut words = line.split('#').next()?.split_whitespace();
    let address = words.next()?;
    let first = words.clone().next()?;
    if first.starts_with([':', ';']) {
        return None;
    }
    let address = parse_literal(address)?;
    // Any other IPv4 address may be a name in a dnset, with its text.
    (is_sink(address) || address.is_ipv6() || address == Ipv4Addr::BROADCAST).then_some((address, words))
}
