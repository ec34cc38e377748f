//! Postfix's restrictions and tables that can permit mail.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeSet,
    fs,
    io::Read,
    path::Path,
};

use super::{Exemption, SiteTable, Unfollowed, first_few, permissions::daemon_may_read};
use crate::{
    config::{
        feed::mta_table::{self, KEYED_TYPES, Syntax},
        reader::problems::excerpt,
    },
    foreign_config::{
        files::File,
        maincf::{MainCf, inline_lines, items, logical_lines},
        restrictions::Classes,
    },
    policy::mta_table::{KeyKind, Search, TableUse},
};

const CERTIFICATES: (&str, &str) = ("mail from clients with a trusted TLS certificate", "see certificates");

/// Restrictions that can permit by something that a milter does not see: whose mail, and what it cannot do.
/// Postfix allows no `OK` from the tables of reverse names and of MX, NS and A records.
const UNFOLLOWED: [(&str, (&str, &str)); 9] = [
    ("permit_tls_clientcerts", CERTIFICATES),
    ("permit_tls_all_clientcerts", CERTIFICATES),
    ("check_ccert_access", CERTIFICATES),
    ("check_policy_service", ("mail for which the policy service answers OK", "ask a policy service")),
    ("permit_inet_interfaces", ("mail from this host's own public addresses", "see this host's addresses")),
    ("permit_mx_backup", ("mail for the domains that have this host as a backup MX", "look up MX records")),
    ("permit_naked_ip_address", ("mail from clients whose HELO is an address", "follow that restriction")),
    ("permit_auth_destination", ("all mail for your own domains", "follow that restriction")),
    ("check_sasl_access", ("mail from the users that it permits", "search a table of logins")),
];

/// A restriction that can permit mail, other than by `mynetworks`, a login or an allow list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Permit {
    Table(TableUse, String),
    /// By its place in `UNFOLLOWED`.
    Unfollowed(usize),
}

impl Permit {
    /// `parameter` has the restriction. It says what a table that stands alone is asked about.
    pub fn read(restriction: &str, argument: Option<&str>, parameter: &str) -> Option<Self> {
        let name = restriction.to_ascii_lowercase();
        let table_use = |name: &str| {
            let found = TableUse::NAMES.iter().find(|(known, _)| *known == name);
            found.map(|&(_, used_for)| used_for)
        };
        if restriction.contains(':') {
            let stage = parameter.strip_prefix("smtpd_").and_then(|rest| rest.strip_suffix("_restrictions"));
            let check = stage.map(|stage| format!("check_{}_access", stage.replace("relay", "recipient")));
            return Some(Self::Table(table_use(check.as_deref().unwrap_or(parameter))?, restriction.into()));
        }
        match table_use(&name) {
            Some(used_for) => Some(Self::Table(used_for, argument?.into())),
            None => UNFOLLOWED.iter().position(|(known, _)| *known == name).map(Self::Unfollowed),
        }
    }

    /// Whether it matters only to clients that have logged in.
    pub fn needs_login(&self) -> bool {
        matches!(self, Self::Unfollowed(index) if UNFOLLOWED[*index].0 == "check_sasl_access")
    }

    /// Such a client may use any port, without a login.
    pub fn needs_certificate(&self) -> bool {
        matches!(self, Self::Unfollowed(index) if UNFOLLOWED[*index].1 == CERTIFICATES)
    }

    /// Whether it permits all of the site's incoming mail, so that no later check sees any.
    pub fn permits_all(&self) -> bool {
        matches!(self, Self::Unfollowed(index) if UNFOLLOWED[*index].0 == "permit_auth_destination")
    }
}

/// The settings by which Postfix reads and searches its tables.
pub struct Tables<'a> {
    main: &'a MainCf<'a>,
    classes: Classes,
    dot_domains: bool,
    recipient_delimiter: String,
}

/// What the results of one table have shown, beyond what the daemon can tell from them.
#[derive(Default)]
struct SeenResults {
    has_class_that_permits: Cell<bool>,
    /// Those that permit some mail, but not all.
    conditional: RefCell<BTreeSet<String>>,
}

impl<'a> Tables<'a> {
    /// `setting` gives the expanded value of a parameter, if it is set.
    pub fn new(main: &'a MainCf<'a>, setting: &dyn Fn(&str) -> Option<String>) -> Self {
        let parents = setting("parent_domain_matches_subdomains");
        Self {
            main,
            classes: Classes::read(setting),
            dot_domains: parents
                .is_some_and(|features| items(&features).all(|name| name != "smtpd_access_maps")),
            recipient_delimiter: setting("recipient_delimiter").unwrap_or_default(),
        }
    }

    pub fn classes(&self) -> &Classes {
        &self.classes
    }

    pub fn daemon_may_read(&self, path: &Path) -> bool {
        daemon_may_read(path, self.main.file.folder())
    }

    /// `None` if it can permit nothing.
    pub fn exemption(&self, permit: &Permit) -> Option<Exemption> {
        match permit {
            Permit::Table(used_for, name) => self.open(*used_for, name),
            Permit::Unfollowed(index) => {
                let (name, (mail, limit)) = UNFOLLOWED[*index];
                Some(Exemption::unfollowed(name, mail, limit))
            }
        }
    }

    fn open(&self, used_for: TableUse, name: &str) -> Option<Exemption> {
        let (kind, source) = name.trim_start_matches("proxy:").split_once(':')?;
        // Any other name may hold a password.
        let shown_source = if source.starts_with('/') { source } else { "..." };
        let written = format!("{} {kind}:{shown_source}", used_for.name());
        let unfollowed = |limit: &str| Some(Exemption::unfollowed(&written, whose_mail(used_for), limit));
        let syntax = Syntax { used_for, is_cidr: kind == "cidr" };
        let seen = SeenResults::default();

        let table = if kind == "inline" || (syntax.is_cidr && source.starts_with('{')) {
            let text = inline_text(source, syntax);
            self.read(text.as_bytes(), syntax, &seen).map(|table| SiteTable {
                name: format!("{kind}:{{...}}"),
                copy_reason: Some("it is written in main.cf"),
                ..table
            })
        } else if syntax.is_cidr || KEYED_TYPES.contains(&kind) {
            let Some(path) = self.main.locate(source) else {
                return unfollowed("find the text file that the table is made from");
            };
            self.read_file(kind, &path, syntax, &seen)
        } else if matches!(kind, "regexp" | "pcre") {
            return self.open_patterns(&written, source, syntax);
        } else if kind == "static" && !self.can_permit(&inline_lines(source).join(" "), syntax) {
            return None;
        } else {
            return unfollowed(&format!("read a table of type {kind}"));
        };
        match table {
            Ok(table) => Some(Exemption { written, table: Some(table), unfollowed: seen.unfollowed() }),
            Err(cause) => unfollowed(&format!("use the table ({cause})")),
        }
    }

    fn read_file(
        &self,
        kind: &str,
        path: &Path,
        syntax: Syntax,
        seen: &SeenResults,
    ) -> Result<SiteTable, String> {
        let file = fs::File::open(path).map_err(|error| format!("{error}; run this as root"))?;
        let table = self.read(file, syntax, seen)?;
        let is_readable = self.daemon_may_read(path);
        let copy_reason = if !is_readable {
            Some(SiteTable::UNREADABLE)
        } else if seen.has_class_that_permits.get() {
            Some("some of its lines permit through a restriction class")
        } else {
            None
        };
        Ok(SiteTable { name: format!("{kind}:{}", path.display()), is_readable, copy_reason, ..table })
    }

    /// The caller fills in where the table is.
    fn read(&self, text: impl Read, syntax: Syntax, seen: &SeenResults) -> Result<SiteTable, String> {
        let is_permit = |result: &str| {
            if syntax.is_permit(result) {
                return true;
            }
            let restrictions = self.classes.written_out(items(result));
            if syntax.is_permit(&restrictions.join(" ")) {
                seen.has_class_that_permits.set(true);
                return true;
            }
            if permits_some(&restrictions) {
                seen.conditional.borrow_mut().insert(excerpt(items(result).next().unwrap_or_default()));
            }
            false
        };
        let (lines, _) = mta_table::read(text, syntax, &is_permit).map_err(|error| error.text)?;
        let search = Search {
            used_for: syntax.used_for,
            dot_domains: self.dot_domains && !syntax.is_cidr,
            recipient_delimiter: self.recipient_delimiter.clone(),
        };
        Ok(SiteTable { search, name: String::new(), lines, is_readable: false, copy_reason: None })
    }

    fn can_permit(&self, result: &str, syntax: Syntax) -> bool {
        let restrictions = self.classes.written_out(items(result));
        // A regular expression can fill in its result.
        result.starts_with('$') || syntax.is_permit(&restrictions.join(" ")) || permits_some(&restrictions)
    }

    /// A table of regular expressions matters only if one of them permits.
    fn open_patterns(&self, written: &str, source: &str, syntax: Syntax) -> Option<Exemption> {
        let lines = if source.starts_with('{') {
            inline_lines(source)
        } else if let Some(file) = self.main.locate(source).and_then(|path| File::open(&path).ok()) {
            let join = |parts: Vec<(usize, &str)>| parts.into_iter().map(|(_, text)| text).collect();
            logical_lines(&file, &mut Vec::new()).into_iter().map(join).collect()
        } else {
            return Some(Exemption::unfollowed(written, whose_mail(syntax.used_for), "read that file"));
        };
        let rules = lines.iter().filter_map(|line| split_pattern(line));
        let patterns: Vec<_> = rules
            .filter(|(_, result)| self.can_permit(result, syntax))
            .map(|(pattern, _)| excerpt(pattern))
            .collect();
        let mail = format!("mail that matches {}", first_few(&patterns));
        (!patterns.is_empty()).then(|| Exemption::unfollowed(written, &mail, "match regular expressions"))
    }
}

impl SeenResults {
    fn unfollowed(self) -> Option<Unfollowed> {
        let results = Vec::from_iter(self.conditional.into_inner());
        (!results.is_empty()).then(|| Unfollowed {
            mail: format!("mail whose line in the table says {}", first_few(&results)),
            limit: "follow the restrictions that such a line leads to".into(),
        })
    }
}

fn whose_mail(used_for: TableUse) -> &'static str {
    match used_for.key_kind() {
        KeyKind::Client | KeyKind::Helo => "mail from the clients that a table exempts",
        KeyKind::Sender => "mail from the senders that a table exempts",
        KeyKind::Recipient => "mail to the recipients that a table exempts",
    }
}

/// Whether the result of a table is a list of restrictions that permits some strangers.
fn permits_some(restrictions: &[String]) -> bool {
    let names: Vec<_> = restrictions.iter().map(|name| name.to_ascii_lowercase()).collect();
    let is_restriction = |name: &String| {
        ["permit", "reject_", "check_", "warn_if_"].iter().any(|start| name.starts_with(start))
    };
    let can_permit = |name: &String| {
        let is_for_own_users = matches!(name.as_str(), "permit_mynetworks" | "permit_sasl_authenticated");
        (name.starts_with("permit") && !is_for_own_users) || name.starts_with("check_")
    };
    names.first().is_some_and(is_restriction)
        && names.iter().take_while(|name| !matches!(name.as_str(), "reject" | "defer")).any(can_permit)
}

/// An inline table as the text of a file.
fn inline_text(source: &str, syntax: Syntax) -> String {
    let as_line = |line: String| if syntax.is_cidr { line } else { line.replacen('=', " ", 1) };
    inline_lines(source).into_iter().map(as_line).collect::<Vec<_>>().join("\n")
}

/// The pattern and the result of a line of regexp_table(5). `None` for `if` and `endif`.
fn split_pattern(line: &str) -> Option<(&str, &str)> {
    let start = line.find(|c: char| c != '!' && !c.is_whitespace())?;
    let mut characters = line.char_indices().skip_while(|&(at, _)| at < start);
    let (_, delimiter) = characters.next().filter(|(_, c)| !c.is_alphanumeric())?;
    while let Some((at, c)) = characters.next() {
        if c == '\\' {
            characters.next();
        } else if c == delimiter {
            let end = at + line[at..].find(char::is_whitespace)?;
            return Some((&line[..end], line[end..].trim()));
        }
    }
    None
}
