//! What happens to mail when a site follows `doctor` and the manual: good mail must fare as it did before.

mod postfix;
mod sendmail;
mod sites;

use std::{fs, net::SocketAddr};

use crate::{lab::filters::VIRUS, *};

const CONFIG: &str = "[policy]\nquarantine_threshold = 1\nreject_threshold = 2\ncheck_early = EARLY\n\
    [[list]]\nzone = 'bl.example'\nresponse = [{ codes = '127.0.0.2', score = 2 }, { codes = '127.0.0.3', score = 1 }]\n\
    [[list]]\nzone = 'wl.example'\nscore = -2\noverrides = true\n";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Sender {
    Clean,
    /// Its HELO name does not exist.
    AllowListed,
    /// On the block list and on the allow list.
    Rescued,
    /// From a listed address.
    LoggedIn,
    /// A listed address that the MTA trusts.
    Office,
    Rejected,
    Held,
    HeldVirus,
}

use Sender::*;

const GOOD: [Sender; 5] = [Clean, AllowListed, Rescued, LoggedIn, Office];

/// The resolver of the MTA and of the daemon.
fn lists() -> Rbldnsd {
    Rbldnsd::start_as_resolver(&[
        ("bl.example", "ip4set", "127.0.0.2\n192.0.2.1\n192.0.2.3 :3\n192.0.2.5\n198.18.7.1"),
        ("wl.example", "ip4set", "127.0.0.2\n192.0.2.4\n192.0.2.5"),
        ("example.org", "generic", "mx A 192.0.2.2\n@ A 192.0.2.2"),
    ])
}

/// The queue id, or the code of the refusal.
fn send(server: SocketAddr, sender: Sender) -> Result<String, String> {
    let virus = format!("Subject: hello\r\n\r\n{VIRUS}\r\n");
    let mail = match sender {
        Clean => mail("192.0.2.2"),
        AllowListed => Mail { helo: "nobody.example.org", ..mail("192.0.2.4") },
        Rescued => mail("192.0.2.5"),
        LoggedIn | Rejected => mail("192.0.2.1"),
        Office => mail("198.18.7.1"),
        Held => mail("192.0.2.3"),
        HeldVirus => Mail { text: &virus, ..mail("192.0.2.3") },
    };
    let dialogue = || {
        let mut smtp = Smtp::open_at(server, mail.client.parse().unwrap());
        let greeting = smtp.reply();
        if !greeting.starts_with('2') {
            return Err(greeting);
        }
        smtp.expect(&format!("EHLO {}", mail.helo))?;
        if sender == LoggedIn {
            smtp.expect(lab::LOGIN)?;
        }
        smtp.message(mail)
    };
    dialogue().map_err(|reply| reply.chars().take(3).collect())
}

/// The deliveries of a message with their marks, or the code of its refusal.
type Outcome = Result<Vec<String>, String>;

/// Mail that was refused may now pass. Nothing else may differ.
#[track_caller]
fn assert_no_harm(before: &[Outcome], after: &[Outcome], advice: &str) {
    for ((sender, before), after) in GOOD.iter().zip(before).zip(after) {
        let is_cured = before.is_err() && after.is_ok();
        assert!(is_cured || before == after, "{sender:?} went from {before:?} to {after:?} after:\n{advice}");
    }
}

fn start_daemon(lists: &Rbldnsd, check_early: bool) -> Daemon {
    let config = CONFIG.replace("EARLY", &check_early.to_string());
    Site::new(lists.address, &format!("{config}[milter]\nlisten = 'inet:127.0.0.1:{}'", lab::port())).start()
}

#[derive(Debug)]
struct Finding {
    id: String,
    remedy: String,
}

fn findings(daemon: &Daemon, mta: &str) -> Vec<Finding> {
    let output = daemon.site.run(&format!("doctor --json {mta}"));
    let report: serde_json::Value = serde_json::from_str(&output.stdout).expect(&output.stderr);
    let read = |finding: &serde_json::Value| Finding {
        id: finding["id"].as_str().unwrap().into(),
        remedy: finding["remedy"].as_str().unwrap().into(),
    };
    report["findings"].as_array().unwrap().iter().map(read).collect()
}

impl Finding {
    fn is_command(&self) -> bool {
        self.remedy.starts_with("sudo ")
    }

    fn is_for_our_file(&self) -> bool {
        self.remedy.starts_with("[[access]]") || self.remedy == "check_early = false"
    }

    fn reconfigure(&self, daemon: &Daemon) {
        let config = fs::read_to_string(daemon.site.path("config.toml")).unwrap();
        let edited = if self.remedy.starts_with("[[access]]") {
            format!("{config}\n{}\n", self.remedy)
        } else {
            config.replace("check_early = true", &self.remedy)
        };
        daemon.site.write("config.toml", edited);
        assert!(daemon.reload());
    }
}
