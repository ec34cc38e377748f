//! Configuration files, good and bad.

use std::net::TcpListener;

use crate::*;

pub const EXAMPLE: &str = include_str!("../../config.toml.example");

#[test]
fn an_error_names_file_line_value_and_remedy() {
    let list = "[[list]]\nzone = 'bl.example'\n";
    for (config, error) in [
        (
            "[policy]\nreject_treshold = 5",
            ":2: unknown key \"reject_treshold\" in [policy]; did you mean \"reject_threshold\"?",
        ),
        ("dry_run = true", "(or move it under [policy])"),
        (
            "[[list]]\npreset = 'spamhaus-zem'",
            ":2: preset = 'spamhaus-zem': no such preset; did you mean \"spamhaus-zen\"?",
        ),
        ("[[list]]\npreset = 'abusix-black'", ":2: preset = 'abusix-black': the zone needs a key"),
        ("[[list]]\npreset = 'spamcop'\nkey = 'k'", ":2: preset = 'spamcop': this list has no keyed zone"),
        ("[health]\nnotify_email = 'root'", ":3: notify_email = 'root': write a mail address"),
        (&format!("{list}hash = 'sha256'"), "its hash has 64 characters"),
        (
            &format!("{list}[[class]]\nrecipients = 'a@'\nignore = 'bl.exampel'"),
            ":5: ignore = 'bl.exampel': there is no such list; did you mean",
        ),
        (
            &format!("{list}[[class]]\nrecipients = 'a@'\nignore = 'bl.example/x'"),
            "the list has no such response",
        ),
        ("[[class]]\nrecipients = ['example.org']", ":2: recipients = 'example.org': write user@example.org"),
        ("[[class]]\nexempt = true", ":1: [[class]]: say whom it is for"),
        ("[[access]]\naction = 'reject'", ":1: [[access]]: say whom it is for"),
        ("[[access]]\nclients_from = 'gone'", ":2: clients_from = 'gone': "),
        ("[[access]]\nclients_from = 'ftp://example.org/x'", "starts with https://"),
        ("[[list]]\nfile = 'gone'", "gone: cannot read it: No such file"),
        ("[webui]\nlisten = 'x'", ":1: unknown key \"webui\" in the top level; use one of"),
        ("[policy]\nreject_threshold = 0", ":2: reject_threshold = 0: use a number above 0"),
        ("[policy]\nreject_threshold = '5'", ":2: reject_threshold = '5': write a number"),
        (
            "[policy]\nreject_code = '554 4.7.1'",
            ":2: reject_code = '554 4.7.1': both codes must start with the same digit",
        ),
        ("[policy]\nmessage = 'by $rbl_zone'", ":2: message = 'by $rbl_zone': $rbl_zone is not a variable"),
        (
            "[policy]\nsites = '''a.example\n b.example=127.0.0.300*2'''",
            ":3: sites: \"b.example=127.0.0.300*2\": expected a number from 0 to 255 at 127.0.0.>300<",
        ),
        ("[policy]\ndry_run = yes", ":2: dry_run = yes: not valid TOML"),
        ("[policy]\nmessage = “no”", "use straight quotes"),
        ("[dns]\nservers = []", ":2: servers = []: give at least one"),
        ("[dns]\nservers = ['::1']\ntimeout = 3", ":3: timeout = 3: write a time with its unit"),
        ("[milter]\nlisten = ['8898']", ":2: listen = '8898': write \"inet:127.0.0.1:8898\""),
        ("[list]\nzone = 'bl.example'", ":1: list: write each one as a table under [[list]]"),
        ("[[list]]\nscore = 2", ":1: [[list]]: "),
        ("[[list]]\nzone = 'bl example'", ":2: zone = 'bl example': write a DNS name"),
        ("[[list]]\nzone = '$key.bl.example'", ":2: zone = '$key.bl.example': the zone needs a key"),
        (
            "[[list]]\nzone = '$key.bl.example'\nkey_file = 'gone'",
            ":3: key_file = 'gone': cannot read the key file",
        ),
        (
            "[[list]]\nzone = '$key.bl.example'\nkey_env = 'NOT_SET_HERE'",
            ":3: key_env = 'NOT_SET_HERE': this environment variable is not set",
        ),
        (&format!("{list}key = 'k'"), "write $key where it belongs"),
        (&format!("{list}score = 0.0001"), ":3: score = 0.0001: use at most three decimals"),
        (&format!("{list}check = ['ip']"), ":3: check = 'ip': use one of client_ip,"),
        (
            &format!("{list}[[list.response]]\ncodes = ['127.0.0.2']"),
            ":3: [[list.response]]: score is missing",
        ),
        (
            &format!("{list}response = [{{ score = 1 }}]"),
            ":3: [[list.response]]: say which answers it is for",
        ),
        (&format!("{list}name = 'a'\n{list}name = 'A'"), ":6: name = 'A': another list has this name"),
        ("[defaults]\nzone = 'bl.example'", ":2: unknown key \"zone\" in [defaults]"),
        (
            "[[access]]\nclients = ['192.0.2.0/33']\naction = 'allow'",
            ":2: clients = '192.0.2.0/33': write an address or a range",
        ),
    ] {
        let site = Site::offline(config);
        for command in ["validate", ""] {
            let output = site.run(command);
            assert_contains(&output.stderr, error);
            assert_contains(&output.stderr, "config.toml:");
            assert_eq!(output.code, 1);
        }
    }
}

#[test]
fn all_errors_are_reported_at_once() {
    let errors = Site::offline("[policy]\ndry_run = 1\n[[list]]\nzone = 5\nscore = 'x'\nsore = 1")
        .run("validate")
        .stderr;
    assert_eq!(errors.lines().count(), 4, "{errors}");
}

#[test]
fn errors_never_show_a_key() {
    for keys in [
        "key = 's3cret!'",
        "key = ['s3cret']",
        "key = s3cret",
        "key = 's3cret",
        "apikey = 's3cret'",
        "key = 's3cret'\nkey = 's3cret'",
    ] {
        let output = Site::offline(&format!("[[list]]\nzone = '$key.bl.example'\n{keys}")).run("validate");
        assert_eq!(output.code, 1);
        assert_lacks(&output.stderr, "s3cret");
    }
}

#[test]
fn a_missing_file_and_a_port_in_use_say_so() {
    let site = Site::offline("");
    std::fs::remove_file(site.path("config.toml")).unwrap();
    assert_contains(&site.run("").stderr, "config.toml: cannot read the configuration: No such file");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    for (table, prefix) in [("milter", "inet:"), ("http", "")] {
        let output = Site::offline(&format!("[{table}]\nlisten = '{prefix}{address}'")).run("");
        assert_contains(&output.stderr, &format!("{address}: Address already in use"));
        assert_contains(&output.stderr, &format!("[{table}] listen"));
        assert_eq!(output.code, 1);
    }
}

#[test]
fn a_file_from_windows_reads_the_same() {
    let site = Site::new(
        Dns::start(&[LISTED]).address,
        &ONE_LIST.replace("zone = 'bl.example'", "Zone = 'BL.Example.'"),
    );
    let text = format!(
        "\u{feff}{}",
        std::fs::read_to_string(site.path("config.toml")).unwrap().replace('\n', "\r\n")
    );
    for bytes in [text.clone().into_bytes(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        assert_eq!(site.write("config.toml", bytes).run("check 192.0.2.1").code, 4);
    }
}

#[test]
fn the_example_is_safe_and_lets_mail_through_with_no_list_in_reach() {
    let daemon = Site::offline(&EXAMPLE.replace(":8898", ":0").replace(":9898", ":0")).start();
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    let output = daemon.site.run("validate");
    assert_eq!((output.code, output.stderr.as_str()), (0, ""));
}

#[test]
fn the_examples_rejection_has_the_lists_reason_or_ends_cleanly() {
    let dns = Dns::start(&[
        ("1.2.0.192.zen.spamhaus.org", "127.0.0.2 txt:https://help.example/192.0.2.1"),
        ("2.2.0.192.zen.spamhaus.org", "127.0.0.2"),
    ]);
    let message = EXAMPLE.lines().find(|line| line.starts_with("message")).unwrap();
    let daemon = Daemon::start(
        &dns,
        &format!("[policy]\nreject_threshold = 6\n{message}\n[[list]]\npreset = 'spamhaus-zen'"),
    );
    let reply = |client| daemon.send(mail(client)).reply;
    assert!(reply("192.0.2.1").ends_with("blocked using spamhaus-zen; https://help.example/192.0.2.1"));
    assert!(reply("192.0.2.2").ends_with("blocked using spamhaus-zen"));
}

#[test]
fn an_empty_key_variable_means_no_key_if_the_preset_has_a_public_zone() {
    for (preset, code, message) in
        [("spamhaus-zen", 0, "zen.spamhaus.org is asked without a key"), ("abusix-black", 1, "a key is")]
    {
        let site = Site::offline(&format!("[[list]]\npreset = '{preset}'\nkey_env = 'LIST_KEY'"));
        let output = support::daemon::run(site.command().arg("validate").env("LIST_KEY", ""), "");
        assert_eq!(output.code, code);
        assert_contains(&output.stderr, message);
    }
}
