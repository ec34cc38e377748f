//! A Sendmail site. Its mail stays in the queue, whose files show the scanner's mark.

use std::process::Command;

use super::*;
use crate::lab::filters::{self, SCANNED};

fn server(sendmail: &Sendmail) -> SocketAddr {
    ([127, 0, 0, 1], sendmail.port()).into()
}

fn queued(sendmail: &Sendmail, id: &str) -> Vec<String> {
    vec![format!("{} {:?}", sendmail.envelope(id).1, filters::marks(&sendmail.headers(id)))]
}

fn good_mail(sendmail: &Sendmail) -> [Outcome; 5] {
    GOOD.map(|sender| send(server(sendmail), sender).map(|id| queued(sendmail, &id)))
}

#[test]
fn no_remedy_harms_a_sendmail_site() {
    let lists = lists();
    let daemon = start_daemon(&lists, false);
    let mut sendmail = Sendmail::start(&format!(
        "FEATURE(`delay_checks')dnl\nFEATURE(`dnsbl', `bl.example')dnl\nRELAY_DOMAIN(`198.18.7')dnl\n\
         TRUST_AUTH_MECH(`PLAIN')dnl\nINPUT_MAIL_FILTER(`scanner', `S=inet:{}@127.0.0.1')dnl\n{}",
        filters::start_scanner(),
        lab::sendmail_logins()
    ));
    let mc = sendmail.folder.path().join("sendmail.mc");
    let arguments = format!("--sendmail {}", mc.with_extension("cf").display());
    let mut before = good_mail(&sendmail);
    for id in ["mynetworks", "not-attached", "old-checks"] {
        let finding = findings(&daemon, &arguments).remove(0);
        assert_eq!(finding.id, id);
        if finding.is_command() {
            lab::output(Command::new("sh").args(["-c", &finding.remedy.replace("sudo ", "")]));
        } else if finding.is_for_our_file() {
            finding.reconfigure(&daemon);
        } else {
            fs::write(&mc, format!("{}{}\n", fs::read_to_string(&mc).unwrap(), finding.remedy)).unwrap();
        }
        sendmail = sendmail.restart();
        let after = good_mail(&sendmail);
        assert_no_harm(&before, &after, &finding.remedy);
        before = after;
    }
    assert!(findings(&daemon, &arguments).is_empty());
    assert!(before.iter().all(|outcome| outcome.as_ref().unwrap()[0].contains(SCANNED)));
    assert_eq!(send(server(&sendmail), Rejected), Err("554".into()));
}

#[test]
fn sendmail_shows_held_mail_to_later_filters() {
    let lists = lists();
    let daemon = start_daemon(&lists, false);
    let scanner = format!("INPUT_MAIL_FILTER(`scanner', `S=inet:{}@127.0.0.1')dnl", filters::start_scanner());
    let sendmail = crate::sendmail(&daemon, &scanner);
    assert!(send(server(&sendmail), HeldVirus).is_err_and(|code| code.starts_with('5')));
    let held = send(server(&sendmail), Held).unwrap();
    assert!(sendmail.is_held(&held));
    sendmail.release(&held);
    assert_eq!(Ok(queued(&sendmail, &held)), good_mail(&sendmail)[0]);
}
