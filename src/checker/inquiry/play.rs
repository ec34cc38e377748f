//! The SMTP dialogue that an inquiry describes.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::Arc,
};

use super::{
    Inquiry,
    report::{Explanation, Recipient},
};
use crate::{
    checker::{Checker, Dialogue, Mode, Session, VerdictPoint},
    policy::{envelope::Client, ip::canonical, name::Domain, path::MailPath},
};

/// Every IP list is meant to list it (RFC 5782, section 5).
const TEST_ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::new(127, 0, 0, 2));

pub async fn play(checker: &Arc<Checker>, address: IpAddr, inquiry: &Inquiry, mode: Mode) -> Explanation {
    let mut client = Client::new(Some(address));
    client.private &= client.address != Some(TEST_ADDRESS);
    client.name = inquiry.client_name.as_deref().and_then(Domain::parse);
    client.ptr = inquiry.client_ptr.as_deref().map_or_else(|| client.name.clone(), Domain::parse);

    let paths: Vec<_> = inquiry.rcpt.iter().map(|path| MailPath::recipient(path, None)).collect();
    let classes: Vec<_> = paths.iter().map(|path| checker.policy.classes.of(path)).collect();
    // For each recipient, its denial at RCPT TO.
    let mut denials = vec![None; paths.len()];
    let dialogue = Dialogue {
        client,
        relay: inquiry.relay.map(canonical),
        helo: inquiry.helo.as_deref(),
        sender: MailPath::sender(&inquiry.from, None),
        user: inquiry.user.as_deref(),
        classes: &classes,
    };
    let mut session = Session::connect(checker.clone(), dialogue.peer(), mode);
    let (stage, decision) = match dialogue.play_envelope(&mut session, &mut denials).await {
        Some(early) => early,
        None => {
            if let Some(message) = &inquiry.message {
                message.play(&mut session).await;
            }
            (VerdictPoint::Eom, session.end_of_message().await)
        }
    };
    let mut recipients = Vec::new();
    for ((path, &class), denial) in paths.iter().zip(&classes).zip(denials) {
        let own = (stage == VerdictPoint::Eom).then(|| session.verdict_for(class)).flatten();
        let stage = if denial.is_some() { VerdictPoint::Rcpt } else { stage };
        let decision = denial.or(own).unwrap_or_else(|| decision.clone());
        recipients.push(Recipient::new(&session, path, stage, &decision).await);
    }
    Explanation::new(&session, stage, &decision, recipients, inquiry).await
}
