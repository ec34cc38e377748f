//! Postfix's lines, joined by process and by queue id.

mod action;
mod connections;
mod lines;

use std::collections::VecDeque;

use super::{
    fields::queue_id,
    message::{Fate, LoggedMessage, Time},
    pending::{Key, Pending, key},
    prefix::Line,
    reading::Reading,
};
use action::Action;
use connections::{Connection, Connections, Login};
use lines::{ConnectionLine, PostscreenLine, QueueLine, SmtpdLine};

/// How many messages after its end one may still turn out to be a filter's copy.
const LOOK_BACK: usize = 64;
/// These are Postfix's, whatever `syslog_name` is.
const DAEMONS: [&str; 9] =
    ["smtpd", "postscreen", "cleanup", "qmgr", "smtp", "lmtp", "local", "virtual", "pipe"];

#[derive(Clone, Copy)]
struct QueueKeys {
    /// With the host and the instance, as Postfix's own lines have it.
    full: Key,
    /// The queue id alone, as a content filter's reply has it.
    bare: Key,
}

fn bare_key(id: &str) -> Key {
    key(["", "", id])
}

struct QueuedMessage {
    message: LoggedMessage,
    /// The rejection just before it on its connection, which may be of another of its recipients.
    rejected_before: Option<LoggedMessage>,
    bare_key: Key,
}

impl QueuedMessage {
    fn end(self, done: &mut Vec<LoggedMessage>) {
        let Self { mut message, rejected_before, .. } = self;
        if let Some(rejected) = rejected_before {
            let shares_recipient = rejected.recipients.iter().any(|one| message.recipients.contains(one));
            let is_same_message =
                message.fate.is_some() && rejected.sender == message.sender && !shares_recipient;
            if is_same_message {
                message.helo = message.helo.or(rejected.helo);
            } else {
                done.push(rejected);
            }
        }
        done.push(message);
    }
}

#[derive(Default)]
pub struct Postfix {
    connections: Connections,
    queue: Pending<QueuedMessage>,
    /// The keys of `queue`, by bare key.
    full_keys: Pending<Key>,
    ended: VecDeque<QueuedMessage>,
    /// Messages that a content filter handed back.
    pub returned: usize,
}

impl Postfix {
    pub fn line(&mut self, line: Line<'_>, time: Time, done: &mut Vec<LoggedMessage>) -> Reading {
        let Some((instance, service)) = line.tag.split_once('/') else { return Reading::Foreign };
        let daemon = service.rsplit('/').next().unwrap_or(service);
        if !instance.starts_with("postfix") && !DAEMONS.contains(&daemon) {
            return Reading::Foreign;
        }
        if daemon == "postscreen" {
            return self.postscreen(line, time, done);
        }
        let process = key([line.host, "", line.pid]);
        match (daemon, queue_id(line.text)) {
            (_, Some(("warning" | "statistics", _))) => Reading::Understood,
            ("smtpd", None) => self.connection(process, ConnectionLine::parse(line.text), done),
            ("smtpd", Some((id, text))) => {
                let keys = (id != "NOQUEUE")
                    .then(|| QueueKeys { full: key([line.host, instance, id]), bare: bare_key(id) });
                Reading::of(SmtpdLine::parse(text, time), |line| self.smtpd(process, keys, line, time, done))
            }
            (_, Some((id, "removed"))) => self.remove(key([line.host, instance, id]), done),
            (_, Some((id, text))) => self.queued(key([line.host, instance, id]), daemon, text, time),
            (_, None) => Reading::Understood,
        }
    }

    fn connection(
        &mut self,
        process: Key,
        line: ConnectionLine<'_>,
        done: &mut Vec<LoggedMessage>,
    ) -> Reading {
        match line {
            ConnectionLine::Connect => {
                if let Some(previous) = self.connections.0.remove(process) {
                    previous.end(done);
                }
            }
            ConnectionLine::Disconnect { has_logged_in } => {
                if let Some(mut connection) = self.connections.0.remove(process) {
                    if has_logged_in && matches!(connection.login, Login::None) {
                        connection.login = Login::Unnamed;
                    }
                    connection.end(done);
                }
            }
            ConnectionLine::ProxyVerdict { fate, reply } => {
                let at_proxy =
                    self.connections.0.get(process).and_then(|connection| connection.at_proxy.take());
                let Some(mut message) = at_proxy else { return Reading::Odd };
                message.fate = Some(fate);
                action::complete(&mut message, reply);
                done.push(message);
            }
            ConnectionLine::Other => {}
        }
        Reading::Understood
    }

    /// `keys` is `None` for `NOQUEUE`.
    fn smtpd(
        &mut self,
        process: Key,
        keys: Option<QueueKeys>,
        line: SmtpdLine<'_>,
        time: Time,
        done: &mut Vec<LoggedMessage>,
    ) {
        match line {
            SmtpdLine::Client { client, user } => {
                let message =
                    LoggedMessage { user: user.map(String::from), ..LoggedMessage::new(time, client) };
                if let Some(user) = user {
                    self.connections.of(process, &message, done).login = Login::As(user.into());
                }
                match keys {
                    Some(keys) => self.enqueue(process, keys, message, done),
                    None => {
                        let connection = self.connections.of(process, &message, done);
                        connection.at_proxy = Some(message);
                    }
                }
            }
            SmtpdLine::Returned => self.returned += 1,
            SmtpdLine::Action(action) => match keys.and_then(|keys| self.queue.get(keys.full)) {
                Some(queued) => update(&mut queued.message, *action),
                None => self.connections.add_action(process, action.message, done),
            },
            SmtpdLine::Other => {}
        }
    }

    fn enqueue(
        &mut self,
        process: Key,
        keys: QueueKeys,
        message: LoggedMessage,
        done: &mut Vec<LoggedMessage>,
    ) {
        let take_rejection =
            |connection: &mut Connection| connection.rejected.pop_if(|last| last.client == message.client);
        let rejected = self.connections.0.get(process).and_then(take_rejection);
        let rejected_before =
            rejected.map(|rejected| LoggedMessage { user: message.user.clone(), ..rejected });
        self.full_keys.insert(keys.bare, keys.full);
        let queued = QueuedMessage { message, rejected_before, bare_key: keys.bare };
        // Short queue ids are used again.
        if let Some(older) = self.queue.insert(keys.full, queued) {
            older.end(done);
        }
    }

    /// One process serves all clients, so they are told apart by address and port.
    fn postscreen(&mut self, line: Line<'_>, time: Time, done: &mut Vec<LoggedMessage>) -> Reading {
        let Some((_, rest)) = line.text.split_once('[') else { return Reading::Understood };
        let address_and_port = rest.split(' ').next().unwrap_or(rest).trim_end_matches(':');
        let key = key([line.host, "postscreen", address_and_port]);
        let nameless = |message| LoggedMessage { has_names: false, ..message };
        Reading::of(PostscreenLine::parse(line.text, time), |line| match line {
            PostscreenLine::Action(action) => {
                self.connections.add_action(key, nameless(action.message), done)
            }
            // If postscreen only logs that, the client goes on to smtpd and no DISCONNECT follows.
            PostscreenLine::Listed(client) => {
                let connection = self.connections.0.get_or_insert(key, Connection::default);
                connection.listed = Some(nameless(LoggedMessage::new(time, client)));
            }
            PostscreenLine::Disconnect => {
                let Some(mut connection) = self.connections.0.remove(key) else { return };
                if let Some(listed) = &mut connection.listed {
                    listed.fate = Some(Fate::Rejected);
                }
                connection.end(done);
            }
            PostscreenLine::Other => {}
        })
    }

    fn remove(&mut self, key: Key, done: &mut Vec<LoggedMessage>) -> Reading {
        self.ended.extend(self.queue.remove(key));
        if self.ended.len() > LOOK_BACK
            && let Some(oldest) = self.ended.pop_front()
        {
            oldest.end(done);
        }
        Reading::Understood
    }

    fn queued(&mut self, key: Key, daemon: &str, text: &str, time: Time) -> Reading {
        // Local mail has passed no smtpd.
        let Some(QueuedMessage { message, .. }) = self.queue.get(key) else { return Reading::Understood };
        let Some(line) = QueueLine::parse(daemon, text, time) else { return Reading::Odd };
        match line {
            QueueLine::Sender(sender) => {
                message.sender = Some(sender.into());
                message.fate.get_or_insert(Fate::Delivered);
            }
            QueueLine::Delivery { recipient, delivery, next_id } => {
                message.add_recipient(recipient);
                message.fate.get_or_insert(Fate::Delivered);
                message.note_delivery(delivery);
                if let Some(id) = next_id {
                    self.drop_copy(bare_key(id));
                }
            }
            QueueLine::Action(action) => update(message, *action),
            QueueLine::BlockedByContent => message.fate = Some(Fate::Blocked),
            QueueLine::HeldByContent => {
                message.fate.get_or_insert(Fate::Delivered);
            }
            QueueLine::Other => {}
        }
        Reading::Understood
    }

    /// Takes the recipients from this daemon's line for a message. Postfix logs only the last of a message that is
    /// held or rejected at its end.
    pub fn add_recipients(&mut self, ours: &LoggedMessage) {
        if let Some(id) = &ours.queue_id
            && let Some(&mut full_key) = self.full_keys.get(bare_key(id))
            && let Some(queued) = self.queue.get(full_key)
        {
            ours.recipients.iter().for_each(|recipient| queued.message.add_recipient(recipient));
        }
    }

    /// A filter's reply names the queue id under which the mail came back.
    fn drop_copy(&mut self, bare_key: Key) {
        let copy = match self.ended.iter().position(|queued| queued.bare_key == bare_key) {
            Some(index) => self.ended.remove(index),
            None => self.full_keys.remove(bare_key).and_then(|full| self.queue.remove(full)),
        };
        self.returned += usize::from(copy.is_some());
    }

    pub fn sweep(&mut self, done: &mut Vec<LoggedMessage>) {
        self.connections.0.sweep().for_each(|connection| connection.end(done));
        self.full_keys.sweep().for_each(drop);
        self.queue.sweep().chain(self.ended.drain(..)).for_each(|queued| queued.end(done));
    }
}

/// With a queue id, some recipient has been accepted, so the rejection of another is not the message's.
fn update(message: &mut LoggedMessage, Action { message: news, stage }: Action<'_>) {
    message.was_stopped_at_end |= stage == "END-OF-MESSAGE";
    message.helo = message.helo.take().or(news.helo);
    message.sender = message.sender.take().or(news.sender);
    if news.fate.is_some() && stage != "RCPT" {
        message.fate = news.fate;
        news.recipients.iter().for_each(|recipient| message.add_recipient(recipient));
    }
}
