//! A site that switches to this milter, compared with itself: before, after the manual's steps, and after going back.

mod operator;
mod postfix;
mod postfix_sites;
mod sendmail;

use std::net::SocketAddr;

use crate::*;

/// On ZEN, like every client here but `CLEAN`.
const STRANGER: &str = "198.18.200.1";
const CLEAN: &str = "192.0.2.2";
const CLIENTS: [&str; 11] = [
    CLEAN,
    STRANGER,
    // On an allow list too.
    "198.18.200.5",
    "198.18.200.11",
    // mx.partner.example, bad.partner.example and partner.example.
    "198.18.200.12",
    "198.18.200.13",
    "198.18.200.14",
    "198.18.201.1",
    "198.18.201.2",
    // An office in mynetworks, and a client on SpamCop too.
    "198.18.202.1",
    "198.18.203.1",
];
const SENDERS: [&str; 8] = [
    "a@friend.example",
    "a@em42.friend.example",
    "bad@friend.example",
    "news@shop.example",
    "news+tag@shop.example",
    "news-tag@shop.example",
    "alerts@example.org",
    "",
];
const RECIPIENTS: [&[&str]; 5] = [
    &["sales@example.net"],
    &["sales+tag@example.net"],
    &["help@shop.example.net"],
    &["spam@mx.example.net"],
    &["postmaster@mx.example.net"],
];

/// The resolver of the MTA and of the daemon, with the lists of the shipped configuration.
fn lists() -> Rbldnsd {
    Rbldnsd::start_as_resolver(&[
        ("zen.spamhaus.org", "ip4set", "127.0.0.2\n198.18.200.0/22"),
        ("dbl.spamhaus.org", "dnset", "dbltest.com :127.0.1.2"),
        ("bl.spamcop.net", "ip4set", "127.0.0.2\n198.18.203.1\n198.18.200.11"),
        ("list.dnswl.org", "ip4set", ":127.0.10.1\n127.0.0.2\n198.18.200.5"),
    ])
}

/// Each differs from a stranger's mail in one or two things.
fn all_mail() -> Vec<Mail<'static>> {
    let stranger = mail(STRANGER);
    let mut all = Vec::from(CLIENTS.map(mail));
    all.extend(SENDERS.map(|from| Mail { from, ..stranger }));
    all.extend(RECIPIENTS.map(|to| Mail { to, ..stranger }));
    all.push(Mail { helo: "out.helo.example", ..stranger });
    all.push(Mail { from: SENDERS[0], ..mail("198.18.203.1") });
    all.push(Mail { to: RECIPIENTS[0], ..mail("198.18.203.1") });
    all.push(Mail { user: "alice", ..stranger });
    all
}

#[derive(Clone, Debug, PartialEq)]
enum Fate {
    /// With the marks of the site's other filters.
    Arrived(Vec<&'static str>),
    Held,
    /// With the first digit of the reply.
    Refused(char),
}

/// The queue id, or the fate of mail that was refused.
fn send(server: SocketAddr, mail: Mail<'_>) -> Result<String, Fate> {
    let dialogue = || {
        let mut smtp = Smtp::open_at(server, mail.client.parse().unwrap());
        let greeting = smtp.reply();
        if !greeting.starts_with('2') {
            return Err(greeting);
        }
        smtp.expect(&format!("EHLO {}", mail.helo))?;
        if !mail.user.is_empty() {
            smtp.expect(lab::LOGIN)?;
        }
        smtp.message(mail)
    };
    dialogue().map_err(|reply| Fate::Refused(reply.chars().next().unwrap()))
}

fn differences(before: &[Fate], after: &[Fate], matters: fn(&Mail<'_>, &Fate) -> bool) -> Vec<String> {
    let all = all_mail().into_iter().zip(before).zip(after);
    let changed = all.filter(|((mail, before), after)| before != after && matters(mail, before));
    let describe = |((mail, before), after): ((Mail<'_>, &Fate), &Fate)| {
        let Mail { client, helo, from, to, user, .. } = mail;
        format!("{client} {helo} <{from}> {to:?} {user}: {before:?} became {after:?}")
    };
    changed.map(describe).collect()
}

/// The mail that arrived before, and no longer arrives with the same marks.
fn losses(before: &[Fate], after: &[Fate]) -> Vec<String> {
    differences(before, after, |_, before| matches!(before, Fate::Arrived(_)))
}

/// All mail that fares differently, apart from the documented difference for postmaster@.
fn changes(before: &[Fate], after: &[Fate]) -> Vec<String> {
    differences(before, after, |mail, before| {
        matches!(before, Fate::Arrived(_)) || !mail.to[0].starts_with("postmaster@")
    })
}

fn fate_of<'a>(fates: &'a [Fate], wanted: Mail<'_>) -> &'a Fate {
    let key = |mail: &Mail<'_>| [mail.client, mail.helo, mail.from, mail.to[0], mail.user].map(String::from);
    &fates[all_mail().iter().position(|mail| key(mail) == key(&wanted)).unwrap()]
}
