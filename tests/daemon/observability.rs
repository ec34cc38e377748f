//! The log, the metrics, and the keys that neither may show.

use crate::*;

#[test]
fn a_verdict_is_one_log_line() {
    let daemon = Daemon::start(
        &Dns::start(&[LISTED]),
        "[[list]]\nname = 'bl'\nzone = 'bl.example'\nresponse = [{ name = 'spam', mask = 2, score = 1.5 }]",
    );
    daemon.send(Mail { helo: "x\" verdict=ok\n\x1b[0m", ..mail("192.0.2.1") });
    let fields = r#"verdict=quarantine stage=eom client=192.0.2.1 helo="x\" verdict=ok ?[0m" sender="a@example.org" recipients="b@example.net" queue_id="4QUEUE1D" score=1.5 hits="bl/spam" waited_ms="#;
    assert_contains(&daemon.logged("verdict="), fields);
    assert_eq!(daemon.log().matches("client=").count(), 1);
}

#[test]
fn the_log_can_be_json() {
    let daemon = Daemon::start(&Dns::start(&[LISTED]), &format!("{ONE_LIST}[log]\nformat = 'json'"));
    daemon.verdict("192.0.2.1");
    let line: serde_json::Value = serde_json::from_str(&daemon.logged("\"verdict\"")).unwrap();
    assert_eq!(
        (line["verdict"].as_str(), line["client"].as_str(), line["score"].as_f64()),
        (Some("reject"), Some("192.0.2.1"), Some(1.0))
    );
}

#[test]
fn metrics_start_at_zero_and_count() {
    let daemon = Daemon::unprobed(&Dns::start(&[LISTED]), ONE_LIST);
    let series = [
        ("connections_total", 2),
        ("connections_active", 0),
        ("connections_broken_total", 0),
        ("verdicts_total{verdict='reject'}", 2),
        ("verdicts_total{verdict='tempfail'}", 0),
        ("lookups_total{list='bl.example',result='listed'}", 2),
        ("lookups_total{list='bl.example',result='timeout'}", 0),
        ("hits_total{list='bl.example',response='listed'}", 2),
        ("dns_queries_total{list='bl.example'}", 1),
        ("dns_query_duration_seconds_count{list='bl.example'}", 1),
        ("cache_hits_total", 1),
        ("wait_duration_seconds_count", 2),
    ];
    series.iter().for_each(|(series, _)| assert_eq!(daemon.metric(series), Some(0.0), "{series}"));
    assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.1")], ["reject"; 2]);
    series.iter().for_each(|&(series, value)| daemon.wait_for_metric(series, value));
    assert_eq!(daemon.metric(&format!("build_info{{version='{}'}}", env!("CARGO_PKG_VERSION"))), Some(1.0));
}

#[test]
fn http_has_two_routes() {
    let daemon = Daemon::start(&Dns::start(&[]), "");
    for (request, status) in
        [("GET /healthz", "200"), ("HEAD /metrics?x", "200"), ("GET /", "404"), ("POST /metrics", "405")]
    {
        assert_contains(&daemon.request(request), &format!("HTTP/1.1 {status}"));
    }
    assert_eq!(Daemon::start(&Dns::start(&[]), "[http]\nlisten = ''").http, "");
}

#[test]
fn keys_appear_in_queries_and_nowhere_else() {
    for source in ["key = 'S3cret'", "key_file = 'key'", "key_env = 'LIST_KEY'"] {
        let dns = Dns::start(&[
            ("1.2.0.192.s3cret.zen.example", "127.0.0.2 txt:see S3CRET.zen"),
            ("2.2.0.192.s3cret.zen.example", "servfail"),
        ]);
        let config = format!(
            "[log]\nlevel = 'trace'\n[policy]\nreject_threshold = 1\nmessage = '$rbl_domain: $rbl_reason'\n[[list]]\nzone = '$key.zen.example'\n{source}"
        );
        let site = Site::new(dns.address, &config);
        site.write("key", "\u{feff}# from the portal\r\ns3cret\r\n");
        let mut command = site.command();
        let daemon = site.start_with(command.env("LIST_KEY", "s3cret"));
        assert_eq!(daemon.send(mail("192.0.2.1")).reply, "554 5.7.1 zen.example: see $key.zen");
        daemon.verdict("192.0.2.2");
        daemon.logged("192.0.2.2");
        let check = support::daemon::run(
            daemon.site.command().env("LIST_KEY", "s3cret").args(["check", "-"]),
            "192.0.2.1\n192.0.2.2",
        );
        assert_contains(&check.stdout, "1.2.0.192.$key.zen.example");
        assert_lacks(
            &[daemon.log(), daemon.request("GET /metrics"), check.stdout, check.stderr].concat(),
            "s3cret",
        );
    }
}

#[test]
fn no_text_of_the_senders_makes_a_log_line_or_a_reply_grow() {
    let lists = "check = ['client_ip', 'link_domain']\nmessage = '$helo_name $sender $recipient $rbl_what'";
    let dns = Dns::start(&[LISTED, ("*.com.bl.example", "127.0.0.2")]);
    let daemon = Daemon::start(&dns, &format!("{ONE_LIST}{lists}"));
    let long = "x".repeat(20_000);
    let address = format!("{long}@example.org");
    let links: String = (0..500).map(|n| format!("http://{}.a{n}.com/\r\n", &long[..60])).collect();
    let text = format!("Subject: x\r\n\r\n{links}");
    for client in ["192.0.2.1", "192.0.2.2"] {
        let fate = daemon.send(Mail {
            helo: &long,
            from: &address,
            to: &[&address[..]; 30],
            text: &text,
            ..mail(client)
        });
        assert!(fate.verdict() == "reject" && fate.reply.len() <= 510, "{}", fate.reply);
        assert!(daemon.logged(&format!("client={client}")).len() < 4500);
    }
}
