//! Plain mail to the operator, through `notify_server`.

use std::{error::Error, fs, net::Ipv4Addr, time::Duration};

use lettre::{
    Address, AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor,
    message::header::{ContentType, HeaderName, HeaderValue},
    transport::smtp::extension::ClientId,
};
use tokio::time::timeout;

use crate::{
    config::section::health::NotifySettings,
    policy::name::{Domain, host_name},
};

const DEADLINE: Duration = Duration::from_secs(60);

#[derive(Clone)]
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

/// MTAs that check envelopes refuse a name without a domain.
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

pub async fn send(
    settings: &NotifySettings,
    to: &[Address],
    Mail { topic, body }: Mail,
) -> Result<(), SendError> {
    let qualified = qualified_host();
    let domain =
        qualified.as_ref().map(Domain::as_str).or(to.first().map(Address::domain)).ok_or("no recipient")?;
    let from = settings.from.clone().map_or_else(|| Address::new("dnsbl-milter", domain), Ok)?;
    let automatic =
        HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".into());
    let message = to
        .iter()
        .fold(Message::builder(), |message, to| message.to(to.clone().into()))
        .from(from.into())
        .subject(format!("dnsbl-milter on {}: {topic}", host()))
        .message_id(Some(format!("<{:016x}@{domain}>", rand::random::<u64>())))
        .raw_header(automatic)
        .header(ContentType::TEXT_PLAIN)
        .body(body)?;
    let hello =
        qualified.map_or(ClientId::Ipv4(Ipv4Addr::LOCALHOST), |name| ClientId::Domain(name.to_string()));
    let server = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&settings.host).port(settings.port);
    timeout(DEADLINE, server.hello_name(hello).build::<Tokio1Executor>().send(message)).await??;
    Ok(())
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
