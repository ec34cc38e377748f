//! The files that rules refer to: networks, recipients and local lists.

use std::{io::Read, ops::RangeInclusive};

use crate::{
    config::reader::text::{self, LineError},
    policy::{
        access::{Action, TableEntry},
        dataset::{Builder, Dataset, Format},
        networks::{NetworkTable, Point, complement, parse_network, span},
        patterns::{Patterns, parse_pattern},
    },
};

const MAX_NESTING: usize = 32;

/// A line less its comment, which starts at a `#` or `;` that begins a word.
fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || c == ',')
        .filter(|word| !word.is_empty())
        .take_while(|word| !word.starts_with(['#', ';']))
}

pub fn read_dataset(input: impl Read, format: Format) -> Result<Dataset, LineError> {
    let mut builder = Builder::new(format);
    text::for_each_line(input, |line| builder.line(line))?;
    Ok(builder.finish())
}

pub fn read_recipients(input: impl Read) -> Result<Patterns, LineError> {
    let mut patterns = Patterns::new();
    text::for_each_line(input, |line| {
        words(line).map(parse_pattern).collect::<Result<Vec<_>, _>>().map(|found| patterns.extend(found))
    })?;
    Ok(patterns)
}

type Spans = Vec<RangeInclusive<Point>>;

/// Reads plain networks, or Postfix's cidr_table(5) with its `!`, `if` and `endif`.
#[derive(Default)]
struct NetworkReader {
    entries: Vec<(RangeInclusive<Point>, TableEntry)>,
    /// The addresses that each open `if` leaves.
    scopes: Vec<Spans>,
    /// Where the last line's entries start, if an indented line may still give their action.
    open: Option<usize>,
}

impl NetworkReader {
    fn line(&mut self, line: &str) -> Result<(), String> {
        let words: Vec<_> = words(line).collect();
        let Some((&first, rest)) = words.split_first() else { return Ok(()) };
        if let (Some(start), Some(entry)) =
            (self.open.take(), action(first).filter(|_| line.starts_with([' ', '\t'])))
        {
            self.entries[start..].iter_mut().for_each(|(_, open)| *open = entry);
        } else if first.eq_ignore_ascii_case("endif") {
            self.scopes.pop().ok_or("there is no \"if\" to end")?;
        } else if first.eq_ignore_ascii_case("if") {
            if self.scopes.len() == MAX_NESTING {
                return Err(format!("nest no more than {MAX_NESTING} \"if\"s"));
            }
            self.scopes.push(self.spans(&rest.concat())?);
        } else if let Some(entry) = rest.first().and_then(|word| action(word)) {
            self.add(first, entry)?;
        } else {
            self.open = Some(self.entries.len());
            self.add(first, TableEntry::Plain)?;
            let remedy = |_| "after the network, write permit, reject or dunno, or start a comment with #";
            rest.iter().try_for_each(|word| self.add(word, TableEntry::Plain)).map_err(remedy)?;
        }
        Ok(())
    }

    fn add(&mut self, pattern: &str, entry: TableEntry) -> Result<(), String> {
        self.entries.extend(self.spans(pattern)?.into_iter().map(|span| (span, entry)));
        Ok(())
    }

    fn spans(&self, pattern: &str) -> Result<Spans, String> {
        let network = span(parse_network(pattern.strip_prefix('!').unwrap_or(pattern))?);
        let spans = if pattern.starts_with('!') { complement(&network) } else { vec![network] };
        let Some(scope) = self.scopes.last() else { return Ok(spans) };
        let overlaps = spans
            .iter()
            .flat_map(|a| scope.iter().map(|b| *a.start().max(b.start())..=*a.end().min(b.end())));
        Ok(overlaps.filter(|span| !span.is_empty()).collect())
    }
}

/// postscreen's actions, and their equals in access(5). Text after a rejection is not used.
fn action(word: &str) -> Option<TableEntry> {
    match word.to_ascii_lowercase().as_bytes() {
        b"permit" | b"ok" | b"allow" => Some(TableEntry::Own(Action::Allow)),
        b"reject" | [b'5', b'0'..=b'9', b'0'..=b'9'] => Some(TableEntry::Own(Action::Reject)),
        b"dunno" => Some(TableEntry::Dunno),
        _ => None,
    }
}

/// Without `has_action`, each network needs one of its own.
pub fn read_networks(input: impl Read, has_action: bool) -> Result<NetworkTable<TableEntry>, LineError> {
    let mut reader = NetworkReader::default();
    text::for_each_line(input, |line| reader.line(line))?;
    if !reader.scopes.is_empty() {
        return Err(LineError::whole("an \"if\" lacks its \"endif\""));
    }
    if !has_action && reader.entries.iter().any(|&(_, entry)| entry == TableEntry::Plain) {
        return Err(LineError::whole(
            "it has networks without an action; add action = \"allow\" or \"reject\" to the rule",
        ));
    }
    Ok(reader.entries.into_iter().collect())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    const TABLE: &str = "192.0.2.1 dunno\nif 192.0.2.0/24\n!192.0.2.0/25 REJECT go away\n192.0.0.0/8\n  # note\n  permit\nendif\n\
                         [2001:db8::]/32, 10.0.0.1 ; two";

    #[test]
    fn a_cidr_table_reads_as_in_postfix() {
        let table = read_networks(TABLE.as_bytes(), true).unwrap();
        let entries = ["192.0.2.1", "192.0.2.2", "192.0.2.200", "192.0.3.1", "2001:db8::1", "10.0.0.1"]
            .map(|ip| table.get(ip.parse().unwrap()));
        let ([allow, reject], plain) =
            ([Action::Allow, Action::Reject].map(TableEntry::Own), Some(TableEntry::Plain));
        assert_eq!(entries, [Some(TableEntry::Dunno), Some(allow), Some(reject), None, plain, plain]);
    }

    proptest! {
        #![proptest_config(seeded(1000))]

        #[test]
        fn a_damaged_table_is_read_or_refused_at_a_line_that_it_has(text in damaged(TABLE)) {
            for error in [read_networks(text.as_bytes(), true).err(), read_recipients(text.as_bytes()).err()].into_iter().flatten() {
                prop_assert!(error.line.is_none_or(|line| line <= text.lines().count()));
            }
        }
    }
}
