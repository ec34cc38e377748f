//! A [`Explanation`] for a terminal: the table of look-ups, then the verdict and the reply.

use std::fmt;

use crate::{checker::inquiry::Explanation, cli::output};

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lookups = self.lookup_rows();
        let faults = self.faults();
        let recipients = self.recipient_rows();
        if !lookups.is_empty() {
            writeln!(f, "{}", output::table(["LIST", "QUERY", "ANSWER", "RULE", "SCORE"], &lookups))?;
        }
        if !faults.is_empty() {
            faults.iter().try_for_each(|(list, cause)| writeln!(f, "{list}: {cause}"))?;
            writeln!(
                f,
                "Run `dnsbl-milter probe` to see how to fix a list. While a list is broken, the running daemon may defer mail that this command rejects, or reject mail that it defers.\n"
            )?;
        }
        if !recipients.is_empty() {
            writeln!(
                f,
                "{}",
                output::table(["RECIPIENT", "CLASS", "SCORE", "VERDICT", "REPLY"], &recipients)
            )?;
        }
        self.summary().iter().try_for_each(|(title, value)| writeln!(f, "{:9}{value}", format!("{title}:")))
    }
}
