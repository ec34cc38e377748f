//! `doctor` on files alone. The real-server suite applies its remedies.

use serde_json::Value;

use crate::*;

const POINT: (&str, &str) = ("2.0.0.127.bl.example", "127.0.0.2");
const MASTER: &str = "smtp inet n - y - - smtpd\ncleanup unix n - y - 0 cleanup\n";

/// With the port that it got written into its file.
fn daemon(dns: &Dns, config: &str) -> Daemon {
    let listen = |tcp: &str| {
        format!("{config}\n[milter]\nlisten = ['{tcp}', 'unix:queue/m/sock']\nsocket_mode = '0666'")
    };
    let site = Site::new(dns.address, &listen("inet:127.0.0.1:0"));
    site.write("queue/m/keep", "");
    let daemon = site.start();
    daemon.site.configure(&listen(&daemon.endpoints[0]));
    daemon
}

/// Each finding's id and remedy, and the exit code. `PORT` stands for the daemon's.
fn examine(daemon: &Daemon, main: &str, master: &str) -> (Vec<(String, String)>, i32) {
    let port = daemon.endpoints[0].rsplit(':').next().unwrap();
    let queue = daemon.site.path("queue");
    let main = format!(
        "compatibility_level = 3.6\nmyhostname = mx.example.net\nmynetworks = 127.0.0.0/8\nqueue_directory = {}\n{main}\n",
        queue.display()
    );
    daemon
        .site
        .write("postfix/main.cf", main.replace("PORT", port))
        .write("postfix/master.cf", master.replace("PORT", port));
    // postconf waits for a file that has only just been written.
    for name in ["postfix/main.cf", "postfix/master.cf"] {
        std::fs::File::open(daemon.site.path(name)).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    }
    let output = daemon.site.run("doctor --postfix postfix --json");
    let report: Value = serde_json::from_str(&output.stdout).expect(&output.stderr);
    let text = |value: &Value| value.as_str().unwrap().to_string();
    (
        report["findings"]
            .as_array()
            .unwrap()
            .iter()
            .map(|finding| (text(&finding["id"]), text(&finding["remedy"])))
            .collect(),
        output.code,
    )
}

#[test]
fn a_socket_is_recognised_however_it_is_spelt() {
    let daemon = daemon(&Dns::start(&[POINT]), ONE_LIST);
    let outside = format!("unix:{}", daemon.site.path("queue/m/sock").display());
    for socket in [
        "inet:127.0.0.1:PORT",
        "inet:[127.0.0.1]:PORT",
        "inet:127.0.0.1:1,\n { inet:127.0.0.1:PORT, default_action = accept }",
        "unix:m/sock",
        "local:/m/../m/sock",
        "$ours\nours = unix:/m/sock",
    ] {
        assert_eq!(
            examine(&daemon, &format!("smtpd_milters = {socket}"), MASTER),
            (Vec::new(), 0),
            "{socket}"
        );
    }
    assert_eq!(daemon.site.run("doctor --postfix postfix/main.cf").stdout.lines().count(), 1);
    assert_eq!(examine(&daemon, &format!("smtpd_milters = {outside}"), "smtp inet n - n - - smtpd").1, 0);
    for (main, master) in [
        (outside.as_str(), MASTER),
        ("inet:127.0.0.2:PORT", MASTER),
        (
            "inet:127.0.0.1:PORT",
            "smtp inet n - y - - smtpd\n -o { smtpd_milters = }\nsubmission inet n - y - - smtpd",
        ),
        ("inet:127.0.0.1:PORT\nreceive_override_options = no_milters", MASTER),
    ] {
        let (findings, code) = examine(&daemon, &format!("smtpd_milters = {main}"), master);
        assert_eq!((findings.len(), findings[0].0.as_str(), code), (1, "not-attached", 1), "{main}");
    }
}

#[test]
fn only_public_networks_without_a_rule_are_named() {
    let config = ONE_LIST.replace("[policy]", "[policy]\ntrusted_relays = '198.51.100.25'")
        + "[[access]]\nclients = '192.0.2.0/25'\naction = 'allow'";
    let daemon = daemon(&Dns::start(&[POINT]), &config);
    let main = "smtpd_milters = unix:m/sock\nmynetworks = 10.0.0.0/8 [::ffff:127.0.0.0]/104 [::1]/128 !192.0.2.192/26 192.0.2.0/24 198.51.100.25";
    let remedy = "[[access]]\nclients = [\"192.0.2.128/26\"]\naction = \"allow\"";
    assert_eq!(examine(&daemon, main, MASTER), (vec![("mynetworks".into(), remedy.into())], 0));
}

#[test]
fn a_refusal_gets_the_remedy_that_fits_the_resolver() {
    let config = "[policy]\nreject_threshold = 6\n[[list]]\npreset = 'spamhaus-zen'";
    for (address, remedy) in [("127.0.0.1:0", "key_file"), ("127.0.0.53:0", "unbound")] {
        let daemon = daemon(&Dns::start_on(address, &[("!org", "127.255.255.254")]), config);
        let (findings, code) = examine(&daemon, "smtpd_milters = unix:m/sock", MASTER);
        assert_eq!((findings.len(), findings[0].0.as_str(), code), (1, "cannot-reject", 1));
        assert_contains(&findings[0].1, remedy);
    }
}

#[test]
fn files_that_cannot_be_read_get_a_clear_message() {
    let site = Site::offline(ONE_LIST);
    site.write("sendmail.mc", "divert(-1)\nFEATURE(`dnsbl')")
        .write("broken/main.cf", "")
        .write("broken/master.cf", "smtp inet");
    for (arguments, message) in [
        ("--postfix nowhere", "nowhere/main.cf: cannot read it"),
        ("--postfix broken", "master.cf:1: a service needs eight fields"),
        ("--sendmail sendmail.mc", "give the sendmail.cf"),
    ] {
        let output = site.run(&format!("doctor {arguments}"));
        assert_contains(&output.stderr, message);
        assert_eq!(output.code, 1);
    }
}

#[test]
fn a_map_that_leaves_this_milter_out_is_an_error_or_for_some_clients_a_warning() {
    let daemon = daemon(&Dns::start(&[POINT]), ONE_LIST);
    for (entries, count, code) in [
        ("{0.0.0.0/0 inet:127.0.0.1:1}", 1, 1),
        ("{192.0.2.0/24 DISABLE}", 1, 0),
        ("{0.0.0.0/0 inet:127.0.0.1:1, inet:127.0.0.1:PORT}", 0, 0),
    ] {
        let main = format!("smtpd_milters = inet:127.0.0.1:PORT\nsmtpd_milter_maps = cidr:{{ {entries} }}");
        let (findings, exit_code) = examine(&daemon, &main, MASTER);
        assert_eq!((findings.len(), exit_code), (count, code), "{entries}");
        assert!(findings.iter().all(|(id, remedy)| id == "not-attached" && !remedy.starts_with("sudo")));
    }
}

#[test]
fn the_order_of_milters_matters_only_if_mail_can_be_held() {
    let main = "smtpd_milters = inet:127.0.0.1:PORT, inet:127.0.0.1:1";
    let dns = Dns::start(&[POINT]);
    for (policy, count) in [
        ("quarantine_threshold = 1", 1),
        ("quarantine_threshold = 1\nquarantine_action = 'header'", 0),
        ("reject_threshold = 1", 0),
        ("reject_threshold = 1\ntrusted_relays = '192.0.2.25'", 1),
    ] {
        let daemon = daemon(&dns, &format!("[policy]\n{policy}\n[[list]]\nzone = 'bl.example'"));
        let (findings, _) = examine(&daemon, main, MASTER);
        assert_eq!(findings.iter().filter(|(id, _)| id == "milter-order").count(), count, "{policy}");
    }
}

/// Each finding's text.
fn texts(daemon: &Daemon) -> String {
    daemon.site.run("doctor --postfix postfix").stdout
}

fn ids(findings: &[(String, String)]) -> Vec<&str> {
    findings.iter().map(|(id, _)| id.as_str()).collect()
}

#[test]
fn a_socket_of_the_wrong_address_family_does_not_answer() {
    let daemon = daemon(&Dns::start(&[POINT]), ONE_LIST);
    let (findings, _) =
        examine(&daemon, "inet_protocols = ipv6\nsmtpd_milters = inet:127.0.0.1:PORT", MASTER);
    assert_eq!(ids(&findings), ["not-answering"]);
    assert_contains(&findings[0].1, "inet:[::1]:");
    let (findings, _) = examine(&daemon, "inet_protocols = ipv6", MASTER);
    assert_contains(&findings[0].1, "{ unix:m/sock,");
}

#[test]
fn observed_lists_and_local_mail_get_their_own_words() {
    let daemon = daemon(&Dns::start(&[POINT]), &format!("{ONE_LIST}observe = true"));
    let (findings, _) =
        examine(&daemon, "smtpd_milters = unix:m/sock\nnon_smtpd_milters = $smtpd_milters", MASTER);
    assert_eq!(ids(&findings), ["cannot-reject", "second-pass"]);
    assert_contains(&findings[0].1, "Remove observe");
    assert_contains(&texts(&daemon), "local mail");
    assert_lacks(&texts(&daemon), "filter");
}

#[test]
fn old_checks_go_in_one_command_and_only_when_this_milter_has_their_zones() {
    let daemon = daemon(&Dns::start(&[POINT]), ONE_LIST);
    let main = "smtpd_milters = unix:m/sock\nsmtpd_recipient_restrictions = sleep 1, reject_rbl_client bl.example,permit\n\
                smtpd_sender_restrictions = reject_rhsbl_sender s3cr3tk3y.dbl.dq.spamhaus.net\n";
    let (findings, _) = examine(&daemon, main, MASTER);
    assert_eq!(ids(&findings), ["old-checks"]);
    assert_contains(&findings[0].1, "does not score these lists: $key.dbl.dq.spamhaus.net.");

    let config = std::fs::read_to_string(daemon.site.path("config.toml")).unwrap();
    daemon.site.write("config.toml", config + "\n[[list]]\npreset = 'spamhaus-dbl'\nmonitor = false");
    let (findings, _) = examine(&daemon, main, MASTER);
    assert_eq!(ids(&findings), ["old-checks"]);
    assert_contains(&findings[0].1, "'smtpd_recipient_restrictions = sleep 1,permit' && ");
    assert_contains(&findings[0].1, "'smtpd_sender_restrictions =' && ");
    assert_contains(&texts(&daemon), "`sleep 1, reject_rbl_client bl.example,permit`");
    assert_lacks(&texts(&daemon), "s3cr3tk3y");
}

#[test]
fn a_copy_that_differs_from_its_table_is_reported() {
    let rule =
        "[[access]]\ntable = 'check_client_access inline:{...}'\ncopy = ['192.0.2.1 OK', '192.0.2.2 OK']";
    let daemon = daemon(&Dns::start(&[POINT]), &format!("{ONE_LIST}{rule}"));
    let with = |lines: &str| {
        let main = format!(
            "smtpd_milters = unix:m/sock\nsmtpd_client_restrictions = check_client_access inline:{{ {lines} }}, reject_rbl_client bl.example"
        );
        examine(&daemon, &main, MASTER)
    };
    assert_eq!(ids(&with("192.0.2.1=OK, 192.0.2.2=OK, 10.0.0.1=OK").0), ["old-checks"]);
    let (findings, code) = with("192.0.2.1=OK");
    assert_eq!((ids(&findings), code), (vec!["exemptions", "old-checks"], 0));
    assert_contains(&texts(&daemon), "no longer does: 192.0.2.2.");
    let (findings, code) = with("192.0.2.1=OK, 192.0.2.2=OK, 192.0.2.3=OK");
    assert_eq!((ids(&findings), code), (vec!["exemptions", "old-checks"], 1));
    assert_contains(&findings[0].1, "\"192.0.2.3 OK\"");
    assert_contains(&findings[1].1, "Keep them until");
}

#[test]
fn no_command_attaches_the_milter_while_an_exemption_is_missing_except_in_a_dry_run() {
    let main = "smtpd_client_restrictions = check_client_access mysql:/etc/postfix/partners.cf, reject_rbl_client bl.example";
    for dry_run in [false, true] {
        let config = ONE_LIST.replace("[policy]", &format!("[policy]\ndry_run = {dry_run}"));
        let daemon = daemon(&Dns::start(&[POINT]), &config);
        let (findings, code) = examine(&daemon, main, MASTER);
        assert_eq!((&ids(&findings)[..2], code), (&["exemptions", "not-attached"][..], 1));
        assert_eq!(
            findings.iter().filter(|(_, remedy)| remedy.starts_with("sudo")).count(),
            usize::from(dry_run)
        );
        assert_contains(&texts(&daemon), "may bounce: the MTA permits it with check_client_access mysql:");
    }
}

#[test]
fn a_port_that_has_no_list_checks_is_an_exemption() {
    let daemon = daemon(&Dns::start(&[POINT]), ONE_LIST);
    let master = format!("{MASTER}2525 inet n - y - - smtpd -o smtpd_client_restrictions=");
    let (findings, _) = examine(&daemon, "smtpd_client_restrictions = reject_rbl_client bl.example", &master);
    assert_eq!(findings[0].0, "exemptions");
    assert_contains(&findings[0].1, "2525/inet/smtpd_milters=");
}

#[test]
fn a_table_that_lets_devices_into_the_submission_port_is_an_exemption() {
    let daemon = daemon(&Dns::start(&[POINT]), ONE_LIST);
    let master = format!("{MASTER}submission inet n - y - - smtpd -o smtpd_relay_restrictions=$mua\n");
    let findings = |restrictions: &str| {
        let main = format!("smtpd_milters = inet:127.0.0.1:PORT\nmua = {restrictions}");
        examine(&daemon, &main, &master).0
    };
    let table = "check_client_access inline:{ 192.0.2.40=OK }";
    let with_devices = findings(&format!("permit_sasl_authenticated, {table}, reject"));
    assert_eq!(with_devices[0].0, "exemptions");
    assert_contains(&with_devices[0].1, "192.0.2.40 OK");
    assert_eq!(findings(&format!("permit_sasl_authenticated, reject, {table}")), []);
}
