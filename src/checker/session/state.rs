//! Who is being judged, which rules and lists apply, and what they have said so far. Nothing here waits for a list.

use std::sync::Arc;

use tracing::warn;

use crate::{
    checker::{Checker, Decision, lookup::LookupContext, lookup_set::LookupSet},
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
        verdict::{Assessment, Evidence, Outlook, Verdict},
    },
};

/// What to assume of lists that have yet to read the message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Assume {
    AnyAnswer,
    /// They give all their credit and nothing else. Only a denial that survives this can be sent early.
    FullCredit,
}

pub struct SessionState {
    pub checker: Arc<Checker>,
    pub envelope: Envelope,
    pub access: Access,
    pub lookups: LookupSet,
    /// From MAIL FROM to the end of the message, if a list in use reads it.
    pub content: Option<Box<Content>>,
    /// The peer is a trusted relay, and nothing is asked until a header names the client.
    pub awaits_client: bool,
    /// The lists for which the whole message has been read.
    pub read_by: Vec<ListId>,
}

impl SessionState {
    pub fn new(checker: Arc<Checker>, client: Client, is_relay: bool, context: LookupContext) -> Self {
        let mut state = Self {
            lookups: LookupSet::new(checker.clone(), context),
            envelope: Envelope::new(client),
            access: Access::default(),
            content: None,
            awaits_client: is_relay,
            read_by: Vec::new(),
            checker,
        };
        state.apply_access_rules();
        state.ask();
        state
    }

    pub fn helo(&mut self, name: &str) {
        if self.envelope.helo.as_deref() != Some(name) {
            self.envelope.helo = Some(name.into());
            self.lookups.forget(|lookup| lookup.subject == Subject::Helo);
            self.ask();
        }
    }

    /// `relay` is the peer, if it is a trusted relay.
    pub fn begin_message(&mut self, sender: MailPath, user: Option<&str>, relay: Option<&Hop>) {
        let is_later_message = self.envelope.sender.is_some();
        self.envelope.sender = Some(sender);
        self.envelope.user = user.map(String::from);
        self.read_by.clear();
        if let Some(relay) = relay {
            self.start_behind(relay);
        }
        self.apply_access_rules();
        let wanted: Vec<_> = (0..self.checker.lists.len()).map(|list| self.uses(list)).collect();
        self.lookups.forget(|lookup| {
            let is_of_last_message = lookup.subject.stage() >= Stage::Mail;
            let has_failed = lookup.outcome().is_some_and(|outcome| outcome.fault().is_some());
            let deserves_retry = is_later_message && has_failed;
            is_of_last_message
                || deserves_retry
                || !wanted[lookup.list]
                || lookup.is_no_longer_verified(&self.checker)
        });
        self.ask();
        let subjects = if self.awaits_client { self.checker.policy.subjects() } else { self.subjects_read() };
        self.content =
            subjects.in_message().then(|| Box::new(Content::new(subjects, self.checker.dkim_keys.clone())));
    }

    /// Someone who logs in from a relay's address is submitting mail, and wrote its headers too.
    fn start_behind(&mut self, relay: &Hop) {
        self.lookups.forget(|_| true);
        self.awaits_client = self.envelope.user.is_none();
        if self.awaits_client {
            self.envelope.relay = relay.client.address;
            let unknown = Client { private: relay.client.private, ..Client::new(None) };
            self.set_client(Hop { client: unknown, helo: None, user: None });
        } else {
            self.envelope.relay = None;
            self.set_client(relay.clone());
        }
    }

    fn set_client(&mut self, hop: Hop) {
        self.envelope.client = hop.client;
        self.envelope.helo = hop.helo;
        self.envelope.user = hop.user.or(self.envelope.user.take());
    }

    /// Ends the search behind a relay. Without a hop, the sender and the message are still judged.
    pub fn take_client(&mut self, hop: Option<Hop>) {
        self.awaits_client = false;
        if let Some(hop) = hop {
            self.set_client(hop);
        }
        self.apply_access_rules();
        self.ask();
        if self.message_lists().next().is_none() {
            self.content = None;
        }
    }

    pub async fn finish_reading(&mut self) {
        if self.awaits_client {
            self.take_client(None);
        }
        let Some(content) = self.content.take() else { return };
        self.read_by = self.message_lists().map(|(id, _)| id).collect();
        for found in Box::pin(content.finish()).await {
            match found {
                Found::Value(subject, value) => self.offer(subject, &value, None),
                Found::Doubtful(subject, value, symptom) => self.offer(subject, &value, Some(symptom)),
                Found::Unreadable(subjects, error) => self.fail_message_lists(subjects, error.describe()),
            }
        }
    }

    /// A message that could not be read is a failed look-up for each list that needed it.
    fn fail_message_lists(&mut self, subjects: Subjects, cause: &'static str) {
        warn!(client = self.envelope.client.address.map(display), cause, "a message could not be read");
        self.checker.unread_messages.inc();
        let first_unread = |(id, list): (ListId, &List)| {
            Some((id, list.subjects.iter().find(|&subject| subjects.contains(subject))?))
        };
        for (list, subject) in self.message_lists().filter_map(first_unread).collect::<Vec<_>>() {
            self.lookups.add_failure(list, subject, Symptom::UnreadMessage(cause));
        }
    }

    fn apply_access_rules(&mut self) {
        self.access = if self.awaits_client {
            Access::default()
        } else {
            Access::of(&self.checker.policy.access, &self.envelope)
        };
    }

    fn uses(&self, list: ListId) -> bool {
        !self.awaits_client && self.checker.policy.uses(list, &self.envelope, &self.access)
    }

    /// The lists in use that read the message itself.
    pub fn message_lists(&self) -> impl Iterator<Item = (ListId, &List)> {
        let lists = self.checker.policy.lists.iter().enumerate();
        lists.filter(|&(id, list)| list.subjects.in_message() && self.uses(id))
    }

    fn subjects_read(&self) -> Subjects {
        self.message_lists().flat_map(|(_, list)| list.subjects.iter()).collect()
    }

    /// Starts every look-up whose subject the envelope has by now.
    fn ask(&mut self) {
        for (id, list) in self.checker.policy.lists.iter().enumerate() {
            for subject in list.subjects.iter() {
                if !self.lookups.has_asked(id, subject)
                    && self.uses(id)
                    && let Some(value) = self.envelope.value(subject)
                {
                    self.lookups.start(id, subject, value, None);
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
            self.message_lists().filter(|(_, list)| list.wants(subject, value)).map(|(id, _)| id).collect();
        for list in lists {
            self.lookups.start(list, subject, value.clone(), failure);
        }
    }

    pub fn assess(&self, class: ClassId, assume: Assume) -> Assessment {
        self.assess_with(class, || {
            let mut evidence = self.lookups.evidence();
            if self.content.is_none() {
                return evidence;
            }
            for (id, list) in self.message_lists() {
                let credits =
                    (0..list.responses.len()).filter(|&response| list.responses[response].gives_credit());
                match assume {
                    Assume::AnyAnswer => evidence[id].pending = true,
                    Assume::FullCredit => credits.for_each(|response| evidence[id].add(response)),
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
        if lists.is_empty() {
            return lists;
        }
        let with_all = self.outlook_so_far(class, None);
        lists.retain(|&list| self.outlook_so_far(class, Some(list)) != with_all);
        lists
    }

    /// The verdict from the answers that are in, except those of the list that is `left_out`.
    fn outlook_so_far(&self, class: ClassId, left_out: Option<ListId>) -> Outlook {
        let mut evidence: Vec<_> =
            self.lookups.evidence().into_iter().map(Evidence::without_pending).collect();
        if let Some(list) = left_out {
            evidence[list] = Evidence::default();
        }
        self.assess_with(class, || evidence).outlook
    }

    /// Mail from a private client that nothing here judges may be on its second pass, and keeps its mark.
    pub fn gets_header(&self) -> bool {
        let is_judged = || {
            self.access.deciding_rule.is_some() || (0..self.checker.lists.len()).any(|list| self.uses(list))
        };
        self.checker.policy.add_header && (!self.envelope.client.private || is_judged())
    }

    /// Why no list was asked about the client, unless an access rule decided.
    fn why_skipped(&self) -> Option<&'static str> {
        let Envelope { client, relay, user, .. } = &self.envelope;
        let lookups = self.lookups.all();
        let was_asked = lookups.iter().any(|lookup| lookup.subject.stage() == Stage::Connect);
        if was_asked || self.access.deciding_rule.is_some() || self.awaits_client {
            return None;
        }
        if client.address.is_none() {
            return Some(if relay.is_some() {
                "no Received header names the client"
            } else {
                "local client"
            });
        }
        let has_list_for_clients =
            self.checker.policy.subjects().iter().any(|subject| subject.stage() == Stage::Connect);
        if !has_list_for_clients && !lookups.is_empty() {
            None
        } else if user.is_some() {
            Some("logged in")
        } else if client.private {
            Some("private client")
        } else if !self.access.skipped.is_empty() {
            Some("access rule")
        } else {
            Some("no list applies")
        }
    }

    pub fn decision(&self, class: ClassId, verdict: Verdict) -> Decision {
        let policy = &self.checker.policy;
        let decision =
            Decision::new(policy, class, verdict, self.assess(class, Assume::AnyAnswer), self.lookups.all());
        let deciding_rule = if policy.classes.get(class).exempt { None } else { self.access.deciding_rule };
        Decision {
            access: deciding_rule.map(|rule| rule.index),
            decisive: self.decisive(class, &decision),
            skipped: self.why_skipped(),
            gets_header: self.gets_header(),
            ..decision
        }
    }
}
