//! The `check` command.

use crate::{support::daemon::run, *};

fn site() -> Site {
    let dns = Dns::start(&[
        ("1.2.0.192.zen.example", "127.0.0.11 127.0.0.2"),
        ("2.2.0.192.zen.example", "127.0.0.11"),
        ("3.2.0.192.zen.example", "127.0.0.2"),
        ("3.2.0.192.wl.example", "servfail"),
        ("2.0.0.127.zen.example", "127.0.0.2"),
    ]);
    let config = "[policy]\nquarantine_threshold = 3\nreject_threshold = 6\nsites = 'wl.example*-2'
        [[list]]\nname = 'zen'\nzone = 'zen.example'
        response = [{ name = 'sbl', codes = '127.0.0.2', score = 6 }, { name = 'pbl', codes = '127.0.0.[10;11]', score = 3.5 }]
        [[list]]\nzone = 'dbl.example'\ncheck = 'helo'";
    Site::new(dns.address, config)
}

#[test]
fn it_shows_a_table_then_the_verdict_and_the_reply() {
    let expected = "\
LIST         QUERY                  ANSWER                RULE  SCORE
wl.example   1.2.0.192.wl.example   not listed            -     -
zen          1.2.0.192.zen.example  127.0.0.2 127.0.0.11  sbl   +6
                                                          pbl   +3.5
dbl.example  (helo)                 skipped: not given    -     -

Client:  192.0.2.1
Score:   9.5 (quarantine at 3, reject at 6)
Verdict: reject at MAIL FROM
Reply:   554 5.7.1 Service unavailable; 192.0.2.1 blocked using zen
";
    assert_eq!(site().run("check 192.0.2.1").stdout, expected);
}

#[test]
fn the_exit_code_is_the_verdict() {
    let site = site();
    for (arguments, code) in [
        ("192.0.2.9", 0),
        ("192.0.2.2", 3),
        ("192.0.2.1", 4),
        ("192.0.2.3", 5),
        ("127.0.0.2", 4),
        ("192.0.2.1 --user alice", 0),
        ("192.0.2", 2),
        ("", 2),
    ] {
        assert_eq!(site.run(&format!("check {arguments}")).code, code, "{arguments}");
    }
}

#[test]
fn it_reads_addresses_and_goes_on_past_a_bad_one() {
    let site = site();
    let output = run(
        site.command().args(["check", "-", "--json"]),
        "192.0.2.1\r\n\r\n# note\r\nbad\r\n[192.0.2.9]\r\n",
    );
    let reports: Vec<serde_json::Value> =
        output.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(reports.iter().map(|report| &report["verdict"]).collect::<Vec<_>>(), ["reject", "continue"]);
    assert_eq!(reports[0]["hits"][1]["response"], "pbl");
    assert_contains(&output.stderr, "standard input:4: \"bad\"");
    assert_eq!(output.code, 1);
    assert_eq!(run(site.command().args(["check", "-"]), "192.0.2.1\n192.0.2.9").code, 4);
}
