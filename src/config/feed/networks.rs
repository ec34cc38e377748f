//! Tables of networks: plain ones, JSON lines, and Postfix's cidr_table(5) and access(5).

use std::{cmp::Reverse, io::Read};

use super::{json_lines, notes::Notes};
use crate::{
    config::reader::text::LineError,
    policy::{
        access::{Action, TableEntry},
        ip::bare,
        mta_table::LineResult,
        networks::{NetworkTable, Span, complement, networks_in, parse_network, parse_partial, span},
    },
};

const MAX_NESTING: usize = 32;

/// A line less its comment, which starts at a `#` or `;` that begins a word.
pub fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || c == ',')
        .filter(|word| !word.is_empty())
        .take_while(|word| !word.starts_with(['#', ';']))
}

/// postscreen's actions, and their equals in access(5). Text after a rejection is not used.
pub fn action(word: &str) -> Option<TableEntry> {
    match word.to_ascii_lowercase().as_bytes() {
        b"permit" | b"ok" | b"allow" => Some(TableEntry::Own(Action::Allow)),
        b"reject" | [b'5', b'0'..=b'9', b'0'..=b'9'] => Some(TableEntry::Own(Action::Reject)),
        b"dunno" => Some(TableEntry::Dunno),
        _ => None,
    }
}

/// A line with its continuations.
struct Logical {
    number: usize,
    text: String,
    is_indented: bool,
}

impl Logical {
    /// As in Postfix, but networks may be indented where they cannot be the text of an action.
    fn goes_on_with(&self, first: &str) -> bool {
        let is_entry = starts_entry(first);
        let mut own = words(&self.text).skip_while(|word| word.chars().all(|c| c == '!'));
        let is_if = own.next().is_some_and(|word| keyword(word, "if").is_some());
        let has_action = own.next().is_some_and(|word| !starts_entry(word));
        if is_entry {
            has_action && !is_if && !self.is_indented
        } else {
            has_action || !self.is_indented || action(first).is_some()
        }
    }
}

fn starts_entry(word: &str) -> bool {
    word.starts_with(['!', '{'])
        || parse_network(word).is_ok()
        || ["if", "endif"].iter().any(|name| keyword(word, name).is_some())
}

/// What follows `name` at the start of `text`.
fn keyword<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(name.len())?;
    (start.eq_ignore_ascii_case(name) && rest.chars().next().is_none_or(|c| c == ' ' || c == '!'))
        .then_some(rest)
}

/// Whether `text` starts with an odd number of `!`, and what follows them.
fn negation(text: &str) -> (bool, &str) {
    let rest = text.trim_start_matches(['!', ' ']);
    (text[..text.len() - rest.len()].matches('!').count() % 2 == 1, rest)
}

#[derive(Default)]
struct NetworkReader<'a> {
    /// The rule's own.
    action: Option<Action>,
    /// For the MTA's own cidr table, in which only the results that permit count.
    is_permit: Option<&'a dyn Fn(&str) -> bool>,
    entries: Vec<(Span, TableEntry)>,
    /// The lines that give only the first octets, each with its place in `entries`.
    partial: Vec<(usize, Logical)>,
    /// How many patterns only a cidr table has.
    ranges: usize,
    /// The addresses that each open `if` leaves.
    scopes: Vec<Vec<Span>>,
    /// Whether any line has a network, usable or not.
    is_table: bool,
    pending: Option<Logical>,
}

impl NetworkReader<'_> {
    fn read_all(&mut self, input: impl Read) -> Result<Notes, LineError> {
        let mut notes = Notes::read(input, |line, notes| self.line(line, notes))?;
        self.flush(&mut notes);
        self.settle_order(&mut notes);
        if !self.scopes.is_empty() {
            notes.warn("an \"if\" lacks its \"endif\", so it applies to the end of the file");
        }
        // Networks with host bits alone make a table, if an empty one.
        let is_something_else = notes.has_skipped() && !(self.is_table && self.entries.is_empty());
        if is_something_else && let Some(emptiness) = notes.emptiness() {
            return Err(emptiness);
        }
        Ok(notes)
    }

    fn line(&mut self, line: &str, notes: &mut Notes) -> Result<(), String> {
        let words: Vec<_> =
            if line.trim_start().starts_with('{') { vec![line.trim()] } else { words(line).collect() };
        let Some(first) = words.first() else { return Ok(()) };
        let is_indented = line.starts_with([' ', '\t']);
        if let Some(pending) =
            self.pending.as_mut().filter(|pending| is_indented && pending.goes_on_with(first))
        {
            if starts_entry(first) && words.get(1).is_none_or(|word| action(word).is_some()) {
                notes.skip(line, "it is indented, and so continues the line above");
            }
            if pending.text.len() < 1000 {
                pending.text = format!("{} {}", pending.text, words.join(" "));
            }
            return Ok(());
        }
        self.flush(notes);
        self.pending = Some(Logical { number: notes.line, text: words.join(" "), is_indented });
        if self.scopes.len() > MAX_NESTING {
            Err(format!("nest no more than {MAX_NESTING} \"if\"s"))
        } else {
            Ok(())
        }
    }

    fn flush(&mut self, notes: &mut Notes) {
        let Some(line) = self.pending.take() else { return };
        match self.rule(&line) {
            Ok(count) => notes.entries += count,
            Err(reason) => notes.skip_at(line.number, &line.text, reason),
        }
    }

    /// Returns how many networks the line has.
    fn rule(&mut self, line: &Logical) -> Result<usize, String> {
        let text = &line.text;
        if text.starts_with('{') {
            let Some((network, _)) = json_lines::read(text)? else { return Ok(0) };
            return self.add(&network, false, TableEntry::Plain).map(|()| 1);
        }
        if keyword(text, "endif").is_some() {
            return self.scopes.pop().map(|_| 0).ok_or("there is no \"if\" to end".into());
        }
        if let Some(condition) = keyword(text, "if") {
            let (negated, pattern) = negation(condition);
            // Postfix would drop the condition, and so widen all that it guards.
            let spans = self.spans(pattern, negated);
            self.scopes.push(spans.clone().unwrap_or_default());
            return spans
                .map(|_| 0)
                .map_err(|reason| format!("{reason}; all lines up to its endif are skipped too"));
        }
        let (negated, text) = negation(text);
        if let Some(is_permit) = self.is_permit {
            let (pattern, result) = text.split_once(' ').ok_or("it has no result, such as OK")?;
            let entry = if is_permit(result) { TableEntry::Own(Action::Allow) } else { TableEntry::Dunno };
            return self.add(pattern, negated, entry).map(|()| 1);
        }
        let words: Vec<_> = text.split(' ').collect();
        let Some(result) = words.get(1).filter(|word| !starts_entry(word)) else {
            return self.add_plain(&words, negated);
        };
        let is_number = words.len() == 2 && result.bytes().all(|byte| byte.is_ascii_digit());
        // access(5) takes a number as OK, but a block list may well have a count there.
        let allows =
            (is_number && self.action != Some(Action::Reject)).then_some(TableEntry::Own(Action::Allow));
        let entry = action(result).or(allows);
        // An unknown action keeps its place, or a wider entry would take its clients.
        let taken = entry.unwrap_or(TableEntry::Dunno);
        let may_be_partial = !negated && self.scopes.is_empty() && parse_network(words[0]).is_err();
        let partial = if may_be_partial { parse_partial(words[0]) } else { None };
        match partial {
            Some(network) => {
                self.partial.push((self.entries.len(), Logical { text: line.text.clone(), ..*line }));
                self.entries.push((span(network), taken));
            }
            None => self.add(words[0], negated, taken)?,
        }
        entry
            .map(|_| 1)
            .ok_or("it counts as dunno, since only permit, reject and dunno have a meaning here; a comment starts with #".into())
    }

    /// A line of networks alone. Those that can be read count.
    fn add_plain(&mut self, patterns: &[&str], negated: bool) -> Result<usize, String> {
        if patterns.get(1).is_some_and(|word| word.starts_with("255.") && !word.contains('/')) {
            return Err("write the netmask as a length, such as /24".into());
        }
        let mut result = self.add(patterns[0], negated, TableEntry::Plain);
        for pattern in &patterns[1..] {
            let (negated, pattern) = negation(pattern);
            result = result.and(self.add(pattern, negated, TableEntry::Plain));
        }
        result.map(|()| patterns.len())
    }

    fn add(&mut self, pattern: &str, negated: bool, entry: TableEntry) -> Result<(), String> {
        let spans = self.spans(pattern, negated)?;
        self.entries.extend(spans.into_iter().map(|span| (span, entry)));
        Ok(())
    }

    fn spans(&mut self, pattern: &str, negated: bool) -> Result<Vec<Span>, String> {
        let mut network = parse_network(pattern)?;
        self.is_table = true;
        self.ranges += usize::from(negated || pattern.contains('/'));
        if network != network.trunc() {
            return Err(format!("host bits are set; write {} or {}", network.trunc(), network.addr()));
        }
        // A bogon list has ::ffff:0:0/96, and does not mean all of IPv4 by it.
        if network.prefix_len() == 0 {
            network = bare(pattern).parse().unwrap_or(network);
        }
        let spans = if negated { complement(&span(network)) } else { vec![span(network)] };
        let Some(scope) = self.scopes.last() else { return Ok(spans) };
        let overlaps = spans
            .iter()
            .flat_map(|a| scope.iter().map(|b| *a.start().max(b.start())..=*a.end().min(b.end())));
        Ok(overlaps.filter(|span| !span.is_empty()).collect())
    }

    /// In an access table the most specific entry wins. A cidr table has no partial addresses.
    fn settle_order(&mut self, notes: &mut Notes) {
        if !self.partial.is_empty() && self.partial.len() >= self.ranges {
            if self.ranges > 0 {
                notes.warn("it mixes partial addresses with ranges, and is read as an access table: the most specific line wins");
            }
            self.entries
                .sort_by_cached_key(|(span, _)| Reverse(networks_in(span).map(|net| net.prefix_len()).min()));
            return;
        }
        for (index, line) in &self.partial {
            let whole = networks_in(&self.entries[*index].0).map(|net| net.to_string()).collect::<String>();
            notes.skip_at(line.number, &line.text, format!("in a cidr table, write {whole}"));
        }
        let mut places = 0..;
        self.entries.retain(|_| {
            self.partial.binary_search_by_key(&places.next(), |(index, _)| Some(*index)).is_err()
        });
    }
}

/// The MTA's own cidr table. `is_permit` says which results permit.
pub fn read_permits(
    input: impl Read,
    is_permit: &dyn Fn(&str) -> bool,
) -> Result<(NetworkTable<LineResult>, Notes), LineError> {
    let mut reader = NetworkReader { is_permit: Some(is_permit), ..NetworkReader::default() };
    let notes = reader.read_all(input)?;
    let with_result = |(span, entry)| {
        (span, if entry == TableEntry::Dunno { LineResult::Other } else { LineResult::Permit })
    };
    Ok((reader.entries.into_iter().map(with_result).collect(), notes))
}

/// Without the rule's `action`, each network needs one of its own.
pub fn read(
    input: impl Read,
    action: Option<Action>,
) -> Result<(NetworkTable<TableEntry>, Notes), LineError> {
    let mut reader = NetworkReader { action, ..NetworkReader::default() };
    let mut notes = reader.read_all(input)?;
    let is_plain = |(_, entry): &(Span, TableEntry)| *entry == TableEntry::Plain;
    if action.is_none() && reader.entries.iter().any(is_plain) {
        if reader.entries.iter().all(is_plain) {
            return Err(LineError::whole(
                "it has networks without an action; add action = \"allow\" or \"reject\" to the rule",
            ));
        }
        notes.warn("its networks without an action are skipped; give them one, or add action to the rule");
        reader.entries.retain(|entry| !is_plain(entry));
    }
    Ok((reader.entries.into_iter().collect(), notes))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    const TABLE: &str = "192.0.2.1 dunno\nif 192.0.2.0/24\n!192.0.2.0/25 REJECT go away\n192.0.0.0/16\n  # note\n  permit\nendif\n\
                         [2001:db8::]/32, 10.0.0.1 ; two\n198.51 OK\n{\"cidr\":\"203.0.113.0/24\"}";

    proptest! {
        #![proptest_config(seeded(1000))]

        #[test]
        fn a_damaged_table_draws_messages_on_lines_that_it_has(text in damaged(TABLE)) {
            let messages = read(text.as_bytes(), None).map_or_else(|error| vec![error], |(_, notes)| notes.into_warnings());
            prop_assert!(messages.iter().all(|error| error.line.is_none_or(|line| line <= text.split(['\n', '\r']).count())));
        }
    }
}
