use super::*;

#[test]
fn postscreen_with_its_tables_and_main_cfs_grammar() {
    let main = "postscreen_dnsbl_threshold = 9
mynetworks = 127.0.0.0/8, !198.51.100.1, 198.51.100.0/24 [2001:db8::]/32 mx.example.net ldap:/etc/own.cf
dqs = s3cr3tk3y.zen.dq.spamhaus.net
postscreen_dnsbl_sites = ${dqs}=127.0.0.[2;4..7]*3
  # A comment inside the value.

  $dqs=127.0.0.10*2, cop.example*1
  dnsbl.sorbs.net*5 hidden.private.example*3 ${stress?{}:{wl.example*-2}}
postscreen_dnsbl_threshold = 3
postscreen_dnsbl_action = enforce
postscreen_denylist_action = drop
postscreen_dnsbl_reply_map = texthash:$config_directory/replies
postscreen_access_list = permit_mynetworks, cidr:/etc/postfix/access.cidr
postscreen_greet_action = enforce
";
    let files = [
        ("main.cf", main),
        (
            "replies",
            "s3cr3tk3y.zen.dq.spamhaus.net  zen.spamhaus.org\nhidden.private.example\n  private.example\n",
        ),
        ("access.cidr", "192.0.2.8 permit\n192.0.2.9 reject\n"),
    ];
    let records = [
        ("*.s3cr3tk3y.zen.dq.spamhaus.net", "127.0.0.4"),
        ("2.2.0.192.s3cr3tk3y.zen.dq.spamhaus.net", "127.0.0.10"),
        ("3.2.0.192.wl.example", "127.0.0.2"),
        ("*.dnsbl.sorbs.net", "127.0.0.2"),
    ];
    let imported = import("postfix", &files, &records);
    assert_eq!(
        imported.report("192.0.2.1")["reply"],
        "550 5.7.1 Service unavailable; client [192.0.2.1] blocked using zen.spamhaus.org"
    );
    imported.assert_verdicts(&[
        ("192.0.2.2", "continue"),
        ("192.0.2.3", "continue"),
        ("192.0.2.8", "continue"),
        ("192.0.2.9", "reject"),
    ]);
    imported.assert_verdicts(&[
        ("198.51.100.1", "reject"),
        ("198.51.100.2", "continue"),
        ("192.0.2.1 --client-name mx.example.net", "continue"),
        ("192.0.2.1 --rcpt postmaster@example.net", "continue"),
        ("2001:db8::1", "continue"),
    ]);
    imported.assert_notes(&[
        "main.cf:1: postscreen_dnsbl_threshold is not carried over from here: line 9",
        "main.cf:2: mail from the clients in ldap:/etc/own.cf may bounce",
        "main.cf:4: $key.zen.dq.spamhaus.net: the daemon will not start yet, because the key is left out",
        "put it in the daemon's environment as SPAMHAUS_KEY",
        "main.cf:8: dnsbl.sorbs.net is disabled, and stops no mail: the zone is dead: SORBS closed",
        "main.cf:14: postscreen_greet_action is not carried over",
    ]);
    assert_contains(&imported.toml, "clients_from = ");
    assert_lacks(&imported.toml, "hidden");
}

#[test]
fn what_only_logged_still_only_logs() {
    let main = "postscreen_dnsbl_sites = a.example\npostscreen_access_list = cidr:/etc/postfix/access.cidr\n\
        smtpd_client_restrictions = warn_if_reject reject_rbl_client b.example, reject_rbl_client c.example";
    let files = [("main.cf", main), ("access.cidr", "192.0.2.1 reject\n192.0.2.0/24 permit")];
    let imported = import(
        "postfix",
        &files,
        &[("*.a.example", "127.0.0.2"), ("*.b.example", "127.0.0.2"), ("2.2.0.192.c.example", "127.0.0.2")],
    );
    imported.assert_verdicts(&[("192.0.2.1", "continue"), ("192.0.2.2", "reject")]);
    assert_eq!(imported.report("192.0.2.1")["hits"][1]["effect"], "observed");
    imported.assert_notes(&[
        "main.cf:1: clients on postscreen's lists will only be logged, because postscreen_dnsbl_action is ignore",
        "main.cf:3: mail on b.example will only be logged",
    ]);
}

#[test]
fn smtpds_restrictions_keep_their_order_and_subjects() {
    let main = "mynetworks = 198.51.100.0/24
smtpd_sender_restrictions = reject_rhsbl_sender dbl.example=127.0.1.[2..99]
smtpd_recipient_restrictions =
  permit_mynetworks, permit_sasl_authenticated, reject_unauth_destination,
  check_client_access hash:/etc/postfix/clients,
  reject_rbl_client drop.example, permit_rhswl_client wl.example, reject_rbl_client bl.example,
  reject_rhsbl_helo dbl.example, reject_rhsbl_reverse_client dbl.example, reject_rhsbl_recipient dbl.example,
  permit, reject_rbl_client never.example
mua_restrictions = reject_rbl_client auth.example
";
    let records = [
        ("*.bl.example", "127.0.0.2 txt:see us"),
        ("9.2.0.192.bl.example", ""),
        ("2.2.0.192.drop.example", "127.0.0.2"),
        ("good.example.wl.example", "127.0.0.2"),
        ("bad.example.dbl.example", "127.0.1.2"),
        ("*.never.example", "127.0.0.2"),
    ];
    let imported =
        import("postfix", &[("main.cf", main), ("master.cf", "smtp inet n - n - - smtpd")], &records);
    assert_eq!(
        imported.report("192.0.2.1")["reply"],
        "554 5.7.1 Service unavailable; Client host [192.0.2.1] blocked using bl.example; see us"
    );
    assert_eq!(
        imported.report("192.0.2.9 --helo bad.example")["reply"],
        "554 5.7.1 Service unavailable; Helo command [bad.example] blocked using dbl.example"
    );
    imported.assert_verdicts(&[
        ("192.0.2.9", "continue"),
        ("192.0.2.9 --client-ptr bad.example", "reject"),
        ("192.0.2.1 --client-name good.example", "continue"),
        ("192.0.2.2 --client-name good.example", "reject"),
        ("192.0.2.1 --client-name good.example --from a@bad.example", "reject"),
        ("192.0.2.1 --user alice", "continue"),
        ("192.0.2.1 --user alice --from a@bad.example", "reject"),
        ("198.51.100.1", "continue"),
        ("198.51.100.1 --from a@bad.example", "reject"),
    ]);
    imported.assert_notes(&[
        "main.cf:2: users who log in from a listed address will be rejected",
        "main.cf:4: Postfix goes on applying reject_unauth_destination",
        "main.cf:5: mail from the clients that a table exempts may bounce",
        "main.cf:7: reject_rhsbl_recipient is not carried over",
        "main.cf:8: reject_rbl_client is not carried over: no mail gets this far",
        "main.cf:9: listed mail will pass once the list checks in mua_restrictions leave Postfix",
    ]);
}

#[test]
fn postconf_output_comes_on_standard_input() {
    let output = run(
        Site::offline("").command().args(["import", "postfix", "-"]),
        "postscreen_dnsbl_action = drop\npostscreen_dnsbl_sites = a.example*2\n",
    );
    assert_contains(&output.stdout, "# standard input, line 2\n[[list]]\nzone = \"a.example\"\nscore = 2\n");
    assert_contains(&output.stdout, "reject_code = \"521 5.7.1\"");
}

#[test]
fn a_key_is_a_key_in_every_zone_that_has_it() {
    let main = "smtpd_client_restrictions = permit_mynetworks reject_rbl_client s3cr3tk3y.bl.example, reject_rbl_client s3cr3tk3y.zen.dq.spamhaus.net";
    let imported =
        import("postfix", &[("main.cf", main)], &[("1.2.0.192.s3cr3tk3y.bl.example", "127.0.0.2")]);
    imported.assert_verdicts(&[("192.0.2.1", "reject")]);
    imported.assert_notes(&["$key.bl.example: the daemon will not start yet"]);
}

#[test]
fn a_line_for_refusals_is_left_out_and_like_notes_are_folded() {
    let main = "smtpd_recipient_restrictions = reject_rbl_client zen.spamhaus.org=127.0.0.[2..11],
  warn_if_reject reject_rbl_client zen.spamhaus.org=127.255.255.[1..255]
postscreen_greet_action = enforce
postscreen_pipelining_enable = yes";
    let imported = import("postfix", &[("main.cf", main)], &[]);
    assert_eq!(
        (
            imported.toml.matches("[[list]]").count(),
            Site::offline(&imported.toml).run("validate").stderr.as_str()
        ),
        (1, "")
    );
    imported.assert_notes(&[
        "main.cf:2: zen.spamhaus.org=127.255.255.[1..255] is not carried over",
        "goes on applying it. Likewise postscreen_pipelining_enable (line 4)",
    ]);
}
