//! One SMTP connection. Each event starts the look-ups that it makes possible, and waits only if a
//! denial could be due now.

mod state;

use std::{net::IpAddr, sync::Arc};

use super::{Checker, Decision, Lookup, RecordedLookups, StoredAnswers, lookup::LookupContext};
use crate::{
    message::{Hop, Received},
    policy::{
        access::Access,
        class::ClassId,
        envelope::{Client, Envelope},
        path::MailPath,
        subject::{Subject, Value},
        verdict::{Outlook, Verdict},
    },
};
use state::{Assume, SessionState};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Decide as soon as the verdict is certain.
    Decide,
    /// Wait for every answer first, to show them all.
    AwaitAll,
    /// As `AwaitAll`, and ask suspended lists too, to show what they say.
    Explain,
}

pub struct Session {
    mode: Mode,
    state: SessionState,
    /// The MTA's peer with its HELO, if it is a trusted relay. Each of its messages has a client of its own.
    relay: Option<Box<Hop>>,
    /// The classes of the accepted recipients, each once.
    accepted: Vec<ClassId>,
}

pub struct DueVerdict {
    /// The mildest of the verdicts that were still possible.
    pub mildest: Decision,
    pub is_certain: bool,
}

/// Who is connected to the MTA.
pub enum Peer {
    /// It is a trusted relay if the policy says so.
    Client(Client),
    /// It is known to be a trusted relay, though its name is not known any more.
    Relay(IpAddr),
}

impl Session {
    pub fn connect(checker: Arc<Checker>, peer: Peer, mode: Mode) -> Self {
        let context = LookupContext { query_suspended: mode == Mode::Explain, ..LookupContext::default() };
        Self::new(checker, peer, mode, context)
    }

    /// A session that takes the DNS lists' answers from `stored_answers`.
    pub fn with_stored_answers(
        checker: Arc<Checker>,
        peer: Peer,
        stored_answers: Arc<StoredAnswers>,
    ) -> Self {
        let context = LookupContext { stored_answers: Some(stored_answers), ..LookupContext::default() };
        Self::new(checker, peer, Mode::AwaitAll, context)
    }

    fn new(checker: Arc<Checker>, peer: Peer, mode: Mode, context: LookupContext) -> Self {
        let is_relay = match &peer {
            Peer::Client(client) => checker.policy.trusted_relays.has(client),
            Peer::Relay(_) => true,
        };
        let client = match peer {
            Peer::Client(client) => client,
            Peer::Relay(address) => Client::new(Some(address)),
        };
        let relay = is_relay.then(|| Box::new(Hop { client: client.clone(), helo: None, user: None }));
        let state = SessionState::new(checker, client, is_relay, context);
        Self { mode, state, relay, accepted: Vec::new() }
    }

    pub fn checker(&self) -> &Arc<Checker> {
        &self.state.checker
    }

    pub fn envelope(&self) -> &Envelope {
        &self.state.envelope
    }

    pub fn access(&self) -> &Access {
        &self.state.access
    }

    pub fn lookups(&self) -> &[Lookup] {
        self.state.lookups.all()
    }

    pub fn has_recipients(&self) -> bool {
        !self.accepted.is_empty()
    }

    fn is_behind_relay(&self) -> bool {
        self.envelope().relay.is_some()
    }

    fn has_classes(&self) -> bool {
        !self.checker().policy.classes.named.is_empty()
    }

    /// With `check_early`, the rejection that the client's address and name earn on their own.
    pub async fn early(&self) -> Option<Decision> {
        if !self.checker().policy.check_early || self.relay.is_some() {
            return None;
        }
        let outlook = || self.outlook(ClassId::DEFAULT);
        self.wait_until(|| outlook().certain().is_some() || !outlook().allows(Verdict::Reject)).await;
        if outlook() != Outlook::only(Verdict::Reject) {
            return None;
        }
        Some(self.decide(ClassId::DEFAULT, Verdict::Reject).await)
    }

    pub fn helo(&mut self, name: &str) {
        match &mut self.relay {
            Some(relay) => relay.helo = Some(name.into()),
            None => self.state.helo(name),
        }
    }

    /// Starts a message. Returns its verdict if there is nothing left to do for it.
    pub async fn mail(&mut self, sender: MailPath, user: Option<&str>) -> Option<Decision> {
        self.accepted.clear();
        self.state.begin_message(sender, user, self.relay.as_deref());
        if self.is_behind_relay() {
            return None;
        }
        // With classes, each recipient gets its own denial.
        if !self.has_classes()
            && let Some(denial) = self.denial(ClassId::DEFAULT).await
        {
            return Some(denial);
        }
        self.accept_early().await
    }

    /// Accepts the message at MAIL FROM, if it is sure to pass for any recipient.
    async fn accept_early(&self) -> Option<Decision> {
        if self.needs_whole_message() {
            return None;
        }
        let classes = &self.checker().policy.classes;
        let passes = || classes.ids().all(|class| self.outlook(class) == Outlook::only(Verdict::Continue));
        // RCPT TO would wait for these answers anyway, and with them a clean message needs no further event.
        if self.has_classes() && self.state.content.is_none() {
            self.state.lookups.wait_for_early_accept(passes).await;
        }
        if !passes() {
            return None;
        }
        Some(self.decide(ClassId::DEFAULT, Verdict::Continue).await)
    }

    /// Returns the denial of a recipient in `class`, or else accepts it.
    pub async fn recipient(&mut self, class: ClassId) -> Option<Decision> {
        let denial = if self.is_behind_relay() { None } else { self.denial(class).await };
        if denial.is_none() && !self.accepted.contains(&class) {
            self.accepted.push(class);
        }
        denial
    }

    /// `value` is all that follows the colon.
    pub fn header(&mut self, name: &[u8], value: &[u8]) {
        let classes = &self.state.checker.policy.classes;
        if self.has_recipients() && self.accepted.iter().all(|&class| classes.get(class).exempt) {
            self.state.content = None;
        }
        let is_within_limit = self.state.content.as_mut().is_some_and(|content| content.header(name, value));
        if !name.eq_ignore_ascii_case(b"received") {
            return;
        }
        let received = || Received::parse(&String::from_utf8_lossy(value));
        if self.state.awaits_client {
            self.look_for_client(received());
        } else if is_within_limit && let Received::Hop(hop) = received() {
            self.offer_earlier_hop(&hop.client);
        }
    }

    /// One step of the walk down the Received headers, behind a trusted relay.
    fn look_for_client(&mut self, received: Received) {
        match received {
            Received::NoAddress => {}
            Received::Hop(hop)
                if hop.client.private || self.checker().policy.trusted_relays.has(&hop.client) => {}
            Received::Hop(hop) => self.state.take_client(Some(hop)),
            Received::Unreadable => {
                // The mail came from somewhere, so it is not the private relay's own.
                self.state.envelope.client.private = false;
                self.state.take_client(None);
            }
        }
    }

    /// The name in such a header may be forged, so only a relay's address can spare it.
    fn offer_earlier_hop(&mut self, hop: &Client) {
        let Some(address) = hop.address else { return };
        let is_trusted = self.checker().policy.trusted_relays.networks.get(address).is_some();
        if !is_trusted && hop.address != self.envelope().client.address {
            self.state.offer(Subject::ReceivedIp, &Value::Ip(address), None);
        }
    }

    /// Behind a trusted relay, names the client without a Received header.
    pub fn relayed_from(&mut self, hop: Hop) {
        if self.state.awaits_client {
            self.state.take_client(Some(hop));
        }
    }

    /// Returns whether more of the body is of use.
    pub async fn body(&mut self, chunk: &[u8]) -> bool {
        match &mut self.state.content {
            Some(content) => Box::pin(content.body(chunk)).await,
            None => false,
        }
    }

    pub async fn end_of_message(&mut self) -> Decision {
        self.state.finish_reading().await;
        self.wait_until(|| self.shared_outlook().certain().is_some()).await;
        let verdict = self.shared_outlook().certain().unwrap_or(Verdict::Tempfail);
        self.decide(self.worst_class(), verdict).await
    }

    /// For a message that ends before its time. `None` if it was sure to pass.
    pub fn verdict_due(&self) -> Option<DueVerdict> {
        let outlook = self.shared_outlook();
        let is_certain = outlook.certain().is_some() && !self.state.awaits_client;
        let mildest = outlook.possible().next()?;
        if is_certain && mildest == Verdict::Continue {
            return None;
        }
        Some(DueVerdict { mildest: self.state.decision(self.worst_class(), mildest), is_certain })
    }

    /// What this message's look-ups have found or will find, to judge it again by another policy.
    pub fn recording(&self) -> RecordedLookups {
        RecordedLookups::new(&self.checker().policy, self.lookups(), &self.state.read_by)
    }

    /// Ends a session on stored answers with what the lists found in the message then. `None` if that is too little for a verdict.
    pub async fn end_of_recorded_message(&mut self, recording: &RecordedLookups) -> Option<Decision> {
        if self.state.awaits_client {
            self.state.take_client(None);
        }
        let is_recorded = self.state.message_lists().all(|(_, list)| recording.was_read_by(list));
        if !is_recorded && self.shared_outlook().certain().is_none() {
            return None;
        }
        self.state.content = None;
        for (subject, value) in recording.message_values() {
            self.state.offer(subject, value, None);
        }
        Some(self.end_of_message().await)
    }

    /// Frees what was kept of a message that is over.
    pub fn drop_content(&mut self) {
        self.state.content = None;
    }

    /// After the end of the message: the verdict that `class` alone would have had.
    pub fn verdict_for(&self, class: ClassId) -> Option<Decision> {
        Some(self.state.decision(class, self.outlook(class).certain()?))
    }

    fn outlook(&self, class: ClassId) -> Outlook {
        self.state.assess(class, Assume::AnyAnswer).outlook
    }

    fn classes(&self) -> impl Iterator<Item = ClassId> {
        let classes = if self.has_recipients() { &self.accepted[..] } else { &[ClassId::DEFAULT] };
        classes.iter().copied()
    }

    fn shared_outlook(&self) -> Outlook {
        let outlooks = self.classes().map(|class| self.outlook(class));
        outlooks.reduce(Outlook::for_both).unwrap_or(Outlook::only(Verdict::Continue))
    }

    /// The class with the worst verdict explains the verdict.
    fn worst_class(&self) -> ClassId {
        let severity = |&class: &ClassId| {
            let assessment = self.state.assess(class, Assume::AnyAnswer);
            (assessment.outlook.possible().next(), assessment.score)
        };
        match self.accepted[..] {
            [only] => only,
            _ => self.accepted.iter().copied().max_by_key(severity).unwrap_or(ClassId::DEFAULT),
        }
    }

    /// Whether the rest of the message matters even when the verdict is certain.
    fn needs_whole_message(&self) -> bool {
        self.state.gets_header()
            || self.mode != Mode::Decide
            || self.state.message_lists().any(|(_, list)| list.observe)
    }

    /// The denial, if the envelope settles it. Nothing else is worth a wait here, since it is not due
    /// before the end of the message.
    async fn denial(&self, class: ClassId) -> Option<Decision> {
        let verdict = || self.outlook(class).certain();
        let may_deny =
            || self.state.assess(class, Assume::FullCredit).outlook.possible().any(Verdict::denies);
        let settings = self.checker().policy.classes.get(class);
        let has_its_answers = || self.state.lookups.awaited_lists().all(|list| settings.ignores_list(list));
        self.wait_until(|| verdict().is_some() || !may_deny() || has_its_answers()).await;
        match verdict() {
            Some(verdict) if verdict.denies() => Some(self.decide(class, verdict).await),
            _ => None,
        }
    }

    async fn wait_until(&self, enough: impl Fn() -> bool) {
        match self.mode {
            Mode::Decide => self.state.lookups.wait_until(enough).await,
            Mode::AwaitAll | Mode::Explain => self.state.lookups.wait_for_all().await,
        }
    }

    async fn decide(&self, class: ClassId, verdict: Verdict) -> Decision {
        if verdict != Verdict::Continue || self.checker().policy.add_header {
            self.state.lookups.wait_for_ties().await;
        }
        self.state.decision(class, verdict)
    }
}
