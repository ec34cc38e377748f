//! The parsers meet damaged input, and the catalogue is held to its own rules.

use std::path::Path;

use proptest::prelude::*;

use super::{
    Config, for_test,
    list::{catalogue, sites::SitesEntry},
    reader::{endpoint, key_hiding::hide_keys},
};
use crate::{
    policy::{codes::Code, name::Domain, reply::ReplyCode, template::Template},
    testing::{damaged, seeded},
};

const SAMPLE: &str = r#"
[milter]
listen = ["inet:8898@127.0.0.1", "unix:/run/m"]
[dns]
servers = ["[::1]:53"]
timeout = "3s"
[policy]
reject_threshold = 6.5
reject_code = "554 5.7.1"
message = "${rbl_what} $$ $score"
sites = "s3cret.zen.dq.spamhaus.net=127.0.0.[4..7;9]*6, wl.example*-8"
[health]
notify_email = "a@example.org"
[[list]]
preset = "spamhaus-dbl"
key = "k"
probe_clean = "::ffff:7f00:1"
[[list]]
zone = "bücher.example."
response = [{ name = "a", codes = ["127.0.0.0/24"], mask = 2, score = -1 }]
[[access]]
clients = ["192.0.2.0/24", "::ffff:1.2.3.4"]
action = "allow"
senders = ["@example.org"]
lists = ["spamhaus-dbl"]
[[class]]
recipients = ["a+b@example.org"]
ignore = ["spamhaus-dbl/spam"]
"#;

#[test]
fn every_preset_is_a_whole_list_that_draws_no_warning() {
    assert!(catalogue::presets().count() > 25);
    for (preset, entry) in catalogue::presets() {
        let config = for_test(&format!(
            "[defaults]\nkey = 'k'\n[[list]]\npreset = '{}'\n[[list]]\nzone = 'a.example'",
            preset.name
        ));
        assert_eq!(config.warnings, [], "{}", preset.name);
        assert!(
            preset.terms.starts_with("http")
                && config.policy.lists[0].responses.iter().all(|rule| rule.name.is_some())
        );
        let keyed = entry.zone_with_key();
        assert_eq!(hide_keys(&keyed.replace("$key", "s3cret")), keyed);
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_damaged_file_is_read_or_rejected_with_a_line(text in damaged(SAMPLE)) {
        // Without its servers, the file would be completed from this machine's resolv.conf.
        prop_assume!(text.contains("[dns]\nservers ="));
        if let Err(problems) = Config::parse("f", &text, Path::new(""), &[]) {
            prop_assert!(problems.0.iter().all(|problem| problem.line.is_some() && !problem.to_string().contains('\n')));
        }
    }

    #[test]
    fn the_small_languages_take_any_text(text in r"([0-9]{1,3}|[a-cé$.;/*={}\[\] @:-]|\.\.|\$key|\.dq\.spamhaus\.net){0,14}") {
        let _ = (SitesEntry::parse(&text), text.parse::<Template>(), text.parse::<ReplyCode>(), endpoint::Endpoint::parse(&text));
        if let Ok(code) = text.parse::<Code>() {
            prop_assert!(code.overlaps(&code));
        }
        if let Some(domain) = Domain::parse(&text) {
            prop_assert_eq!(Domain::parse(domain.as_str()), Some(domain));
        }
        let with_key = format!("{text} s3cret.zen.dq.spamhaus.net{text}");
        prop_assert!(!hide_keys(&with_key).contains("s3cret"));
    }
}

#[test]
fn only_what_looks_like_a_key_is_hidden_in_a_url() {
    use super::reader::key_hiding::hide_url_keys;
    for plain in [
        "https://www.spamhaus.org/drop/drop_v4.json",
        "https://example.org/firehol/blocklist-ipsets/master/firehol_level1.netset",
        "https://example.org/StevenBlack/hosts/abuseipdb-s100-30d.ipv4",
        "https://example.org/disposable_email_blocklist.conf",
        "http://[2001:db8::1]:8080/fullbogons-ipv6.txt",
    ] {
        assert_eq!(hide_url_keys(plain), plain);
    }
    for key in ["a1b2c3d4", "0123456789abcdef", "123e4567-e89b-12d3-a456-426614174000", "qWxTzPkLmNbVcXsD"] {
        assert_eq!(
            hide_url_keys(&format!("https://example.org/{key}/list.txt")),
            "https://example.org/$key/list.txt"
        );
    }
    assert_eq!(hide_url_keys("https://example.org/token/open/list"), "https://example.org/token/$key/list");
}
