//! A [`Explanation`] in words, as the rows of the tables that people read.

use super::report::{Explanation, Query, Recipient};
use crate::{
    checker::VerdictPoint,
    policy::verdict::{Effect, Verdict},
};

pub type Row = [String; 5];

impl Explanation {
    /// List, query, answer, response and score.
    pub fn lookup_rows(&self) -> Vec<Row> {
        let skipped = self.skipped.iter().map(|skipped| {
            let subject = format!("({})", skipped.subject);
            let reason = format!("skipped: {}", skipped.reason);
            [skipped.list.clone(), subject, reason, "-".into(), "-".into()]
        });
        self.lookups.iter().flat_map(|query| self.rows(query)).chain(skipped).collect()
    }

    /// Recipient, class, score, verdict and reply.
    pub fn recipient_rows(&self) -> Vec<Row> {
        self.recipients.iter().map(|recipient| recipient_row(recipient, self.verdict)).collect()
    }

    /// The lists that could not tell, and why.
    pub fn faults(&self) -> Vec<(&String, &String)> {
        let mut faults: Vec<_> =
            self.lookups.iter().filter_map(|query| Some((&query.list, query.cause.as_ref()?))).collect();
        faults.dedup();
        faults
    }

    /// The outcome, as titles and their values.
    pub fn summary(&self) -> Vec<(&'static str, String)> {
        let passes = self.dry_run && self.verdict != Verdict::Continue;
        let dry_run = if passes { " (dry_run: the mail passes)" } else { "" };
        let facts = [
            ("Client", self.client.map(|client| client.to_string())),
            (
                "Relay",
                self.relay.map(|relay| match self.client {
                    Some(_) => format!("{relay} (trusted)"),
                    None => {
                        format!("{relay} (trusted; the client comes from the message's Received headers)")
                    }
                }),
            ),
            (
                "Sender",
                self.sender
                    .as_ref()
                    .filter(|sender| !sender.is_empty())
                    .map(|sender| marked(sender, self.sender_certain)),
            ),
            ("Links", (!self.links.is_empty()).then(|| self.links.join(", "))),
            ("Class", self.class.clone()),
            match self.access_line {
                Some(line) => ("Rule", Some(format!("[[access]] on line {line}"))),
                None => ("Score", Some(format!("{} ({})", self.score, self.thresholds()))),
            },
            ("Verdict", Some(format!("{}{}{dry_run}", self.verdict, moment(self.verdict, self.stage)))),
            ("Header", self.header.clone()),
            ("Reply", self.reply.clone()),
        ];
        facts.into_iter().filter_map(|(title, value)| Some((title, value?))).collect()
    }

    fn rows(&self, query: &Query) -> Vec<Row> {
        let answers = query.answers.iter().map(ToString::to_string).collect::<Vec<_>>().join(" ");
        let answer = match &query.error {
            // A refusal's text starts with its code.
            Some(error) if answers.is_empty() || error.starts_with(&answers) => format!("error: {error}"),
            Some(error) => format!("{answers} (not counted: {error})"),
            None if answers.is_empty() => "not listed".into(),
            None => answers,
        };
        // Only the first row of a query has these columns.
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
                Effect::Counted => hit.score.signed(),
                Effect::Overridden => format!("({} overridden)", hit.score.signed()),
                Effect::Ignored => format!("({} ignored by the class)", hit.score.signed()),
                Effect::Observed => format!("({} observed)", hit.score.signed()),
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
    let shared = if *stage == VerdictPoint::Eom && *verdict != message {
        format!(" (but the whole message gets {message})")
    } else {
        String::new()
    };
    [
        marked(address, recipient.certain),
        or_dash(class),
        score.to_string(),
        format!("{verdict}{shared}"),
        or_dash(reply),
    ]
}

fn marked(address: &str, certain: bool) -> String {
    if certain { address.into() } else { format!("{address} (ambiguous address: no exemption)") }
}

fn moment(verdict: Verdict, stage: VerdictPoint) -> &'static str {
    match (verdict, stage) {
        (Verdict::Continue, _) => "",
        (_, VerdictPoint::Connect) => " at connect",
        (_, VerdictPoint::Mail) => " at MAIL FROM",
        (_, VerdictPoint::Rcpt) => " at RCPT TO",
        (_, VerdictPoint::Eom) => " at the end of the message",
    }
}
