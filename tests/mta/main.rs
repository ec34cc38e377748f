//! Real Postfix, Sendmail and name servers around the real daemon. `tests/mta/run` runs it.

#[path = "../lab/mod.rs"]
mod lab;
#[path = "../support/mod.rs"]
mod support;

mod addresses;
mod admin;
mod advice;
mod contrib;
mod doctor;
mod flood;
mod health;
mod how_to;
mod import;
mod import_rspamd;
mod import_sendmail;
mod local;
mod operator_mail;
mod placement;
mod policy;
mod relays;
mod replay;
mod soak;
mod switch;
mod tables;
mod verdicts;

use lab::{
    Mta,
    nameservers::Rbldnsd,
    postfix::Postfix,
    sendmail::Sendmail,
    smtp::{self, Smtp},
};
use support::{
    assert_contains,
    daemon::{Daemon, Site},
    milter::{Mail, mail},
};

/// A file of contrib/, less its comments.
fn snippet(text: &str) -> String {
    let settings: Vec<_> =
        text.lines().filter(|line| !line.starts_with('#') && !line.starts_with("dnl")).collect();
    settings.join("\n")
}

/// Starts Postfix, set up as contrib/ says but failing closed, so that no broken dialogue passes unseen.
fn postfix(daemon: &Daemon, settings: &str) -> Postfix {
    lab::share(daemon.site.folder.path());
    let item =
        include_str!("../../contrib/postfix/main.cf").lines().find_map(|line| line.strip_prefix("#   "));
    let item = item.unwrap().replace("inet:127.0.0.1:8898", &daemon.endpoints[0]);
    Postfix::start(&format!("smtpd_milters = {}\n{settings}", item.replace("=accept", "=tempfail")))
}

/// The same for Sendmail.
fn sendmail(daemon: &Daemon, settings: &str) -> Sendmail {
    let socket = match daemon.endpoints[0].strip_prefix("inet:127.0.0.1:") {
        Some(port) => format!("inet:{port}@127.0.0.1"),
        None => daemon.endpoints[0].clone(),
    };
    let line = snippet(include_str!("../../contrib/sendmail/sendmail.mc"))
        .replace("inet:8898@127.0.0.1", &format!("{socket}, F=T"));
    Sendmail::start(&format!("{line}\n{settings}"))
}

/// Runs `test` with each MTA, and makes sure that the daemon understood both.
fn with_both(daemon: &Daemon, test: impl Fn(&dyn Mta)) {
    test(&postfix(daemon, ""));
    test(&sendmail(daemon, ""));
    assert_eq!(daemon.metric("connections_broken_total"), Some(0.0), "{}", daemon.log());
}

/// The blocks of one language under a heading of the manual.
fn blocks(page: &'static str, heading: &str, language: &str) -> Vec<&'static str> {
    let section = page.split_once(&format!("# {heading}\n")).expect(heading).1.split("\n## ").next().unwrap();
    let blocks = section.split("```").skip(1).step_by(2);
    blocks.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}
