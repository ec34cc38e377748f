//! A made-up SMTP dialogue, played through the daemon's own checker. `check` and the admin page share it.

mod message;
mod play;
mod postcat;
mod report;
mod rows;

use std::net::IpAddr;

pub use message::Message;
pub use play::play;
pub use report::Explanation;

use crate::policy::{
    Policy,
    ip::{canonical, parse_literal},
    subject::Subject,
};

/// What the MTA would know of a client, beside its address.
#[derive(Default)]
pub struct Inquiry {
    /// The trusted relay that the client's mail came through.
    pub relay: Option<IpAddr>,
    pub helo: Option<String>,
    pub from: String,
    pub rcpt: Vec<String>,
    pub client_name: Option<String>,
    pub client_ptr: Option<String>,
    pub user: Option<String>,
    pub message: Option<Message>,
}

impl Inquiry {
    /// Fills in what was not given from the queue file that the message came with.
    pub fn completed(mut self) -> Self {
        let Some(queued) = self.message.as_mut().and_then(|message| message.queued.take()) else {
            return self;
        };
        Self {
            helo: self.helo.or(queued.helo),
            from: if self.from.is_empty() { queued.sender } else { self.from },
            rcpt: if self.rcpt.is_empty() { queued.recipients } else { self.rcpt },
            client_name: self.client_name.or(queued.client_name),
            client_ptr: self.client_ptr.or(queued.client_ptr),
            user: self.user.or(queued.user),
            ..self
        }
    }

    /// The error says what is wrong with `relay`.
    pub fn check_relay(&self, policy: &Policy) -> Result<(), String> {
        match self.relay.map(canonical) {
            Some(relay) if !policy.trusted_relays.may_have(relay) => {
                Err(format!("{relay} is not in trusted_relays, so it is the client itself"))
            }
            _ => Ok(()),
        }
    }

    fn gives(&self, subject: Subject) -> bool {
        match subject {
            Subject::ClientIp => true,
            Subject::ClientName => self.client_name.is_some(),
            Subject::ClientPtr => self.client_name.is_some() || self.client_ptr.is_some(),
            Subject::Helo => self.helo.is_some(),
            Subject::SenderDomain | Subject::SenderAddress => !self.from.is_empty(),
            _ => self.message.is_some(),
        }
    }
}

/// Also takes the brackets and the `IPv6:` of a mail log.
pub fn parse_address(text: &str) -> Result<IpAddr, String> {
    parse_literal(text).ok_or_else(|| "write an IP address, such as 192.0.2.1 or 2001:db8::1".into())
}
