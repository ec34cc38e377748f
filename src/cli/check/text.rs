//! A [`Report`] for people: the table of look-ups, then the verdict and the reply.

use std::fmt;

use super::report::{Query, Recipient, Report};
use crate::{
    cli::table,
    policy::{
        score::Score,
        verdict::{Effect, Verdict},
    },
};

type Row = [String; 5];

impl Report {
    fn rows(&self, query: &Query) -> Vec<Row> {
        let answer = match (&query.error, &query.answers[..]) {
            (Some(error), _) => format!("error: {error}"),
            (None, []) => "not listed".into(),
            (None, answers) => answers.iter().map(ToString::to_string).collect::<Vec<_>>().join(" "),
        };
        let mut start = [query.list.clone(), query.query.clone(), answer];
        let mut row = |rule: &str, score: String| {
            let [list, name, answer] = std::mem::take(&mut start);
            [list, name, answer, rule.into(), score]
        };
        match &query.responses[..] {
            [] if query.error.is_none() && !query.answers.is_empty() => vec![row("none matches", "-".into())],
            [] => vec![row("-", "-".into())],
            responses => {
                responses.iter().map(|response| row(response, self.points(query, response))).collect()
            }
        }
    }

    fn points(&self, query: &Query, response: &str) -> String {
        match self.hits.iter().find(|hit| hit.list == query.list && hit.response == response) {
            Some(hit) if (hit.subject, &hit.query) == (query.subject, &query.query) => match hit.effect {
                Effect::Counted => signed(hit.score),
                Effect::Overridden => format!("({} overridden)", signed(hit.score)),
                Effect::Ignored => format!("({} ignored by the class)", signed(hit.score)),
                Effect::Observed => format!("({} observed)", signed(hit.score)),
            },
            _ => "counted above".into(),
        }
    }

    fn thresholds(&self) -> String {
        let thresholds = [("quarantine", self.quarantine_threshold), ("reject", self.reject_threshold)];
        let set =
            thresholds.iter().filter_map(|(name, threshold)| Some(format!("{name} at {}", (*threshold)?)));
        set.reduce(|first, second| format!("{first}, {second}")).unwrap_or_else(|| "no thresholds".into())
    }
}

fn recipient_row(recipient: &Recipient, message: Verdict) -> Row {
    let or_dash = |text: &Option<String>| text.clone().unwrap_or_else(|| "-".into());
    let Recipient { address, class, score, verdict, reply, stage, .. } = recipient;
    let shared = if *stage == "eom" && *verdict != message {
        format!(" (shares the message's {message})")
    } else {
        String::new()
    };
    [address.clone(), or_dash(class), score.to_string(), format!("{verdict}{shared}"), or_dash(reply)]
}

fn signed(score: Score) -> String {
    format!("{}{score}", if score.is_positive() { "+" } else { "" })
}

fn moment(verdict: Verdict, stage: &str) -> &'static str {
    match (verdict, stage) {
        (Verdict::Continue, _) => "",
        (_, "connect") => " at connect",
        (_, "mail") => " at MAIL FROM",
        (_, "rcpt") => " at RCPT TO",
        _ => " at the end of the message",
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rows: Vec<Row> = self.lookups.iter().flat_map(|query| self.rows(query)).collect();
        rows.extend(self.skipped.iter().map(|skipped| {
            let (subject, reason) =
                (format!("({})", skipped.subject), format!("skipped: {}", skipped.reason));
            [skipped.list.clone(), subject, reason, "-".into(), "-".into()]
        }));
        if !rows.is_empty() {
            writeln!(f, "{}", table::render(["LIST", "QUERY", "ANSWER", "RULE", "SCORE"], &rows))?;
        }
        let mut faults: Vec<_> =
            self.lookups.iter().filter_map(|query| Some((&query.list, query.cause.as_ref()?))).collect();
        faults.dedup();
        if !faults.is_empty() {
            faults.iter().try_for_each(|(list, cause)| writeln!(f, "{list}: {cause}"))?;
            writeln!(f, "`dnsbl-milter probe` gives remedies.\n")?;
        }
        if !self.recipients.is_empty() {
            let rows: Vec<_> =
                self.recipients.iter().map(|recipient| recipient_row(recipient, self.verdict)).collect();
            writeln!(f, "{}", table::render(["RECIPIENT", "CLASS", "SCORE", "VERDICT", "REPLY"], &rows))?;
        }
        if let Some(client) = self.client {
            writeln!(f, "Client:  {client}")?;
        }
        self.class.iter().try_for_each(|class| writeln!(f, "Class:   {class}"))?;
        match self.access_line {
            Some(line) => writeln!(f, "Rule:    [[access]] on line {line}")?,
            None => writeln!(f, "Score:   {} ({})", self.score, self.thresholds())?,
        }
        let dry_run = if self.dry_run && self.verdict != Verdict::Continue {
            " (dry_run: the mail passes)"
        } else {
            ""
        };
        writeln!(f, "Verdict: {}{}{dry_run}", self.verdict, moment(self.verdict, self.stage))?;
        self.header.iter().try_for_each(|header| writeln!(f, "Header:  {header}"))?;
        self.reply.iter().try_for_each(|reply| writeln!(f, "Reply:   {reply}"))
    }
}
