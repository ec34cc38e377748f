//! Each finding of `doctor` on a running MTA, with its remedy applied and the finding then gone.

use std::{fs, process::Command};

use crate::{support::wait_until, *};

const CONFIG: &str = "[policy]\nquarantine_threshold = 1\nreject_threshold = 2\nEARLY\n[[list]]\nzone = 'bl.example'\n\
    response = [{ codes = '127.0.0.2', score = 2 }, { codes = '127.0.0.3', score = 1 }]\n";

struct Patient {
    daemon: Daemon,
    _lists: Rbldnsd,
}

impl Patient {
    fn start(early: bool) -> Self {
        let lists = Rbldnsd::start(&[("bl.example", "ip4set", "127.0.0.2\n192.0.2.1\n192.0.2.3 :3")]);
        let config = CONFIG.replace("EARLY", &format!("check_early = {early}"));
        let site =
            Site::new(lists.address, &format!("{config}[milter]\nlisten = 'inet:127.0.0.1:{}'", lab::port()));
        Self { daemon: site.start(), _lists: lists }
    }

    /// Each id with its remedy.
    fn findings(&self, mta: &str) -> Vec<(String, String)> {
        let output = self.daemon.site.run(&format!("doctor --json {mta}"));
        let report: serde_json::Value = serde_json::from_str(&output.stdout).expect(&output.stderr);
        let findings = report["findings"].as_array().unwrap().iter();
        findings
            .map(|finding| ["id", "remedy"].map(|field| finding[field].as_str().unwrap().to_string()).into())
            .collect()
    }

    fn reconfigure(&self, edit: impl Fn(String) -> String) {
        self.daemon
            .site
            .write("config.toml", edit(fs::read_to_string(self.daemon.site.path("config.toml")).unwrap()));
        assert!(self.daemon.reload());
    }

    /// Applies one remedy at a time until nothing is left, and expects these ids on the way.
    fn cure(&self, postfix: &Postfix, ids: &[&str]) {
        let mta = format!("--postfix {}", postfix.folder.path().display());
        for expected in ids {
            let (id, remedy) = self.findings(&mta).into_iter().next().expect(expected);
            assert_eq!(id, *expected, "{remedy}");
            if remedy.starts_with("sudo ") {
                postfix.shell(&remedy);
            } else {
                self.reconfigure(|config| format!("{config}\n{remedy}\n"));
            }
        }
        assert_eq!(self.findings(&mta), []);
    }
}

/// The last command in the words of `held-mail`.
fn release_command(words: &str, id: &str) -> String {
    words.rsplit('`').nth(1).unwrap().replacen("IID", "I{}", 1).replacen("ID", "{}", 1).replace("{}", id)
}

fn rejects(port: u16) -> bool {
    smtp::send(port, mail("192.0.2.1")).is_err_and(|reply| reply.contains("blocked using bl.example"))
}

#[test]
fn postfix_is_attached_and_loses_its_old_checks() {
    let patient = Patient::start(false);
    let postfix = Postfix::start_with(
        "smtpd_client_restrictions = permit_mynetworks, warn_if_reject reject_rbl_client old.example, permit\npostscreen_dnsbl_sites = old.example",
        "inet n - n - - smtpd -o smtpd_milters=",
    );
    patient.cure(&postfix, &["not-attached", "old-checks"]);
    wait_until("a rejection", || rejects(postfix.port));
    assert_eq!(
        lab::output(postfix.tool("postconf").args(["-h", "smtpd_client_restrictions"])),
        "permit_mynetworks, permit\n"
    );
}

#[test]
fn an_office_in_mynetworks_gets_its_rule_and_old_held_mail_its_release() {
    let patient = Patient::start(false);
    let postfix = postfix(&patient.daemon, "mynetworks = 127.0.0.0/8 192.0.2.0/31");
    assert!(rejects(postfix.port));
    let held = smtp::send(postfix.port, mail("192.0.2.3")).unwrap();
    lab::output(
        Command::new("touch")
            .args(["-d", "-8 days"])
            .arg(postfix.folder.path().join("queue/hold").join(&held)),
    );
    let (id, words) = patient.findings(&format!("--postfix {}", postfix.folder.path().display())).remove(1);
    assert_eq!(id, "held-mail");
    postfix.shell(&release_command(&words, &held));
    patient.cure(&postfix, &["mynetworks"]);
    smtp::send(postfix.port, mail("192.0.2.1")).unwrap();
}

#[test]
fn filters_and_the_submission_port_are_set_right() {
    let patient = Patient::start(true);
    let [back, submission] = [lab::port(), lab::port()];
    let filter = Postfix::start("");
    let postfix = Postfix::start_with(
        &format!(
            "smtpd_milters = {}\nnon_smtpd_milters = $smtpd_milters",
            patient.daemon.endpoints[0].replace("127.0.0.1", "localhost")
        ),
        &format!(
            "inet n - n - - smtpd -o content_filter=smtp:[127.0.0.1]:{}\n127.0.0.1:{back} inet n - n - - smtpd\n\
             {submission} inet n - n - - smtpd -o smtpd_sasl_auth_enable=yes",
            filter.port
        ),
    );
    patient.cure(&postfix, &["early-submission", "second-pass", "second-pass"]);
    wait_until("a hold", || postfix.is_held(&smtp::send(postfix.port, mail("192.0.2.3")).unwrap()));
}

#[test]
fn a_daemon_that_is_down_and_a_threshold_out_of_reach_are_found() {
    let mut patient = Patient::start(false);
    let postfix = postfix(&patient.daemon, "");
    let mta = format!("--postfix {}", postfix.folder.path().display());
    patient.reconfigure(|config| config.replace("reject_threshold = 2", "reject_threshold = 9"));
    let (id, remedy) = patient.findings(&mta).remove(0);
    assert_eq!(id, "cannot-reject");
    assert_contains(&remedy, "lower reject_threshold");
    patient.reconfigure(|config| config.replace("reject_threshold = 9", "reject_threshold = 2"));
    assert_eq!(patient.findings(&mta), []);

    patient.daemon.process.signal(nix::sys::signal::Signal::SIGTERM);
    patient.daemon.process.exit_code();
    assert_eq!(patient.findings(&mta)[0].0, "not-answering");
    patient.daemon = patient.daemon.site.start();
    assert_eq!(patient.findings(&mta), []);
}

#[test]
fn sendmail_is_examined_too() {
    let patient = Patient::start(true);
    let settings = format!("DAEMON_OPTIONS(`Name=MSA, Addr=127.0.0.1, Port={}, M=Ea')dnl\n", lab::port());
    let findings = |sendmail: &Sendmail| {
        patient.findings(&format!("--sendmail {}/sendmail.cf", sendmail.folder.path().display()))
    };
    let after = sendmail(&patient.daemon, &settings);
    let held = smtp::send(after.port(), mail("192.0.2.3")).unwrap();
    lab::output(
        Command::new("touch")
            .args(["-d", "-8 days"])
            .arg(after.folder.path().join(format!("queue/hf{held}"))),
    );
    let [early, release] = findings(&after).try_into().unwrap();
    assert_eq!([&early.0, &release.0], ["early-submission", "held-mail"]);
    patient.reconfigure(|config| config.replace("check_early = true", &early.1));
    let program = format!("{} -C {}/sendmail.cf -q", lab::sendmail::PROGRAM, after.folder.path().display());
    let command = release_command(&release.1, &held).replace("sudo sendmail -q", &program);
    lab::output(Command::new("sh").args(["-c", &command]));
    assert_eq!(findings(&after), []);
    assert!(rejects(after.port()));
}
