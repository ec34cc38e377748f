//! A whole SMTP dialogue that is known beforehand, played through a session. `check`, `replay` and the
//! admin page share it.

use std::net::IpAddr;

use super::{Decision, Peer, Session, VerdictPoint};
use crate::{
    message::Hop,
    policy::{class::ClassId, envelope::Client, path::MailPath, verdict::Verdict},
};

pub struct Dialogue<'a> {
    pub client: Client,
    /// The trusted relay that the client's mail came through.
    pub relay: Option<IpAddr>,
    pub helo: Option<&'a str>,
    pub sender: MailPath,
    pub user: Option<&'a str>,
    /// One for each recipient.
    pub classes: &'a [ClassId],
}

impl Dialogue<'_> {
    pub fn peer(&self) -> Peer {
        self.relay.map_or_else(|| Peer::Client(self.client.clone()), Peer::Relay)
    }

    /// Plays it up to the message's text. Returns the verdict with its stage, if one has come by then.
    /// `denials` get each recipient's own.
    pub async fn play_envelope(
        self,
        session: &mut Session,
        denials: &mut [Option<Decision>],
    ) -> Option<(VerdictPoint, Decision)> {
        if let Some(decision) = session.early().await {
            return Some((VerdictPoint::Connect, decision));
        }
        if let Some(helo) = self.helo {
            session.helo(helo);
        }
        let peers_login = if self.relay.is_none() { self.user } else { None };
        if let Some(decision) = session.mail(self.sender, peers_login).await {
            return Some((VerdictPoint::Mail, decision));
        }
        for (&class, denial) in self.classes.iter().zip(denials.iter_mut()) {
            *denial = session.recipient(class).await;
        }
        let denial_of_all = if self.classes.is_empty() {
            // With none given, it is played for someone whom no class names.
            session.recipient(ClassId::DEFAULT).await
        } else if session.has_recipients() {
            None
        } else {
            let first_deferral =
                denials.iter().flatten().find(|decision| decision.verdict == Verdict::Tempfail);
            first_deferral.or(denials.iter().flatten().next()).cloned()
        };
        if let Some(decision) = denial_of_all {
            return Some((VerdictPoint::Rcpt, decision));
        }
        if self.relay.is_some() && self.client.address.is_some() {
            let hop = Hop {
                client: self.client,
                helo: self.helo.map(String::from),
                user: self.user.map(String::from),
            };
            session.relayed_from(hop);
        }
        None
    }
}
