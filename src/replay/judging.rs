//! Plays each case through the daemon's own checker.

use std::sync::Arc;

use super::{
    asking::Plan,
    cases::{Case, Selection},
    report::{Judged, Report},
};
use crate::{
    checker::{Dialogue, Session, Transcript},
    engine::Engine,
    message::Hop,
    policy::{envelope::Client, path::MailPath},
};

/// The session too, for its look-ups.
async fn play(engine: &Arc<Engine>, case: &Case, transcript: &Arc<Transcript>) -> (Session, Judged) {
    let relay = case.relay.filter(|&relay| engine.policy().trusts(relay));
    let peer = case.relay.map_or_else(|| case.client.clone(), |relay| Client::new(Some(relay)));
    let mut session = Session::rehearse(engine.checker.clone(), peer, transcript.clone());
    // A sender that the log lacks is not the null sender.
    let unknown = || MailPath { address: "?".into(), certain: false };
    let dialogue = Dialogue {
        client: relay.map(|_| Hop { client: case.client.clone(), helo: case.helo.clone() }),
        helo: case.helo.as_deref().filter(|_| case.relay == relay),
        sender: case.sender.clone().unwrap_or_else(unknown),
        user: case.user.as_deref(),
        classes: &case.classes,
    };
    let mut refusals = vec![None; case.classes.len()];
    let decision = match dialogue.open(&mut session, &mut refusals).await {
        Some((_, decision)) => decision,
        None => session.end_of_message().await,
    };
    let is_partial = !decision.verdict.refuses() && refusals.iter().any(Option::is_some);
    (session, Judged { decision, is_partial })
}

/// The names that the DNS lists would have to be asked, up to `limit` for each.
pub async fn plan(engine: &Arc<Engine>, selection: &Selection, limit: usize) -> Plan {
    let lists = &engine.policy().lists;
    let (mut plan, nothing) = (Plan::new(lists.len(), limit), Arc::new(Transcript::new(lists.len())));
    for (case, _) in selection.cases.iter().filter(|_| lists.iter().any(|list| list.source.zone().is_some()))
    {
        let (session, _) = play(engine, case, &nothing).await;
        session
            .lookups()
            .iter()
            .filter(|lookup| lists[lookup.list].source.zone().is_some())
            .for_each(|lookup| plan.add(lookup));
    }
    plan
}

pub async fn judge(engine: &Arc<Engine>, selection: &Selection, transcript: Transcript, report: &mut Report) {
    let transcript = Arc::new(transcript);
    for (case, count) in &selection.cases {
        let (session, judged) = play(engine, case, &transcript).await;
        let lacks_client = session.envelope().relay.is_some() && session.envelope().client.address.is_none();
        match lacks_client {
            true => report.behind_relay += count,
            false if !judged.decision.failed.is_empty() => report.unanswered += count,
            false => report.add(engine.policy(), case, *count, &judged),
        }
    }
    report.finish();
}
