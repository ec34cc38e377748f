//! Who is being judged, which rules and lists apply, and what they have said so far. Nothing here waits for a list.

use std::{cell::LazyCell, sync::Arc};

use tracing::warn;

use crate::{
    checker::{Checker, Decision, ledger::Ledger, lookup::Asker},
    health::Symptom,
    message::{Content, Found, Hop},
    policy::{
        ListId,
        access::Access,
        class::ClassId,
        envelope::{Client, Envelope},
        list::List,
        path::MailPath,
        subject::{Stage, Subject, Subjects, Value},
        verdict::{Assessment, Evidence, Verdict},
    },
};

/// What to assume of lists that have yet to read the message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unread {
    Anything,
    /// They give all their credit and nothing else. Only a refusal that survives this can be sent early.
    Lenient,
}

pub struct Scope {
    pub checker: Arc<Checker>,
    pub envelope: Envelope,
    pub access: Access,
    pub ledger: Ledger,
    /// From MAIL FROM to the end of the message, if a list in use reads it.
    pub content: Option<Box<Content>>,
    /// The peer is a trusted relay, and nothing is asked until a header names the client.
    pub awaits_client: bool,
    /// The lists for which the whole message has been read.
    pub read_by: Vec<ListId>,
}

impl Scope {
    pub fn new(checker: Arc<Checker>, client: Client, is_relay: bool, asker: Asker) -> Self {
        let mut scope = Self {
            ledger: Ledger::new(checker.clone(), asker),
            envelope: Envelope::new(client),
            access: Access::default(),
            content: None,
            awaits_client: is_relay,
            read_by: Vec::new(),
            checker,
        };
        scope.apply_rules();
        scope.ask();
        scope
    }

    pub fn helo(&mut self, name: &str) {
        if self.envelope.helo.as_deref() != Some(name) {
            self.envelope.helo = Some(name.into());
            self.ledger.forget(|lookup| lookup.subject == Subject::Helo);
            self.ask();
        }
    }

    /// `relay` is the peer, if it is a trusted relay.
    pub fn begin_message(&mut self, sender: MailPath, user: Option<&str>, relay: Option<&Hop>) {
        let again = self.envelope.sender.replace(sender).is_some();
        self.envelope.user = user.map(String::from);
        self.read_by.clear();
        if let Some(relay) = relay {
            self.start_behind(relay);
        }
        self.apply_rules();
        let wanted: Vec<_> = (0..self.checker.lists.len()).map(|list| self.uses(list)).collect();
        self.ledger.forget(|lookup| {
            let failed = lookup.outcome().is_some_and(|outcome| outcome.fault().is_some());
            lookup.subject.stage() >= Stage::Mail
                || !wanted[lookup.list]
                || (again && failed)
                || lookup.has_lapsed(&self.checker)
        });
        self.ask();
        let subjects = if self.awaits_client { self.checker.policy.subjects() } else { self.subjects_read() };
        self.content =
            subjects.in_message().then(|| Box::new(Content::new(subjects, self.checker.dkim_keys.clone())));
    }

    /// Someone who logs in from a relay's address is submitting mail, and wrote its headers too.
    fn start_behind(&mut self, relay: &Hop) {
        self.ledger.forget(|_| true);
        self.awaits_client = self.envelope.user.is_none();
        self.envelope.relay = relay.client.address.filter(|_| self.awaits_client);
        let unknown = Hop {
            client: Client { private: relay.client.private, ..Client::new(None) },
            helo: None,
            user: None,
        };
        self.set_client(if self.awaits_client { unknown } else { relay.clone() });
    }

    fn set_client(&mut self, hop: Hop) {
        self.envelope.client = hop.client;
        self.envelope.helo = hop.helo;
        self.envelope.user = hop.user.or(self.envelope.user.take());
    }

    /// Ends the search behind a relay. Without a hop, the sender and the message are still judged.
    pub fn take_client(&mut self, hop: Option<Hop>) {
        self.awaits_client = false;
        hop.into_iter().for_each(|hop| self.set_client(hop));
        self.apply_rules();
        self.ask();
        if self.readers().next().is_none() {
            self.content = None;
        }
    }

    pub async fn finish_reading(&mut self) {
        if self.awaits_client {
            self.take_client(None);
        }
        let Some(content) = self.content.take() else { return };
        self.read_by = self.readers().map(|(id, _)| id).collect();
        for found in Box::pin(content.finish()).await {
            match found {
                Found::Value(subject, value) => self.offer(subject, &value, None),
                Found::Doubtful(subject, value, symptom) => self.offer(subject, &value, Some(symptom)),
                Found::Unread(subjects, error) => self.fail_readers(subjects, error.describe()),
            }
        }
    }

    /// A message that could not be read is a failed look-up for each list that needed it.
    fn fail_readers(&mut self, subjects: Subjects, cause: &'static str) {
        warn!(client = self.envelope.client.address.map(display), cause, "a message could not be read");
        self.checker.unread_messages.inc();
        let first_unread = |(id, list): (ListId, &List)| {
            Some((id, list.subjects.iter().find(|&subject| subjects.contains(subject))?))
        };
        for (list, subject) in self.readers().filter_map(first_unread).collect::<Vec<_>>() {
            self.ledger.add_failure(list, subject, Symptom::UnreadMessage(cause));
        }
    }

    fn apply_rules(&mut self) {
        self.access = match self.awaits_client {
            true => Access::default(),
            false => Access::of(&self.checker.policy.access, &self.envelope),
        };
    }

    fn uses(&self, list: ListId) -> bool {
        !self.awaits_client && self.checker.policy.uses(list, &self.envelope, &self.access)
    }

    /// The lists in use that read the message itself.
    pub fn readers(&self) -> impl Iterator<Item = (ListId, &List)> {
        let lists = self.checker.policy.lists.iter().enumerate();
        lists.filter(|&(id, list)| list.subjects.in_message() && self.uses(id))
    }

    fn subjects_read(&self) -> Subjects {
        self.readers().flat_map(|(_, list)| list.subjects.iter()).collect()
    }

    /// Starts every look-up whose subject the envelope has by now.
    fn ask(&mut self) {
        for (id, list) in self.checker.policy.lists.iter().enumerate() {
            for subject in list.subjects.iter() {
                if !self.ledger.has_asked(id, subject)
                    && self.uses(id)
                    && let Some(value) = self.envelope.value(subject)
                {
                    self.ledger.start(id, subject, value, None);
                }
            }
        }
    }

    /// Asks the lists that want it about a value from the message.
    pub fn offer(&mut self, subject: Subject, value: &Value, failure: Option<Symptom>) {
        if subject.is_link()
            && value.domain().is_some_and(|name| self.checker.policy.own_domains.covers(name))
        {
            return;
        }
        let lists: Vec<_> =
            self.readers().filter(|(_, list)| list.wants(subject, value)).map(|(id, _)| id).collect();
        lists.into_iter().for_each(|list| self.ledger.start(list, subject, value.clone(), failure));
    }

    pub fn assess(&self, class: ClassId, unread: Unread) -> Assessment {
        self.assess_with(class, || {
            let mut evidence = self.ledger.evidence();
            for (id, list) in self.content.iter().flat_map(|_| self.readers()) {
                let credits = (0..list.rules.len()).filter(|&rule| list.rules[rule].gives_credit());
                match unread {
                    Unread::Anything => evidence[id].open = true,
                    Unread::Lenient => credits.for_each(|rule| evidence[id].add(rule)),
                }
            }
            evidence
        })
    }

    fn assess_with(&self, class: ClassId, evidence: impl FnOnce() -> Vec<Evidence>) -> Assessment {
        self.checker.policy.assess(&self.envelope, &self.access, class, evidence)
    }

    /// The lists without which the verdict would differ. Answers that were not awaited count as not listed.
    fn decisive(&self, class: ClassId, decision: &Decision) -> Vec<ListId> {
        let hits = decision.hits.iter().map(|hit| hit.lookup.list);
        let mut lists: Vec<_> = hits.chain(decision.failed.iter().chain(&decision.absent).copied()).collect();
        lists.sort_unstable();
        lists.dedup();
        let without = |left_out: Option<ListId>| {
            let closed = |(id, evidence): (_, Evidence)| {
                if Some(id) == left_out { Evidence::default() } else { evidence.closed() }
            };
            self.assess_with(class, || self.ledger.evidence().into_iter().enumerate().map(closed).collect())
                .outlook
        };
        let with_all = LazyCell::new(|| without(None));
        lists.retain(|&list| without(Some(list)) != *with_all);
        lists
    }

    /// Mail from a private client that nothing here judges may be on its second pass, and keeps its mark.
    pub fn gets_header(&self) -> bool {
        let is_judged =
            || self.access.ruling.is_some() || (0..self.checker.lists.len()).any(|list| self.uses(list));
        self.checker.policy.add_header && (!self.envelope.client.private || is_judged())
    }

    /// Why no list was asked about the client, unless an access rule decided.
    fn why_skipped(&self) -> Option<&'static str> {
        let Envelope { client, relay, user, .. } = &self.envelope;
        let was_asked = self.ledger.all().iter().any(|lookup| lookup.subject.stage() == Stage::Connect);
        match client.address {
            _ if was_asked || self.access.ruling.is_some() || self.awaits_client => None,
            None if relay.is_some() => Some("no Received header names the client"),
            None => Some("local client"),
            Some(_)
                if !self
                    .checker
                    .policy
                    .subjects()
                    .iter()
                    .any(|subject| subject.stage() == Stage::Connect)
                    && !self.ledger.all().is_empty() =>
            {
                None
            }
            Some(_) if user.is_some() => Some("logged in"),
            Some(_) if client.private => Some("private client"),
            Some(_) if !self.access.skipped.is_empty() => Some("access rule"),
            Some(_) => Some("no list applies"),
        }
    }

    pub fn decision(&self, class: ClassId, verdict: Verdict) -> Decision {
        let policy = &self.checker.policy;
        let decision =
            Decision::new(policy, class, verdict, self.assess(class, Unread::Anything), self.ledger.all());
        let ruling = self.access.ruling.filter(|_| !policy.classes.get(class).exempt);
        Decision {
            access: ruling.map(|(_, rule)| rule),
            decisive: self.decisive(class, &decision),
            skipped: self.why_skipped(),
            gets_header: self.gets_header(),
            ..decision
        }
    }
}
