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
    pub login: Login,
    /// A message on its way to `smtpd_proxy_filter`.
    pub at_proxy: Option<LoggedMessage>,
    /// A client that has reached postscreen's threshold.
    pub listed: Option<LoggedMessage>,
}

#[derive(Default)]
pub enum Login {
    #[default]
    None,
    /// Before Postfix 3.10, only the count of AUTH commands shows the login of a client whose mail was rejected.
    Unnamed,
    As(String),
}

impl Login {
    fn user(&self) -> Option<String> {
        match self {
            Self::None => None,
            Self::Unnamed => Some(String::new()),
            Self::As(user) => Some(user.clone()),
        }
    }
}

impl Connection {
    pub fn end(self, done: &mut Vec<LoggedMessage>) {
        // postscreen may log no rejection of a listed client.
        let unexplained = if self.rejected.is_empty() { self.listed } else { None };
        for mut message in self.rejected.into_iter().chain(unexplained) {
            message.user = message.user.or_else(|| self.login.user());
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
        match connection.rejected.last_mut() {
            Some(last) if last.is_continued_by(&message) => last.merge(&message),
            _ => connection.rejected.push(message),
        }
    }
}
