//! What a change would have done to the recent verdicts, as far as their recorded answers tell.

use std::sync::Arc;

use crate::{
    checker::{Checker, Decision, Dialogue, Session, StoredAnswers, VerdictPoint},
    config::reader::problems::Problem,
    engine::recent::VerdictRecord,
    policy::{class::ClassId, path::MailPath, verdict::Verdict},
};

/// What the operator sees before a save.
pub struct Preview {
    pub id: String,
    pub description: String,
    pub forecast: Forecast,
    /// Those that the change brings.
    pub warnings: Vec<Problem>,
    pub back: &'static str,
}

pub struct Shift {
    pub record: Arc<VerdictRecord>,
    pub before: Verdict,
    pub after: Verdict,
}

#[derive(Default)]
pub struct Forecast {
    /// How many verdicts were looked at.
    pub among: usize,
    /// How many of those could not be judged.
    pub unknown: usize,
    pub shifts: Vec<Shift>,
}

impl Forecast {
    /// Both policies judge afresh, so that only this change shows, and not those since each verdict.
    pub async fn new(recent: Vec<Arc<VerdictRecord>>, old: &Arc<Checker>, new: &Arc<Checker>) -> Self {
        let mut forecast = Self { among: recent.len(), ..Self::default() };
        for record in recent {
            match (judge(old, &record).await, judge(new, &record).await) {
                (Ok(before), Ok(after)) if before == after => {}
                (Ok(before), Ok(after)) => forecast.shifts.push(Shift { record, before, after }),
                _ => forecast.unknown += 1,
            }
            // Mail is served on this thread too.
            tokio::task::yield_now().await;
        }
        forecast
    }
}

/// The verdict depends on something that was not recorded.
struct NotRecorded;

async fn judge(checker: &Arc<Checker>, record: &VerdictRecord) -> Result<Verdict, NotRecorded> {
    let classes = &checker.policy.classes;
    let stored_answers = Arc::new(record.recording.stored_answers(&checker.policy));
    let known: Vec<_> = record.recipients.first.iter().map(|path| classes.of(path)).collect();
    if !known.is_empty() && record.recipients.more == 0 {
        return play(checker, record, &stored_answers, &known).await;
    }
    // The recipients could have been in any class.
    let mut verdicts = Vec::new();
    for class in classes.ids() {
        verdicts.push(play(checker, record, &stored_answers, &[class]).await?);
    }
    verdicts.dedup();
    if let [only] = verdicts[..] { Ok(only) } else { Err(NotRecorded) }
}

async fn play(
    checker: &Arc<Checker>,
    record: &VerdictRecord,
    stored_answers: &Arc<StoredAnswers>,
    classes: &[ClassId],
) -> Result<Verdict, NotRecorded> {
    let policy = &checker.policy;
    let decision = decide(checker, record, stored_answers, classes).await?;
    let lacks_answers = decision.failed.iter().any(|&list| !policy.lists[list].observe);
    let rests_on_lists = decision.access.is_none() && !policy.classes.get(decision.class).exempt;
    if rests_on_lists && lacks_answers {
        return Err(NotRecorded);
    }
    Ok(decision.verdict)
}

/// A message that is denied for any of its recipients counts as denied.
async fn decide(
    checker: &Arc<Checker>,
    record: &VerdictRecord,
    stored_answers: &Arc<StoredAnswers>,
    classes: &[ClassId],
) -> Result<Decision, NotRecorded> {
    let envelope = &record.envelope;
    let dialogue = Dialogue {
        client: envelope.client.clone(),
        relay: envelope.relay,
        helo: envelope.helo.as_deref(),
        sender: envelope.sender.clone().unwrap_or_else(|| MailPath::sender("", None)),
        user: envelope.user.as_deref(),
        classes,
    };
    let mut session = Session::with_stored_answers(checker.clone(), dialogue.peer(), stored_answers.clone());
    let mut denials = vec![None; classes.len()];
    let early = dialogue.play_envelope(&mut session, &mut denials).await;
    let is_settled_by_client =
        matches!(early, Some((VerdictPoint::Connect, _))) || session.access().deciding_rule.is_some();
    // After a rejection at connect, the client never said its HELO or its sender.
    if envelope.sender.is_none() && !is_settled_by_client {
        return Err(NotRecorded);
    }
    if let Some((_, decision)) = early {
        return Ok(decision);
    }
    if let Some(denial) = denials.into_iter().flatten().next() {
        return Ok(denial);
    }
    session.end_of_recorded_message(&record.recording).await.ok_or(NotRecorded)
}
