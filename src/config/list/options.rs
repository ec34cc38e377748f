//! The keys that `[[list]]`, `[defaults]` and the catalogue share. `None` means "not said here".

use std::{net::SocketAddr, time::Duration};

use super::{
    response::{parse_code, read_message, read_subjects},
    servers::read_servers,
};
use crate::{
    config::reader::{DAY, Item, Table, choose},
    policy::{
        codes::Code,
        dataset::Format,
        list::{AppliesTo, OnError},
        name::{MAX_LABEL, host_name},
        patterns::{Patterns, parse_pattern},
        probes::TestPoint,
        score::Score,
        shaping::{Algorithm, HashFormat},
        skip::Domains,
        subject::{Subject, Subjects},
        template::Template,
    },
};

const ON_ERROR: [(&str, OnError); 3] = [
    ("defer_if_reject", OnError::DeferIfReject),
    ("ignore", OnError::Ignore),
    ("tempfail", OnError::Tempfail),
];

const APPLIES_TO: [(&str, AppliesTo); 3] = [
    ("unauthenticated", AppliesTo::Unauthenticated),
    ("authenticated", AppliesTo::Authenticated),
    ("all", AppliesTo::All),
];

const HASH_FORMATS: [(&str, HashFormat); 3] =
    [("hex", HashFormat::Hex), ("base32", HashFormat::Base32), ("zbase32", HashFormat::Zbase32)];

/// "none" undoes a hash from `[defaults]` or a preset.
fn parse_hash(text: &str) -> Result<Option<Algorithm>, String> {
    if text.is_empty() || text.eq_ignore_ascii_case("none") {
        Ok(None)
    } else {
        choose(text, &Algorithm::NAMES).map(Some)
    }
}

/// A switch for all subjects, or their names.
fn read_cut(item: Item<'_>) -> Option<Subjects> {
    if item.is_array() {
        Some(item.each(|text| choose(text, &Subject::NAMES)).into_iter().collect())
    } else {
        item.boolean().map(|all| if all { Subjects::ALL } else { Subjects::default() })
    }
}

fn parse_skipped(text: &str) -> Result<String, String> {
    let name = host_name(text.trim().trim_start_matches(['*', '.', '@']));
    name.ok_or_else(|| "write a domain, such as example.com; it stands for all names under it too".into())
}

pub fn read_refresh(table: &mut Table<'_>) -> Option<Duration> {
    table.duration("refresh", Duration::from_millis(100)..=DAY * 7)
}

/// Declares each option once, with its type and the way to read it.
macro_rules! options {
    ($table:ident; $($field:ident: $kind:ty = $read:expr,)*) => {
        #[derive(Clone, Default)]
        pub struct Options {
            $(pub $field: Option<$kind>,)*
        }

        impl Options {
            pub fn read($table: &mut Table<'_>) -> Self {
                Self { $($field: $read,)* }
            }

            /// Fills what is not said here from `fallback`.
            pub fn or(self, fallback: &Self) -> Self {
                Self { $($field: self.$field.or_else(|| fallback.$field.clone()),)* }
            }
        }
    };
}

options! { table;
    subjects: Subjects = read_subjects(table),
    ipv4: bool = table.boolean("ipv4"),
    ipv6: bool = table.boolean("ipv6"),
    score: Score = table.score("score"),
    codes: Vec<Code> = table.get("codes").map(|item| item.some(parse_code)),
    message: Template = read_message(table),
    error_codes: Vec<Code> = table.each("error_codes", parse_code),
    on_error: OnError = table.choice("on_error", &ON_ERROR),
    applies_to: AppliesTo = table.choice("applies_to", &APPLIES_TO),
    senders: Patterns = table.get("senders").map(|item| item.some(parse_pattern).into_iter().collect()),
    exclude_private: bool = table.boolean("exclude_private"),
    enabled: bool = table.boolean("enabled"),
    observe: bool = table.boolean("observe"),
    overrides: bool = table.boolean("overrides"),
    overridable: bool = table.boolean("overridable"),
    unknown_score: Score = table.score("unknown_score"),
    registered_domain: Subjects = table.get("registered_domain").and_then(read_cut),
    skip: Domains = table.each("skip", parse_skipped).map(Domains::from_iter),
    normalize: bool = table.boolean("normalize"),
    hash: Option<Algorithm> = table.parse("hash", parse_hash),
    hash_format: HashFormat = table.choice("hash_format", &HASH_FORMATS),
    hash_length: usize = table.number("hash_length", 1..=MAX_LABEL),
    hash_separator: char = table.choice("hash_separator", &[("@", '@'), (".", '.')]),
    format: Format = table.choice("format", &Format::NAMES),
    refresh: Duration = read_refresh(table),
    servers: Vec<SocketAddr> = table.get("servers").map(read_servers),
    monitor: bool = table.boolean("monitor"),
    probe_listed: TestPoint = table.parse("probe_listed", TestPoint::parse),
    probe_clean: TestPoint = table.parse("probe_clean", TestPoint::parse),
}

impl Options {
    pub fn subjects(&self) -> Subjects {
        self.subjects.unwrap_or_else(|| [Subject::ClientIp].into_iter().collect())
    }
}
