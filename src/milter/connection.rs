//! One MTA connection: a checker's decisions, turned into milter replies and actions.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use indymilter::{ContextActions, EomActions, SetErrorReply, SmtpReply, Status};
use prometheus::IntGauge;
use tracing::error;

use super::journal::{self, Entry};
use crate::{
    checker::{Decision, Engine, Pace, Session},
    policy::{
        envelope::Client,
        reply::printable,
        verdict::{Effect, Verdict},
    },
};

/// Postfix cuts a quarantine reason here.
const MAX_REASON: usize = 100;

/// Counts a message as in flight, which a stopping daemon waits for.
struct InFlight(IntGauge);

impl InFlight {
    fn new(gauge: &IntGauge) -> Self {
        gauge.inc();
        Self(gauge.clone())
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.dec();
    }
}

pub struct Connection {
    session: Session,
    in_flight: Option<InFlight>,
    queue_id: Option<String>,
    /// How long the MTA has waited for this daemon since the last verdict.
    waited: Duration,
}

impl Connection {
    pub fn new(engine: Arc<Engine>, client: Client) -> Self {
        Self {
            session: Session::connect(engine, client, Pace::Prompt),
            in_flight: None,
            queue_id: None,
            waited: Duration::ZERO,
        }
    }

    pub async fn connect(&mut self, reply: &mut SmtpReply) -> Status {
        let began = Instant::now();
        let decision = self.session.early().await;
        self.answer("connect", began, decision.as_ref(), reply).await
    }

    pub fn helo(&mut self, name: &str) -> Status {
        self.session.helo(name);
        Status::Continue
    }

    pub async fn mail(
        &mut self,
        path: &str,
        login: Option<&str>,
        queue_id: Option<String>,
        reply: &mut SmtpReply,
    ) -> Status {
        let began = Instant::now();
        self.queue_id = queue_id;
        self.in_flight = Some(InFlight::new(&self.session.engine().metrics.connections.messages));
        let decision = self.session.mail(path, login).await;
        self.answer("mail", began, decision.as_ref(), reply).await
    }

    pub async fn end_of_message(
        &mut self,
        queue_id: Option<String>,
        actions: &EomActions,
        reply: &mut SmtpReply,
    ) -> Status {
        let began = Instant::now();
        self.queue_id = queue_id.or(self.queue_id.take());
        let decision = self.session.end_of_message().await;
        let _in_flight = self.in_flight.take();
        let status = self.answer("eom", began, Some(&decision), reply).await;
        let policy = self.session.engine().policy();
        if decision.verdict == Verdict::Quarantine && !policy.dry_run {
            let hits = decision.hit_names(policy, &[Effect::Counted]);
            let reason =
                printable(&format!("dnsbl-milter: score={}; hits={hits}", decision.score), MAX_REASON);
            if let Err(error) = actions.quarantine(reason).await {
                error!(%error, queue_id = self.queue_id, "the MTA did not take the quarantine request");
            }
        }
        status
    }

    pub fn abort(&mut self) -> Status {
        (self.in_flight, self.waited) = (None, Duration::ZERO);
        Status::Continue
    }

    /// Ends an event that the MTA has waited for since `began`.
    async fn answer(
        &mut self,
        stage: &'static str,
        began: Instant,
        decision: Option<&Decision>,
        out: &mut SmtpReply,
    ) -> Status {
        let engine = self.session.engine();
        let reply = match decision {
            Some(decision) if !engine.policy().dry_run => {
                decision.reply(engine, self.session.envelope(), None).await
            }
            _ => None,
        };
        self.waited += began.elapsed();
        let Some(decision) = decision else { return Status::Continue };
        self.in_flight = None;
        let (queue_id, waited) = (self.queue_id.as_deref(), std::mem::take(&mut self.waited));
        journal::record(&self.session, Entry { stage, decision, reply: reply.as_ref(), queue_id, waited });
        let Some(reply) = reply else { return Status::Accept };
        if let Err(error) =
            out.set_error_reply(&reply.code.basic, Some(&reply.code.enhanced), [reply.milter_text()])
        {
            error!(%error, "the MTA will use its own reply text");
        }
        if reply.code.is_temporary() { Status::Tempfail } else { Status::Reject }
    }
}
