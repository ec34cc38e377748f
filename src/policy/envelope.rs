//! What the MTA has said about a connection and its current message.

use std::net::IpAddr;

use super::{
    ip::{canonical, is_private},
    name::{Domain, Mailbox},
    path::MailPath,
    reply::printable,
    subject::{Subject, Value},
};

/// The longest piece of a client's text that is logged or kept.
pub const MAX_TEXT: usize = 255;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Client {
    /// `None` for a client on a Unix socket or a pipe, and behind a relay that names none.
    pub address: Option<IpAddr>,
    pub private: bool,
    /// The forward-confirmed host name.
    pub name: Option<Domain>,
    /// The reverse name, confirmed or not.
    pub ptr: Option<Domain>,
    /// The MTA could not find or confirm the name, because of a temporary DNS error.
    pub name_lookup_failed: bool,
}

impl Client {
    pub fn new(address: Option<IpAddr>) -> Self {
        let address = address.map(canonical);
        Self {
            address,
            private: address.is_none_or(is_private),
            name: None,
            ptr: None,
            name_lookup_failed: false,
        }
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

    /// Whether the mail came through a trusted relay, and the client behind it is unknown.
    pub fn lacks_relayed_client(&self) -> bool {
        self.relay.is_some() && self.client.address.is_none()
    }

    /// With the client's texts cleaned and cut, as the log shows them.
    pub fn printable(&self) -> Self {
        let clean = |text: &String| printable(text, MAX_TEXT);
        Self {
            client: self.client.clone(),
            relay: self.relay,
            helo: self.helo.as_ref().map(clean),
            sender: self.sender.as_ref().map(printable_path),
            user: self.user.as_ref().map(clean),
        }
    }

    /// A trusted relay may have rewritten the sender with SRS. Anyone else could hide behind that form.
    fn original_sender(&self) -> Option<Mailbox> {
        let sender = Mailbox::parse(&self.sender.as_ref()?.address)?;
        if self.relay.is_none() {
            return Some(sender);
        }
        before_srs(&sender.local).or(Some(sender))
    }

    /// What there is to look up for `subject`, if anything.
    pub fn value(&self, subject: Subject) -> Option<Value> {
        match subject {
            Subject::ClientIp => self.client.address.map(Value::Ip),
            Subject::ClientName => self.client.name.clone().map(Value::Domain),
            Subject::ClientPtr => self.client.ptr.clone().map(Value::Domain),
            Subject::Helo => Domain::parse(self.helo.as_deref()?).map(Value::Domain),
            Subject::SenderDomain => self.original_sender().map(|sender| Value::Domain(sender.domain)),
            Subject::SenderAddress => self.original_sender().map(Value::Address),
            Subject::ReceivedIp
            | Subject::DkimDomain
            | Subject::MessageAddress
            | Subject::MessageDomain
            | Subject::LinkDomain
            | Subject::LinkIp => None,
        }
    }
}

/// The first recipients of a message, as printable text, and how many more it has.
#[derive(Clone, Default)]
pub struct Recipients {
    pub first: Vec<MailPath>,
    pub more: usize,
}

impl Recipients {
    /// Room for about 80 addresses, in a log line that no syslog daemon cuts.
    const MOST_BYTES: usize = 2000;

    pub fn add(&mut self, path: &MailPath) {
        let path = printable_path(path);
        let bytes: usize = self.first.iter().chain([&path]).map(|path| path.address.len() + 1).sum();
        if self.more == 0 && bytes <= Self::MOST_BYTES {
            self.first.push(path);
        } else {
            self.more += 1;
        }
    }
}

fn printable_path(path: &MailPath) -> MailPath {
    MailPath { address: printable(&path.address, MAX_TEXT), certain: path.certain }
}

/// The address in `srs0=HASH=TIME=domain=user`, in `srs1=HASH=forwarder==HASH=TIME=domain=user`, or in
/// Microsoft 365's `mailbox+srs=HASH=TIME=domain=user`.
fn before_srs(local: &str) -> Option<Mailbox> {
    const SEPARATORS: [char; 3] = ['=', '+', '-'];
    let first_rewrite = if let Some(rest) = local.strip_prefix("srs1") {
        rest.strip_prefix(SEPARATORS)?.splitn(3, '=').nth(2)?
    } else if let Some(rest) = local.strip_prefix("srs0") {
        rest
    } else {
        local.split_once("+srs")?.1
    };
    let mut fields = first_rewrite.strip_prefix(SEPARATORS)?.splitn(4, '=').skip(2);
    Some(Mailbox { domain: Domain::parse(fields.next()?)?, local: fields.next()?.into() })
}
