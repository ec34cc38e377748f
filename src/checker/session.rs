//! One SMTP connection. Each event starts the look-ups that it makes possible, and waits only if a
//! refusal could be due now.

use std::sync::Arc;

use super::{Decision, Engine, Lookup, ledger::Ledger};
use crate::{
    dns::Failure,
    message::Content,
    policy::{
        ListId,
        access::{Access, Action},
        class::ClassId,
        envelope::{Client, Envelope},
        list::List,
        path::MailPath,
        subject::{Stage, Subject, Subjects, Value},
        verdict::{Assessment, Outlook, Verdict, assess},
    },
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Decide as soon as the verdict is certain.
    Prompt,
    /// Wait for every answer first, to show them all.
    Thorough,
}

/// What to assume of lists that have yet to read the message.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Unread {
    Anything,
    /// They give all their credit and nothing else. Only a refusal that survives this can be sent early.
    Lenient,
}

pub struct Session {
    engine: Arc<Engine>,
    pace: Pace,
    envelope: Envelope,
    access: Access,
    ledger: Ledger,
    /// The classes of the accepted recipients, each once.
    accepted: Vec<ClassId>,
    /// From MAIL FROM to the end of the message, if a list in use reads it.
    content: Option<Box<Content>>,
}

impl Session {
    pub fn connect(engine: Arc<Engine>, client: Client, pace: Pace) -> Self {
        let (ledger, envelope) = (Ledger::new(engine.clone(), pace == Pace::Thorough), Envelope::new(client));
        let access = Access::of(&engine.policy().access, &envelope);
        let mut session =
            Self { engine, pace, envelope, access, ledger, accepted: Vec::new(), content: None };
        session.ask();
        session
    }

    pub fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    pub fn envelope(&self) -> &Envelope {
        &self.envelope
    }

    pub fn access(&self) -> &Access {
        &self.access
    }

    pub fn lookups(&self) -> &[Lookup] {
        self.ledger.all()
    }

    pub fn has_recipients(&self) -> bool {
        !self.accepted.is_empty()
    }

    /// With `check_early`, the rejection that the client's address and name earn on their own.
    pub async fn early(&self) -> Option<Decision> {
        if !self.engine.policy().check_early {
            return None;
        }
        let outlook = || self.assess(ClassId::DEFAULT, Unread::Anything).outlook;
        self.wait_until(|| outlook().certain().is_some() || !outlook().allows(Verdict::Reject)).await;
        let verdict = outlook().certain().filter(|&verdict| verdict == Verdict::Reject)?;
        Some(self.decide(ClassId::DEFAULT, verdict).await)
    }

    pub fn helo(&mut self, name: &str) {
        if self.envelope.helo.as_deref() != Some(name) {
            self.envelope.helo = Some(name.into());
            self.ledger.forget(|lookup| lookup.subject == Subject::Helo);
            self.ask();
        }
    }

    /// Starts a message. Returns its verdict if there is nothing left to do for it.
    pub async fn mail(&mut self, sender: MailPath, user: Option<&str>) -> Option<Decision> {
        self.begin_message(sender, user);
        let classes = &self.engine.policy().classes;
        if classes.named.is_empty()
            && let Some(refusal) = self.refusal(ClassId::DEFAULT).await
        {
            return Some(refusal);
        }
        let passes = |class| self.assess(class, Unread::Anything).outlook == Outlook::only(Verdict::Continue);
        if self.shows_the_rest() || !classes.ids().all(passes) {
            return None;
        }
        Some(self.decide(ClassId::DEFAULT, Verdict::Continue).await)
    }

    /// Returns the refusal of a recipient in `class`, or else accepts it.
    pub async fn recipient(&mut self, class: ClassId) -> Option<Decision> {
        let refusal = self.refusal(class).await;
        if refusal.is_none() && !self.accepted.contains(&class) {
            self.accepted.push(class);
        }
        refusal
    }

    /// `value` is all that follows the colon.
    pub fn header(&mut self, name: &[u8], value: &[u8]) {
        let classes = &self.engine.policy().classes;
        if self.has_recipients() && self.accepted.iter().all(|&class| classes.get(class).exempt) {
            self.content = None;
        }
        if let Some(relay) = self.content.as_mut().and_then(|content| content.header(name, value))
            && Some(&relay) != self.envelope.value(Subject::ClientIp).as_ref()
        {
            self.offer(Subject::ReceivedIp, &relay, None);
        }
    }

    /// Returns whether more of the body is of use.
    pub async fn body(&mut self, chunk: &[u8]) -> bool {
        match &mut self.content {
            Some(content) => Box::pin(content.body(chunk)).await,
            None => false,
        }
    }

    pub async fn end_of_message(&mut self) -> Decision {
        if let Some(content) = self.content.take() {
            for found in Box::pin(content.finish()).await {
                self.offer(found.subject, &found.value, found.failure);
            }
        }
        let classes = if self.has_recipients() { &self.accepted[..] } else { &[ClassId::DEFAULT] };
        let assessments = || classes.iter().map(|&class| (class, self.assess(class, Unread::Anything)));
        let verdict =
            || assessments().map(|(_, assessment)| assessment.outlook).reduce(Outlook::shared)?.certain();
        self.wait_until(|| verdict().is_some()).await;
        // The class that fares worst explains the verdict.
        let worst = assessments()
            .max_by_key(|(_, assessment)| (assessment.outlook.possible().next(), assessment.score));
        self.decide(
            worst.map_or(ClassId::DEFAULT, |(class, _)| class),
            verdict().unwrap_or(Verdict::Tempfail),
        )
        .await
    }

    /// Frees what was kept of a message that is over.
    pub fn end_message(&mut self) {
        self.content = None;
    }

    /// After the end of the message: the verdict that `class` alone would have had.
    pub fn verdict_for(&self, class: ClassId) -> Option<Decision> {
        Some(self.decision(class, self.assess(class, Unread::Anything).outlook.certain()?))
    }

    fn begin_message(&mut self, sender: MailPath, user: Option<&str>) {
        let again = self.envelope.sender.replace(sender).is_some();
        self.envelope.user = user.map(String::from);
        self.access = Access::of(&self.engine.policy().access, &self.envelope);
        self.accepted.clear();
        let wanted: Vec<_> = (0..self.engine.links.len()).map(|list| self.uses(list)).collect();
        self.ledger.forget(|lookup| {
            let failed = lookup.outcome().is_some_and(|outcome| outcome.fault().is_some());
            lookup.subject.stage() >= Stage::Mail
                || !wanted[lookup.list]
                || (again && failed)
                || lookup.has_lapsed(&self.engine)
        });
        self.ask();
        let subjects: Subjects = self.readers().flat_map(|(_, list)| list.subjects.iter()).collect();
        self.content =
            subjects.in_message().then(|| Box::new(Content::new(subjects, self.engine.dkim_keys.clone())));
    }

    fn uses(&self, list: ListId) -> bool {
        self.access.ruling.is_none()
            && !self.access.skipped.contains(&list)
            && self.engine.policy().lists[list].applies(&self.envelope)
    }

    /// The lists in use that read the message itself.
    fn readers(&self) -> impl Iterator<Item = (ListId, &List)> {
        self.engine
            .policy()
            .lists
            .iter()
            .enumerate()
            .filter(|&(id, list)| list.subjects.in_message() && self.uses(id))
    }

    /// Whether the rest of the message matters even when the verdict is certain.
    fn shows_the_rest(&self) -> bool {
        self.engine.policy().add_header
            || self.pace == Pace::Thorough
            || self.readers().any(|(_, list)| list.observe)
    }

    /// Starts every look-up whose subject the envelope has by now.
    fn ask(&mut self) {
        for (id, list) in self.engine.policy().lists.iter().enumerate() {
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
    fn offer(&mut self, subject: Subject, value: &Value, failure: Option<Failure>) {
        let lists: Vec<_> =
            self.readers().filter(|(_, list)| list.wants(subject, value)).map(|(id, _)| id).collect();
        lists.into_iter().for_each(|list| self.ledger.start(list, subject, value.clone(), failure));
    }

    fn assess(&self, class: ClassId, unread: Unread) -> Assessment {
        let policy = self.engine.policy();
        let class = policy.classes.get(class);
        let mut assessment = match self.access.ruling {
            _ if class.exempt => Assessment::settled(Verdict::Continue),
            Some((Action::Allow, _)) => Assessment::settled(Verdict::Continue),
            Some((Action::Reject, _)) => Assessment::settled(Verdict::Reject),
            None => {
                let mut evidence = self.ledger.evidence();
                for (id, list) in self.content.iter().flat_map(|_| self.readers()) {
                    let credits = (0..list.rules.len()).filter(|&rule| list.rules[rule].gives_credit());
                    match unread {
                        Unread::Anything => evidence[id].open = true,
                        Unread::Lenient => credits.for_each(|rule| evidence[id].add(rule)),
                    }
                }
                assess(&policy.lists, class, &evidence)
            }
        };
        if self.access.incomplete {
            assessment.outlook = assessment.outlook.deferring();
        }
        assessment
    }

    /// The refusal, if the envelope settles it. Nothing else is worth a wait here, since it is not due
    /// before the end of the message.
    async fn refusal(&self, class: ClassId) -> Option<Decision> {
        let verdict = || self.assess(class, Unread::Anything).outlook.certain();
        let may_refuse = || self.assess(class, Unread::Lenient).outlook.possible().any(Verdict::refuses);
        self.wait_until(|| verdict().is_some() || !may_refuse()).await;
        Some(self.decide(class, verdict().filter(|verdict| verdict.refuses())?).await)
    }

    async fn wait_until(&self, enough: impl Fn() -> bool) {
        self.ledger.wait_until(|| self.pace == Pace::Prompt && enough()).await;
    }

    async fn decide(&self, class: ClassId, verdict: Verdict) -> Decision {
        if verdict != Verdict::Continue || self.engine.policy().add_header {
            self.ledger.wait_for_stragglers().await;
        }
        self.decision(class, verdict)
    }

    fn decision(&self, class: ClassId, verdict: Verdict) -> Decision {
        let decision = Decision::new(
            self.engine.policy(),
            class,
            verdict,
            self.assess(class, Unread::Anything),
            self.ledger.all(),
        );
        let ruling = self.access.ruling.filter(|_| !self.engine.policy().classes.get(class).exempt);
        Decision { access: ruling.map(|(_, rule)| rule), ..decision }
    }
}
