//! One of the MTA's own access tables, searched in the MTA's order. Only what it permits counts here.

use std::net::IpAddr;

use foldhash::HashMap;

use super::{
    envelope::{Client, Envelope},
    live::Live,
    name::{Domain, split_address},
    networks::NetworkTable,
    path::MailPath,
};

/// What is looked up in a table, and by which MTA's rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableUse {
    ClientAccess,
    HeloAccess,
    SenderAccess,
    RecipientAccess,
    Postscreen,
    Connect,
    From,
    /// Exempts from `FEATURE(rhsbl)` alone.
    Rhs,
    SpamFriend,
    /// All recipients are exempt, except those with `HATER`.
    SpamHater,
}

/// The part of the SMTP dialogue that a table is asked about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyKind {
    Client,
    Helo,
    Sender,
    Recipient,
}

impl TableUse {
    /// As the MTAs spell them: Postfix's restrictions, and Sendmail's tags.
    pub const NAMES: [(&str, Self); 10] = [
        ("check_client_access", Self::ClientAccess),
        ("check_helo_access", Self::HeloAccess),
        ("check_sender_access", Self::SenderAccess),
        ("check_recipient_access", Self::RecipientAccess),
        ("postscreen_access_list", Self::Postscreen),
        ("Connect:", Self::Connect),
        ("From:", Self::From),
        ("rhs:", Self::Rhs),
        ("Spam:", Self::SpamFriend),
        ("Spam:hater", Self::SpamHater),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    /// The tag of its lines in Sendmail's access file. `None` for Postfix.
    pub fn sendmail_tag(self) -> Option<&'static str> {
        self.name().split_once(':').map(|(tag, _)| tag)
    }

    pub fn key_kind(self) -> KeyKind {
        match self {
            Self::ClientAccess | Self::Postscreen | Self::Connect => KeyKind::Client,
            Self::HeloAccess => KeyKind::Helo,
            Self::SenderAccess | Self::From | Self::Rhs => KeyKind::Sender,
            Self::RecipientAccess | Self::SpamFriend | Self::SpamHater => KeyKind::Recipient,
        }
    }
}

/// The result of one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineResult {
    Permit,
    /// `DUNNO`, or any action that the MTA enforces itself. It ends the search.
    Other,
    /// Sendmail's `SKIP`, which ends the search for shorter keys, but not that for keys of another kind.
    Skip,
}

#[derive(Debug)]
pub enum TableLines {
    /// The keys are in lower case, and without Sendmail's tag.
    Keys { results: HashMap<Box<str>, LineResult>, permits_names: bool },
    /// A cidr table.
    Networks(NetworkTable<LineResult>),
}

impl TableLines {
    pub fn from_keys(results: HashMap<Box<str>, LineResult>) -> Self {
        let is_name =
            |key: &str| key.contains('.') && !key.contains(':') && key.contains(char::is_alphabetic);
        let permits_names = results.iter().any(|(key, &result)| result == LineResult::Permit && is_name(key));
        Self::Keys { results, permits_names }
    }
}

/// Keys from the most specific to the least.
type KeyChain = Vec<String>;

/// How the MTA searches a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Search {
    pub used_for: TableUse,
    /// Whether the key `.example.org` matches the names under that domain. In Postfix, `example.org` then does not.
    pub dot_domains: bool,
    /// Each of these characters starts the extension of an address.
    pub recipient_delimiter: String,
}

impl Search {
    pub const USUAL_DELIMITER: &str = "+";

    pub fn usual(used_for: TableUse) -> Self {
        Self { used_for, dot_domains: false, recipient_delimiter: Self::USUAL_DELIMITER.into() }
    }

    /// Whether a key that the table lacks is permitted.
    pub fn permits_unlisted(&self) -> bool {
        self.used_for == TableUse::SpamHater
    }

    fn is_sendmail(&self) -> bool {
        self.used_for.sendmail_tag().is_some()
    }

    /// `name`, and then its parent domains.
    fn domain_keys(&self, name: &str) -> KeyChain {
        let mut keys = vec![name.to_string()];
        for (dot, _) in name.match_indices('.') {
            if self.dot_domains {
                keys.push(name[dot..].into());
            }
            if !self.dot_domains || self.is_sendmail() {
                keys.push(name[dot + 1..].into());
            }
        }
        keys
    }

    /// The address as the MTA writes it, and then with one more part cut off each time.
    fn network_keys(&self, address: IpAddr) -> KeyChain {
        let text = match address {
            IpAddr::V6(address) if self.is_sendmail() => {
                format!("ipv6:{}", address.segments().map(|word| format!("{word:x}")).join(":"))
            }
            _ => address.to_string(),
        };
        let shorter = text.rmatch_indices(['.', ':']).map(|(at, _)| text[..at].to_string());
        [text.clone()].into_iter().chain(shorter).collect()
    }

    fn client_keys(&self, client: &Client) -> Vec<KeyChain> {
        let networks = client.address.map(|address| self.network_keys(address)).unwrap_or_default();
        if self.used_for == TableUse::Postscreen {
            return vec![networks.into_iter().take(1).collect()];
        }
        let names = match &client.name {
            Some(name) => self.domain_keys(name.as_str()),
            None if self.is_sendmail() => networks.iter().map(|network| format!("[{network}]")).collect(),
            None => vec!["unknown".into()],
        };
        vec![names, networks]
    }

    fn address_keys(&self, address: &str) -> Vec<KeyChain> {
        if address.is_empty() {
            return if self.is_sendmail() { Vec::new() } else { vec![vec!["<>".into()]] };
        }
        let (local, domain) = split_address(address);
        let domain = domain.unwrap_or_default().trim_end_matches('.').to_lowercase();
        let mut users = vec![format!("{local}@")];
        if let Some((user, _)) = local.split_once(|c| self.recipient_delimiter.contains(c)) {
            if self.is_sendmail() {
                users.push(format!("{user}+*@"));
            }
            users.push(format!("{user}@"));
        }
        let addresses = users.iter().map(|user| format!("{user}{domain}")).collect();
        let domains = self.domain_keys(&domain);
        match self.used_for {
            TableUse::From => vec![addresses, users, domains],
            TableUse::Rhs => vec![addresses, domains],
            _ => vec![addresses, domains, users],
        }
    }

    /// The first key that the table has decides.
    fn permits_keys(&self, lines: &TableLines, chains: &[KeyChain]) -> bool {
        let TableLines::Keys { results, .. } = lines else { return false };
        let mut found = chains.iter().filter_map(|chain| chain.iter().find_map(|key| results.get(&**key)));
        match found.find(|&&result| result != LineResult::Skip) {
            Some(&result) => result == LineResult::Permit,
            None => self.permits_unlisted(),
        }
    }

    fn permits_client(&self, lines: &TableLines, client: &Client) -> bool {
        match lines {
            TableLines::Keys { .. } => self.permits_keys(lines, &self.client_keys(client)),
            TableLines::Networks(networks) => {
                client.address.and_then(|address| networks.get(address)) == Some(LineResult::Permit)
            }
        }
    }

    fn permits_helo(&self, lines: &TableLines, helo: &str) -> bool {
        let helo = helo.trim_end_matches('.').to_lowercase();
        match (lines, helo.parse()) {
            (TableLines::Networks(_), Ok(address)) => self.permits_client(lines, &Client::new(Some(address))),
            (_, Ok(_)) => self.permits_keys(lines, &[vec![helo]]),
            (_, Err(_)) => self.permits_keys(lines, &[self.domain_keys(&helo)]),
        }
    }

    /// For a sender or a recipient. An ambiguous address earns no exemption.
    pub fn permits_address(&self, lines: &TableLines, path: &MailPath) -> bool {
        path.certain && self.permits_keys(lines, &self.address_keys(&path.address))
    }

    /// False for a table of recipients.
    pub fn permits(&self, lines: &TableLines, envelope: &Envelope) -> bool {
        match self.used_for.key_kind() {
            KeyKind::Client => self.permits_client(lines, &envelope.client),
            KeyKind::Helo => envelope.helo.as_ref().is_some_and(|helo| self.permits_helo(lines, helo)),
            KeyKind::Sender => envelope.sender.as_ref().is_some_and(|path| self.permits_address(lines, path)),
            KeyKind::Recipient => false,
        }
    }
}

/// The `table` of an access rule or of a class.
#[derive(Debug)]
pub struct MtaTable {
    pub search: Search,
    pub lines: Live<TableLines>,
    /// The lines stand in the configuration, and do not follow the MTA's.
    pub is_copy: bool,
}

impl MtaTable {
    pub fn key_kind(&self) -> KeyKind {
        self.search.used_for.key_kind()
    }

    pub fn permits(&self, envelope: &Envelope) -> bool {
        self.lines.get().is_some_and(|lines| self.search.permits(&lines, envelope))
    }

    pub fn permits_recipient(&self, path: &MailPath) -> bool {
        self.lines.get().is_some_and(|lines| self.search.permits_address(&lines, path))
    }

    /// Whether it might permit the client on another try, because the MTA's look-up of the name has failed for now.
    pub fn might_permit(&self, client: &Client) -> bool {
        if !client.name_lookup_failed || self.key_kind() != KeyKind::Client {
            return false;
        }
        let Some(lines) = self.lines.get() else { return false };
        let permits_name = |name: &Domain| {
            self.search.permits_client(&lines, &Client { name: Some(name.clone()), ..client.clone() })
        };
        matches!(*lines, TableLines::Keys { permits_names: true, .. })
            && client.ptr.as_ref().is_none_or(permits_name)
    }
}
