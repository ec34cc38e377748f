//! URLs: what is asked of the publisher and when, and the copy that is kept.

use std::fs;

use crate::{
    support::{gzip, wait_for, web::Web},
    *,
};

fn site(web: &Web, keys: &str) -> Site {
    Site::offline(&format!(
        "[feeds]\ndirectory = 'state'\n[policy]\nreject_threshold = 6\n[[list]]\nurl = 'http://{}/drop.json.gz'\nscore = 6\n{keys}",
        web.address
    ))
}

#[test]
fn a_url_is_refreshed_and_its_last_good_copy_is_kept() {
    let web = Web::start("200 OK", "192.0.2.1\n");
    let rule = format!(
        "[[access]]\nclients_from = 'http://u:s3cret@{}/ok?token=s3cret'\nrefresh = '100ms'\naction = 'allow'",
        web.address
    );
    let daemon =
        Daemon::start(&Dns::start(&[("*.192.bl.example", "127.0.0.2")]), &format!("{ONE_LIST}{rule}"));
    let verdicts = || [daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")];
    assert_eq!(verdicts(), ["continue", "reject"]);
    for (head, body) in [
        ("500 Oops", "192.0.2.2"),
        ("200 OK", "<html>"),
        ("200 OK", ""),
        ("200 OK\nContent-Length: 99", "192.0.2.2"),
    ] {
        web.serve(head, body);
        let failures = || daemon.metric("data_reloads_total{result='failure'}").unwrap();
        let before = failures();
        wait_until("two failed downloads", || failures() >= before + 2.0);
        assert!(daemon.reload());
        assert_eq!(verdicts(), ["continue", "reject"], "{head} {body}");
    }
    web.serve("200 OK", "192.0.2.2\n");
    wait_until("the new copy", || verdicts() == ["reject", "continue"]);
    assert_eq!(daemon.site.run("check 192.0.2.2").code, 0);
    assert_lacks(&(daemon.log() + &daemon.request("GET /metrics")), "s3cret");

    // Without the action the copy is of no use, and the allowed client must not be rejected for that.
    daemon.site.configure(&format!("{ONE_LIST}{}", rule.replace("action = 'allow'", "")));
    assert!(daemon.reload());
    assert_eq!(daemon.verdict("192.0.2.2"), "tempfail");
}

#[test]
fn until_what_may_allow_has_loaded_rejections_are_deferred() {
    for table in ["[[access]]\naction = 'allow'\nclients_from", "[[list]]\nscore = -9\nurl"] {
        let daemon =
            Daemon::start(&Dns::start(&[LISTED]), &format!("{ONE_LIST}{table} = 'http://127.0.0.1:1/ok'"));
        assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")], ["tempfail", "continue"]);
        daemon.logged("http://127.0.0.1:1/ok: cannot download it");
    }
}

#[test]
fn what_is_fresh_is_downloaded_once() {
    let bytes = gzip("{\"cidr\":\"192.0.2.0/24\"}\nbad line\n");
    let web = Web::start("200 OK", &bytes);
    let daemon = site(&web, "").start();
    daemon.logged("drop.json.gz:2: \"bad line\": skipped");
    assert!(daemon.reload());
    assert_eq!([daemon.site.run("check 192.0.2.1").code, daemon.site.run("validate").code], [4, 0]);
    let daemon = daemon.restart();
    assert_contains(&daemon.send(mail("192.0.2.1")).reply, "blocked using drop");
    assert_eq!(web.requests().len(), 1);
    let mut files = fs::read_dir(daemon.site.path("state")).unwrap().flatten();
    assert!(files.any(|file| fs::read(file.path()).unwrap() == bytes));
    let metric =
        |name| daemon.metric(&format!("feed_{name}_seconds{{feed='http://{}/drop.json.gz'}}", web.address));
    assert!(metric("age").unwrap() < 900.0 && metric("refresh") == Some(900.0));
}

#[test]
fn only_a_changed_file_is_sent_again() {
    let web = Web::start("200 OK\nETag: \"v1\"\nLast-Modified: Sat, 19 Dec 2026 10:00:00 GMT", "192.0.2.1");
    let daemon = site(&web, "refresh = '100ms'").start();
    web.serve("304 Not Modified", "");
    let before = web.requests().len();
    wait_until("two more requests", || web.requests().len() > before + 1);
    assert_contains(&web.requests()[before + 1], "if-none-match: \"v1\"");
    assert_contains(&web.requests()[before + 1], "if-modified-since: sat, 19 dec 2026 10:00:00 gmt");
    assert_eq!(
        (daemon.verdict("192.0.2.1"), daemon.metric("data_reloads_total{result='failure'}")),
        ("reject", Some(0.0))
    );
}

#[test]
fn a_publisher_that_says_no_is_left_alone() {
    for (head, keys, wait) in [
        ("429 Slow Down\nRetry-After: 3600", "refresh = '100ms'", "due in 59m"),
        ("503 Later\nRetry-After: Thu, 01 Jan 2099 00:00:00 GMT", "", "due in 6days"),
        ("200 OK", "", "due in "),
    ] {
        let web = Web::start(head, "");
        let daemon = site(&web, keys).start();
        assert!(daemon.reload());
        let daemon = daemon.restart();
        assert_contains(&daemon.site.run("check 192.0.2.1").stderr, wait);
        assert_eq!((daemon.verdict("192.0.2.1"), web.requests().len()), ("continue", 1));
    }
    let site = Site::offline("[[list]]\npreset = 'spamhaus-drop'\nrefresh = '5m'");
    assert_contains(&site.run("validate").stderr, "allows one download in 1h");
}

#[test]
fn a_kill_during_a_download_loses_nothing() {
    let web = Web::start("200 OK", "192.0.2.1");
    let daemon = site(&web, "refresh = '100ms'").start();
    web.serve("200 OK\nContent-Length: 999", "192.0.2.2\n");
    web.stall();
    let before = web.requests().len();
    wait_until("the download", || web.requests().len() > before);
    web.serve("500 Oops", "");
    let daemon = daemon.restart();
    assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")], ["reject", "continue"]);
}

#[test]
fn a_damaged_or_unwritable_copy_is_only_a_warning() {
    let web = Web::start("200 OK", "192.0.2.1");
    let mut daemon = site(&web, "").start();
    for is_record in [false, true] {
        let mut files = fs::read_dir(daemon.site.path("state")).unwrap().flatten().map(|file| file.path());
        fs::write(
            files
                .find(|path| {
                    path.extension().unwrap().eq("json") == is_record
                        && !path.to_string_lossy().contains("state.")
                })
                .unwrap(),
            "192.0.2.0/24",
        )
        .unwrap();
        daemon = daemon.restart();
        daemon.logged("cannot be used: it is damaged");
        assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")], ["reject", "continue"]);
    }
    let site = site(&web, "");
    site.write("state", "a file");
    let daemon = site.start();
    daemon.logged("its copy cannot be kept");
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
}

#[test]
fn a_download_never_rejects_a_private_client() {
    let web = Web::start(
        "200 OK",
        "10.0.0.0/8\n100.64.0.0/10\n127.0.0.0/8\n192.0.2.0/24\nfc00::/7\n::ffff:0:0/96\n",
    );
    for table in ["[[access]]\naction = 'reject'\nclients_from", "[[list]]\nexclude_private = false\nurl"] {
        let daemon = Site::offline(&format!(
            "[policy]\nreject_threshold = 1\n{table} = 'http://{}/bogons'",
            web.address
        ))
        .start();
        for client in ["10.1.1.1", "127.0.0.1", "100.64.0.1", "fd00::1", "198.51.100.1"] {
            assert_eq!(daemon.verdict(client), "continue", "{client}");
        }
        assert_eq!(daemon.verdict("192.0.2.1"), "reject");
    }
}

fn entries(count: usize) -> String {
    (0..count).map(|number| format!("45.10.{number}.30\n")).collect()
}

fn wait_for_two_downloads(web: &Web) {
    let before = web.requests().len();
    wait_until("two downloads", || web.requests().len() > before + 2);
}

#[test]
fn a_download_that_may_be_cut_or_is_not_the_list_never_replaces_a_good_copy() {
    let cut_address = format!("{}45.10", entries(100));
    let bad_answers: [&dyn Fn(&Web); 9] = [
        &|web| web.serve_without_length(&cut_address),
        &|web| web.serve_without_length(&entries(100)),
        &|web| web.serve("200 OK\nTransfer-Encoding: chunked", "6\r\n45.10\n\r\n"),
        &|web| web.serve("200 OK", &gzip(entries(250))[..200]),
        &|web| web.serve("200 OK", "Rate limit exceeded"),
        &|web| web.serve("200 OK", "45.10.250.1 is not allowed to download this list"),
        &|web| web.serve("200 OK", format!("{}0.0.0.0/1\n", entries(200))),
        &|web| web.serve("200 OK", "<!DOCTYPE html>\n<p>Your address:\n45.10.250.1\n"),
        &|web| web.serve("200 OK", "Too many requests from\n45.10.250.1\n"),
    ];
    for (number, answer) in bad_answers.iter().enumerate() {
        let web = Web::start("200 OK", entries(200));
        let daemon = site(&web, "refresh = '100ms'").start();
        answer(&web);
        daemon.logged("the last good data stays in use");
        let daemon = daemon.restart();
        assert_eq!(
            [daemon.verdict("45.10.199.30"), daemon.verdict("45.10.250.1")],
            ["reject", "continue"],
            "{number}"
        );
    }
}

#[test]
fn a_download_that_covers_far_more_is_rejected_however_it_is_written() {
    let eighths: String = (1..100).map(|octet| format!("{octet}.0.0.0/8\n")).collect();
    let list = "[[list]]\ncheck = 'client_ip'\nurl";
    let names = "[[list]]\ncheck = 'helo'\nurl";
    let rule = "[[access]]\naction = 'reject'\nclients_from";
    for (table, good, gain, region) in [
        (list, "45.10.0.30", "::/0", "2001::/16"),
        (list, "45.10.0.30", "2a00::/12", "2a00::/12"),
        (list, "45.10.0.30", "1.0.0.0-223.255.255.255", "all IPv4 addresses"),
        (list, "45.10.0.30", &eighths, "all IPv4 addresses"),
        (rule, "45.10.0.30", "!45.10.0.0/16", "all IPv4 addresses"),
        (rule, "45.10.0.30", "2000::/3", "2001::/16"),
        (names, "bad.example", "*.org", "all names under .org"),
    ] {
        let web = Web::start("200 OK", format!("{good}\n"));
        let config = format!(
            "[policy]\nreject_threshold = 1\n{table} = 'http://{}/list'\nrefresh = '100ms'",
            web.address
        );
        let daemon = Site::offline(&config).start();
        web.serve("200 OK", format!("{good}\n{gain}\n"));
        assert_contains(&daemon.logged("the last good data stays in use"), region);
        for client in ["45.11.0.1", "2001:db8::1", "2a01::1"] {
            assert_eq!(daemon.verdict(client), "continue", "{gain}");
        }
        assert_eq!(daemon.send(Mail { helo: "bad.example", ..mail("45.10.0.30") }).verdict(), "reject");
    }
}

#[test]
fn a_list_that_is_wide_from_the_start_or_gains_a_large_network_is_followed() {
    let web = Web::start("200 OK", "224.0.0.0/3\n4000::/2\n");
    let daemon = site(&web, "refresh = '100ms'").start();
    web.serve("200 OK", "224.0.0.0/3\n4000::/2\n45.0.0.0/8\n2a01::/16\n");
    wait_until("the new copy", || {
        ["45.10.0.1", "2a01::1"].map(|client| daemon.verdict(client)) == ["reject"; 2]
    });
}

#[test]
fn a_download_with_only_comments_is_an_empty_list_once_the_next_agrees() {
    let web = Web::start("200 OK", "# ours\n:127.0.0.2:spam\n192.0.2.1\n");
    let site = site(&web, "refresh = '1s'");
    let check_after_refresh = || {
        let before = web.requests().len();
        wait_for("a download", || Some(site.run("check 192.0.2.1")).filter(|_| web.requests().len() > before))
    };
    assert_eq!(check_after_refresh().code, 4);
    web.serve("200 OK", "# ours\n:127.0.0.2:spam\n");
    let first = check_after_refresh();
    assert_contains(&first.stderr, "is an empty list if the next download agrees");
    assert_eq!((first.code, check_after_refresh().code), (4, 0));

    let daemon = site.start();
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    web.serve("200 OK", "192.0.2.1\n");
    wait_until("the new entry", || daemon.verdict("192.0.2.1") == "reject");
}

#[test]
fn an_allow_list_that_has_only_comments_from_the_start_defers_nothing() {
    let web = Web::start("200 OK", "# nobody yet\n");
    for table in ["[[access]]\naction = 'allow'\nclients_from", "[[list]]\nscore = -9\nurl"] {
        let config = format!("{ONE_LIST}{table} = 'http://{}/ok'", web.address);
        assert_eq!(Daemon::start(&Dns::start(&[LISTED]), &config).verdict("192.0.2.1"), "reject");
    }
}

#[test]
fn an_error_message_does_not_replace_a_list_of_names() {
    let web = Web::start("200 OK", "mx.example.org\nother.example\n");
    let daemon = site(&web, "refresh = '100ms'\ncheck = 'helo'").start();
    web.serve("200 OK", "Rate limit exceeded");
    daemon.logged("may be an error message");
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
}

#[test]
fn a_list_may_shrink_if_it_is_whole_and_grow_without_a_length() {
    let web = Web::start("200 OK", entries(200));
    let daemon = site(&web, "refresh = '100ms'").start();
    web.serve("200 OK", "45.10.0.30");
    wait_until("the short list", || daemon.verdict("45.10.1.30") == "continue");
    web.serve_without_length(&entries(2));
    wait_until("the longer list", || daemon.verdict("45.10.1.30") == "reject");
    wait_for_two_downloads(&web);
    assert_lacks(web.requests().last().unwrap(), "if-none-match");
}

#[test]
fn keys_in_urls_and_redirects_stay_hidden_and_a_login_is_decoded() {
    const KEY: &str = "k3x9q7w2m5z8r1t4v6";
    let web = Web::start("200 OK", format!("192.0.2.1\n192.0.2.2\nfor {KEY}\n"));
    let rule = format!("[[access]]\nclients = '192.0.2.2'\naction = 'allow'\nlists = '{KEY}'");
    let daemon = Site::offline(&format!(
        "[[list]]\nurl = 'http://me%40example.org:p%23w@{}/v2/{KEY}.txt'\nrefresh = '100ms'\n{rule}",
        web.address
    ))
    .start();
    assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")], ["quarantine", "continue"]);
    let login = data_encoding::BASE64.encode(b"me@example.org:p#w").to_lowercase();
    assert_contains(&web.requests()[0], &format!("authorization: basic {login}"));
    web.serve("302 Found\nLocation: gopher://127.0.0.1/s3cret target", "");
    daemon.logged("cannot download it");
    let shown = daemon.log() + &daemon.request("GET /metrics");
    assert_contains(&shown, "/v2/$key.txt");
    [KEY, "s3cret", "p%23w"].iter().for_each(|secret| assert_lacks(&shown, secret));
    let refused =
        Site::offline(&format!("[[list]]\nurl = 'ftp://u:s3cret@example.org/{KEY}?s3cret'")).run("validate");
    [KEY, "s3cret"].iter().for_each(|secret| assert_lacks(&refused.stderr, secret));
}

#[test]
fn with_a_copy_neither_a_start_nor_a_reload_waits_for_the_publisher() {
    let web = Web::start("200 OK", "192.0.2.1\n");
    let daemon = site(&web, "refresh = '100ms'").start();
    web.fall_silent();
    let before = web.requests().len();
    wait_until("a request that gets no answer", || web.requests().len() > before);
    let daemon = daemon.restart();
    assert!(daemon.reload());
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
    assert_lacks(&daemon.log(), "no answer yet");
}

#[test]
fn a_list_of_names_that_has_only_wildcards_draws_a_warning() {
    let site = Site::offline("[[list]]\nfile = 'names'\ncheck = 'helo'");
    assert_contains(
        &site.write("names", "*.a.example\n*.b.example\n").run("validate").stderr,
        "never the domain itself",
    );
    assert_lacks(
        &site.write("names", "*.a.example\nb.example\n").run("validate").stderr,
        "never the domain itself",
    );
}
