//! Plain mail to the operator, through `notify_server`.

use std::{error::Error, fs, net::Ipv4Addr, time::Duration};

use lettre::{
    Address, Message,
    message::header::{ContentType, HeaderName, HeaderValue},
    transport::smtp::{
        client::AsyncSmtpConnection,
        commands::{self, Data},
        extension::ClientId,
    },
};
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use crate::{
    config::section::health::{NotifySettings, Operator},
    policy::name::{Domain, host_name},
};

const DEADLINE: Duration = Duration::from_secs(60);

#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub struct Mail {
    /// The end of the subject line.
    pub topic: String,
    pub body: String,
}

pub type SendError = Box<dyn Error + Send + Sync>;

/// This host's name, which may lack a domain.
pub fn host() -> String {
    let name = nix::unistd::gethostname().ok().and_then(|name| host_name(name.to_str()?));
    name.unwrap_or_else(|| "localhost".into())
}

/// MTAs that check envelopes reject a name without a domain.
fn qualified_host() -> Option<Domain> {
    let short = host();
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    Domain::parse(&short)
        .or_else(|| Domain::parse(read("/etc/mailname").trim()))
        .or_else(|| in_hosts(&read("/etc/hosts"), &short))
}

/// The first qualified name on a line of hosts(5) that has `short`.
fn in_hosts(hosts: &str, short: &str) -> Option<Domain> {
    hosts.lines().find_map(|line| {
        let names = line.split('#').next()?.split_whitespace().skip(1);
        names.clone().find(|name| name.eq_ignore_ascii_case(short))?;
        names.filter(|name| !name.starts_with("localhost.")).find_map(Domain::parse)
    })
}

/// One mail has one recipient, so that no address can spoil it for another.
pub async fn send(settings: &NotifySettings, to: &Operator, mail: &Mail) -> Result<(), SendError> {
    timeout(DEADLINE, converse(settings, to, mail)).await?
}

async fn converse(settings: &NotifySettings, to: &Operator, mail: &Mail) -> Result<(), SendError> {
    let qualified = qualified_host();
    let domain = match (&qualified, to) {
        (Some(name), _) => name.as_str(),
        (None, Operator::Address(address)) => address.domain(),
        (None, Operator::Postmaster) => "localhost",
    };
    let from = settings.from.clone().map_or_else(|| Address::new("dnsbl-milter", domain), Ok)?;
    let message = compose(&from, to, domain, mail)?;
    let hello =
        qualified.map_or(ClientId::Ipv4(Ipv4Addr::LOCALHOST), |name| ClientId::Domain(name.to_string()));
    let server = (settings.host.as_str(), settings.port);
    let mut connection = AsyncSmtpConnection::connect_tokio1(server, None, &hello, None, None).await?;
    match to {
        Operator::Address(_) => drop(connection.send(message.envelope(), &message.formatted()).await?),
        // lettre's envelopes cannot hold an address without a domain.
        Operator::Postmaster => {
            connection.command(commands::Mail::new(Some(from), Vec::new())).await?;
            connection.command("RCPT TO:<postmaster>\r\n").await?;
            connection.command(Data).await?;
            connection.message(&message.formatted()).await?;
        }
    }
    // The mail is on its way, whatever becomes of QUIT.
    tokio::spawn(timeout(DEADLINE, async move { connection.abort().await }));
    Ok(())
}

fn compose(from: &Address, to: &Operator, domain: &str, mail: &Mail) -> Result<Message, SendError> {
    let shown_recipient = match to {
        Operator::Address(address) => address.clone(),
        Operator::Postmaster => Address::new("postmaster", domain)?,
    };
    let automatic =
        HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".into());
    let message = Message::builder()
        .from(from.clone().into())
        .to(shown_recipient.into())
        .subject(format!("dnsbl-milter on {}: {}", host(), mail.topic))
        .message_id(Some(format!("<{:016x}@{domain}>", rand::random::<u64>())))
        .raw_header(automatic)
        .header(ContentType::TEXT_PLAIN)
        .body(mail.body.clone())?;
    Ok(message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hosts_file_qualifies_a_short_name() {
        let hosts =
            "127.0.0.1 localhost.localdomain mx\n#192.0.2.1 old.example mx\n127.0.1.1 mx.example.net MX";
        assert_eq!(in_hosts(hosts, "mx"), Domain::parse("mx.example.net"));
        assert_eq!(in_hosts(hosts, "other"), None);
    }
}
