//! Mail to the operator when a list is suspended or returns.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::Notify,
    time::{Instant, timeout_at},
};
use tracing::{info, warn};

use super::{State, mailer};
use crate::{
    config::section::health::NotifySettings,
    policy::list::{List, OnError, Rule},
};

const BETWEEN_MAILS: Duration = Duration::from_hours(1);
const AFTER_FAILURE: Duration = Duration::from_mins(5);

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

pub async fn forever(outbox: &Arc<Outbox>, list: &List, settings: &NotifySettings) {
    if settings.to.is_empty() {
        return;
    }
    loop {
        let state = outbox.next().await;
        let topic = format!("{} {}", list.name, change(state));
        let body = body(list, state);
        let outbox = outbox.clone();
        let settings = settings.clone();
        let list = list.name.clone();
        // A task of its own, so that a reload does not cut the delivery short.
        tokio::spawn(async move {
            let result = mailer::send(&settings, &settings.to, &topic, body).await;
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

fn change(state: State) -> &'static str {
    if state.is_suspended() { "is suspended" } else { "is back in use" }
}

fn body(list: &List, state: State) -> String {
    let mut body =
        format!("The DNS list {} ({}) {} on {}.\n", list.name, list.source, change(state), mailer::host());
    if let Some(advice) = state.fault().map(|fault| fault.advice(&list.source)) {
        body += &format!("\nLikely cause: {}.\nRemedy: {}.\n", advice.cause, advice.remedy);
    }
    if state.is_suspended() {
        let effect = if list.on_error == OnError::Tempfail { "deferred" } else { "judged without it" };
        body +=
            &format!("\nMail is {effect} until it passes a probe. `dnsbl-milter probe` shows its state.\n");
        if list.on_error == OnError::DeferIfReject && list.rules.iter().any(Rule::gives_credit) {
            body += "If it has worked since the start, rejections that it might have prevented are deferred for [health] grace.\n";
        }
    }
    body
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::health::Symptom;
    use tokio::time::timeout;

    #[tokio::test(start_paused = true)]
    async fn a_list_gets_one_mail_an_hour_and_no_change_is_lost() {
        let (outbox, start, down) =
            (Outbox::default(), Instant::now(), State::Suspended(Symptom::Wildcard.into()));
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
