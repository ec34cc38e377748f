use super::*;

const OLD: &str = "realtime_blackhole_lists:
  threshold: 10
  lists:
    - name: First AuthBL
      rbl: s3cr3tk3y.authbl.mail.abusix.zone.
      ipv4: true
      return_code: 127.0.0.4
      weight: 10
    - name: Optional
      rbl: optional.example
      ipv4: true
      ipv6: true
      return_code: 127.0.0.2
      allow_failure: true
      weight: -5
  ip_whitelist:
    - 192.0.2.128/25
    - ::1
";

#[test]
fn the_lists_guard_logins_and_allow_failure_ignores_a_failure() {
    let records = [
        ("*.s3cr3tk3y.authbl.mail.abusix.zone", "127.0.0.4"),
        ("2.2.0.192.s3cr3tk3y.authbl.mail.abusix.zone", "127.0.0.2"),
        ("3.2.0.192.s3cr3tk3y.authbl.mail.abusix.zone", "servfail"),
        ("4.2.0.192.optional.example", "127.0.0.2"),
        ("5.2.0.192.optional.example", "servfail"),
    ];
    let today = OLD
        .replace('\n', "\n    ")
        .replace("realtime_blackhole_lists:", "auth:\n  controls:\n    rbl:")
        .replace("ip_whitelist", "ip_allowlist");
    let flattened: String = OLD.lines().map(|line| format!("{}\n", line.trim())).collect();
    for text in
        [OLD, &today.replace("return_code: 127.0.0.4", "return_codes: [127.0.0.9, 127.0.0.4]"), &flattened]
    {
        let imported = import("nauthilus", &[("n.yml", text)], &records);
        let cases = [
            (1, "reject"),
            (2, "continue"),
            (3, "tempfail"),
            (4, "continue"),
            (5, "reject"),
            (200, "continue"),
        ];
        cases.iter().for_each(|(host, verdict)| {
            imported.assert_verdicts(&[(&format!("192.0.2.{host} --user alice"), verdict)])
        });
        imported.assert_verdicts(&[("192.0.2.1", "continue"), ("2001:db8::1 --user alice", "continue")]);
        imported.assert_notes(&["environment as ABUSIX_KEY", "allow_failure is off"]);
    }
}

#[test]
fn users_networks_a_zero_threshold_and_a_feature_that_is_off() {
    let text = "server:\n  features: [brute_force]\nrealtime_blackhole_lists:\n  lists:\n    - {name: a, rbl: bl.example, ipv4: true, return_codes: [127.0.0.2], weight: 1, colour: red}\n  soft_whitelist:\n    alice: [192.0.2.0/24]\n";
    let imported = import("nauthilus", &[("n.yml", text)], &[LISTED]);
    imported.assert_verdicts(&[
        ("192.0.2.1 --user alice", "continue"),
        ("192.0.2.1 --user bob", "reject"),
        ("192.0.2.2 --user bob", "continue"),
    ]);
    imported.assert_notes(&[
        "n.yml:2: all mail will pass, because the rbl feature is not enabled",
        "n.yml:3: a threshold of 0",
        "n.yml:5: colour is not carried over",
    ]);
    assert_eq!(imported.report("192.0.2.1")["dry_run"], true);
}
