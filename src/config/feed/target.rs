//! What a feed's bytes are read as, and where the result goes.

use std::io::Read;

use super::{
    coverage::{self, CoverageSample},
    dataset::{self, Purpose},
    mta_table::{self, Syntax},
    networks,
    notes::Notes,
};
use crate::{
    config::reader::text::LineError,
    policy::{
        access::{Action, TableEntry},
        dataset::Dataset,
        ip::PRIVATE,
        live::Live,
        mta_table::TableLines,
        networks::{NetworkTable, span},
        patterns::{Patterns, parse_pattern},
        subject::Value,
    },
};

#[derive(Clone, Debug)]
pub enum Target {
    /// With the rule's own action.
    Networks(Live<NetworkTable<TableEntry>>, Option<Action>),
    Recipients(Live<Patterns>),
    MtaTable(Live<TableLines>, Syntax),
    Dataset(Live<Dataset>, Purpose),
}

impl Target {
    /// Replaces the data and returns the warnings, or leaves it as it is and says why.
    pub fn install(&self, input: impl Read, is_download: bool) -> Result<Vec<LineError>, LineError> {
        fn set<T>(
            live: &Live<T>,
            (data, notes): (T, Notes),
            is_download: bool,
        ) -> Result<Vec<LineError>, LineError> {
            if is_download
                && notes.has_data_lines
                && let Some(emptiness) = notes.emptiness()
            {
                return Err(emptiness);
            }
            live.set(data);
            Ok(notes.into_warnings())
        }
        match self {
            Self::Networks(live, action) => {
                let (table, mut notes) = networks::read(input, *action)?;
                let table = spare_private(table, *action, is_download, &mut notes);
                if is_download && let Some(old) = live.get() {
                    coverage::check_gain(|sample| is_newly_decided(sample, &old, &table))?;
                }
                set(live, (table, notes), is_download)
            }
            Self::Recipients(live) => set(live, read_recipients(input)?, is_download),
            Self::MtaTable(live, syntax) => {
                set(live, mta_table::read(input, *syntax, &|result| syntax.is_permit(result))?, is_download)
            }
            Self::Dataset(live, purpose) => {
                let (data, notes) = dataset::read(input, *purpose, is_download)?;
                if is_download && let Some(old) = live.get() {
                    coverage::check_gain(|sample| is_listed(sample, &data) && !is_listed(sample, &old))?;
                }
                set(live, (data, notes), is_download)
            }
        }
    }

    /// Shares the data of `old`, if that reads the same bytes in the same way.
    pub fn take_over(&self, old: &Self) -> bool {
        fn share<T>(new: &Live<T>, old: &Live<T>) -> bool {
            old.get().map(|data| new.set(data)).is_some()
        }
        match (self, old) {
            (Self::Networks(new, a), Self::Networks(old, b)) => a == b && share(new, old),
            (Self::Recipients(new), Self::Recipients(old)) => share(new, old),
            (Self::MtaTable(new, a), Self::MtaTable(old, b)) => a == b && share(new, old),
            (Self::Dataset(new, a), Self::Dataset(old, b)) => a == b && share(new, old),
            _ => false,
        }
    }
}

fn is_listed(sample: &CoverageSample, data: &Dataset) -> bool {
    !data.answers(&sample.value, &sample.labels).is_empty()
}

/// Whether the new table allows or rejects a client, and the old one did not do the same.
fn is_newly_decided(
    sample: &CoverageSample,
    old: &NetworkTable<TableEntry>,
    new: &NetworkTable<TableEntry>,
) -> bool {
    let Value::Ip(client) = sample.value else { return false };
    new.get(client).is_some_and(|entry| entry != TableEntry::Dunno && old.get(client) != Some(entry))
}

/// Lists of bogons have the private networks, which are the site's own.
fn spare_private(
    table: NetworkTable<TableEntry>,
    action: Option<Action>,
    is_download: bool,
    notes: &mut Notes,
) -> NetworkTable<TableEntry> {
    let rejects = |entry| {
        entry == TableEntry::Own(Action::Reject)
            || (entry == TableEntry::Plain && action == Some(Action::Reject))
    };
    let Some(network) = PRIVATE.iter().rfind(|&&network| table.overlapping(&span(network)).any(rejects))
    else {
        return table;
    };
    if !is_download {
        notes.warn(format!("it rejects private clients, such as those in {network}; if they are yours, allow them in an earlier rule or take them out"));
        return table;
    }
    let (rejected, others): (Vec<_>, Vec<_>) =
        table.into_entries().into_iter().partition(|(_, entry)| rejects(*entry));
    others
        .into_iter()
        .chain(PRIVATE.map(|network| (span(network), TableEntry::Dunno)))
        .chain(rejected)
        .collect()
}

fn read_recipients(input: impl Read) -> Result<(Patterns, Notes), LineError> {
    let mut patterns = Patterns::new();
    let notes = Notes::read(input, |line, notes| {
        for word in networks::words(line) {
            patterns.insert(parse_pattern(word)?);
            notes.entries += 1;
        }
        Ok(())
    })?;
    Ok((patterns, notes))
}
