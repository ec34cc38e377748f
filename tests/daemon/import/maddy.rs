use super::*;

#[test]
fn a_whole_file_with_macros_snippets_and_imports() {
    let conf = "$(zones) = a.example b.example
$(tld) = example
(lists) {
  zero.example one.$(tld) $(zones) {
    client_ipv6 no
    score 2
  }
}
smtp tcp://0.0.0.0:25 {
  check {
    dnsbl {
      debug yes
      quarantine_threshold 2
      reject_threshold 4
      import lists
      import more
    }
  }
}
";
    let more = "{env:DQS}.zen.dq.spamhaus.net { # keyed
  response 127.0.0.2 \\
    127.0.0.4/31 {
    score 4
    message \"costs $5, \\\"sorry\\\"\"
  }
  response 127.0.0.10 { score 1 }
}
dbl.spamhaus.org {
  ehlo yes
  mailfrom on
  score 4
}
";
    let records = [
        ("1.2.0.192.one.example", "127.0.0.2"),
        ("2.2.0.192.a.example", "127.0.0.2"),
        ("2.2.0.192.b.example", "127.0.0.2"),
        ("3.2.0.192.a.example", "127.0.1.2"),
        ("4.2.0.192.s3cr3tk3y.zen.dq.spamhaus.net", "127.0.0.5 127.0.0.10"),
        ("bad.example.dbl.spamhaus.org", "127.0.1.2"),
    ];
    let imported = import("maddy", &[("maddy.conf", conf), ("more.conf", more)], &records);
    imported.assert_verdicts(&[
        ("192.0.2.1", "quarantine"),
        ("192.0.2.2", "reject"),
        ("192.0.2.3", "continue"),
        ("192.0.2.9 --from a@bad.example", "reject"),
    ]);
    assert_eq!(imported.report("192.0.2.4")["reply"], "554 5.7.0 costs $5, \"sorry\"");
    imported.assert_notes(&[
        "maddy.conf:12: debug is not carried over",
        "more.conf:1: the daemon will not start until the key is in its environment. Set DQS",
        "more.conf:9: the client's address will not be looked up in dbl.spamhaus.org",
        "more.conf:11: mail from listed senders will be stopped",
    ]);
}

#[test]
fn each_short_form_has_maddys_defaults() {
    for text in [
        "check {\n  dnsbl x.example bl.example\n}",
        "dnsbl bl.example",
        "check.dnsbl main {\n  bl.example\n}",
        "x.example bl.example {\n  responses 127.0.0.1/24\n}",
    ] {
        let imported = import("maddy", &[("block", text)], &[LISTED]);
        imported.assert_verdicts(&[("192.0.2.1", "quarantine"), ("192.0.2.2", "continue")]);
        assert_lacks(&imported.toml, "reject_threshold");
    }
}

#[test]
fn modules_are_merged_only_if_their_sums_cannot_matter() {
    let module = |zone, threshold| {
        format!("check {{\n  dnsbl {{\n    reject_threshold {threshold}\n    {zone}\n  }}\n}}\n")
    };
    for (threshold, verdict) in [(1, "reject"), (2, "continue")] {
        let imported = import(
            "maddy",
            &[("maddy.conf", &(module("x.example", threshold) + &module("bl.example", threshold)))],
            &[LISTED],
        );
        imported.assert_verdicts(&[("192.0.2.1", verdict)]);
        assert_eq!(
            imported.notes.contains("maddy.conf:8: this dnsbl module is not carried over"),
            threshold == 2
        );
    }
}
