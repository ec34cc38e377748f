//! The SMTP dialogue that an inquiry describes.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::Arc,
};

use super::{
    Inquiry,
    report::{Recipient, Report},
};
use crate::{
    checker::{Decision, Engine, Pace, Session, Step},
    message::Hop,
    policy::{class::ClassId, envelope::Client, name::Domain, path::MailPath, verdict::Verdict},
};

/// Every IP list is meant to list it (RFC 5782, section 5).
const TEST_ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::new(127, 0, 0, 2));

pub async fn play(engine: &Arc<Engine>, address: IpAddr, inquiry: &Inquiry) -> Report {
    let mut client = Client::new(Some(address));
    client.private &= client.address != Some(TEST_ADDRESS);
    client.name = inquiry.client_name.as_deref().and_then(Domain::parse);
    client.ptr = inquiry.client_ptr.as_deref().map_or_else(|| client.name.clone(), Domain::parse);
    let hop = Hop { client, helo: inquiry.helo.clone() };
    let peer = inquiry.relay.map_or_else(|| hop.client.clone(), |relay| Client::new(Some(relay)));
    let mut session = Session::connect(engine.clone(), peer, Pace::Thorough);

    let paths: Vec<_> = inquiry.rcpt.iter().map(|path| MailPath::recipient(path, None)).collect();
    let classes: Vec<_> = paths.iter().map(|path| engine.policy().classes.of(path)).collect();
    // For each recipient, its refusal at RCPT TO.
    let mut refusals = vec![None; paths.len()];
    let (stage, decision) = dialogue(&mut session, inquiry, hop, &classes, &mut refusals).await;
    let mut recipients = Vec::new();
    for ((path, &class), refusal) in paths.iter().zip(&classes).zip(refusals) {
        let own = (stage == Step::Eom).then(|| session.verdict_for(class)).flatten();
        let stage = if refusal.is_some() { Step::Rcpt } else { stage };
        let decision = refusal.or(own).unwrap_or_else(|| decision.clone());
        recipients.push(Recipient::new(&session, path, stage, &decision).await);
    }
    Report::new(&session, stage, &decision, recipients, inquiry).await
}

/// The message's verdict, and the stage at which it is given.
async fn dialogue(
    session: &mut Session,
    inquiry: &Inquiry,
    hop: Hop,
    classes: &[ClassId],
    refusals: &mut [Option<Decision>],
) -> (Step, Decision) {
    if let Some(decision) = session.early().await {
        return (Step::Connect, decision);
    }
    if let Some(helo) = &inquiry.helo {
        session.helo(helo);
    }
    if let Some(decision) = session.mail(MailPath::sender(&inquiry.from, None), inquiry.user.as_deref()).await
    {
        return (Step::Mail, decision);
    }
    for (&class, refusal) in classes.iter().zip(refusals.iter_mut()) {
        *refusal = session.recipient(class).await;
    }
    if !session.has_recipients() {
        // With none given, it is played for someone whom no class names.
        let refusal =
            refusals.iter().flatten().min_by_key(|decision| decision.verdict != Verdict::Tempfail).cloned();
        if let Some(decision) =
            if refusal.is_some() { refusal } else { session.recipient(ClassId::DEFAULT).await }
        {
            return (Step::Rcpt, decision);
        }
    }
    if inquiry.relay.is_some() {
        session.relayed_from(hop);
    }
    if let Some(message) = &inquiry.message {
        message.play(session).await;
    }
    (Step::Eom, session.end_of_message().await)
}
