//! Sendmail's lines, joined by queue id.

mod lines;

use super::{
    fields::queue_id,
    message::{Fate, LoggedMessage, Time},
    pending::{Pending, key},
    prefix::Line,
    reading::Reading,
};
use crate::policy::envelope::Client;
use lines::{CheckRelayLine, LoginLine, MessageLine, VerdictOn};

#[derive(Default)]
pub struct Sendmail {
    queue: Pending<LoggedMessage>,
    /// By process.
    logins: Pending<LoginLine>,
}

impl Sendmail {
    pub fn line(&mut self, line: Line<'_>, time: Time, done: &mut Vec<LoggedMessage>) -> Reading {
        let process = || key([line.host, "", line.pid]);
        if let Some(text) = line.text.strip_prefix(LoginLine::START) {
            return Reading::of(LoginLine::parse(text), |login| drop(self.logins.insert(process(), login)));
        }
        let (id, text) = queue_id(line.text).unwrap_or(("", line.text));
        if let Some(text) = text.strip_prefix(CheckRelayLine::START) {
            return Reading::of(CheckRelayLine::parse(text), |CheckRelayLine { client, fate }| {
                // A quarantine is followed by the message itself.
                if fate != Some(Fate::Held) {
                    done.push(LoggedMessage { fate, ..LoggedMessage::new(time, client) });
                }
            });
        }
        let is_queue_id = id.len() >= 8 && id.contains(|c: char| c.is_ascii_digit());
        if !is_queue_id || !MessageLine::STARTS.iter().any(|start| text.starts_with(start)) {
            return Reading::Foreign;
        }
        let message = self
            .queue
            .get_or_insert(key([line.host, "", id]), || LoggedMessage::new(time, Client::new(None)));
        let reading = Reading::of(MessageLine::parse(text), |line| update(message, line));
        if let Some(login) = self.logins.get(process())
            && login.client.address == message.client.address
        {
            message.user = Some(login.user.clone());
        }
        reading
    }

    pub fn sweep(&mut self, done: &mut Vec<LoggedMessage>) {
        self.logins.sweep().for_each(drop);
        done.extend(self.queue.sweep());
    }
}

fn update(message: &mut LoggedMessage, line: MessageLine<'_>) {
    match line {
        MessageLine::Transaction { sender, client, is_accepted } => {
            message.client = client;
            message.sender = Some(sender.into());
            if is_accepted && message.fate != Some(Fate::Held) {
                message.fate = Some(Fate::Delivered);
                // Those so far were rejected. The deliveries name the others.
                message.recipients.clear();
            }
        }
        MessageLine::Delivery { recipients, delivery } => {
            message.fate.get_or_insert(Fate::Delivered);
            recipients.into_iter().for_each(|recipient| message.add_recipient(recipient));
            message.note_delivery(delivery);
        }
        MessageLine::Verdict { target, client, fate } => {
            match target {
                VerdictOn::Sender(sender) => message.sender = Some(sender.into()),
                VerdictOn::Recipient(recipient) => message.add_recipient(recipient),
                VerdictOn::Other => {}
            }
            if let Some(client) = client {
                message.client = client;
            }
            if let Some(fate) = fate {
                message.add_fate(fate);
            }
        }
        MessageLine::MilterVerdictAtEnd(fate) => {
            message.was_stopped_at_end = true;
            message.fate = fate.or(message.fate);
        }
        MessageLine::MilterQuarantine => message.fate = Some(Fate::Held),
        MessageLine::Other => {}
    }
}
