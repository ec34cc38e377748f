//! A log's messages, with those that the policy cannot tell apart taken together.

use std::{cmp::Reverse, net::IpAddr, time::Duration};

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

/// How many messages came in one second.
struct Burst {
    /// It is smaller than a [`Time`], because a log may have millions.
    second: u32,
    count: u32,
}

/// When the messages of a case came.
#[derive(Default)]
struct Times(Vec<Burst>);

impl Times {
    fn add(&mut self, time: Time) {
        let second = to_second(time);
        match self.0.last_mut() {
            Some(last) if last.second == second => last.count += 1,
            _ => self.0.push(Burst { second, count: 1 }),
        }
    }

    /// Where no message is ever dropped for its age, one burst is enough.
    fn add_to_latest(&mut self, time: Time) {
        let Some(last) = self.0.last_mut() else { return self.add(time) };
        last.second = last.second.max(to_second(time));
        last.count += 1;
    }

    fn latest(&self) -> Option<u32> {
        self.0.iter().map(|burst| burst.second).max()
    }

    fn count(&self) -> usize {
        self.0.iter().map(|burst| burst.count as usize).sum()
    }
}

fn to_second(time: Time) -> u32 {
    time.clamp(0, u32::MAX.into()) as u32
}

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
        let time = message.time;
        let case = self.case_of(origin, message);
        let times = self.by_origin[origin as usize].entry(case).or_default();
        if self.since.is_some() {
            times.add(time);
        } else {
            times.add_to_latest(time);
        }
        self.latest = self.latest.max(time);
        if self.since.is_some_and(|since| self.latest - self.tidied > since.max(3600) / 2) {
            self.tidy(self.latest);
        }
    }

    /// Leaves out what the policy does not look at.
    fn case_of(&self, origin: Logger, message: LoggedMessage) -> Case {
        let subjects = self.policy.subjects();
        let reads_helo = subjects.contains(Subject::Helo) || self.policy.has_table_for(KeyKind::Helo);
        let fate = message.final_fate();
        let is_late_verdict = fate == Fate::Held || (fate == Fate::Rejected && message.was_stopped_at_end);
        Case {
            sender: self.sender_of(&message),
            classes: self.classes_of(&message),
            message_hits: self.message_hits_of(&message),
            may_have_message_hits: origin == Logger::Mta && is_late_verdict && subjects.in_message(),
            has_recipients: !message.recipients.is_empty(),
            client: message.client,
            has_names: message.has_names,
            relay: message.relay,
            helo: if reads_helo { message.helo } else { None },
            user: message.user,
            fate,
        }
    }

    fn sender_of(&self, message: &LoggedMessage) -> Option<MailPath> {
        let mut path = MailPath::sender(message.sender.as_ref()?, None);
        // A relay's SRS keeps the original domain in the local part.
        let needs_local_part = self.reads_local_parts || message.relay.is_some();
        if !needs_local_part && let Some(domain) = split_address(&path.address).1 {
            path.address = format!("someone@{}", domain.to_lowercase());
        }
        Some(path)
    }

    fn classes_of(&self, message: &LoggedMessage) -> Vec<ClassId> {
        let classes = &self.policy.classes;
        if message.recipients.is_empty() {
            return message.class.iter().map(|name| classes.named(name)).collect();
        }
        let mut found: Vec<_> =
            message.recipients.iter().map(|path| classes.of(&MailPath::recipient(path, None))).collect();
        found.sort_unstable();
        found.dedup();
        found
    }

    fn message_hits_of(&self, message: &LoggedMessage) -> Vec<ListId> {
        let lists = &self.policy.lists;
        let had_hit =
            |&id: &ListId| lists[id].subjects.in_message() && message.hit_lists.contains(&lists[id].name);
        (0..lists.len()).filter(had_hit).collect()
    }

    fn tidy(&mut self, latest: Time) {
        let Some(start) = self.since.map(|since| latest - since) else { return };
        self.tidied = latest;
        for cases in &mut self.by_origin {
            cases.retain(|_, Times(times)| {
                times.retain(|burst| Time::from(burst.second) >= start);
                !times.is_empty()
            });
        }
    }

    /// `latest` is the time of the log's last line.
    pub fn select(mut self, latest: Option<Time>) -> Selection {
        self.tidy(latest.unwrap_or(self.latest));
        let [of_mta, of_milter] = self.by_origin;
        let has_both = !of_mta.is_empty() && !of_milter.is_empty();
        let mut cases: Vec<_> = if of_mta.is_empty() { of_milter } else { of_mta }.into_iter().collect();
        cases.sort_by_cached_key(|(case, times)| Reverse((times.latest(), case.client.address)));
        Selection { cases: cases.into_iter().map(|(case, times)| (case, times.count())).collect(), has_both }
    }
}
