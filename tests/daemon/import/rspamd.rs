use super::*;

const RELAYED: &str = "Received: from a (a [198.51.100.1]) by b\nReply-To: User+x@hbltest.com\n\n";

#[test]
fn the_old_form_with_its_defaults_patterns_and_whitelists() {
    let conf = "default_from = true;
default_received = false;
rbls {
  black {
    rbl = \"bl.example\";
    unknown = true;
    returncodes { BAD = \"127.0.0.[2-4]\"; }
  }
  hard { rbl = \"hard.example\"; ignore_whitelists = true; from = false; helo = true }
  white {
    rbl = \"wl.example\"; is_whitelist = true; whitelist_exception = \"LOW\"; whitelist_exception = \"NONE\";
    returncodes { LOW = \"127.0.%d+.1\"; HIGH = \"127.0.%d+.3\"; }
  }
  mail { rbl = \"mail.example\"; from = false; emails = \"domain_only\"; disabled = true; }
}";
    let weights = "symbols {\n  BAD { weight = 9; }\n  BLACK { score = 5; }\n  \"HARD\" { weight = 9; }\n  LOW { weight = -0.1; }\n}";
    let records = [
        ("*.bl.example", "127.0.0.3"),
        ("4.2.0.192.bl.example", "127.0.0.9"),
        ("2.2.0.192.wl.example", "127.0.5.3"),
        ("3.2.0.192.wl.example", "127.0.5.1"),
        ("bad.example.hard.example", "127.0.0.2"),
    ];
    let imported = import(
        "rspamd",
        &[
            ("rbl.conf", conf),
            ("rbl_group.conf", weights),
            ("actions.conf", "reject = 8;\nadd_header = 5;\ngreylist = 4;"),
        ],
        &records,
    );
    imported.assert_verdicts(&[
        ("192.0.2.1", "reject"),
        ("192.0.2.1 --user alice", "reject"),
        ("192.0.2.2", "continue"),
        ("192.0.2.2 --helo bad.example", "reject"),
        ("192.0.2.3", "reject"),
        ("192.0.2.4", "quarantine"),
        ("2001:db8::1", "continue"),
    ]);
    imported.assert_notes(&[
        "rbl.conf:2: default_received marks the form of rspamd 1.6",
        "rbl.conf:12: mail with HIGH will score 0",
        "rbl.conf:14: mail is disabled",
        "actions.conf:3: the action greylist",
    ]);
}

#[test]
fn todays_form_in_rspamds_folders() {
    let shipped = "rbl {
  default_exclude_users = true;
  local_exclude_ip_map = \"${LOCAL_CONFDIR}/local.d/ours.map\";
  rbls {
    zen {
      rbl = \"s3cr3tk3y.zen.dq.spamhaus.net\"; checks = ['from', 'received'];
      symbols_prefixes { from = 'RBL', received = 'RECEIVED' }
      returncodes { sbl = [\"127.0.0.2\", \"127.0.0.3\"]; BLOCKED = \"127.255.255.254\" }
    }
    white { rbl = \"wl.example\"; checks = ['from', 'received']; is_whitelist = true; returncodes { HIGH = \"127.0.0.3\" } }
    old { rbl = \"old.example\"; checks = ['from']; symbol = \"RBL_SBL\" }
  }
  .include(try=true, priority=1, duplicate=merge) \"$LOCAL_CONFDIR/local.d/rbl.conf\"
}";
    let local = "rbls {
  old { enabled = false; }
  bits { rbl = \"multi.example\"; checks = [\"helo\", \"urls\"]; returnbits { TWO = 2; FOUR = 4; } requests_limit = 9; }
  hashed { rbl = \"ebl.example\"; checks = [\"replyto\"]; hash = \"sha1\"; }
}";
    let files = [
        ("local.d/rbl.conf", local),
        ("modules.d/rbl.conf", shipped),
        ("local.d/ours.map", "192.0.2.7\n"),
        (
            "scores.d/rbl_group.conf",
            "symbols = { \"RBL_SBL\" { weight = 4.0; } \"RECEIVED_SBL\" { weight = 3; } TWO { weight = 2 } FOUR { weight = 4 } }",
        ),
        ("local.d/rbl_group.conf", "symbols { RBL_SBL { weight = 10 } HASHED { weight = 0.25 } }"),
        ("actions.conf", "actions {\n  reject = 15;\n  add_header = 6;\n}"),
        ("local.d/actions.conf", "reject = 10;"),
    ];
    let records = [
        ("*.s3cr3tk3y.zen.dq.spamhaus.net", "127.0.0.3"),
        ("*.old.example", "127.0.0.2"),
        ("2.2.0.192.wl.example", "127.0.0.3"),
        ("1.100.51.198.wl.example", "127.0.0.3"),
        ("bad.example.multi.example", "127.0.0.6"),
        ("ebcb8a93f4d4c80a83f7fc886fd2de97f0de4814.ebl.example", "127.0.0.2"),
    ];
    let imported = import("rspamd", &files, &records);
    imported.site.write("m.eml", RELAYED);
    imported.assert_verdicts(&[
        ("192.0.2.1", "reject"),
        ("192.0.2.1 --user alice", "continue"),
        ("192.0.2.7", "continue"),
        ("192.0.2.2", "continue"),
        ("192.0.2.2 --helo bad.example", "quarantine"),
    ]);
    assert_eq!(imported.report("192.0.2.2 --message m.eml")["score"], 3.25);
    imported.assert_verdicts(&[("192.0.2.1 --message m.eml", "reject")]);
    imported.assert_notes(&[
        "modules.d/rbl.conf:10: white: an allowed relay in a Received header keeps its score, but no longer cancels",
        "local.d/rbl.conf:3: requests_limit is not carried over",
        "modules.d/rbl.conf:8: BLOCKED",
    ]);
}

#[test]
fn a_rule_on_its_own_imports() {
    let files = [
        ("rule.conf", "mine {\n  rbl = \"bl.example\";\n}"),
        ("rbl_group.conf", "symbols { MINE { weight = 3 } }"),
        ("actions.conf", "reject = 3;"),
    ];
    import("rspamd", &files, &[LISTED])
        .assert_verdicts(&[("192.0.2.1", "reject"), ("192.0.2.2", "continue")]);
}

#[test]
fn templates_selectors_and_links_ask_the_names_that_rspamd_would() {
    let conf = r#"rbl {
  url_whitelist = ["{= env.MIRROR | default "https://maps.example" =}/skip.inc", "$CONFDIR/ours.inc"];
  rbls {
    {% if env.MORE %}
    more { rbl = "more.example"; checks = ["from"]; }
    {% endif %}
    one { rbl = "{= env.DQS =}.zen.dq.spamhaus.net"; checks = ["from"]; }
    two { rbl = "{= env.ZONE|default('names.example') =}"; checks = ["helo", "urls"]; selector { envelope = "from('smtp'):domain"; id = "header(X)" } }
  }
}"#;
    let imported = import(
        "rspamd",
        &[("rbl.conf", conf), ("ours.inc", "partner.example\n"), ("actions.conf", "reject = 5;")],
        &[],
    );
    imported
        .site
        .write("m", "Subject: x\n\nhttp://www.shop.example http://www.partner.example http://203.0.113.7");
    let report = imported.report("192.0.2.1 --helo mx.a.example --from a@news.b.example --message m");
    let asked: Vec<_> = report["lookups"]
        .as_array()
        .unwrap()
        .iter()
        .map(|lookup| lookup["query"].as_str().unwrap())
        .collect();
    assert_eq!(
        asked.join(" ").replace(".names.example", ""),
        "1.2.0.192.$key.zen.dq.spamhaus.net mx.a.example news.b.example shop.example 7.113.0.203"
    );
    imported.assert_notes(&[
        "Set RSPAMD_DQS there",
        "rbl.conf:4: if env.MORE: taken to be false",
        "rbl.conf:8: two: the check selector id",
    ]);
}
