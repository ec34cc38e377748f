//! Mail to the operator when a list is suspended or returns.

use std::{error::Error, sync::Arc, time::Duration};

use lettre::{
    Address, AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor,
    message::header::{ContentType, HeaderName, HeaderValue},
    transport::smtp::extension::ClientId,
};
use parking_lot::Mutex;
use tokio::{
    sync::Notify,
    time::{Instant, timeout, timeout_at},
};
use tracing::{info, warn};

use super::State;
use crate::{
    config::health::NotifySettings,
    policy::{
        list::{List, OnError},
        name::host_name,
    },
};

const BETWEEN_MAILS: Duration = Duration::from_hours(1);
const AFTER_FAILURE: Duration = Duration::from_mins(5);
const DEADLINE: Duration = Duration::from_secs(60);

#[derive(Default)]
struct News {
    latest: State,
    told_suspended: bool,
    not_before: Option<Instant>,
}

/// Holds back changes that come within an hour of the last mail, and then reports where they ended.
#[derive(Default)]
pub struct Outbox {
    news: Mutex<News>,
    posted: Notify,
}

impl Outbox {
    pub fn post(&self, state: State) {
        self.news.lock().latest = state;
        self.posted.notify_waiters();
    }

    async fn next(&self) -> State {
        loop {
            let posted = self.posted.notified();
            let due = {
                let mut news = self.news.lock();
                let due = news.not_before.filter(|&due| due > Instant::now());
                if due.is_none() && news.latest.is_suspended() != news.told_suspended {
                    news.not_before = Some(Instant::now() + BETWEEN_MAILS);
                    return news.latest;
                }
                due
            };
            match due {
                Some(due) => drop(timeout_at(due, posted).await),
                None => posted.await,
            }
        }
    }

    fn done(&self, state: State, delivered: bool) {
        let mut news = self.news.lock();
        match delivered {
            true => news.told_suspended = state.is_suspended(),
            false => news.not_before = Some(Instant::now() + AFTER_FAILURE),
        }
        self.posted.notify_waiters();
    }
}

type Failure = Box<dyn Error + Send + Sync>;

pub async fn forever(outbox: &Arc<Outbox>, list: &List, settings: &NotifySettings) {
    if settings.to.is_empty() {
        return;
    }
    loop {
        let state = outbox.next().await;
        let (outbox, delivery, list) = (outbox.clone(), prepare(list, state, settings), list.name.clone());
        // A task of its own, so that a reload does not cut the delivery short.
        tokio::spawn(async move {
            let result = async { timeout(DEADLINE, delivery?).await? }.await;
            outbox.done(state, result.is_ok());
            match result {
                Ok(()) => info!(list, "told the operator by mail"),
                Err(error) => {
                    warn!(list, error = error.to_string(), "cannot mail the operator; check notify_server")
                }
            }
        });
    }
}

fn prepare(
    list: &List,
    state: State,
    settings: &NotifySettings,
) -> Result<impl Future<Output = Result<(), Failure>> + use<>, Failure> {
    let host = nix::unistd::gethostname()
        .ok()
        .and_then(|name| host_name(name.to_str()?))
        .unwrap_or("localhost".into());
    let change = if state.is_suspended() { "is suspended" } else { "is back in use" };
    let mut body = format!("The DNS list {} ({}) {change} on {host}.\n", list.name, list.source);
    if let Some(advice) = state.fault().map(|fault| fault.advice(&list.source)) {
        body += &format!("\nLikely cause: {}.\nRemedy: {}.\n", advice.cause, advice.remedy);
    }
    if state.is_suspended() {
        let effect = if list.on_error == OnError::Tempfail { "deferred" } else { "judged without it" };
        body +=
            &format!("\nMail is {effect} until it passes a probe. `dnsbl-milter probe` shows its state.\n");
    }
    let from = settings.from.clone().map_or_else(|| Address::new("dnsbl-milter", &host), Ok)?;
    let message = (settings.to.iter().fold(Message::builder(), |message, to| message.to(to.clone().into())))
        .from(from.into())
        .subject(format!("dnsbl-milter on {host}: {} {change}", list.name))
        .message_id(Some(format!("<{:016x}@{host}>", rand::random::<u64>())))
        .raw_header(HeaderValue::new(
            HeaderName::new_from_ascii_str("Auto-Submitted"),
            "auto-generated".into(),
        ))
        .header(ContentType::TEXT_PLAIN)
        .body(body)?;
    let server = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&settings.host).port(settings.port);
    let transport = server.hello_name(ClientId::Domain(host)).build::<Tokio1Executor>();
    Ok(async move { Ok(transport.send(message).await.map(drop)?) })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::health::Fault;

    #[tokio::test(start_paused = true)]
    async fn a_list_gets_one_mail_an_hour_and_no_change_is_lost() {
        let (outbox, start, down) = (Outbox::default(), Instant::now(), State::Suspended(Fault::Wildcard));
        let minutes = || start.elapsed().as_secs() / 60;
        outbox.post(down);
        assert_eq!((outbox.next().await, minutes()), (down, 0));
        outbox.done(down, false);
        assert_eq!((outbox.next().await, minutes()), (down, 5));
        outbox.done(down, true);
        [State::Healthy, down, State::Healthy].into_iter().for_each(|state| outbox.post(state));
        assert_eq!((outbox.next().await, minutes()), (State::Healthy, 65));
        outbox.done(State::Healthy, true);
        assert!(timeout(Duration::from_hours(9), outbox.next()).await.is_err());
    }
}
