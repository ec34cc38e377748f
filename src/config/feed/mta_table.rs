//! The text of an MTA's access table: Postfix's access(5) and cidr_table(5), and Sendmail's access file.

use std::io::Read;

use foldhash::HashMap;

use super::{networks, notes::Notes};
use crate::{
    config::reader::text::{LineError, words},
    policy::mta_table::{LineResult, TableLines, TableUse},
};

/// The types of table that are made from a text file of keys and results.
pub const KEYED_TYPES: [&str; 7] = ["hash", "lmdb", "btree", "texthash", "cdb", "dbm", "sdbm"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Syntax {
    pub used_for: TableUse,
    pub is_cidr: bool,
}

impl Syntax {
    /// Whether the MTA takes this result as a permit. The names of restriction classes mean nothing here.
    pub fn is_permit(self, result: &str) -> bool {
        let result = result.to_ascii_lowercase();
        let first = words(&result).next().unwrap_or_default();
        match self.used_for {
            TableUse::SpamFriend => first == "friend",
            TableUse::SpamHater => first != "hater",
            TableUse::Connect | TableUse::From | TableUse::Rhs => matches!(first, "ok" | "relay"),
            TableUse::Postscreen => first == "permit",
            _ => {
                let is_number = !result.is_empty() && result.bytes().all(|byte| byte.is_ascii_digit());
                is_number || matches!(first, "ok" | "relay") || ends_in_permit(&result)
            }
        }
    }

    /// The result that a copy of the table has for a line.
    pub fn spell(self, result: LineResult) -> &'static str {
        match (result, self.used_for) {
            (LineResult::Skip, _) => "SKIP",
            (LineResult::Other, TableUse::SpamHater) => "HATER",
            (LineResult::Other, _) => "DUNNO",
            (LineResult::Permit, TableUse::SpamFriend | TableUse::SpamHater) => "FRIEND",
            (LineResult::Permit, TableUse::Postscreen) => "permit",
            (LineResult::Permit, _) => "OK",
        }
    }
}

/// Whether a list of restrictions permits all mail for this site that it does not reject, without asking a DNS list.
fn ends_in_permit(restrictions: &str) -> bool {
    let is_passed_over = |name: &&str| {
        let asks_list = name.starts_with("reject_rbl") || name.starts_with("reject_rhsbl");
        let is_condition = name.starts_with("reject_") || name.starts_with("permit_");
        is_condition && !asks_list && *name != "permit_auth_destination"
    };
    matches!(
        words(restrictions).find(|name| !is_passed_over(name)),
        Some("permit" | "permit_auth_destination")
    )
}

/// A line with its continuations.
struct LogicalLine {
    number: usize,
    text: String,
}

struct KeyReader<'a> {
    used_for: TableUse,
    is_permit: &'a dyn Fn(&str) -> bool,
    results: HashMap<Box<str>, LineResult>,
    /// Sendmail's lines without a tag, which count where no line with the tag has their key.
    untagged: HashMap<Box<str>, LineResult>,
    pending: Option<LogicalLine>,
}

impl KeyReader<'_> {
    fn line(&mut self, line: &str, notes: &mut Notes) {
        if line.trim_start().starts_with('#') || line.trim().is_empty() {
            return;
        }
        let is_continuation = line.starts_with([' ', '\t']) && self.used_for.sendmail_tag().is_none();
        if is_continuation && let Some(pending) = &mut self.pending {
            pending.text += line;
            return;
        }
        self.flush(notes);
        self.pending = Some(LogicalLine { number: notes.line, text: line.into() });
    }

    fn flush(&mut self, notes: &mut Notes) {
        let Some(LogicalLine { number, text }) = self.pending.take() else { return };
        let Some((key, result)) = text.trim().split_once(char::is_whitespace) else {
            return notes.skip_at(
                number,
                &text,
                "write a key, white space and a result, such as 192.0.2.1 OK",
            );
        };
        if key != "<>" && key.contains(['<', '>', '\0', '\u{fffd}']) {
            return notes.skip_at(number, &text, "the key is no address, name or network");
        }
        notes.entries += 1;
        self.add(&key.replace('"', "").to_lowercase(), result.trim());
    }

    /// Of two lines with one key, both MTAs keep the first.
    fn add(&mut self, key: &str, result: &str) {
        let own_tag = self.used_for.sendmail_tag();
        let result = if own_tag.is_some() && result.eq_ignore_ascii_case("SKIP") {
            LineResult::Skip
        } else if (self.is_permit)(result) {
            LineResult::Permit
        } else {
            LineResult::Other
        };
        let tagged = key.split_once(':').filter(|(tag, _)| tag.trim_start_matches('[') != "ipv6");
        let needs_tag = matches!(self.used_for, TableUse::SpamFriend | TableUse::SpamHater);
        let (results, key) = match (own_tag, tagged) {
            (None, _) => (&mut self.results, key),
            (Some(own_tag), Some((tag, key))) if tag.eq_ignore_ascii_case(own_tag) => {
                (&mut self.results, key)
            }
            (Some(_), None) if !needs_tag => (&mut self.untagged, key),
            (Some(_), _) => return,
        };
        results.entry(key.into()).or_insert(result);
    }
}

/// `is_permit` says which results permit. The daemon gives [`Syntax::is_permit`].
pub fn read(
    input: impl Read,
    syntax: Syntax,
    is_permit: &dyn Fn(&str) -> bool,
) -> Result<(TableLines, Notes), LineError> {
    if syntax.is_cidr {
        let (networks, notes) = networks::read_permits(input, is_permit)?;
        return Ok((TableLines::Networks(networks), notes));
    }
    let mut reader = KeyReader {
        used_for: syntax.used_for,
        is_permit,
        results: HashMap::default(),
        untagged: HashMap::default(),
        pending: None,
    };
    let mut notes = Notes::read(input, |line, notes| {
        reader.line(line, notes);
        Ok(())
    })?;
    reader.flush(&mut notes);
    if notes.has_skipped()
        && let Some(emptiness) = notes.emptiness()
    {
        return Err(emptiness);
    }
    for (key, result) in reader.untagged {
        reader.results.entry(key).or_insert(result);
    }
    Ok((TableLines::from_keys(reader.results), notes))
}
