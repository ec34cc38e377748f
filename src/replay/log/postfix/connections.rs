//! The open connections to smtpd and postscreen, with their messages that have no queue id.

use std::net::IpAddr;

use crate::replay::log::{
    message::{Fate, LoggedMessage},
    pending::{Key, Pending},
};

const MAX_REJECTED: usize = 100;

#[derive(Default)]
pub struct Connection {
    client: Option<IpAddr>,
    pub rejected: Vec<LoggedMessage>,
    pub user: Option<String>,
    /// A message on its way to `smtpd_proxy_filter`. For postscreen, a client that has reached the threshold.
    pub current: Option<LoggedMessage>,
}

impl Connection {
    pub fn end(self, done: &mut Vec<LoggedMessage>) {
        let unexplained = if self.rejected.is_empty() { self.current } else { None };
        for mut message in self.rejected.into_iter().chain(unexplained) {
            message.user = message.user.or_else(|| self.user.clone());
            done.push(message);
        }
    }
}

/// By smtpd's process, or by the address and port of postscreen's client.
#[derive(Default)]
pub struct Connections(pub Pending<Connection>);

impl Connections {
    /// The one that `message` came on. A log that has been filtered may lack the lines between one process's clients.
    pub fn of(
        &mut self,
        key: Key,
        message: &LoggedMessage,
        done: &mut Vec<LoggedMessage>,
    ) -> &mut Connection {
        let connection = self.0.get_or_insert(key, Connection::default);
        let had_other_client = connection.client.is_some() && connection.client != message.client.address;
        if had_other_client {
            std::mem::take(connection).end(done);
        }
        connection.client = message.client.address;
        connection
    }

    /// Takes what Postfix did before there was a queue id. Only a rejection or a deferral counts.
    pub fn add_action(&mut self, key: Key, message: LoggedMessage, done: &mut Vec<LoggedMessage>) {
        if matches!(message.fate, None | Some(Fate::Held)) {
            return;
        }
        let connection = self.of(key, &message, done);
        if connection.rejected.len() == MAX_REJECTED {
            done.append(&mut connection.rejected);
        }
        let is_of_last_message = connection.rejected.last_mut().is_some_and(|last| last.absorbs(&message));
        if !is_of_last_message {
            connection.rejected.push(message);
        }
    }
}
