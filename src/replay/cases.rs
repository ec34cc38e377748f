//! A log's messages, with those that the policy cannot tell apart taken together.

use std::{net::IpAddr, time::Duration};

use foldhash::HashMap;

use super::log::{Fate, LoggedMessage, Logger, Time};
use crate::{
    checker::Decision,
    policy::{
        ListId, Policy, class::ClassId, envelope::Client, mta_table::KeyKind, name::split_address,
        path::MailPath, subject::Subject, verdict::Verdict,
    },
};

#[derive(PartialEq, Eq, Hash)]
pub struct Case {
    pub client: Client,
    pub has_names: bool,
    pub relay: Option<IpAddr>,
    pub helo: Option<String>,
    /// Its local part is kept only if the policy looks at it.
    pub sender: Option<MailPath>,
    pub user: Option<String>,
    /// Of its recipients, each once.
    pub classes: Vec<ClassId>,
    /// This daemon's log names only the recipients of mail that it stopped.
    pub has_recipients: bool,
    pub fate: Fate,
    /// The lists that read the message itself, and had a hit then. Only our own log tells.
    message_hits: Vec<ListId>,
    /// The MTA's log has it as held or rejected at its end, which a list that reads the message may have caused.
    may_have_message_hits: bool,
}

impl Case {
    /// Whether the verdict then rested on the message itself, which no log has.
    pub fn rests_on_message(&self, now: &Decision) -> bool {
        let has_hit = |&list: &ListId| now.hits.iter().any(|hit| hit.lookup.list == list);
        let is_milder = now.verdict == Verdict::Continue
            || (now.verdict, self.fate) == (Verdict::Quarantine, Fate::Rejected);
        !self.message_hits.iter().all(has_hit) || (self.may_have_message_hits && is_milder)
    }
}

/// How many messages came in each second. With no `since`, they are all under the latest.
#[derive(Default)]
struct Times(Vec<(u32, u32)>);

pub struct Cases<'a> {
    policy: &'a Policy,
    since: Option<Time>,
    reads_local_parts: bool,
    by_origin: [HashMap<Case, Times>; 2],
    latest: Time,
    /// When what had left the window was last thrown out.
    tidied: Time,
}

/// The cases to judge.
pub struct Selection {
    /// Each with its number of messages, newest first.
    pub cases: Vec<(Case, usize)>,
    /// Those that both the MTA and this daemon logged are taken from the MTA's lines.
    pub has_both: bool,
}

impl<'a> Cases<'a> {
    pub fn new(policy: &'a Policy, since: Option<Duration>) -> Self {
        let reads_local_parts = policy.subjects().contains(Subject::SenderAddress)
            || policy.lists.iter().any(|list| list.senders.is_some())
            || policy.access.iter().any(|rule| rule.senders.is_some())
            || policy.has_table_for(KeyKind::Sender);
        let since = since.map(|since| since.as_secs().min(u32::MAX.into()).cast_signed());
        Self { policy, since, reads_local_parts, by_origin: <_>::default(), latest: 0, tidied: 0 }
    }

    pub fn add(&mut self, origin: Logger, message: LoggedMessage) {
        let classes = &self.policy.classes;
        let time = message.time;
        let fate = message.final_fate();
        let of_recipients =
            message.recipients.iter().map(|path| classes.of(&MailPath::recipient(path, None)));
        let has_recipients = !message.recipients.is_empty();
        let logged_class = if has_recipients { None } else { message.class };
        let mut classes: Vec<_> =
            of_recipients.chain(logged_class.map(|name| classes.named(&name))).collect();
        classes.sort_unstable();
        classes.dedup();
        let mut sender = message.sender.map(|path| MailPath::sender(&path, None));
        // A relay's SRS keeps the original domain in the local part.
        let needs_local_part = self.reads_local_parts || message.relay.is_some();
        if !needs_local_part
            && let Some(path) = &mut sender
            && let Some(domain) = split_address(&path.address).1
        {
            path.address = format!("someone@{}", domain.to_lowercase());
        }
        let readers = self.policy.lists.iter().enumerate().filter(|(_, list)| list.subjects.in_message());
        let message_hits =
            readers.filter(|(_, list)| message.hit_lists.contains(&list.name)).map(|(id, _)| id).collect();
        let is_late_verdict = fate == Fate::Held || (fate == Fate::Rejected && message.was_stopped_at_end);
        let may_have_message_hits =
            origin == Logger::Mta && is_late_verdict && self.policy.subjects().in_message();
        let LoggedMessage { client, has_names, relay, helo, user, .. } = message;
        let reads_helo =
            self.policy.subjects().contains(Subject::Helo) || self.policy.has_table_for(KeyKind::Helo);
        let helo = if reads_helo { helo } else { None };
        let case = Case {
            client,
            has_names,
            relay,
            helo,
            sender,
            user,
            classes,
            has_recipients,
            fate,
            message_hits,
            may_have_message_hits,
        };
        let Times(times) = self.by_origin[origin as usize].entry(case).or_default();
        let second = time.clamp(0, u32::MAX.into()) as u32;
        match times.last_mut() {
            Some((last, count)) if self.since.is_none() || *last == second => {
                *last = second.max(*last);
                *count += 1;
            }
            _ => times.push((second, 1)),
        }
        self.latest = self.latest.max(time);
        if self.since.is_some_and(|since| self.latest - self.tidied > since.max(3600) / 2) {
            self.tidy(self.latest);
        }
    }

    fn tidy(&mut self, latest: Time) {
        let Some(start) = self.since.map(|since| latest - since) else { return };
        self.tidied = latest;
        for cases in &mut self.by_origin {
            cases.retain(|_, Times(times)| {
                times.retain(|&(time, _)| Time::from(time) >= start);
                !times.is_empty()
            });
        }
    }

    /// `latest` is the time of the log's last line.
    pub fn select(mut self, latest: Option<Time>) -> Selection {
        self.tidy(latest.unwrap_or(self.latest));
        let [of_mta, of_milter] = self.by_origin;
        let has_both = !of_mta.is_empty() && !of_milter.is_empty();
        let summary = |(case, Times(times)): (Case, Times)| {
            let count: usize = times.iter().map(|&(_, count)| count as usize).sum();
            (times.iter().map(|&(time, _)| time).max(), case, count)
        };
        let mut cases: Vec<_> =
            if of_mta.is_empty() { of_milter } else { of_mta }.into_iter().map(summary).collect();
        cases.sort_unstable_by_key(|(time, case, _)| std::cmp::Reverse((*time, case.client.address)));
        Selection { cases: cases.into_iter().map(|(_, case, count)| (case, count)).collect(), has_both }
    }
}
