//! The files of contrib/, each in the program that it is for. All the other tests use the MTA snippets.

use std::process::{Command, Stdio};

use serde_json::Value;

use crate::{
    support::{daemon::Process, dns::Dns, wait_until},
    *,
};

const CONFIG: &str = "[policy]\nreject_threshold = 1\n[[list]]\nzone = 'bl.example'\n[health]\n";

fn dns() -> Dns {
    let ipv6 = format!("1.{}8.b.d.0.1.0.0.2.bl.example", "0.".repeat(23));
    Dns::start(&["2.0.0.127.bl.example", "1.2.0.192.bl.example", &ipv6].map(|name| (name, "127.0.0.2")))
}

fn run(line: &str) -> String {
    let mut words = line.split(' ');
    lab::output(Command::new(words.next().unwrap()).args(words))
}

#[test]
fn the_alerts_and_the_resolver_settings_pass_their_checks() {
    assert_contains(&run("promtool check config contrib/prometheus/prometheus.yml"), "10 rules found");
    assert_contains(&run("promtool test rules tests/data/alerts.test.yml"), "SUCCESS");
    assert_contains(&run("unbound-checkconf contrib/unbound/dnsbl-milter.conf"), "no errors");
}

#[test]
fn every_panel_of_the_dashboard_has_data() {
    let dns = dns();
    let web = support::web::Web::start("200 OK", "203.0.113.0/24");
    let config =
        format!("{CONFIG}\n[[list]]\nurl = 'http://{}/drop'\n[watch]\naddresses = '192.0.2.25'", web.address);
    let (daemon, port) = (Daemon::start(&dns, &config), lab::port());
    let job = include_str!("../../contrib/prometheus/prometheus.yml");
    daemon.site.write("prometheus.yml", job.replace("127.0.0.1:9898", &daemon.http).replace("15s", "1s"));
    daemon.site.write("alerts.yml", include_str!("../../contrib/prometheus/alerts.yml"));
    let _prometheus = Process::spawn(
        Command::new("prometheus")
            .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"])
            .arg(format!("--web.listen-address=127.0.0.1:{port}"))
            .current_dir(daemon.site.folder.path())
            .stderr(Stdio::null()),
    );
    let has_data = |query: &str| {
        let request = ureq::get(format!("http://127.0.0.1:{port}/api/v1/query")).query("query", query);
        let body = request
            .config()
            .proxy(None)
            .build()
            .call()
            .and_then(|mut reply| reply.body_mut().read_to_string());
        let reply: Value = serde_json::from_str(&body.unwrap_or_default()).unwrap_or_default();
        reply["data"]["result"][0]["value"][1].as_str().is_some_and(|value| value != "NaN")
    };

    let dashboard: Value =
        serde_json::from_str(include_str!("../../contrib/grafana/dashboard.json")).unwrap();
    let targets =
        dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    let queries: Vec<_> = targets.map(|target| target["expr"].as_str().unwrap()).collect();
    assert!(queries.len() >= 12);
    let mut clients = (0..).map(|number: u32| format!("198.18.{}.{}", number / 256 % 256, number % 256));
    for query in queries {
        assert_contains(query, "instance=~\"$instance\"");
        let query = query
            .replace("$instance", &daemon.http)
            .replace("$__rate_interval", "1m")
            .replace("$__range", "1h");
        wait_until(&query, || {
            assert_eq!(
                [daemon.verdict("192.0.2.1"), daemon.verdict(&clients.next().unwrap())],
                ["reject", "continue"]
            );
            has_data(&query)
        });
    }
    // Also a metric that only an alert uses must exist.
    let words = include_str!("../../contrib/prometheus/alerts.yml")
        .split(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
    words
        .filter(|word| word.starts_with("dnsbl_milter_"))
        .for_each(|metric| assert!(has_data(metric), "{metric}"));
}

#[test]
fn fail2ban_finds_rejected_clients_and_no_others() {
    let dns = dns();
    let daemon = Daemon::start(&dns, CONFIG);
    let forged = "x INFO verdict=reject stage=mail client=192.0.2.66 y";
    for client in ["192.0.2.1", "192.0.2.2", "2001:db8::1"] {
        daemon.send(Mail { helo: forged, ..mail(client) });
    }
    daemon.site.configure(&CONFIG.replace("[policy]", "[policy]\ndry_run = true"));
    assert!(daemon.reload() && daemon.verdict("192.0.2.1") == "continue");
    daemon.logged("verdict=reject dry_run=true");
    let filter = concat!(env!("CARGO_MANIFEST_DIR"), "/contrib/fail2ban/dnsbl-milter.conf");
    // As a syslog daemon writes them, beside the MTA's line for the same rejection.
    let in_mail_log = |time: &str| {
        let ours = daemon
            .log()
            .lines()
            .map(|line| format!("{time} mx dnsbl-milter[7]: {line}\n"))
            .collect::<String>();
        format!(
            "{ours}{time} mx postfix/smtpd[8]: NOQUEUE: milter-reject: MAIL from unknown[192.0.2.1]: 554 5.7.1 no; helo=<{forged}>\n"
        )
    };
    for log in [daemon.log(), in_mail_log("2026-12-23T06:00:00.123456+01:00"), in_mail_log("Dec 23 06:00:00")]
    {
        daemon.site.write("mail.log", &log);
        let found = lab::output(
            Command::new("fail2ban-regex").args(["-o", "ip"]).arg(daemon.site.path("mail.log")).arg(filter),
        );
        assert_eq!(found, "192.0.2.1\n2001:db8::1\n", "{log}");
    }
}
