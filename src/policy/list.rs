//! One block or allow list: whom it applies to, what it is asked, and what its answers mean.

use std::net::{IpAddr, Ipv4Addr};

use super::{
    codes::Code,
    envelope::Envelope,
    ip::is_private,
    patterns::{self, Patterns},
    probes::Probes,
    score::Score,
    shaping::Shaping,
    skip::{self, Domains},
    source::Source,
    subject::{Subject, Subjects, Value},
    template::Template,
};

/// What follows when a list could not tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnError {
    Ignore,
    DeferIfReject,
    Tempfail,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AppliesTo {
    Unauthenticated,
    Authenticated,
    All,
}

/// The answers that a response stands for: those in `codes` (127.0.0.0/8, if there are none) with every bit of `mask`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Matcher {
    pub codes: Vec<Code>,
    pub mask: u8,
    /// It counts only for these, if given.
    pub subjects: Option<Subjects>,
}

impl Matcher {
    pub fn of(codes: Vec<Code>) -> Self {
        Self { codes, ..Self::default() }
    }

    pub fn is_for(&self, subject: Subject) -> bool {
        self.subjects.is_none_or(|subjects| subjects.contains(subject))
    }

    fn names(&self, answer: Ipv4Addr) -> bool {
        self.codes.iter().any(|code| code.matches(answer))
    }

    pub fn matches(&self, answer: Ipv4Addr) -> bool {
        let in_codes = if self.codes.is_empty() { answer.is_loopback() } else { self.names(answer) };
        in_codes && answer.octets()[3] & self.mask == self.mask
    }
}

/// A `response`, or the plain `score` of a list that has none.
#[derive(Clone, Debug)]
pub struct Response {
    /// `None` for the plain score.
    pub name: Option<String>,
    /// The response matches an answer if one of these does.
    pub matchers: Vec<Matcher>,
    /// `unknown_score`: it matches, instead, the answers that no other response does.
    pub catch_all: bool,
    pub score: Score,
    pub message: Template,
    pub overrides: bool,
    /// Orders responses as the configuration file does.
    pub position: (usize, usize),
}

impl Response {
    /// The `response` label in metrics and reports.
    pub fn label(&self) -> &str {
        self.name.as_deref().unwrap_or("listed")
    }

    /// Whether a hit can change a verdict.
    pub fn has_effect(&self) -> bool {
        self.overrides || self.score != Score::ZERO
    }

    /// Whether a hit can work in the client's favour.
    pub fn gives_credit(&self) -> bool {
        self.overrides || self.score.is_negative()
    }

    pub fn is_for(&self, subject: Subject) -> bool {
        self.catch_all || self.matchers.iter().any(|matcher| matcher.is_for(subject))
    }
}

/// A response, and the lowest answer that matched it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Match {
    pub response: ResponseId,
    pub answer: Ipv4Addr,
}

#[derive(Debug)]
pub struct List {
    pub name: String,
    pub source: Source,
    pub subjects: Subjects,
    pub shaping: Shaping,
    pub ipv4: bool,
    pub ipv6: bool,
    pub responses: Vec<Response>,
    /// The operator's and the catalogue's.
    pub error_codes: Vec<Code>,
    pub on_error: OnError,
    pub applies_to: AppliesTo,
    /// It applies to these senders only, if given.
    pub senders: Option<Patterns>,
    pub skip: Domains,
    pub exclude_private: bool,
    pub overridable: bool,
    pub observe: bool,
    pub monitor: bool,
    pub probes: Probes,
    /// What became of its zone, if that has closed. Such a list applies to no one.
    pub dead: Option<&'static str>,
}

impl List {
    /// A client that has not reached MAIL FROM counts as not logged in.
    pub fn applies(&self, envelope: &Envelope) -> bool {
        let audience = match self.applies_to {
            AppliesTo::Unauthenticated => envelope.user.is_none(),
            AppliesTo::Authenticated => envelope.user.is_some(),
            AppliesTo::All => true,
        };
        audience
            && self.dead.is_none()
            && self.is_for_sender(envelope)
            && !(self.exclude_private && envelope.client.private)
    }

    pub fn is_for_sender(&self, envelope: &Envelope) -> bool {
        let Some(senders) = &self.senders else { return true };
        let gives_credit = self.responses.iter().any(Response::gives_credit);
        let sender = envelope.sender.as_ref().filter(|sender| sender.certain || !gives_credit);
        sender.is_some_and(|sender| patterns::any_matches(senders, &sender.address))
    }

    /// Whether one answer can mean different things for different subjects.
    pub fn tells_subjects_apart(&self) -> bool {
        self.matchers().any(|matcher| matcher.subjects.is_some())
    }

    fn matchers(&self) -> impl Iterator<Item = &Matcher> {
        self.responses.iter().flat_map(|response| &response.matchers)
    }

    /// A local list has no quota to spare, so it is asked about the largest domains too.
    pub fn skips(&self, subject: Subject, value: &Value) -> bool {
        value.domain().is_some_and(|name| {
            self.skip.covers(name)
                || (subject == Subject::LinkDomain && self.source.zone().is_some() && skip::is_large(name))
        })
    }

    /// The labels that go in front of the zone, or `None` if this list is not asked about `value`.
    pub fn labels(&self, subject: Subject, value: &Value) -> Option<String> {
        match value {
            _ if self.skips(subject, value) => None,
            Value::Ip(IpAddr::V4(_)) if !self.ipv4 => None,
            Value::Ip(IpAddr::V6(_)) if !self.ipv6 => None,
            Value::Ip(address)
                if matches!(self.source, Source::File { spares_private: true, .. })
                    && is_private(*address) =>
            {
                None
            }
            _ => self.shaping.labels(subject, value).filter(|labels| self.source.fits(labels)),
        }
    }

    /// Whether it is asked about a value that was found in the message.
    pub fn wants(&self, subject: Subject, value: &Value) -> bool {
        self.subjects.contains(subject)
            && !matches!(value, Value::Ip(relay) if self.exclude_private && is_private(*relay))
    }

    /// Whether `answer` says "query refused" rather than anything about the subject.
    ///
    /// RFC 5782, section 6, has every A record mean "listed". Read so, one refusal code bounces all mail.
    pub fn is_refusal(&self, answer: Ipv4Addr) -> bool {
        let named = || self.matchers().any(|matcher| matcher.names(answer));
        matches!(answer.octets(), [127, 255, 255, _])
            || self.error_codes.iter().any(|code| code.matches(answer))
            || !(answer.is_loopback() || named())
    }

    pub fn refusal_in(&self, answers: &[Ipv4Addr]) -> Option<Ipv4Addr> {
        answers.iter().copied().find(|&answer| self.is_refusal(answer))
    }

    /// The responses that sorted `answers` match, each once, or else the answer that refuses the query.
    pub fn read(&self, subject: Subject, answers: &[Ipv4Addr]) -> Result<Vec<Match>, Ipv4Addr> {
        if let Some(refusal) = self.refusal_in(answers) {
            return Err(refusal);
        }
        let mut matches = Vec::new();
        for (id, response) in self.responses.iter().enumerate() {
            let found = answers.iter().find(|&&answer| self.counts(response, subject, answer));
            matches.extend(found.map(|&answer| Match { response: id, answer }));
        }
        Ok(matches)
    }

    /// Whether `answers` would change a verdict, for any of the list's subjects.
    pub fn would_score(&self, answers: &[Ipv4Addr]) -> bool {
        let mut matches =
            self.subjects.iter().filter_map(|subject| self.read(subject, answers).ok()).flatten();
        matches.any(|hit| self.responses[hit.response].has_effect())
    }

    /// An answer that a response explains for another subject is not unknown.
    fn counts(&self, response: &Response, subject: Subject, answer: Ipv4Addr) -> bool {
        if response.catch_all {
            !self.matchers().any(|matcher| matcher.matches(answer))
        } else {
            response.matchers.iter().any(|matcher| matcher.is_for(subject) && matcher.matches(answer))
        }
    }

    /// `zen/pbl`, or `spamcop` for a plain score.
    pub fn hit_name(&self, response: ResponseId) -> String {
        match &self.responses[response].name {
            Some(response) => format!("{}/{response}", self.name),
            None => self.name.clone(),
        }
    }
}

/// The position of a list in the policy.
pub type ListId = usize;

/// The position of a response in its list.
pub type ResponseId = usize;
