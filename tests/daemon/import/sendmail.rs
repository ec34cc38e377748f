use super::*;

#[test]
fn features_become_lists_with_their_answers_and_actions() {
    let mc = "divert(-1)\n# A comment's quote: `\ndivert(0)dnl\ndefine(`DQS', `s3cr3tk3y')dnl
FEATURE(`dnsbl', `bl.example', `\"554 Mail from \" $&{client_addr} \" is refused, for $5\"')dnl
FEATURE(enhdnsbl, `DQS.zen.dq.spamhaus.net', `', `t', `127.0.0.2.', `127.0.0.4.', `127.0.0.9')dnl
dnl FEATURE(`dnsbl', `off.example')dnl
include(`more.m4')dnl
FEATURE(`rhsbl',`names.example')";
    let records = [
        LISTED,
        ("2.2.0.192.s3cr3tk3y.zen.dq.spamhaus.net", "127.0.0.4"),
        ("3.2.0.192.s3cr3tk3y.zen.dq.spamhaus.net", "127.0.0.9"),
        ("4.2.0.192.s3cr3tk3y.zen.dq.spamhaus.net", "servfail"),
        ("5.2.0.192.soft.example", "127.0.0.2"),
        ("*.off.example", "127.0.0.2"),
    ];
    let imported = import(
        "sendmail",
        &[("sendmail.mc", mc), ("more.m4", "FEATURE(dnsbl,\n  soft.example, discard)")],
        &records,
    );
    assert_eq!(imported.report("192.0.2.1")["reply"], "554 5.7.1 Mail from 192.0.2.1 is refused, for $5");
    imported.assert_verdicts(&[
        ("192.0.2.2 --user al", "reject"),
        ("192.0.2.3", "continue"),
        ("192.0.2.4", "tempfail"),
        ("192.0.2.5", "quarantine"),
    ]);
    assert_eq!(imported.report("2001:db8::1")["lookups"], serde_json::json!([]));
    imported.assert_notes(&[
        "sendmail.mc:6: the answer 127.0.0.9 is not carried over: without its final dot",
        "sendmail.mc:9: names.example is disabled, and stops no mail: without delay_checks",
        "more.m4:1: mail on soft.example will be held and not discarded",
    ]);
}
