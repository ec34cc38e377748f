//! One MTA connection: a checker's decisions, turned into milter replies and actions.

use std::{
    pin::pin,
    sync::Arc,
    time::{Duration, Instant},
};

use indymilter::{ActionError, ContextActions, EomActions, ProtoOpts, SetErrorReply, SmtpReply, Status};
use tokio::time::timeout;
use tracing::error;

use super::{
    forged_headers::ForgedHeaders,
    journal::{Journal, JournalEntry},
};
use crate::{
    checker::{Decision, HEADER, Mode, Peer, Session, VerdictPoint},
    engine::Engine,
    policy::{
        QuarantineAction,
        envelope::{Client, Recipients},
        path::MailPath,
        reply::{Reply, printable},
        verdict::{Effect, Verdict},
    },
};

/// Postfix cuts a quarantine reason here.
const MAX_REASON: usize = 100;
/// Sendmail waits 10 s for a reply by default.
const PROGRESS_INTERVAL: Duration = Duration::from_secs(8);

#[derive(Default)]
struct MessageState {
    journal: Option<Arc<Journal>>,
    queue_id: Option<String>,
    forged_headers: ForgedHeaders,
    /// Its verdict is due at its end, and has not been given.
    undecided: bool,
    /// Those that were accepted, for the log, the digest and the admin page.
    recipients: Recipients,
    /// A denial that a dry run logged and did not send.
    dry_run_denial: Option<Box<Decision>>,
}

pub struct Connection {
    engine: Arc<Engine>,
    session: Session,
    options: ProtoOpts,
    message: MessageState,
    /// A rejection at connect that a dry run withheld. It stands for every message.
    dry_run_rejection: Option<Box<Decision>>,
    /// How long the MTA has waited for this daemon since the last verdict.
    waited: Duration,
}

/// The event that the MTA is waiting to have answered.
struct Event<'a> {
    stage: VerdictPoint,
    began: Instant,
    recipient: Option<&'a MailPath>,
    out: &'a mut SmtpReply,
}

impl<'a> Event<'a> {
    fn begin(stage: VerdictPoint, out: &'a mut SmtpReply) -> Self {
        Self { stage, began: Instant::now(), recipient: None, out }
    }

    fn deny(self, reply: &Reply) -> Status {
        if let Err(error) =
            self.out.set_error_reply(&reply.code.basic, Some(&reply.code.enhanced), [reply.milter_text()])
        {
            error!(%error, "the MTA will use its own reply text");
        }
        if reply.code.is_temporary() { Status::Tempfail } else { Status::Reject }
    }
}

impl Connection {
    /// `options` are those that were negotiated.
    pub fn new(engine: Arc<Engine>, options: ProtoOpts, client: Client) -> Self {
        Self {
            session: Session::connect(engine.checker.clone(), Peer::Client(client), Mode::Decide),
            engine,
            options,
            message: MessageState::default(),
            dry_run_rejection: None,
            waited: Duration::ZERO,
        }
    }

    pub async fn connect(&mut self, out: &mut SmtpReply) -> Status {
        let event = Event::begin(VerdictPoint::Connect, out);
        let decision = self.session.early().await;
        let status = self.reply_before_recipients(event, decision).await;
        self.dry_run_rejection = std::mem::take(&mut self.message).dry_run_denial;
        status
    }

    pub fn helo(&mut self, name: &str) -> Status {
        self.session.helo(name);
        Status::Continue
    }

    pub async fn mail(
        &mut self,
        sender: MailPath,
        login: Option<&str>,
        queue_id: Option<String>,
        out: &mut SmtpReply,
    ) -> Status {
        let event = Event::begin(VerdictPoint::Mail, out);
        self.abort();
        self.message =
            MessageState { journal: Some(Journal::open(&self.engine)), queue_id, ..MessageState::default() };
        if self.dry_run_rejection.is_some() {
            self.message.dry_run_denial.clone_from(&self.dry_run_rejection);
            return Status::Continue;
        }
        let decision = self.session.mail(sender, login).await;
        self.message.undecided = decision.is_none();
        self.reply_before_recipients(event, decision).await
    }

    /// Never `Accept`, which would accept the message for all its recipients.
    pub async fn recipient(
        &mut self,
        path: &MailPath,
        queue_id: Option<String>,
        out: &mut SmtpReply,
    ) -> Status {
        if self.dry_run_rejection.is_some() {
            return Status::Continue;
        }
        self.message.queue_id = queue_id.or(self.message.queue_id.take());
        let classes = &self.engine.policy().classes;
        // Without classes, the denial came at MAIL FROM.
        if !classes.named.is_empty() {
            let event = Event { recipient: Some(path), ..Event::begin(VerdictPoint::Rcpt, out) };
            let decision = self.session.recipient(classes.of(path)).await;
            self.message.undecided = self.session.has_recipients();
            match decision {
                None => self.waited += event.began.elapsed(),
                // A dry run withholds the denial.
                Some(decision) => {
                    return self.record_verdict(event, decision).await.unwrap_or(Status::Continue);
                }
            }
        }
        self.message.recipients.add(path);
        Status::Continue
    }

    pub fn header(&mut self, name: &[u8], value: &[u8]) -> Status {
        self.message.forged_headers.add(name, value);
        if self.options.contains(ProtoOpts::LEADING_SPACE) {
            self.session.header(name, value);
        } else {
            self.session.header(name, &[b" ", value].concat());
        }
        if self.options.contains(ProtoOpts::NOREPLY_HEADER) { Status::Noreply } else { Status::Continue }
    }

    pub async fn body(&mut self, chunk: &[u8]) -> Status {
        let began = Instant::now();
        let wants_more = self.session.body(chunk).await;
        self.waited += began.elapsed();
        if !wants_more && self.options.contains(ProtoOpts::SKIP) { Status::Skip } else { Status::Continue }
    }

    pub async fn end_of_message(
        &mut self,
        queue_id: Option<String>,
        actions: &EomActions,
        out: &mut SmtpReply,
    ) -> Status {
        let event = Event::begin(VerdictPoint::Eom, out);
        self.message.undecided = false;
        self.message.queue_id = queue_id.or(self.message.queue_id.take());
        let mut denial = None;
        let decision = match self.message.dry_run_denial.take() {
            // A dry run has logged this denial already, and no recipient was left after it.
            Some(logged) if !self.session.has_recipients() => *logged,
            _ => {
                let mut decision = with_progress(self.session.end_of_message(), actions).await;
                if decision.gets_header
                    && !decision.verdict.denies()
                    && let Some(excess) = self.message.forged_headers.excess()
                {
                    decision.reject_for_limit(excess);
                }
                denial = self.record_verdict(event, decision.clone()).await;
                decision
            }
        };
        if denial.is_none() {
            // One may fail without the other. A forged header must go even if the message is not held.
            let held = self.quarantine(&decision, actions).await;
            let marked = self.replace_header(&decision, actions).await;
            if let Err(error) = held.and(marked) {
                error!(%error, queue_id = self.message.queue_id, "the MTA did not take the header or the quarantine");
            }
        }
        self.abort();
        denial.unwrap_or(Status::Continue)
    }

    pub fn abort(&mut self) -> Status {
        if self.message.undecided
            && let Some(journal) = &self.message.journal
            && let Some(due) = self.session.verdict_due()
        {
            journal.record_unfinished(self.session.envelope(), &due, self.message.queue_id.as_deref());
        }
        self.message = MessageState::default();
        self.waited = Duration::ZERO;
        self.session.drop_content();
        Status::Continue
    }

    /// Asks the MTA to hold the message, if the policy says so. The daemon keeps no mail: a held message stays in
    /// the MTA's queue until the operator releases it.
    async fn quarantine(&self, decision: &Decision, actions: &EomActions) -> Result<(), ActionError> {
        let policy = self.engine.policy();
        let may_hold = policy.quarantine_action == QuarantineAction::Hold && !policy.dry_run;
        if !may_hold || decision.verdict != Verdict::Quarantine {
            return Ok(());
        }
        let hits = decision.hit_names(policy, Effect::Counted);
        let reason = format!("dnsbl-milter: score={}; hits={hits}", decision.score());
        actions.quarantine(printable(&reason, MAX_REASON)).await
    }

    /// Puts our header in place of any that came with the message, if the policy says so.
    async fn replace_header(&self, decision: &Decision, actions: &EomActions) -> Result<(), ActionError> {
        let Some(value) = decision.header(self.engine.policy()) else { return Ok(()) };
        // Only a dry run lets such a message pass.
        if self.message.forged_headers.excess().is_some() {
            return Ok(());
        }
        for index in self.message.forged_headers.indexes() {
            actions.change_header(HEADER, index, None::<&str>).await?;
        }
        let space = if self.options.contains(ProtoOpts::LEADING_SPACE) { " " } else { "" };
        actions.add_header(HEADER, format!("{space}{value}")).await
    }

    /// Answers connect or MAIL FROM, where a decision ends the message.
    async fn reply_before_recipients(&mut self, event: Event<'_>, decision: Option<Decision>) -> Status {
        let Some(decision) = decision else {
            self.waited += event.began.elapsed();
            return Status::Continue;
        };
        let gets_header = decision.gets_header;
        let denial = self.record_verdict(event, decision).await;
        if denial.is_none() && gets_header {
            // The header is added at the end of the message.
            return Status::Continue;
        }
        self.abort();
        denial.unwrap_or(Status::Accept)
    }

    /// Records the decision, and returns the denial to send. `None` if the mail passes, as all mail does in a dry run.
    async fn record_verdict(&mut self, event: Event<'_>, decision: Decision) -> Option<Status> {
        let envelope = self.session.envelope();
        let mut reply = None;
        if decision.verdict.denies() {
            if self.engine.policy().dry_run {
                self.message.dry_run_denial = Some(Box::new(decision.clone()));
            } else {
                let recipient = event.recipient.map(|path| path.address.as_str());
                reply = Box::pin(decision.reply(&self.engine.checker, envelope, recipient)).await;
            }
        }
        let mut recipients = Recipients::default();
        match event.recipient {
            Some(denied) => recipients.add(denied),
            None => recipients = std::mem::take(&mut self.message.recipients),
        }
        let entry = JournalEntry {
            decision,
            stage: event.stage,
            envelope: envelope.printable(),
            recipients,
            reply: reply.clone(),
            queue_id: self.message.queue_id.clone(),
            waited: std::mem::take(&mut self.waited) + event.began.elapsed(),
            recording: self.engine.config.admin.is_some().then(|| self.session.recording()),
        };
        self.message.journal.get_or_insert_with(|| Journal::open(&self.engine)).record(entry);
        reply.map(|reply| event.deny(&reply))
    }
}

/// Tells the MTA now and then that `work` goes on, so that it does not give up on the reply.
async fn with_progress<T>(work: impl Future<Output = T>, actions: &EomActions) -> T {
    let mut work = pin!(work);
    loop {
        match timeout(PROGRESS_INTERVAL, &mut work).await {
            Ok(result) => return result,
            Err(_) => drop(actions.progress().await),
        }
    }
}

/// The MTA may hang up in the middle of a message.
impl Drop for Connection {
    fn drop(&mut self) {
        self.abort();
    }
}
