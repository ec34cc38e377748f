//! The importers' parsers meet damaged input.

use proptest::prelude::*;

use super::*;
use crate::testing::{damaged, seeded};

const MAIN_CF: &str = "k = s3cr3tk3y.zen.dq.spamhaus.net\nmynetworks = !192.0.2.1, 192.0.2.0/24 [::1]/128\n\
    postscreen_dnsbl_sites = $k=127.0.0.[2;4..7]*3,\n # note\n\t${k?{a.example}:{b.example}}*-2 ${{1} < {2} ? {c.example}}\n\
    postscreen_dnsbl_action = enforce\nsmtpd_restriction_classes = c\nc = reject_rhsbl_helo d.example\n\
    smtpd_recipient_restrictions = permit_dnswl_client w.example, c, check_policy_service { a, b },\n \
    permit_rhswl_client v.example warn_if_reject reject_rbl_client e.example reject_rbl_client f.example=127.0.0.2\n";
const MADDY_CONF: &str = "$(z) = a.example b.example\n(s) {\n dnsbl $(z) {\n reject_threshold 2\n s3cr3tk3y.zen.dq.spamhaus.net \\\n\
    c.example {\n ehlo yes # note\n response 127.0.0.2/31 { score 2 }\n response 127.0.0.4 {\n score 1\n message \"a \\\"$\\\"\"\n }\n }\n }\n}\n\
    smtp tcp://0.0.0.0:25 {\n check {\n import s\n }\n}\n";
const RBL_CONF: &str = "rbl { {% if env.A %} a = 1 {% else %} x = {= env.B | default 'é' =}; {% endif %} default_unknown = true; /* a /* b */ */ rbls { a { rbl = \"s3cr3tk3y.zen.dq.spamhaus.net\"; checks = ['from', \"dkim\"]\n\
    is_whitelist = yes; returncodes { A = [\"127.0.%d+.[1-3]\", \"127.0.0.9\"] } }\n \"b\" { rbl: b.example # c\n emails = true, hash = sha1\n\
    returnbits { B = 0x2 } x = <<EOD\ny\nEOD\n} }\n.include(try=true) \"$X/y\"\n}\ngroup \"g\" { symbols { A { weight = -1.5 } } }\n";
const SENDMAIL_MC: &str = "define(`K', `s3cr3tk3y')dnl x\nifdef(`K', `FEATURE(`delay_checks')')\nFEATURE(dnsbl, a.example, quarantine)\n\
    FEATURE(`enhdnsbl', `K.zen.dq.spamhaus.net', `\"554 5.7.1 no \" $&{client_addr}', t, `127.0.$-.2.', 127.$+)\n# FEATURE(rhsbl, b.example)\n";
const NAUTHILUS_YML: &str = "x: &d {ipv4: true, weight: 5}\nauth:\n  controls:\n    rbl:\n      threshold: 10\n      lists:\n        - <<: *d\n          \
    name: \"A b\"\n          rbl: s3cr3tk3y.authbl.mail.abusix.zone.\n          return_codes: [127.0.0.4]\n      ip_allowlist:\n        - ::1\n";

fn imported(kind: Kind, text: &str) -> Imported {
    import(kind, &File { name: "f".into(), path: None, text: text.into() })
}

/// Whatever comes out is valid, since the import tries its own result.
fn survives(kind: Kind, text: &str) -> Result<(), TestCaseError> {
    let Imported { toml, notes } = imported(kind, text);
    if let Err(problem) = &toml {
        prop_assert!(problem.line.is_some() || problem.text.contains("found no DNS lists"), "{problem}");
    }
    let shown = notes
        .iter()
        .chain(toml.as_ref().err())
        .map(ToString::to_string)
        .chain(toml.clone().ok())
        .collect::<String>();
    prop_assert!(
        !shown.contains("s3cr3tk3y.zen.dq.spamhaus.net")
            && !shown.contains("s3cr3tk3y.authbl.mail.abusix.zone")
    );
    Ok(())
}

#[test]
fn the_samples_import() {
    for (kind, text) in [
        (Kind::Postfix, MAIN_CF),
        (Kind::Maddy, MADDY_CONF),
        (Kind::Rspamd, RBL_CONF),
        (Kind::Nauthilus, NAUTHILUS_YML),
        (Kind::Sendmail, SENDMAIL_MC),
    ] {
        assert!(imported(kind, text).toml.unwrap().contains("key_env"));
    }
}

#[test]
fn nesting_and_expansion_are_bounded() {
    let doubling = |line: fn(usize) -> String| (1..60).map(line).collect::<String>();
    for (kind, text) in [
        (Kind::Postfix, format!("postscreen_dnsbl_sites = {}", "${a:".repeat(9999) + &"}".repeat(9999))),
        (Kind::Postfix, "smtpd_restriction_classes = c\nc = c c\nsmtpd_client_restrictions = c".into()),
        (Kind::Maddy, "a {\n".repeat(99_999)),
        (Kind::Maddy, "(s) {\nimport s\n}\nimport s".into()),
        (
            Kind::Maddy,
            "$(m0) = a\n".to_string() + &doubling(|n| format!("$(m{n}) = $(m{0}) $(m{0})\n", n - 1)),
        ),
        (
            Kind::Maddy,
            (1..25).map(|n| format!("(s{n}) {{\nimport s{0}\nimport s{0}\n}}\n", n - 1)).collect::<String>()
                + "(s0) {\na\n}\nimport s24",
        ),
        (Kind::Rspamd, "a {".repeat(99_999)),
        (Kind::Rspamd, format!("a = {}", "[".repeat(99_999))),
        (Kind::Rspamd, "a ".repeat(99_999) + "{}"),
        (Kind::Nauthilus, "- ".repeat(99_999)),
        (
            Kind::Nauthilus,
            "a0: &a0 x\n".to_string() + &doubling(|n| format!("a{n}: &a{n} [*a{0}, *a{0}]\n", n - 1)),
        ),
    ] {
        assert!(imported(kind, &text).toml.unwrap_err().line.is_some(), "{}", &text[..30]);
    }
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn a_damaged_main_cf(text in damaged(MAIN_CF)) {
        survives(Kind::Postfix, &text)?;
    }

    #[test]
    fn a_damaged_maddy_conf(text in damaged(MADDY_CONF)) {
        survives(Kind::Maddy, &text)?;
    }

    #[test]
    fn a_damaged_rbl_conf(text in damaged(RBL_CONF)) {
        survives(Kind::Rspamd, &text)?;
    }

    #[test]
    fn a_damaged_nauthilus_yml(text in damaged(NAUTHILUS_YML)) {
        survives(Kind::Nauthilus, &text)?;
    }

    #[test]
    fn a_damaged_sendmail_mc(text in damaged(SENDMAIL_MC)) {
        survives(Kind::Sendmail, &text)?;
    }
}
