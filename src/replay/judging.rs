//! Plays each case through the daemon's own checker.

use std::sync::Arc;

use super::{
    asking::QueryPlan,
    cases::{Case, Selection},
    report::{Judged, ReplayReport},
};
use crate::{
    checker::{Dialogue, Session, StoredAnswers},
    engine::Engine,
    policy::{envelope::Client, path::MailPath},
};

/// The session too, for its look-ups.
async fn play(engine: &Arc<Engine>, case: &Case, stored_answers: &Arc<StoredAnswers>) -> (Session, Judged) {
    let relay = case.relay.filter(|&relay| engine.policy().trusted_relays.may_have(relay));
    // A relay that is no longer trusted is the client itself.
    let former_relay = if relay.is_none() { case.relay } else { None };
    let is_same_client = former_relay.is_none();
    // A sender that the log lacks is not the null sender.
    let unknown = || MailPath { address: "?".into(), certain: false };
    let dialogue = Dialogue {
        client: former_relay.map_or_else(|| case.client.clone(), |relay| Client::new(Some(relay))),
        relay,
        helo: if is_same_client { case.helo.as_deref() } else { None },
        sender: case.sender.clone().unwrap_or_else(unknown),
        user: if is_same_client { case.user.as_deref() } else { None },
        classes: &case.classes,
    };
    let mut session =
        Session::with_stored_answers(engine.checker.clone(), dialogue.peer(), stored_answers.clone());
    let mut denials = vec![None; case.classes.len()];
    let decision = match dialogue.play_envelope(&mut session, &mut denials).await {
        Some((_, decision)) => decision,
        None => session.end_of_message().await,
    };
    let is_partial = !decision.verdict.denies() && denials.iter().any(Option::is_some);
    (session, Judged { decision, is_partial })
}

/// The names that the DNS lists would have to be asked, up to `limit` for each.
pub async fn plan(engine: &Arc<Engine>, selection: &Selection, limit: usize) -> QueryPlan {
    let lists = &engine.policy().lists;
    let mut plan = QueryPlan::new(lists.len(), limit);
    let nothing = Arc::new(StoredAnswers::new(lists.len()));
    if lists.iter().all(|list| list.source.zone().is_none()) {
        return plan;
    }
    for (case, _) in &selection.cases {
        let (session, _) = play(engine, case, &nothing).await;
        session
            .lookups()
            .iter()
            .filter(|lookup| lists[lookup.list].source.zone().is_some())
            .for_each(|lookup| plan.add(lookup));
    }
    plan
}

pub async fn judge(
    engine: &Arc<Engine>,
    selection: &Selection,
    stored_answers: StoredAnswers,
    report: &mut ReplayReport,
) {
    let stored_answers = Arc::new(stored_answers);
    for (case, count) in &selection.cases {
        let (session, judged) = play(engine, case, &stored_answers).await;
        if session.envelope().lacks_relayed_client() {
            report.behind_relay += count;
        } else if !judged.decision.failed.is_empty() {
            report.unanswered += count;
        } else if case.rests_on_message(&judged.decision) {
            report.needs_message += count;
        } else {
            report.add(engine.policy(), case, *count, &judged);
        }
    }
    report.finish();
}
