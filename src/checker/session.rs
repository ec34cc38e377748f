//! One SMTP connection. Each event starts the look-ups that it makes possible, and waits only if a
//! refusal could be due now.

use std::sync::Arc;

use super::{Decision, Engine, Lookup, lookups::Lookups};
use crate::policy::{
    ListId,
    access::{Access, Action},
    class::Class,
    envelope::{Client, Envelope},
    name::bare_address,
    subject::{Stage, Subject},
    verdict::{Assessment, Verdict, assess},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Decide as soon as the verdict is certain.
    Prompt,
    /// Wait for every answer first, to show them all.
    Thorough,
}

pub struct Session {
    engine: Arc<Engine>,
    pace: Pace,
    envelope: Envelope,
    access: Access,
    lookups: Lookups,
}

impl Session {
    pub fn connect(engine: Arc<Engine>, client: Client, pace: Pace) -> Self {
        let lookups = Lookups::new(engine.clone());
        let mut session =
            Self { engine, pace, envelope: Envelope::new(client), access: Access::default(), lookups };
        session.access = Access::of(&session.engine.policy().access, &session.envelope);
        session.ask();
        session
    }

    pub fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    pub fn envelope(&self) -> &Envelope {
        &self.envelope
    }

    pub fn lookups(&self) -> &[Lookup] {
        self.lookups.all()
    }

    /// With `check_early`, the rejection that the client's address and name earn on their own.
    pub async fn early(&self) -> Option<Decision> {
        let (policy, class) = (self.engine.policy(), &self.engine.policy().classes.default);
        if !policy.check_early {
            return None;
        }
        let outlook = || self.assess(class).outlook;
        self.wait_until(|| outlook().certain().is_some() || !outlook().allows(Verdict::Reject)).await;
        let verdict = outlook().certain().filter(|&verdict| verdict == Verdict::Reject)?;
        Some(self.decide(class, verdict).await)
    }

    pub fn helo(&mut self, name: &str) {
        if self.envelope.helo.as_deref() != Some(name) {
            self.envelope.helo = Some(name.into());
            self.lookups.forget(|lookup| lookup.subject == Subject::Helo);
            self.ask();
        }
    }

    /// Starts a message. Returns its verdict if there is nothing left to do for it.
    pub async fn mail(&mut self, path: &str, user: Option<&str>) -> Option<Decision> {
        self.begin_message(path, user);
        let class = &self.engine.policy().classes.default;
        let verdict = self.envelope_verdict(class).await.filter(|&verdict| verdict != Verdict::Quarantine)?;
        Some(self.decide(class, verdict).await)
    }

    pub async fn end_of_message(&mut self) -> Decision {
        let class = &self.engine.policy().classes.default;
        let verdict = || self.assess(class).outlook.certain();
        self.wait_until(|| verdict().is_some()).await;
        self.decide(class, verdict().unwrap_or(Verdict::Tempfail)).await
    }

    fn begin_message(&mut self, path: &str, user: Option<&str>) {
        let again = self.envelope.sender.replace(bare_address(path).into()).is_some();
        self.envelope.user = user.map(String::from);
        self.access = Access::of(&self.engine.policy().access, &self.envelope);
        let wanted: Vec<_> = (0..self.engine.links.len()).map(|list| self.uses(list)).collect();
        self.lookups.forget(|lookup| {
            let failed = lookup.outcome().is_some_and(|outcome| outcome.fault().is_some());
            lookup.subject.stage() >= Stage::Mail
                || !wanted[lookup.list]
                || (again && failed)
                || lookup.has_lapsed(&self.engine)
        });
        self.ask();
    }

    fn uses(&self, list: ListId) -> bool {
        self.access.ruling.is_none() && self.engine.policy().lists[list].applies(&self.envelope)
    }

    /// Starts every look-up whose subject is known by now.
    fn ask(&mut self) {
        for (id, list) in self.engine.policy().lists.iter().enumerate() {
            for subject in list.subjects.iter() {
                if !self.lookups.has_asked(id, subject)
                    && self.uses(id)
                    && let Some(value) = self.envelope.value(subject)
                {
                    self.lookups.start(id, subject, value);
                }
            }
        }
    }

    fn assess(&self, class: &Class) -> Assessment {
        match self.access.ruling {
            Some((Action::Allow, _)) => Assessment::settled(Verdict::Continue),
            Some((Action::Reject, _)) => Assessment::settled(Verdict::Reject),
            None => assess(&self.engine.policy().lists, class, &self.lookups.evidence()),
        }
    }

    /// The verdict if the envelope settles it. The choice between continue and quarantine is not worth
    /// a wait, since it is not due before the end of the message.
    async fn envelope_verdict(&self, class: &Class) -> Option<Verdict> {
        self.wait_until(|| {
            let outlook = self.assess(class).outlook;
            outlook.certain().is_some() || !outlook.possible().any(Verdict::refuses)
        })
        .await;
        self.assess(class).outlook.certain()
    }

    async fn wait_until(&self, enough: impl Fn() -> bool) {
        self.lookups.wait_until(|| self.pace == Pace::Prompt && enough()).await;
    }

    async fn decide(&self, class: &Class, verdict: Verdict) -> Decision {
        if verdict != Verdict::Continue {
            self.lookups.wait_for_stragglers().await;
        }
        let decision =
            Decision::new(self.engine.policy(), class, verdict, &self.assess(class), self.lookups.all());
        Decision { access: self.access.ruling.map(|(_, rule)| rule), ..decision }
    }
}
