//! Postfix's lines, joined by process and by queue id.

mod action;

use std::{collections::VecDeque, net::IpAddr};

use super::{
    fields::{address, peer, queue_id},
    message::{Fate, Message, Time},
    pending::{Key, Pending, key},
    prefix::Line,
};
use action::Action;

/// How many messages after its end one may still turn out to be a filter's copy.
const LOOK_BACK: usize = 64;
const MAX_IN_SESSION: usize = 100;

/// One connection to smtpd or postscreen.
#[derive(Default)]
struct Session {
    client: Option<IpAddr>,
    refused: Vec<Message>,
    user: Option<String>,
    /// With `smtpd_proxy_filter` it has no queue id. For postscreen, a client that has reached the threshold.
    current: Option<Message>,
}

impl Session {
    fn end(self, done: &mut Vec<Message>) {
        let unexplained = if self.refused.is_empty() { self.current } else { None };
        let with_user =
            |message: Message| Message { user: message.user.clone().or(self.user.clone()), ..message };
        done.extend(self.refused.into_iter().chain(unexplained).map(with_user));
    }
}

struct Queued {
    message: Message,
    /// The refusal just before it on its connection, which may be of another of its recipients.
    refused: Option<Message>,
    id: Key,
}

#[derive(Default)]
pub struct Postfix {
    sessions: Pending<Session>,
    queue: Pending<Queued>,
    /// The keys of `queue`, by queue id alone.
    by_id: Pending<Key>,
    ended: VecDeque<Queued>,
    /// Messages that a content filter handed back.
    pub returned: usize,
}

impl Queued {
    fn end(self, done: &mut Vec<Message>) {
        let Self { mut message, mut refused, .. } = self;
        let is_same = |refused: &mut Message| {
            message.fate.is_some()
                && refused.sender == message.sender
                && !refused.recipients.iter().any(|one| message.recipients.contains(one))
        };
        if let Some(same) = refused.take_if(is_same) {
            message.helo = message.helo.or(same.helo);
        }
        done.extend(refused.into_iter().chain([message]));
    }
}

impl Postfix {
    /// `None` if the line is not Postfix's, and else whether it could be read.
    pub fn line(&mut self, line: Line<'_>, time: Time, done: &mut Vec<Message>) -> Option<bool> {
        let instance = line.tag.split_once('/')?.0;
        let daemon = line.tag.rsplit('/').next()?;
        let is_server = matches!(daemon, "smtpd" | "postscreen");
        if !is_server
            && !instance.starts_with("postfix")
            && !matches!(daemon, "cleanup" | "qmgr" | "smtp" | "lmtp" | "local" | "virtual" | "pipe")
        {
            return None;
        }
        let process = key([line.host, "", line.pid]);
        let read = match queue_id(line.text) {
            _ if daemon == "postscreen" => self.screen(line, time, done),
            Some(("warning" | "statistics", _)) => Some(()),
            Some((id, text)) => {
                let queue_key = |id: &str| key([line.host, instance, id]);
                if is_server {
                    self.smtpd(
                        process,
                        (id != "NOQUEUE").then(|| (queue_key(id), key(["", "", id]))),
                        text,
                        time,
                        done,
                    )
                } else {
                    self.queued(queue_key(id), daemon, text, time, done)
                }
            }
            None if is_server => self.connection(process, line.text, done),
            None => Some(()),
        };
        Some(read.is_some())
    }

    fn connection(&mut self, process: Key, text: &str, done: &mut Vec<Message>) -> Option<()> {
        if let Some(counts) = text.strip_prefix("disconnect from ") {
            let Some(mut session) = self.sessions.remove(process) else { return Some(()) };
            // Before 3.10, a refusal does not name the login.
            if counts.split(' ').any(|count| count.starts_with("auth=") && !count.starts_with("auth=0")) {
                session.user.get_or_insert_default();
            }
            session.end(done);
        } else if text.starts_with("connect from ") {
            self.sessions.remove(process).into_iter().for_each(|session| session.end(done));
        } else if let Some((verdict, reply)) =
            text.strip_prefix("proxy-").and_then(|text| text.split_once(": END-OF-MESSAGE: "))
        {
            let mut message = self.sessions.get(process)?.current.take()?;
            message.fate =
                Some(if verdict == "accept" { Fate::Delivered } else { Fate::of_refusal(reply, false) });
            action::complete(&mut message, reply);
            done.push(message);
        }
        Some(())
    }

    /// `ids` are the queue id with and without its host and instance.
    fn smtpd(
        &mut self,
        process: Key,
        ids: Option<(Key, Key)>,
        text: &str,
        time: Time,
        done: &mut Vec<Message>,
    ) -> Option<()> {
        let Some(text) = text.strip_prefix("client=") else {
            let Some(Action { message, stage }) = action::read(text, time) else {
                return (!text.starts_with("reject") && !text.starts_with("milter-")).then_some(());
            };
            match ids.and_then(|(key, _)| self.queue.get(key)) {
                Some(queued) => update(&mut queued.message, message, stage),
                None => self.refuse(process, message, done),
            }
            return Some(());
        };
        let (client, rest) = peer(text)?;
        if rest.starts_with(", orig_queue_id=") {
            self.returned += 1;
            return Some(());
        }
        let login = rest
            .strip_prefix(", sasl_method=")
            .and_then(|rest| rest.split_once(", ")?.1.strip_prefix("sasl_username="));
        let message = Message {
            user: login.and_then(|login| login.split(", ").next()).map(String::from),
            ..Message::new(time, client)
        };
        if let Some(user) = &message.user {
            self.session(process, &message, done).user = Some(user.clone());
        }
        let Some((key, id)) = ids else {
            let session = self.session(process, &message, done);
            session.current = Some(message);
            return Some(());
        };
        let refused = self
            .sessions
            .get(process)
            .and_then(|session| session.refused.pop_if(|last| last.client == message.client));
        let refused = refused.map(|refused| Message { user: message.user.clone(), ..refused });
        self.by_id.insert(id, key);
        self.queue.insert(key, Queued { message, refused, id }).into_iter().for_each(|older| older.end(done));
        Some(())
    }

    /// A log that has been filtered may lack the lines between one process's clients.
    fn session(&mut self, key: Key, message: &Message, done: &mut Vec<Message>) -> &mut Session {
        let session = self.sessions.entry(key);
        if session.client.is_some_and(|client| Some(client) != message.client.address) {
            std::mem::take(session).end(done);
        }
        session.client = message.client.address;
        session
    }

    fn refuse(&mut self, key: Key, message: Message, done: &mut Vec<Message>) {
        if message.fate.is_none_or(|fate| fate == Fate::Held) {
            return;
        }
        let session = self.session(key, &message, done);
        if session.refused.len() == MAX_IN_SESSION {
            done.append(&mut session.refused);
        }
        if !session.refused.last_mut().is_some_and(|last| last.absorbs(&message)) {
            session.refused.push(message);
        }
    }

    /// One process serves all clients, so they are told apart by address and port.
    fn screen(&mut self, line: Line<'_>, time: Time, done: &mut Vec<Message>) -> Option<()> {
        let Some((start, rest)) = line.text.split_once('[') else { return Some(()) };
        let key = key([line.host, "postscreen", rest.split(' ').next()?.trim_end_matches(':')]);
        let nameless = |message| Message { has_names: false, ..message };
        if let Some(text) = line.text.strip_prefix("NOQUEUE: ") {
            let Some(Action { message, .. }) = action::read(text, time) else {
                return text.contains(" CONNECT ").then_some(());
            };
            self.refuse(key, nameless(message), done);
        } else if start.starts_with("DNSBL rank ") {
            // If postscreen only logs that, the client goes on to smtpd and no DISCONNECT follows.
            let (client, _) = peer(&line.text[start.len()..])?;
            self.sessions.entry(key).current = Some(nameless(Message::new(time, client)));
        } else if start == "DISCONNECT "
            && let Some(mut session) = self.sessions.remove(key)
        {
            session.current.iter_mut().for_each(|message| message.fate = Some(Fate::Rejected));
            session.end(done);
        }
        Some(())
    }

    fn queued(
        &mut self,
        key: Key,
        daemon: &str,
        text: &str,
        time: Time,
        done: &mut Vec<Message>,
    ) -> Option<()> {
        if text == "removed" {
            self.ended.extend(self.queue.remove(key));
            if self.ended.len() > LOOK_BACK {
                self.ended.pop_front()?.end(done);
            }
            return Some(());
        }
        let Some(Queued { message, .. }) = self.queue.get(key) else { return Some(()) };
        if let Some(text) = text.strip_prefix("from=") {
            message.sender = Some(address(text)?.0.into());
            message.fate.get_or_insert(Fate::Delivered);
        } else if let Some(text) = text.strip_prefix("to=") {
            let (recipient, rest) = address(text)?;
            let (recipient, rest) =
                rest.strip_prefix(", orig_to=").map_or(Some((recipient, rest)), address)?;
            message.add_recipient(recipient);
            message.fate.get_or_insert(Fate::Delivered);
            let status = rest.split_once(", status=").unwrap_or_default().1;
            message.note_delivery(status.starts_with("bounced") || status.contains(" Ok, discarded"));
            if let Some((_, id)) = rest.rsplit_once(" queued as ") {
                self.drop_copy(id.trim_end_matches(')'));
            }
        } else if daemon == "cleanup"
            && let Some(Action { message: news, stage }) = action::read(text, time)
        {
            update(message, news, stage);
        } else if daemon == "cleanup"
            && let Some((action, _)) = text.split_once(": ")
        {
            // Header and body checks quote the message, so only their first word counts.
            match action {
                "reject" | "discard" => message.fate = Some(Fate::Refused),
                "hold" => drop(message.fate.get_or_insert(Fate::Delivered)),
                _ => {}
            }
        }
        Some(())
    }

    /// A filter's reply names the queue id under which the mail came back.
    fn drop_copy(&mut self, id: &str) {
        let id = key(["", "", id]);
        let ended =
            self.ended.iter().position(|queued| queued.id == id).and_then(|index| self.ended.remove(index));
        let copy = ended.or_else(|| self.by_id.remove(id).and_then(|key| self.queue.remove(key)));
        self.returned += usize::from(copy.is_some());
    }

    pub fn sweep(&mut self, done: &mut Vec<Message>) {
        self.sessions.sweep().for_each(|session| session.end(done));
        self.by_id.sweep().for_each(drop);
        self.queue.sweep().chain(self.ended.drain(..)).for_each(|queued| queued.end(done));
    }
}

/// With a queue id, some recipient has been accepted, so the refusal of another is not the message's.
fn update(message: &mut Message, news: Message, stage: &str) {
    message.was_refused_at_end |= stage == "END-OF-MESSAGE";
    message.helo = message.helo.take().or(news.helo);
    message.sender = message.sender.take().or(news.sender);
    if news.fate.is_some() && stage != "RCPT" {
        message.fate = news.fate;
        news.recipients.iter().for_each(|recipient| message.add_recipient(recipient));
    }
}
