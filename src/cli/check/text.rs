//! A [`Report`] for a terminal: the table of look-ups, then the verdict and the reply.

use std::fmt;

use crate::{checker::inquiry::Report, cli::table};

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (lookups, faults, recipients) = (self.lookup_rows(), self.faults(), self.recipient_rows());
        if !lookups.is_empty() {
            writeln!(f, "{}", table::render(["LIST", "QUERY", "ANSWER", "RULE", "SCORE"], &lookups))?;
        }
        if !faults.is_empty() {
            faults.iter().try_for_each(|(list, cause)| writeln!(f, "{list}: {cause}"))?;
            writeln!(
                f,
                "`dnsbl-milter probe` gives remedies. A running daemon knows since when a list is broken, and may defer where this rejects, or the reverse.\n"
            )?;
        }
        if !recipients.is_empty() {
            writeln!(
                f,
                "{}",
                table::render(["RECIPIENT", "CLASS", "SCORE", "VERDICT", "REPLY"], &recipients)
            )?;
        }
        self.summary().iter().try_for_each(|(title, value)| writeln!(f, "{:9}{value}", format!("{title}:")))
    }
}
