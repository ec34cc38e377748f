//! The logs that the real MTAs write, replayed, against the verdicts that the daemon gave live.

use serde_json::{Value, json};

use crate::{support::wait_until, *};

const CONFIG: &str = "
[policy]
quarantine_threshold = 1
reject_threshold = 2
sites = 'bl.example=127.0.0.2*2 bl.example=127.0.0.3'
[[list]]
zone = 'dbl.example'
check = 'sender_domain'
score = 2
";
const CLASS: &str = "[[class]]\nrecipients = 'abuse@'\nexempt = true";
const DATA: [(&str, &str, &str); 3] = [
    ("bl.example", "ip4set", "192.0.2.1 :2\n192.0.2.3 :3"),
    ("bl.example", "ip6trie", "2001:db8::1"),
    ("dbl.example", "dnset", "bad.example"),
];

fn mails() -> [Mail<'static>; 7] {
    [
        mail("192.0.2.1"),
        mail("192.0.2.2"),
        mail("192.0.2.3"),
        mail("2001:db8::1"),
        Mail { from: "a@bad.example", ..mail("192.0.2.4") },
        Mail { from: "\"x>, relay=[192.0.2.1]; from=<a@bad.example\"@example.org", ..mail("192.0.2.5") },
        Mail { to: &["abuse@example.net"], ..mail("192.0.2.1") },
    ]
}

/// Waits until the log has all of [`mails`].
fn replay(site: &Site, log: impl Fn() -> String) -> Value {
    let report = || {
        serde_json::from_str::<Value>(&site.write("mail.log", log()).run("replay mail.log --json").stdout)
            .unwrap_or_default()
    };
    wait_until("the log", || report()["messages"] == mails().len());
    report()
}

#[test]
fn the_logs_of_postfix_and_sendmail_give_the_live_verdicts() {
    let lists = Rbldnsd::start(&DATA);
    for (class, expected) in [("", [2, 1, 4]), (CLASS, [3, 1, 3])] {
        let daemon = Site::new(lists.address, &format!("{CONFIG}{class}")).start();
        let (postfix, sendmail) =
            (postfix(&daemon, "defer_transports =\nrelay_transport = discard"), sendmail(&daemon, ""));
        for mail in mails() {
            assert_eq!(smtp::send(postfix.port, mail).is_ok(), smtp::send(sendmail.port(), mail).is_ok());
        }
        let live = ["continue", "quarantine", "reject"].map(|verdict| {
            daemon.metric(&format!("verdicts_total{{verdict='{verdict}'}}")).unwrap() as u64 / 2
        });
        assert_eq!(live, expected);
        let verdicts =
            json!({ "continue": live[0], "quarantine": live[1], "reject": live[2], "tempfail": 0 });
        // A syslog daemon puts this daemon's lines beside the MTA's.
        let mail_log = || {
            let time = postfix.log()[.."Jan 01 00:00:00".len()].to_owned();
            let tagged = |line| format!("{time} mx dnsbl-milter[7]: {line}\n");
            daemon.log().lines().map(tagged).collect::<String>() + &postfix.log()
        };
        for log in [&(|| postfix.log()) as &dyn Fn() -> String, &|| sendmail.log(), &mail_log] {
            let report = replay(&daemon.site, log);
            assert_eq!(
                [&report["verdicts"], &report["changed"], &report["lines"]["odd"]],
                [&verdicts, &json!(0), &json!(0)],
                "{}",
                log()
            );
        }
    }
}

#[test]
fn postscreens_log_gives_the_verdicts_of_the_same_sites() {
    let lists = Rbldnsd::start_as_resolver(&DATA);
    let site = Site::new(lists.address, "[policy]\nreject_threshold = 1\nsites = 'bl.example'");
    for (action, changed) in [("enforce", 0), ("drop", 0), ("ignore", 4)] {
        let postfix = Postfix::start_screened(&format!(
            "postscreen_greet_banner =\npostscreen_dnsbl_sites = bl.example\npostscreen_dnsbl_action = {action}"
        ));
        mails()
            .into_iter()
            .for_each(|mail| drop(std::panic::catch_unwind(|| smtp::send(postfix.port, mail))));
        let report = replay(&site, || postfix.log());
        assert_eq!([&report["verdicts"]["reject"], &report["changed"]], [4, changed], "{}", postfix.log());
    }
}

/// What each of Sendmail's clients does. 192.0.2.1 and 192.0.2.3 are listed.
fn send_known_traffic(port: u16) {
    let two_recipients = Mail { to: &["b@example.net", "c@example.net"], ..mail("192.0.2.1") };
    for mail in [two_recipients, mail("192.0.2.3"), mail("192.0.2.2"), mail("192.0.2.4")] {
        let mut smtp = Smtp::open(port, mail.client);
        smtp.reply();
        smtp.say("EHLO mx.example.org");
        smtp.say("MAIL FROM:<a@example.org>");
        let accepted = mail.to.iter().filter(|to| smtp.expect(&format!("RCPT TO:<{to}>")).is_ok()).count();
        assert_eq!(accepted > 0, ["192.0.2.2", "192.0.2.4"].contains(&mail.client));
        if accepted > 0 {
            smtp.data(mail.text).unwrap();
        }
    }
    // These give up: after MAIL FROM, after RCPT TO, with RSET, and in the middle of the message.
    let commands = ["MAIL FROM:<a@example.org>", "RCPT TO:<b@example.net>"];
    for last in [None, Some("NOOP"), Some("RSET"), Some("DATA")] {
        let mut smtp = Smtp::greet(port, mail("192.0.2.5"));
        let count = if last.is_some() { 2 } else { 1 };
        commands[..count].iter().copied().chain(last).for_each(|command| drop(smtp.say(command)));
    }
}

#[test]
fn the_log_of_sendmails_own_list_check_gives_its_verdicts() {
    let lists = Rbldnsd::start_as_resolver(&DATA);
    let site = Site::new(lists.address, "[policy]\nreject_threshold = 1\nsites = 'bl.example'");
    for delay in ["", "FEATURE(`access_db', `text -T<TMPF> -o /dev/null/none')FEATURE(`delay_checks')"] {
        let sendmail = Sendmail::start(&format!("{delay}\nFEATURE(`dnsbl', `bl.example')dnl"));
        send_known_traffic(sendmail.port());
        wait_until("the log", || sendmail.log().matches("daemon=v4, relay=[192.0.2.5]").count() == 4);
        let output = site.write("mail.log", sendmail.log()).run("replay mail.log --json");
        let report: Value = serde_json::from_str(&output.stdout).unwrap();
        let fates = &report["fates"];
        assert_eq!(
            [
                &report["messages"],
                &fates["rejected"]["reject"],
                &fates["delivered"]["continue"],
                &report["lines"]["odd"]
            ],
            [4, 2, 2, 0],
            "{}",
            sendmail.log()
        );
    }
}
