//! What the MTA has said about a connection and its current message.

use std::net::IpAddr;

use super::{
    ip::{canonical, is_private},
    name::{Domain, Mailbox},
    path::MailPath,
    subject::{Subject, Value},
};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Client {
    /// `None` for a client on a Unix socket or a pipe, and behind a relay that names none.
    pub address: Option<IpAddr>,
    pub private: bool,
    /// The forward-confirmed host name.
    pub name: Option<Domain>,
    /// The reverse name, confirmed or not.
    pub ptr: Option<Domain>,
}

impl Client {
    pub fn new(address: Option<IpAddr>) -> Self {
        let address = address.map(canonical);
        Self { address, private: address.is_none_or(is_private), name: None, ptr: None }
    }
}

/// The strings are the client's own text: clean them before they are shown.
#[derive(Clone, Debug)]
pub struct Envelope {
    pub client: Client,
    /// The trusted relay that is the MTA's peer. Client and HELO are then those that it was sent the mail by.
    pub relay: Option<IpAddr>,
    pub helo: Option<String>,
    /// `None` before MAIL FROM.
    pub sender: Option<MailPath>,
    /// The login name.
    pub user: Option<String>,
}

impl Envelope {
    pub fn new(client: Client) -> Self {
        Self { client, relay: None, helo: None, sender: None, user: None }
    }

    /// What there is to look up for `subject`, if anything.
    pub fn value(&self, subject: Subject) -> Option<Value> {
        let sender = || Mailbox::parse(&self.sender.as_ref()?.address);
        match subject {
            Subject::ClientIp => self.client.address.map(Value::Ip),
            Subject::ClientName => self.client.name.clone().map(Value::Domain),
            Subject::ClientPtr => self.client.ptr.clone().map(Value::Domain),
            Subject::Helo => Domain::parse(self.helo.as_deref()?).map(Value::Domain),
            Subject::SenderDomain => sender().map(|sender| Value::Domain(sender.domain)),
            Subject::SenderAddress => sender().map(Value::Address),
            _ => None,
        }
    }
}
