//! A whole SMTP dialogue that is known beforehand, played through a session. `check` and `replay` share it.

use super::{Decision, Session, Step};
use crate::{
    message::Hop,
    policy::{class::ClassId, path::MailPath, verdict::Verdict},
};

pub struct Dialogue<'a> {
    /// Behind a trusted relay, unless a Received header is to name it.
    pub client: Option<Hop>,
    pub helo: Option<&'a str>,
    pub sender: MailPath,
    pub user: Option<&'a str>,
    /// One for each recipient.
    pub classes: &'a [ClassId],
}

impl Dialogue<'_> {
    /// Plays it up to the message's text. Returns the verdict with its stage, if one has come by then.
    /// `refusals` get each recipient's own.
    pub async fn open(
        self,
        session: &mut Session,
        refusals: &mut [Option<Decision>],
    ) -> Option<(Step, Decision)> {
        if let Some(decision) = session.early().await {
            return Some((Step::Connect, decision));
        }
        if let Some(helo) = self.helo {
            session.helo(helo);
        }
        if let Some(decision) = session.mail(self.sender, self.user).await {
            return Some((Step::Mail, decision));
        }
        for (&class, refusal) in self.classes.iter().zip(refusals.iter_mut()) {
            *refusal = session.recipient(class).await;
        }
        if !session.has_recipients() {
            // With none given, it is played for someone whom no class names.
            let refusal = refusals
                .iter()
                .flatten()
                .min_by_key(|decision| decision.verdict != Verdict::Tempfail)
                .cloned();
            if let Some(decision) =
                if refusal.is_some() { refusal } else { session.recipient(ClassId::DEFAULT).await }
            {
                return Some((Step::Rcpt, decision));
            }
        }
        self.client.into_iter().for_each(|hop| session.relayed_from(hop));
        None
    }
}
