//! Presets, what the catalogue knows of zones written by hand, and the warnings of `validate`.

use crate::*;

fn report(records: &[(&str, &str)], list: &str) -> serde_json::Value {
    let site = Site::unprobed(Dns::start(records).address, &format!("[[list]]\n{list}"));
    serde_json::from_str(&site.run("check 192.0.2.1 --from a@example.org --json").stdout).unwrap()
}

#[test]
fn a_preset_is_a_whole_list_whose_keys_can_be_overridden() {
    let records = [
        ("*.zen.spamhaus.org", "127.0.0.3 127.0.0.11"),
        ("*.k.zen.dq.spamhaus.net", "127.0.0.3"),
        ("*.mirror.local", "127.0.0.2"),
        ("*.rep.mailspike.net", "127.0.0.20"),
    ];
    for (keys, score) in [
        ("", 10),
        ("key = 'k'", 4),
        ("zone = 'mirror.local'", 6),
        ("ipv4 = false", 0),
        ("score = 3", 3),
        ("codes = '127.0.0.2'\nscore = 3", 0),
        ("response = [{ codes = '127.0.0.11', score = 2 }]", 2),
        ("[defaults]\nscore = 99", 10),
    ] {
        assert_eq!(report(&records, &format!("preset = 'Spamhaus-ZEN'\n{keys}"))["score"], score, "{keys}");
    }
    let hit = &report(&records, "preset = 'spamhaus-zen'")["hits"][1];
    assert_eq!((&hit["list"], &hit["response"]), (&"spamhaus-zen".into(), &"pbl".into()));
    assert_eq!(
        report(&records, "preset = 'mailspike-rep'\nscore = 3")["score"],
        0,
        "a good reputation is no listing"
    );
}

#[test]
fn refusal_codes_hold_for_zones_written_by_hand() {
    for (zone, answer) in [
        ("list.dnswl.org", "127.0.0.255"),
        ("list.dnswl.org", "127.0.10.3"),
        ("black.uribl.com", "127.0.0.1"),
        ("k.dbl.dq.spamhaus.net", "127.0.1.255"),
    ] {
        let report = report(&[(&format!("*.{zone}"), answer)], &format!("zone = '{zone}'\nerror_codes = []"));
        assert_eq!(report["lookups"][0]["result"], "refused", "{zone}");
    }
}

#[test]
fn a_zone_written_by_hand_counts_only_its_providers_listings() {
    for (zone, keys, answer, score) in [
        ("dbl.spamhaus.org", "check = 'sender_domain'", "127.0.0.1", 0),
        ("dbl.spamhaus.org", "check = 'sender_domain'", "127.0.1.7", 1),
        ("dbl.spamhaus.org", "check = 'sender_domain'\ncodes = '127.0.0.1'", "127.0.0.1", 1),
        ("zen.spamhaus.org", "", "127.0.0.1", 0),
        ("hostkarma.junkemailfilter.com", "", "127.0.0.1", 0),
        ("hostkarma.junkemailfilter.com", "score = -1", "127.0.0.1", -1),
        ("rep.mailspike.net", "", "127.0.0.20", 0),
        ("list.dnswl.org", "score = -1", "127.0.5.2", -1),
        ("other.example", "", "127.0.0.1", 1),
        ("sbl-xbl.spamhaus.org", "preset = 'spamhaus-zen'", "127.0.0.7", 6),
    ] {
        let report = report(&[(&format!("*.{zone}"), answer)], &format!("zone = '{zone}'\n{keys}"));
        assert_eq!(report["score"], score, "{zone} {keys} {answer}");
    }
    let site = Site::unprobed(
        Dns::start(&[("*.org", "127.0.0.1")]).address,
        "[policy]\nsites = 'zen.spamhaus.org*3'",
    );
    assert_eq!(site.run("check 192.0.2.1").code, 0);
}

#[test]
fn two_weak_signs_hold_nothing_by_default() {
    let dns = Dns::start(&[("*.dbl.spamhaus.org", "127.0.1.102"), ("*.bl.spamcop.net", "127.0.0.2")]);
    let config =
        "[policy]\nquarantine_threshold = 4\n[[list]]\npreset = 'spamhaus-dbl'\n[[list]]\npreset = 'spamcop'";
    assert_eq!(Daemon::start(&dns, config).verdict("192.0.2.1"), "continue");
}

#[test]
fn a_dead_zone_is_never_asked() {
    let dns = Dns::start(&[("!org", "127.0.0.2")]);
    let daemon = Daemon::start(&dns, "[[list]]\nzone = 'dnsbl.ahbl.org'\non_error = 'tempfail'");
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    assert_contains(&daemon.site.run("probe").stdout, "the list is dead, and is not asked: AHBL closed");
    assert_contains(&daemon.site.run("check 192.0.2.1").stdout, "skipped: the zone is dead");
    assert!(dns.asked().is_empty());
}

#[test]
fn test_points_hold_for_zones_written_by_hand() {
    for (zone, subject, listed) in [
        ("multi.surbl.org", "sender_domain", &["test.surbl.org"][..]),
        ("dbl.spamhaus.org", "sender_domain", &["dbltest.com"]),
        ("fresh.spameatingmonkey.net", "sender_domain", &["_dnsbl_.test"]),
        ("hostkarma.junkemailfilter.com", "client_ip", &["2.0.0.127", "1.0.0.127"]),
    ] {
        let dns = Dns::start(&[]);
        listed.iter().for_each(|labels| dns.set(&format!("{labels}.{zone}"), "127.0.0.2"));
        let site = Site::new(dns.address, &format!("[[list]]\nzone = '{zone}'\ncheck = '{subject}'"));
        assert_contains(&site.run("probe").stdout, "healthy");
    }
}

#[test]
fn a_key_written_into_a_known_zone_is_hidden() {
    for zone in
        ["S3cret.zen.dq.spamhaus.net.", "s3cret.combined.mail.abusix.zone", "s3cret.spam.spamrats.com"]
    {
        let dns = Dns::start(&[(
            &format!("1.2.0.192.{}", zone.to_lowercase().trim_end_matches('.')),
            "127.0.0.2 txt:for s3cret",
        )]);
        let config = format!(
            "[policy]\nreject_threshold = 1\nmessage = '$rbl_domain $rbl_reason'\nsites = '{zone}=127.0.0.2'"
        );
        let daemon = Daemon::start(&dns, &config);
        let reply = daemon.send(mail("192.0.2.1")).reply;
        assert_contains(&reply, " for $key");
        daemon.logged("verdict=reject");
        let mut shown = [reply, daemon.log(), daemon.request("GET /metrics")].concat();
        for config in [
            config.clone(),
            config.replace("=127.0.0.2", "=127.0.0.999"),
            config.replace("=127.0.0.2'", ""),
            config.replace("127.0.0.2", "127.0.0.0/8"),
        ] {
            daemon.site.configure(&config);
            for output in ["check 192.0.2.1", "probe", "validate"].map(|command| daemon.site.run(command)) {
                shown += &(output.stdout + &output.stderr);
            }
        }
        assert_lacks(&shown, "s3cret");
    }
}

#[test]
fn presets_shows_the_catalogue() {
    let site = Site::offline("");
    let table = site.run("presets").stdout;
    let zen = table.lines().find(|line| line.starts_with("spamhaus-zen")).unwrap();
    ["zen.spamhaus.org", "optional", "client_ip", "https://"]
        .iter()
        .for_each(|part| assert_contains(zen, part));
    assert_contains(&site.run("presets spamhaus-zen").stdout, "pbl       127.0.0.[10;11]  6");
}

#[test]
fn validate_warns_of_unsafe_settings() {
    let list = "[[list]]\nzone = 'bl.example'\n";
    for (config, warning) in [
        (
            "[policy]\nsites = 'dnsbl.sorbs.net'",
            ":2: sites = 'dnsbl.sorbs.net': dnsbl.sorbs.net: the zone is dead: SORBS closed",
        ),
        ("[[list]]\nzone = 'dbl.spamhaus.org'", "does not take the subject client_ip"),
        ("[[list]]\npreset = 'spamhaus-zen'\ncheck = 'helo'", "does not take the subject helo"),
        (&format!("{list}codes = '127.0.0.0/8'"), "covers a refusal (127.255.255.0/24)"),
        (
            "[policy]\nsites = 'a.example list.dnswl.org=127.0.[0..255].[2..255]*-4'",
            "covers a refusal (127.0.0.255)",
        ),
        (&format!("{list}{list}score = -1\ncheck = 'sender_domain'"), "any sender can forge sender_domain"),
        (&format!("{list}[dns]\nservers = ['8.8.8.8']"), "8.8.8.8 is a public resolver (Google)"),
        (&format!("{list}[policy]\nreject_threshold = 2"), "reject_threshold 2 can never be reached"),
        (
            &format!("{list}[policy]\nreject_threshold = 1\nquarantine_threshold = 1"),
            "quarantine_threshold 1 can never be reached",
        ),
        ("[[list]]\nzone = 'list.dnswl.org'", "is an allow list"),
        ("[[list]]\npreset = 'spamcop'\n[policy]\nsites = 'bl.spamcop.net'", "its hits count twice"),
        (&format!("{list}ipv4 = false\nipv6 = false"), "never looked up"),
        ("[[access]]\nclients = '192.0.2.5/24'\naction = 'allow'", "stands for all of 192.0.2.0/24"),
        (
            &format!("{list}[health]\nenabled = false\nnotify_email = 'a@example.org'"),
            "notify_email has no effect",
        ),
        ("", "there are no lists"),
    ] {
        let output = Site::offline(config).run("validate");
        assert_contains(&output.stderr, warning);
        assert_eq!((output.code, output.stderr.lines().count()), (0, 1), "{}", output.stderr);
    }
    assert_contains(&Site::offline("[policy]\nsites = 'dnsbl.ahbl.org'").start().logged("is dead"), "WARN");
}

#[test]
fn scores_change_single_responses_of_a_preset() {
    let records = [("*.zen.spamhaus.org", "127.0.0.3 127.0.0.10")];
    assert_eq!(report(&records, "preset = 'spamhaus-zen'\nscores = { CSS = 1.5 }")["score"], 7.5);
    for (keys, error) in [
        (
            "preset = 'spamhaus-zen'\nscores = { cs = 1 }",
            "no response \"cs\"; it has sbl, css, xbl, drop, pbl, bcl",
        ),
        ("preset = 'spamhaus-zen'\nscores = { css = 1 }\nscore = 2", "remove one or the other"),
        ("preset = 'spamhaus-zen'\nscores = 3", "write it as a table"),
        ("zone = 'a.example'\nscores = { listed = 1 }", "the responses of a preset"),
    ] {
        assert_contains(&Site::offline(&format!("[[list]]\n{keys}")).run("validate").stderr, error);
    }
}

#[test]
fn a_key_that_is_typed_in_place_of_its_source_is_not_echoed() {
    for source in ["key_env", "key_file"] {
        for key in ["s3cr3tk3y", "ABCDEFGHIJKLMNOPQRSTUVWXYZ"] {
            let output = Site::offline(&format!("[[list]]\npreset = 'spamhaus-zen'\n{source} = '{key}'"))
                .run("validate");
            assert_contains(&output.stderr, &format!(":3: {source}: "));
            assert_lacks(&output.stderr, key);
        }
    }
}
