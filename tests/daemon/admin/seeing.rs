use serde_json::{Value, json};

use super::*;

fn parsed(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn the_api_checks_as_the_command_does() {
    let dns = Dns::start(&[LISTED]);
    let daemon = start(&dns, &format!("{ONE_LIST}[[class]]\nrecipients = 'abuse@'\nexempt = true"));
    for (query, arguments) in [
        ("ip=192.0.2.1", "192.0.2.1"),
        (
            "ip=192.0.2.1&rcpt=abuse@a.example&rcpt=b@a.example",
            "192.0.2.1 --rcpt abuse@a.example --rcpt b@a.example",
        ),
        ("ip=192.0.2.1&user=u&client-name=a.example", "192.0.2.1 --user u --client-name a.example"),
    ] {
        let command = daemon.site.run(&format!("check --json {arguments}"));
        assert_eq!(api(&daemon, &format!("/api/check?{query}")).body, command.stdout);
    }
    for (query, error) in
        [("", "ip: "), ("ip=192.0.2.1&usr=u", "user"), ("ip=192.0.2.1&message=/etc/hosts", "message")]
    {
        let reply = api(&daemon, &format!("/api/check?{query}"));
        assert_eq!(reply.status, 400);
        assert_contains(parsed(&reply.body)["error"].as_str().unwrap(), error);
    }
    assert_eq!(daemon.metric("verdicts_total{verdict='reject'}"), Some(0.0));
}

#[test]
fn the_lists_come_with_their_figures() {
    let dns = Dns::start(&[LISTED]);
    let daemon =
        start(&dns, &format!("{ONE_LIST}monitor = false\n[[list]]\npreset = 'spamcop'\nenabled = false"));
    assert_eq!(["192.0.2.1", "192.0.2.2"].map(|client| daemon.verdict(client)), ["reject", "continue"]);
    let all = parsed(&api(&daemon, "/api/lists").body);
    let list = &all["lists"][0];
    let figures = json!([
        list["state"],
        list["hit_rate"],
        list["queries"],
        all["lists"][1]["state"],
        all["verdicts"]["reject"]
    ]);
    assert_eq!(figures, json!(["unmonitored", 0.5, 2, "disabled", 1]));
    assert_contains(&Operator::log_in(&daemon).get("/").body, "50.0%");
}

#[test]
fn a_test_names_the_fault_and_moves_only_a_watched_list() {
    let dns = Dns::start(&[("!bl.example", "127.255.255.254"), ("2.0.0.127.b.example", "127.255.255.254")]);
    let daemon = start(&dns, &format!("{ONE_LIST}[[list]]\nzone = 'b.example'\nmonitor = false\n[health]\n"));
    daemon.wait_for_metric("list_up{list='bl.example'}", 0);
    let operator = Operator::log_in(&daemon);
    assert_contains(&operator.get("/").body, "refuses queries from a public resolver");
    dns.remove("!bl.example");
    dns.set("2.0.0.127.bl.example", "127.0.0.2");
    dns.set("1.0.0.127.b.example", "127.0.0.2");
    let page = operator.post("/test", "all=yes").body;
    ["Test passed", "Test failed"].iter().for_each(|part| assert_contains(&page, part));
    for list in ["bl.example", "b.example"] {
        assert_eq!(daemon.metric(&format!("list_up{{list='{list}'}}")), Some(1.0));
    }
}

#[test]
fn the_latest_rejections_are_kept_searched_and_linked() {
    let dns = Dns::start(&[LISTED]);
    let daemon = start(&dns, ONE_LIST);
    for number in 0..510 {
        daemon.send(Mail { helo: &format!("host{number}.example"), ..mail("192.0.2.1") });
    }
    assert!(daemon.verdict("192.0.2.2") == "continue" && daemon.reload());
    let operator = Operator::log_in(&daemon);
    let count = |words: &str| operator.get(&format!("/recent?q={words}")).body.matches("/explain?").count();
    assert_eq!(["", "HOST509.+reject", "host9.", "192.0.2.2"].map(count), [500, 1, 0, 0]);
    assert_contains(&operator.get("/recent").body, "/explain?ip=192.0.2.1&amp;helo=host509.example");
}
