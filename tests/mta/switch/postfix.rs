//! Postfix sites. Their mail stays in the queue, whose files show the signer's mark.

use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use tempfile::TempDir;

use super::{operator::*, postfix_sites::*, *};
use crate::{
    lab::filters,
    support::{assert_lacks, wait_until},
};

const GENERATED_SITES: u64 = 20;
const SMTP: &str = "192.0.2.250:25";
const SUBMISSION: &str = "192.0.2.250:587";
const OVERRIDE: &str = "198.18.200.11 OK\npartner.example OK\nbad.partner.example DUNNO";

struct Running {
    setup: Setup,
    postfix: Postfix,
    tables: TempDir,
    before: Vec<Fate>,
}

impl Running {
    fn start(setup: Setup) -> Self {
        let tables = lab::folder();
        for Table { kind, name, lines, is_private } in &setup.tables {
            let path = tables.path().join(name);
            fs::write(&path, lines).unwrap();
            lab::output(Command::new("touch").args(["-d", "-1 minute"]).arg(&path));
            if matches!(*kind, "hash" | "btree") {
                let settings = lab::folder();
                fs::write(settings.path().join("main.cf"), "").unwrap();
                lab::output(
                    Command::new("touch").args(["-d", "-1 minute"]).arg(settings.path().join("main.cf")),
                );
                lab::output(
                    Command::new("postmap")
                        .arg("-c")
                        .arg(settings.path())
                        .arg(format!("{kind}:{}", path.display())),
                );
            }
            if *is_private {
                fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
            }
        }
        let smtp = if setup.has_postscreen() {
            "inet n - n - 1 postscreen\ndnsblog unix - - n - 0 dnsblog\nsmtpd pass - - n - - smtpd"
        } else {
            "inet n - n - - smtpd"
        };
        let own_restrictions = if setup.spares_submission {
            "-o smtpd_client_restrictions=permit_sasl_authenticated,reject -o smtpd_recipient_restrictions="
        } else {
            ""
        };
        let postfix = Postfix::start_with(
            &format!(
                "smtpd_milters = inet:127.0.0.1:{}\nrelay_domains = example.net, .example.net, shop.example.net\n\
                 postscreen_cache_map =\npostscreen_greet_banner =\npostscreen_greet_wait = 20s\n{}",
                filters::start_scanner(),
                setup.main.replace("DIR", tables.path().to_str().unwrap())
            ),
            &format!(
                "unix n - n - - discard\n{SMTP} {smtp}\n\
                 {SUBMISSION} inet n - n - - smtpd -o smtpd_sasl_auth_enable=yes {own_restrictions}"
            ),
        );
        postfix.allow_logins();
        let mut site = Self { setup, postfix, tables, before: Vec::new() };
        site.before = site.fates();
        assert_eq!(site.before[0], Fate::Arrived(vec![filters::SCANNED]), "{:#?}", site.setup);
        site
    }

    fn fates(&self) -> Vec<Fate> {
        let server = |mail: &Mail<'_>| if mail.user.is_empty() { SMTP } else { SUBMISSION }.parse().unwrap();
        let sent: Vec<_> = all_mail().into_iter().map(|mail| send(server(&mail), mail)).collect();
        let held = self.postfix.queued("hold");
        let of_queued = |id: String| {
            if held.contains(&id) {
                Fate::Held
            } else {
                Fate::Arrived(filters::marks(&self.postfix.headers(&id)))
            }
        };
        sent.into_iter().map(|result| result.map_or_else(|refused| refused, of_queued)).collect()
    }

    fn install(&self) -> Operator {
        Operator::install(self.postfix.folder.path().into(), "--postfix")
    }

    fn paste(&self, operator: &mut Operator, page: &'static str, heading: &str) -> String {
        let paste = |block| operator.paste(block, &mut || self.postfix.shell("postfix reload"));
        blocks(page, heading, "sh").into_iter().map(paste).collect()
    }

    fn follow_doctor(&self, operator: &mut Operator) -> Vec<Finding> {
        operator.follow_doctor(&mut || self.postfix.shell("postfix reload"))
    }

    #[track_caller]
    fn assert_none(&self, differences: Vec<String>, when: &str, operator: &Operator) {
        assert!(differences.is_empty(), "{when}: {differences:#?}\n{:#?}\n{}", self.setup, operator.config());
    }

    /// Steps 1 to 4. Returns what they printed.
    fn start_dry_run(&self, operator: &mut Operator) -> String {
        let steps = ["1. Keep a copy", "2. Import", "3. Install the result", "4. Dry run"];
        let printed = steps.map(|step| self.paste(operator, MIGRATION, step)).concat();
        self.assert_none(changes(&self.before, &self.fates()), "in the dry run", operator);
        assert_contains(&operator.daemon().logged("verdict="), "dry_run=true");
        printed
    }

    /// All of docs/migration.md but the way back.
    fn migrate(&self) -> Operator {
        let mut operator = self.install();
        self.start_dry_run(&mut operator);
        self.paste(&mut operator, MIGRATION, "5. Go live");
        let left = self.follow_doctor(&mut operator);
        assert!(
            left.iter().all(|finding| finding.id == "exemptions" && finding.level == "warning"),
            "{left:#?}\n{:#?}\n{}",
            self.setup,
            operator.config()
        );
        assert_lacks(&lab::output(self.postfix.tool("postconf").arg("-n")), "zen.spamhaus.org");
        self.assert_none(changes(&self.before, &self.fates()), "after the switch", &operator);
        operator
    }

    fn go_back(&self, mut operator: Operator) {
        self.paste(&mut operator, MIGRATION, "Go back");
        let config = operator.config();
        drop(operator);
        assert_eq!(self.fates(), self.before, "after going back from\n{config}");
    }

    /// The README's steps with the shipped lists, and then `doctor`'s remedies.
    fn follow_readme(&self) -> Operator {
        let mut operator = self.install();
        self.paste(&mut operator, README, "Install");
        self.assert_none(losses(&self.before, &self.fates()), "after the README", &operator);
        let left = self.follow_doctor(&mut operator);
        assert!(left.iter().all(|finding| finding.level == "warning"), "{left:#?}\n{:#?}", self.setup);
        self.assert_none(losses(&self.before, &self.fates()), "after doctor's remedies", &operator);
        operator
    }

    fn compare_with_itself(&self) {
        self.go_back(self.migrate());
        self.follow_readme();
    }
}

#[test]
fn common_exemptions_survive_the_switch() {
    let _lists = lists();
    let screened = format!("{POSTSCREEN}postscreen_access_list = permit_mynetworks, cidr:DIR/table");
    for (setup, exempt) in [
        (
            Setup::before_zen("check_client_access hash:DIR/table").with_table("hash", "table", OVERRIDE),
            mail("198.18.200.12"),
        ),
        (
            Setup::before_zen("check_sender_access hash:DIR/table").with_table(
                "hash",
                "table",
                "friend.example OK",
            ),
            Mail { from: "a@em42.friend.example", ..mail(STRANGER) },
        ),
        (Setup::new(&screened).with_table("cidr", "table", "198.18.200.11 permit"), mail("198.18.200.11")),
    ] {
        let site = Running::start(setup);
        assert!(matches!(fate_of(&site.before, exempt), Fate::Arrived(_)));
        assert_eq!(fate_of(&site.before, mail(STRANGER)), &Fate::Refused('5'));
        let findings = site.install().findings();
        assert!(findings[0].is_missing_exemption(), "{findings:#?}");
        assert_contains(&findings[0].text, "Good mail may bounce");
        assert!(findings.iter().all(|finding| !finding.remedy.starts_with("sudo")), "{findings:#?}");
        site.compare_with_itself();
    }
}

#[test]
fn generated_sites_survive_the_switch() {
    let _lists = lists();
    let mut exempt = 0;
    for seed in 0..GENERATED_SITES {
        let site = Running::start(generate(seed));
        exempt += site.before[1..].iter().filter(|fate| matches!(fate, Fate::Arrived(_))).count();
        site.compare_with_itself();
    }
    let listed = (all_mail().len() - 1) * GENERATED_SITES as usize;
    assert!(
        (listed / 10..listed / 2).contains(&exempt),
        "{exempt} of {listed} were exempt, which shows little"
    );
}

#[test]
fn a_site_without_lists_runs_after_the_readme() {
    let _lists = lists();
    let setup = Setup::new("smtpd_client_restrictions = check_client_access hash:DIR/table");
    let site = Running::start(setup.with_table("hash", "table", "198.18.200.11 OK"));
    let mut operator = site.install();
    assert_contains(&site.paste(&mut operator, README, "Install"), "warning (exemptions)");
    let after = site.fates();
    assert_eq!((&after[0], fate_of(&after, mail(STRANGER))), (&site.before[0], &Fate::Refused('5')));
}

#[test]
fn what_cannot_be_followed_is_named_and_keeps_the_dry_run() {
    let _lists = lists();
    let conditional =
        "smtpd_restriction_classes = partly\npartly = check_sender_access inline:{friend.example=OK}\n";
    for (restriction, lines, named) in [
        ("check_client_access regexp:DIR/table", r"/\.partner\.example$/ OK", "matches /\\.partner"),
        ("check_client_access texthash:DIR/table", "198.18.200.1 partly", "says partly"),
        ("check_client_access static:OK", "", "type static"),
        ("permit_tls_clientcerts", "", "TLS certificate"),
    ] {
        let mut setup = Setup::before_zen(restriction).with_table("text", "table", lines);
        setup.main += conditional;
        let site = Running::start(setup);
        let mut operator = site.install();
        assert_contains(&site.paste(&mut operator, README, "Install"), named);
        let printed = site.start_dry_run(&mut operator);
        assert!(
            printed.lines().any(|line| line.starts_with("note") && line.contains("may bounce")),
            "{printed}"
        );
        assert_contains(&site.paste(&mut operator, MIGRATION, "5. Go live"), named);
        site.follow_doctor(&mut operator);
        assert_eq!(site.fates(), site.before);
    }
}

#[test]
fn the_operator_goes_on_editing_one_table() {
    let _lists = lists();
    let setup = Setup::before_zen("check_client_access hash:DIR/table").with_table("hash", "table", OVERRIDE);
    let site = Running::start(setup);
    let operator = site.migrate();
    let table = site.tables.path().join("table");
    let passes = |client| send(SMTP.parse().unwrap(), mail(client)).is_ok();
    fs::write(&table, format!("{STRANGER} OK\n")).unwrap();
    wait_until("the new line", || passes(STRANGER));
    assert!(!passes("198.18.200.11"));

    fs::remove_file(&table).unwrap();
    assert_contains(&operator.daemon().logged("cannot read it"), table.to_str().unwrap());
    assert!(passes(STRANGER));
}

#[test]
fn a_second_line_for_the_milters_is_found_and_repaired() {
    let _lists = lists();
    let site = Running::start(Setup::new(""));
    let mut operator = site.install();
    let main = site.postfix.folder.path().join("main.cf");
    let line = "smtpd_milters = { inet:127.0.0.1:8898, default_action=accept }\n";
    fs::write(&main, fs::read_to_string(&main).unwrap() + line).unwrap();
    site.postfix.shell("touch -d '-1 minute' \"$MAIL_CONFIG\"/main.cf && postfix reload");
    wait_until("unsigned mail", || site.fates()[0] == Fate::Arrived(Vec::new()));
    assert_eq!(operator.findings()[0].id, "overridden");
    assert!(site.follow_doctor(&mut operator).is_empty());
    wait_until("signed mail", || site.fates()[0] == site.before[0]);
}

#[test]
fn an_import_without_master_cf_lets_users_log_in_from_home() {
    let _lists = lists();
    let site = Running::start(Setup::new(&format!("smtpd_client_restrictions = permit_mynetworks, {ZEN}")));
    let mut operator = site.install();
    let notes = operator.paste("postconf -n | dnsbl-milter import postfix - > imported.toml", &mut || ());
    assert_contains(&notes, "users who log in will not be checked");
    for step in ["3. Install the result", "4. Dry run", "5. Go live"] {
        site.paste(&mut operator, MIGRATION, step);
    }
    assert!(site.follow_doctor(&mut operator).is_empty());
    site.assert_none(changes(&site.before, &site.fates()), "after the switch", &operator);
    assert_contains(&operator.daemon().logged("verdict=reject"), "recipient=\"b@example.net\"");
}
