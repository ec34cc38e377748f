//! Lists in local files. The real-MTA suite compares them with rbldnsd.

use std::process::Command;

use crate::{
    support::daemon::{PROGRAM, run},
    *,
};

fn site(keys: &str, data: &str) -> Site {
    let site = Site::offline(&format!(
        "[policy]\nreject_threshold = 1\nmessage = '$rbl_answer $rbl_reason'\n[[list]]\nfile = 'data'\n{keys}"
    ));
    site.write("data", data);
    site
}

#[test]
fn each_format_has_its_codes_texts_and_exclusions() {
    for (keys, data, listed, excluded, reply) in [
        ("", ":3:no $\n192.0.2.0-192.0.3.9\n!192.0.2.7", "192.0.3.1", "192.0.2.7", "127.0.0.3 no 192.0.3.1"),
        (
            "format = 'IP4trie'",
            "192.0/16 wide\n192.0.2.0/25 :4:narrow\n!192.0.2.64/26",
            "192.0.2.1",
            "192.0.2.65",
            "127.0.0.4 narrow",
        ),
        (
            "format = 'ip6trie'",
            "2001:DB8/32 six\n!2001:db8::7",
            "2001:db8::1",
            "2001:db8::7",
            "127.0.0.2 six",
        ),
        (
            "check = 'helo'",
            "*.Bad.example. :127.0.1.2:$\r\n!ok.bad.example\r\n",
            "a.b.bad.example",
            "ok.bad.example",
            "127.0.1.2 bad.example",
        ),
    ] {
        let daemon = site(keys, data).start();
        let send = |subject| {
            daemon
                .send(if keys.contains("helo") {
                    Mail { helo: subject, ..mail("192.0.2.1") }
                } else {
                    mail(subject)
                })
                .reply
        };
        assert_eq!([send(listed), send(excluded)], [format!("554 5.7.1 {reply}"), String::new()]);
        assert_eq!(daemon.metric("dns_queries_total{list='data'}"), Some(0.0));
    }
}

#[test]
fn a_changed_file_is_picked_up_and_a_broken_one_keeps_the_old_data() {
    let daemon = site("", "192.0.2.1").start();
    let verdicts = || [daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")];
    daemon.site.write("data", "192.0.2.2\n192.0.2.300\n");
    daemon.logged("data:2: \"192.0.2.300\": write an IPv4 address");
    assert_eq!(verdicts(), ["reject", "continue"]);
    std::fs::remove_file(daemon.site.path("data")).unwrap();
    daemon.logged("data: cannot read it");
    assert_eq!(verdicts(), ["reject", "continue"]);
    daemon.site.write("data", "192.0.2.2");
    wait_until("the new data", || verdicts() == ["continue", "reject"]);
}

#[test]
fn a_bad_line_is_named_with_its_remedy() {
    for (keys, line, remedy) in [
        ("", "192.0.2.5/24", "host bits are set; write 192.0.2.0/24"),
        ("", "192.0.2.9-1", "ends before it starts"),
        ("format = 'ip6tset'", "2001:db8::1", "takes /64 networks"),
        ("", "example.org", "format = \"dnset\""),
        ("", "192.0.2.1 :x", "write the value as"),
        ("", "$DATASET ip5set @", "no such type"),
        ("check = 'sender_address'", "a@example.org", "a dot in place of its @"),
    ] {
        let output = site(keys, &format!("# first\n\n{line}")).run("validate");
        assert_contains(&output.stderr, &format!("data:3: \"{line}\": "));
        assert_contains(&output.stderr, remedy);
    }
}

#[test]
fn the_readme_shows_what_the_demo_does() {
    let arguments = "-c contrib/demo/config.toml check 192.0.2.1 --from a@spam.example";
    let output =
        run(Command::new(PROGRAM).current_dir(env!("CARGO_MANIFEST_DIR")).args(arguments.split(' ')), "");
    assert_contains(include_str!("../../README.md"), &format!("{arguments}\n{}```", output.stdout));
    assert_eq!(output.code, 4);
}
