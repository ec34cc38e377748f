//! Sendmail sites with an access file.

use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use tempfile::TempDir;

use super::{operator::*, *};
use crate::{
    lab::filters,
    support::{assert_lacks, daemon::run},
};

const GENERATED_SITES: u64 = 8;
/// As in Debian's own files.
const STOCK_FEATURES: &str =
    "FEATURE(`access_db', `hash -T<TMPF> ACCESS', `skip')dnl\nFEATURE(`delay_checks', `friend', `n')dnl";
const STOCK_LINES: &str = "Connect:localhost RELAY\nGreetPause:localhost 0\nConnect:127 RELAY\nConnect:IPv6:::1 RELAY\n\
    Spam:postmaster@ FRIEND\nSpam:abuse@ FRIEND\nSpam:spam@ FRIEND\nConnect:169.254 REJECT\nAuthInfo:relay.example \"P:s3cr3t\"\n";

struct Running {
    sendmail: Option<Sendmail>,
    _folder: TempDir,
    description: String,
    before: Vec<Fate>,
}

impl Running {
    fn start(features: &str, lines: &str, mode: u32) -> Self {
        let folder = lab::folder();
        let access = folder.path().join("access");
        fs::write(&access, lines).unwrap();
        fs::set_permissions(&access, fs::Permissions::from_mode(mode)).unwrap();
        let mut makemap =
            Command::new(lab::sendmail::PROGRAM.replace("sendmail/sendmail", "sendmail/makemap"));
        let made = run(makemap.args(["-C", "/dev/null", "hash"]).arg(&access), lines);
        assert_eq!(made.code, 0, "{}", made.stderr);
        let sendmail = Sendmail::start(&format!(
            "{}\nFEATURE(`dnsbl', `zen.spamhaus.org')dnl\nTRUST_AUTH_MECH(`PLAIN')dnl\n\
             INPUT_MAIL_FILTER(`scanner', `S=inet:{}@127.0.0.1')dnl\n{}",
            features.replace("ACCESS", access.to_str().unwrap()),
            filters::start_scanner(),
            lab::sendmail_logins()
        ));
        let description = format!("{features}\n{lines}");
        let mut site = Self { sendmail: Some(sendmail), _folder: folder, description, before: Vec::new() };
        site.before = site.fates();
        assert_eq!(site.before[0], Fate::Arrived(vec![filters::SCANNED]), "{}", site.description);
        site
    }

    fn sendmail(&self) -> &Sendmail {
        self.sendmail.as_ref().unwrap()
    }

    fn fates(&self) -> Vec<Fate> {
        let sendmail = self.sendmail();
        let of_queued = |id: String| {
            let is_held = sendmail.folder.path().join(format!("queue/hf{id}")).exists();
            if is_held { Fate::Held } else { Fate::Arrived(filters::marks(&sendmail.headers(&id))) }
        };
        let sent = all_mail().into_iter().map(|mail| send(([127, 0, 0, 1], sendmail.port()).into(), mail));
        sent.map(|result| result.map_or_else(|refused| refused, of_queued)).collect()
    }

    fn restart(&mut self) {
        self.sendmail = self.sendmail.take().map(Sendmail::restart);
    }

    fn install(&self) -> Operator {
        Operator::install(self.sendmail().folder.path().into(), "--sendmail")
    }

    #[track_caller]
    fn assert_none(&self, differences: Vec<String>, when: &str, operator: &Operator) {
        assert!(
            differences.is_empty(),
            "{when}: {differences:#?}\n{}\n{}",
            self.description,
            operator.config()
        );
    }

    fn compare_with_itself(&mut self) {
        let [import, attach, go_back] = blocks(MIGRATION, "Sendmail", "sh")[..] else { panic!() };
        let [install, go_live] =
            ["3. Install the result", "5. Go live"].map(|step| blocks(MIGRATION, step, "sh")[0]);
        let mut operator = self.install();
        for block in [import, install, attach] {
            assert_lacks(&operator.paste(block, &mut || self.restart()), "s3cr3t");
        }
        assert_lacks(&operator.config(), "s3cr3t");
        self.assert_none(changes(&self.before, &self.fates()), "in the dry run", &operator);
        operator.paste(go_live, &mut || self.restart());
        let left = operator.follow_doctor(&mut || self.restart());
        assert!(left.is_empty(), "{left:#?}\n{}", self.description);
        self.assert_none(changes(&self.before, &self.fates()), "after the switch", &operator);
        operator.daemon().logged("verdict=reject stage=rcpt");

        operator.paste(go_back, &mut || self.restart());
        drop(operator);
        assert_eq!(self.fates(), self.before);

        let mut operator = self.install();
        let left = operator.follow_doctor(&mut || self.restart());
        assert!(left.is_empty(), "{left:#?}\n{}", self.description);
        self.assert_none(losses(&self.before, &self.fates()), "after doctor's remedies", &operator);
    }
}

#[test]
fn debians_access_file_survives_the_switch() {
    let _lists = lists();
    let mut site = Running::start(STOCK_FEATURES, &format!("{STOCK_LINES}Connect:198.18.200.11 OK\n"), 0o640);
    for exempt in [mail("198.18.200.11"), Mail { to: &["spam@mx.example.net"], ..mail(STRANGER) }] {
        assert!(matches!(fate_of(&site.before, exempt), Fate::Arrived(_)));
    }
    assert!(site.install().findings()[0].is_missing_exemption());
    site.compare_with_itself();
}

#[test]
fn generated_access_files_survive_the_switch() {
    const KEYS: [(&str, &[&str]); 3] = [
        (
            "Connect:",
            &[
                "198.18.200.11",
                "198.18.200.13",
                "198.18.201",
                "198.18.201.2",
                ".partner.example",
                "partner.example",
                "bad.partner.example",
            ],
        ),
        (
            "From:",
            &["friend.example", "bad@friend.example", "news@shop.example", "news+*@shop.example", "alerts@"],
        ),
        ("Spam:", &["sales@example.net", "shop.example.net", "spam@", "example.net"]),
    ];
    let _lists = lists();
    for seed in 0..GENERATED_SITES {
        let mut random = StdRng::seed_from_u64(seed);
        let mut pick = |choices: &[&'static str]| *choices.choose(&mut random).unwrap();
        let delay_checks = [
            "FEATURE(`delay_checks', `friend')",
            "FEATURE(`delay_checks', `hater')",
            "FEATURE(`delay_checks')",
            "",
        ];
        let features = format!(
            "FEATURE(`access_db', `hash -T<TMPF> ACCESS', `skip'{})dnl\n{}",
            pick(&["", ", `lookupdotdomain'"]),
            delay_checks[seed as usize % 4]
        );
        // Without a HATER, no recipient would be checked.
        let mut lines = String::from("Spam:b@example.net HATER\n");
        for (tag, key) in KEYS.iter().flat_map(|(tag, keys)| keys.iter().map(move |key| (*tag, key))) {
            lines += &match (tag, pick(&["", "OK", "OK", "RELAY", "SKIP", "REJECT"])) {
                (_, "") => String::new(),
                ("Spam:", _) => format!("{tag}{key}\t{}\n", pick(&["FRIEND", "HATER"])),
                ("From:", "SKIP") if key.contains('@') => String::new(),
                (_, result) => format!("{}{key}\t{result}\n", pick(&[tag, tag, ""])),
            };
        }
        let mode = if random.random_bool(0.5) { 0o644 } else { 0o600 };
        Running::start(&features, &lines, mode).compare_with_itself();
    }
}
