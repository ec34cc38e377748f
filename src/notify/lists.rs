//! Mail to the operator when a list is suspended or returns.

use std::time::Duration;

use tokio::time::Instant;

use super::mailer::{self, Mail};
use crate::{
    health::ListState,
    policy::list::{List, OnError, Response},
};

const BETWEEN_MAILS: Duration = Duration::from_hours(1);

/// Holds back changes that come within an hour of the last mail, and then reports where they ended.
#[derive(Default)]
pub struct ListNotice {
    /// Whether the list is suspended, and the mail that says so.
    pub latest: Option<(bool, Mail)>,
    /// The last mail said that it is suspended.
    pub mailed_suspension: bool,
    last_mail: Option<Instant>,
}

impl ListNotice {
    pub fn update(&mut self, list: &List, state: ListState) {
        let mail = Mail { topic: format!("{} {}", list.name, change(state)), body: body(list, state) };
        self.latest = Some((state.is_suspended(), mail));
    }

    pub fn due(&self) -> Option<Instant> {
        let (is_suspended, _) = self.latest.as_ref()?;
        if *is_suspended == self.mailed_suspension {
            return None;
        }
        Some(self.last_mail.map_or_else(Instant::now, |last| last + BETWEEN_MAILS))
    }

    pub fn mark_sent(&mut self, is_suspended: bool) {
        self.mailed_suspension = is_suspended;
        self.last_mail = Some(Instant::now());
    }
}

fn change(state: ListState) -> &'static str {
    if state.is_suspended() { "is suspended" } else { "is back in use" }
}

fn body(list: &List, state: ListState) -> String {
    let mut body =
        format!("The DNS list {} ({}) {} on {}.\n", list.name, list.source, change(state), mailer::host());
    if let Some(advice) = state.fault().map(|fault| fault.advice(&list.source)) {
        body += &format!("\nLikely cause: {}.\nRemedy: {}.\n", advice.cause, advice.remedy);
    }
    if state.is_suspended() {
        let effect = if list.on_error == OnError::Tempfail { "deferred" } else { "judged without it" };
        body += &format!(
            "\nMail is {effect} until the list passes a probe. The list then returns by itself. `dnsbl-milter probe` tests it now.\n"
        );
        if list.on_error == OnError::DeferIfReject && list.responses.iter().any(Response::gives_credit) {
            body += "This is an allow list. If it has worked before, mail that it might have saved from rejection is deferred, for the time in [health] grace.\n";
        }
    }
    body
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::health::Symptom;

    #[tokio::test(start_paused = true)]
    async fn a_list_gets_one_mail_an_hour_and_no_change_is_lost() {
        let config = crate::config::for_test("[[list]]\nzone = 'bl.example'");
        let list = &config.policy.lists[0];
        let down = ListState::Suspended(Symptom::AfterWildcard.into());
        let start = Instant::now();
        let mut notice = ListNotice::default();
        notice.update(list, down);
        assert_eq!(notice.due(), Some(start));
        notice.mark_sent(true);
        for (state, is_due) in [(ListState::Healthy, true), (down, false), (ListState::Healthy, true)] {
            notice.update(list, state);
            assert_eq!(notice.due(), is_due.then_some(start + BETWEEN_MAILS));
        }
        notice.mark_sent(false);
        assert_eq!(notice.due(), None);
    }
}
