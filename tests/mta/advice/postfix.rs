//! Postfix sites, with mail delivered to the end.

use super::{sites::*, *};
use crate::lab::filters::{self, SCANNED, Store};

const GENERATED_SITES: u64 = 16;
const COMMON: &str = "defer_transports =\nsmtpd_peername_lookup = no\npostscreen_cache_map =\npostscreen_greet_banner =\n\
    virtual_alias_maps = inline:{ { b@example.net = b@example.net, c@example.net } }\n";

struct Running {
    setup: Setup,
    daemon: Daemon,
    postfix: Postfix,
    store: Store,
}

impl Running {
    fn start(lists: &Rbldnsd, setup: Setup) -> Self {
        let daemon = start_daemon(lists, setup.check_early);
        let store = Store::start();
        let return_port = lab::port();
        let filter = format!("[127.0.0.1]:{}", filters::start_content_filter(return_port));
        let scanner = format!("inet:127.0.0.1:{}", filters::start_scanner());
        let fill = |text: &str| {
            text.replace("OURS", &daemon.endpoints[0])
                .replace("SCANNER", &scanner)
                .replace("FILTER", &filter)
                .replace("RETURN", &format!("127.0.0.1:{return_port}"))
        };
        let postfix = Postfix::start_with(
            &format!("{COMMON}relayhost = [127.0.0.1]:{}\n{}", store.port, fill(&setup.main)),
            &format!("unix n - n - - discard\n{}", fill(&setup.services())),
        );
        postfix.allow_logins();
        Self { setup, daemon, postfix, store }
    }

    fn outcome(&self, sender: Sender) -> Outcome {
        let server = if sender == LoggedIn { SUBMISSION } else { SMTP };
        send(server.parse().unwrap(), sender)?;
        self.postfix.settle();
        Ok(self.store.take())
    }

    fn good_mail(&self) -> Vec<Outcome> {
        let has_office = self.setup.main.contains("mynetworks =");
        let senders = GOOD.into_iter().filter(|&sender| sender != Office || has_office);
        senders.map(|sender| self.outcome(sender)).collect()
    }

    fn findings(&self) -> Vec<Finding> {
        findings(&self.daemon, &format!("--postfix {}", self.postfix.folder.path().display()))
    }

    fn run_without_harm(&self, command: &str) {
        let before = self.good_mail();
        self.postfix.shell(command);
        assert_no_harm(&before, &self.good_mail(), command);
    }

    /// Does what the words of `proxy-filter` say.
    fn move_proxy_filter(&self, words: &str) {
        let options = words.lines().filter_map(|line| line.trim().strip_prefix("-o "));
        let edits: String = options.map(|option| format!(" '{SMTP}/inet/{option}'")).collect();
        self.run_without_harm(&format!(
            "postconf -P {SMTP}/inet/smtpd_proxy_filter={edits} && postfix reload"
        ));
    }

    /// Applies each remedy that can be pasted. Returns the ids of those, and of the findings that are left.
    fn follow_doctor(&self) -> (Vec<String>, Vec<String>) {
        let mut applied = Vec::new();
        let mut before = self.good_mail();
        assert!(before[1].as_ref().is_ok_and(|copies| copies.len() >= 2), "{before:?} at {:?}", self.setup);
        loop {
            let findings = self.findings();
            let Some(finding) =
                findings.iter().find(|finding| finding.is_command() || finding.is_for_our_file())
            else {
                return (applied, findings.into_iter().map(|finding| finding.id).collect());
            };
            if finding.is_command() {
                self.postfix.shell(&finding.remedy);
            } else {
                finding.reconfigure(&self.daemon);
            }
            let after = self.good_mail();
            assert_no_harm(&before, &after, &format!("{}\nat {:?}", finding.remedy, self.setup));
            before = after;
            applied.push(finding.id.clone());
            assert!(applied.len() < 12, "the remedies go round in a circle: {applied:?} at {:?}", self.setup);
        }
    }

    /// Listed mail is stopped, and held mail is like clean mail once it is released.
    fn assert_stops_listed_mail(&self) {
        let setup = &self.setup;
        assert!(self.outcome(Rejected).is_err(), "{setup:?}");
        let clean = self.outcome(Clean).unwrap();
        assert_eq!(self.outcome(Held), Ok(Vec::new()), "{setup:?}");
        self.postfix.release(&self.postfix.queued("hold").remove(0));
        self.postfix.settle();
        assert_eq!(self.store.take(), clean, "{setup:?}");
        if clean[0].contains(SCANNED) {
            assert_eq!(self.outcome(HeldVirus), Err("550".into()), "{setup:?}");
        }
    }
}

fn ids<const A: usize, const L: usize>(applied: [&str; A], left: [&str; L]) -> (Vec<String>, Vec<String>) {
    (applied.map(String::from).into(), left.map(String::from).into())
}

#[test]
fn held_mail_meets_the_scanner_and_the_filter() {
    let lists = lists();
    let main = format!("{OURS_FIRST}always_bcc = copy@example.net");
    let master = RETURN_PORT.replace('\n', " -o smtpd_milters=");
    let site = Running::start(&lists, Setup { options: CONTENT_FILTER.into(), master, ..Setup::with(&main) });
    assert_eq!(site.outcome(HeldVirus), Ok(Vec::new()));
    site.postfix.shell("postsuper -d ALL hold");

    assert_eq!(site.follow_doctor(), ids(["milter-order"], []));
    site.assert_stops_listed_mail();
    let copies = ["b", "c", "copy"].map(|user| format!("{user}@example.net [\"X-Scanned\", \"X-Filtered\"]"));
    assert_eq!(site.outcome(Clean), Ok(copies.into()));
}

#[test]
fn the_readmes_line_puts_this_milter_last() {
    let lists = lists();
    let site = Running::start(&lists, Setup::with("smtpd_milters = SCANNER"));
    let line =
        include_str!("../../../README.md").lines().find(|line| line.starts_with("sudo postconf")).unwrap();
    let command =
        format!("{} && postfix reload", line.replace("inet:127.0.0.1:8898", &site.daemon.endpoints[0]));
    site.run_without_harm(&command);
    assert_eq!(site.follow_doctor(), ids([], []));
    site.assert_stops_listed_mail();

    site.run_without_harm(&command);
    assert_eq!(site.follow_doctor(), ids(["named-twice"], []));
}

#[test]
fn old_checks_go_but_classes_and_allow_lists_stay() {
    let lists = lists();
    let with = |main: &str| Setup::with(&format!("smtpd_milters = OURS\n{main}"));
    assert_eq!(Running::start(&lists, with(CLASS)).follow_doctor(), ids([], ["old-checks"]));

    let site = Running::start(&lists, with(PERMIT));
    assert_eq!(site.follow_doctor(), ids(["old-checks"], []));
    site.assert_stops_listed_mail();
    drop(site);

    let deep_test = format!("{POSTSCREEN}postscreen_pipelining_enable = yes");
    let site = Running::start(&lists, Setup { has_postscreen: true, ..with(&deep_test) });
    assert_eq!(site.follow_doctor(), ids(["old-checks"], []));
    assert_eq!(site.outcome(Clean), Err("450".into()));
}

#[test]
fn a_proxy_filter_that_is_moved_as_doctor_says_delivers_each_alias_once() {
    let lists = lists();
    let setup = Setup {
        options: "-o smtpd_proxy_filter=FILTER".into(),
        master: "RETURN inet n - n - - smtpd -o smtpd_milters=".into(),
        ..Setup::with("smtpd_milters = OURS")
    };
    let site = Running::start(&lists, setup);
    assert_eq!(site.follow_doctor(), ids([], ["proxy-filter"]));
    site.move_proxy_filter(&site.findings().remove(0).remedy);
    assert_eq!(site.follow_doctor(), ids([], []));
    site.assert_stops_listed_mail();
}

/// As Modoboa sets it up: users' mail is signed only when it comes back from the proxy filter.
#[test]
fn moving_a_proxy_filter_leaves_the_signer_on_the_return_port() {
    let lists = lists();
    let setup = Setup {
        options: "-o smtpd_proxy_filter=FILTER -o smtpd_milters=OURS".into(),
        master: "RETURN inet n - n - - smtpd -o smtpd_proxy_filter=".into(),
        ..Setup::with("smtpd_milters = SCANNER, OURS")
    };
    let site = Running::start(&lists, setup);
    site.postfix.shell(&format!(
        "postconf -P \"{SUBMISSION}/inet/smtpd_proxy_filter=$(postconf -Ph {SMTP}/inet/smtpd_proxy_filter)\" && postfix reload"
    ));
    let words = site.findings().remove(0).remedy;
    support::assert_lacks(&words, "smtpd_milters=");
    site.move_proxy_filter(&words);
    assert_eq!(site.follow_doctor(), ids(["second-pass"], []));
    assert!(site.outcome(LoggedIn).unwrap().iter().all(|copy| copy.contains(SCANNED)));
}

#[test]
fn a_milter_that_is_never_asked_is_found() {
    let lists = lists();
    let maps = "smtpd_milters = OURS\nsmtpd_milter_maps = cidr:{ {0.0.0.0/0 SCANNER} }";
    let site = Running::start(&lists, Setup::with(maps));
    assert!(site.outcome(Rejected).is_ok());
    assert_eq!(site.follow_doctor(), ids([], ["not-attached"]));
    drop(site);

    let office = "mynetworks = 127.0.0.0/8 198.18.7.0/24\n";
    let one_address = Setup {
        options: "-o smtpd_milters=".into(),
        master: "192.0.2.251:smtp inet n - n - - smtpd".into(),
        ..Setup::with(&format!("{office}smtpd_milters = OURS"))
    };
    let suite = Setup {
        master: SUITE.into(),
        has_postscreen: true,
        ..Setup::with(&format!("{office}smtpd_milters = SCANNER"))
    };
    for setup in [one_address, suite] {
        let site = Running::start(&lists, setup);
        assert!(site.outcome(Rejected).is_ok());
        assert_eq!(site.findings().len(), 2);
        assert_eq!(site.follow_doctor(), ids(["mynetworks", "not-attached"], []));
        site.assert_stops_listed_mail();
    }
}

#[test]
fn no_remedy_harms_a_generated_site() {
    let lists = lists();
    let mut seen = std::collections::BTreeSet::new();
    for seed in 0..GENERATED_SITES {
        let site = Running::start(&lists, generate(seed));
        let (applied, left) = site.follow_doctor();
        // Postfix's own check may be left, and it rejects what this milter would hold.
        if left.is_empty() {
            site.assert_stops_listed_mail();
        }
        seen.extend(applied);
    }
    let all = [
        "early-submission",
        "exemptions",
        "milter-order",
        "mynetworks",
        "named-twice",
        "not-attached",
        "old-checks",
        "second-pass",
    ];
    assert_eq!(Vec::from_iter(seen), all);
}
