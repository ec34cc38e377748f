//! Allow, access rules, classes, keys and scores; the preview before a save, and Undo after it.

use super::*;

#[test]
fn allow_writes_a_first_rule_with_its_note_and_the_mail_passes() {
    let dns = Dns::start(&[("*.192.bl.example", "127.0.0.2")]);
    for (scope, rule, other_sender) in [
        ("client", "", "continue"),
        ("sender", "senders = [\"a@example.org\"]\n", "reject"),
        ("list:bl.example", "lists = [\"bl.example\"]\n", "continue"),
    ] {
        let daemon = start(
            &dns,
            &format!("{ONE_LIST}\n# older\n[[access]]\nclients = '192.0.2.9'\naction = 'reject'\n"),
        );
        let operator = Operator::log_in(&daemon);
        assert_eq!(daemon.verdict("192.0.2.1"), "reject");
        assert_contains(
            &operator.get("/recent").body,
            "/allow?ip=192.0.2.1&amp;from=a%40example.org&amp;list=bl.example",
        );
        operator.save(
            "/allow",
            &format!("ip=192.0.2.1&from=prvs=1234abcdef=a@example.org&scope={scope}&note=<b>Ann</b>%0A[[access]]%0Dx%00=1"),
        );
        assert_contains(
            &file(&daemon),
            &format!(
                "\n\n# <b>Ann</b> [[access]] x =1\n[[access]]\nclients = [\"192.0.2.1\"]\n{rule}action = \"allow\"\n\n# older\n[[access]]"
            ),
        );
        assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")], ["continue", "reject"]);
        assert_eq!(daemon.send(Mail { from: "b@example.org", ..mail("192.0.2.1") }).verdict(), other_sender);
        let page = operator.get("/access").body;
        assert!(page.find("&lt;b&gt;Ann").unwrap() < page.find("older").unwrap());
        for fields in [
            "from=@example.org&scope=sender",
            "from=a%25b@example.org&scope=sender",
            &format!("from=a@example.org&scope={scope}"),
        ] {
            assert_eq!(operator.post("/allow", &format!("ip=192.0.2.1&{fields}")).status, 422, "{fields}");
        }
    }
}

#[test]
fn rules_move_with_their_notes_and_paths_stay_out_of_reach() {
    let first = "# first\n[[access]]\nclients = '192.0.2.1'\naction = 'reject'\n";
    let second =
        "# second\n[[access]]\nclients_from = 'http://u:s3cret@127.0.0.1:1/x?s3cret'\naction = 'reject'\n";
    let daemon = start(&Dns::start(&[]), &format!("{ONE_LIST}# key = 's3cret'\n{first}\n{second}"));
    let operator = Operator::log_in(&daemon);
    assert_contains(&operator.get("/access").body, "http://127.0.0.1:1/x<");
    assert_lacks(&operator.get("/access").body, "s3cret");
    operator.save("/access/order", "up=1");
    assert_contains(&file(&daemon), &format!("# key = 's3cret'\n{second}\n{first}"));
    operator.save("/access/order", "delete=1");
    assert_lacks(&file(&daemon), "first");
    assert_eq!(operator.post("/access/order", "down=0").status, 422);
    for (fields, field) in [
        ("clients_from=/etc/passwd", "clients"),
        ("clients=192.0.2.7/24", "clients"),
        ("users=al&lists=none", "lists"),
    ] {
        assert!(!operator.post("/access", fields).error(field).is_empty());
    }
    operator.save("/access", "clients=192.0.2.0/24+2001:db8::1&action=reject&clients_from=/etc/passwd");
    assert_lacks(&file(&daemon), "passwd");
    assert_eq!(daemon.verdict("2001:db8::1"), "reject");
}

#[test]
fn classes_are_added_and_ordered_in_either_notation() {
    for existing in
        ["class = [{ recipients = 'b@', exempt = true }]\n", "[[class]]\nrecipients = 'b@'\nexempt = true\n"]
    {
        let daemon = start(&Dns::start(&[LISTED]), &format!("{existing}{ONE_LIST}"));
        let operator = Operator::log_in(&daemon);
        operator.save("/classes", "name=sales&recipients=b@&quarantine=1&reject=5&note=x%0Ay");
        assert_eq!(daemon.verdict("192.0.2.1"), "quarantine");
        operator.save("/classes/order", "down=0");
        assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    }
}

#[test]
fn a_key_is_tested_and_then_given_to_all_of_its_providers_lists() {
    let good = [
        "2.0.0.127.g00dkey.zen",
        "dbltest.com.g00dkey.dbl",
        "2.0.0.127.g00dkey.sbl",
        "2.0.0.127.g00dkey.xbl",
    ];
    let dns = Dns::start(&[
        ("!badkey.zen.dq.spamhaus.net", "127.255.255.250"),
        ("1.2.0.192.g00dkey.sbl.dq.spamhaus.net", "127.0.0.2"),
    ]);
    good.iter().for_each(|name| dns.set(&format!("{name}.dq.spamhaus.net"), "127.0.0.2"));
    let config = "[policy]\nsites = 'xbl.spamhaus.org*2'\n[[list]]\npreset = 'spamhaus-zen'\n[[list]]\npreset = 'spamhaus-dbl'\n\
                  [[list]]\nzone = 'sbl.spamhaus.org'\n[[list]]\npreset = 'spamcop'\n[[list]]\npreset = 'spamhaus-zen'\nzone = 'mirror.example'";
    let daemon = start(&dns, config);
    let (operator, before) = (Operator::log_in(&daemon), file(&daemon));
    let refused = operator.post("/key", "entry=list-0&key=badkey");
    assert_contains(refused.error("key"), "not saved");
    assert_eq!(file(&daemon), before);
    let preview = operator.post("/key", "entry=list-0&key=g00dkey&preview=yes");
    operator.save("/confirm", &format!("change={}", preview.field("change")));
    assert_eq!(file(&daemon).matches("g00dkey").count(), 4);
    assert_contains(
        &api(&daemon, "/api/check?ip=192.0.2.1").body,
        "\"list\":\"sbl.spamhaus.org\",\"response\"",
    );
    assert_lacks(
        &[preview.body, operator.get("/").body, daemon.log(), api(&daemon, "/api/lists").body].concat(),
        "g00dkey",
    );
    assert_lacks(&refused.body, "badkey");
}

#[test]
fn a_preview_shows_what_would_change_and_undo_takes_it_back() {
    let dns = Dns::start(&[
        ("1.2.0.192.zen.spamhaus.org", "127.0.0.3"),
        ("2.2.0.192.zen.spamhaus.org", "127.0.0.2"),
    ]);
    let daemon = start(&dns, "[policy]\nreject_threshold = 6\n[[list]]\npreset = 'spamhaus-zen'\n");
    let verdicts = || ["192.0.2.1", "192.0.2.2", "192.0.2.3"].map(|client| daemon.verdict(client));
    assert_eq!(verdicts(), ["continue", "reject", "continue"]);
    let (operator, before) = (Operator::log_in(&daemon), file(&daemon));
    let edit = "entry=list-0&score-css=6&score-sbl=6&score-xbl=&preview=yes";
    let (older, preview) = (operator.post("/edit", edit), operator.post("/edit", edit));
    assert_contains(&preview.body, "1 of the last 3 verdicts");
    assert_contains(&preview.body, "192.0.2.1");
    assert_eq!(operator.post("/confirm", &format!("change={}", older.field("change"))).status, 409);
    assert_eq!(file(&daemon), before);
    operator.save("/confirm", &format!("change={}", preview.field("change")));
    assert_contains(&file(&daemon), "preset = 'spamhaus-zen'\nscores = { css = 6 }\n");
    assert_eq!(verdicts(), ["reject", "reject", "continue"]);
    operator.save("/undo", "");
    assert_eq!((file(&daemon), verdicts()), (before, ["continue", "reject", "continue"]));
    Operator::log_in(&daemon).save("/thresholds", "reject=9");
    assert_eq!(operator.post("/undo", "").status, 422, "it would take back somebody else's change");
}

#[test]
fn a_list_by_zone_gains_responses() {
    let daemon = start(
        &Dns::start(&[("1.2.0.192.a.example", "127.0.0.4")]),
        "[[list]]\nzone = 'a.example'\nscore = 2\n",
    );
    let operator = Operator::log_in(&daemon);
    let new = "entry=list-0&zone=a.example&weight0=2&name1=bots&filter1=127.0.0.4&weight1=5";
    assert_contains(operator.post("/edit", new).error("filter0"), "a filter too");
    operator.save("/edit", &format!("{new}&filter0=127.0.0.2"));
    assert_contains(
        &file(&daemon),
        "zone = 'a.example'\nresponse = [\n  { codes = [\"127.0.0.2\"], score = 2 },\n  { name = \"bots\", codes = [\"127.0.0.4\"], score = 5 },\n]\n",
    );
    assert_contains(&api(&daemon, "/api/check?ip=192.0.2.1").body, "\"score\":5,");
}

#[test]
fn a_save_reads_a_local_list_only_if_it_must() {
    const SIZE: f64 = 4e6;
    let site = Site::offline(&format!("[[list]]\nfile = 'data'\n{TABLE}"));
    site.write("token", TOKEN)
        .write("data", format!("192.0.2.1\n{}", format!("#{:998}\n", "").repeat(SIZE as usize / 1000)));
    let daemon = site.start();
    let operator = Operator::log_in(&daemon);
    let read = || {
        let figures = fs::read_to_string(format!("/proc/{}/io", daemon.process.0.id())).unwrap();
        figures.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap()
    };
    // What a list is for decides its warnings, so the second change needs one reading.
    for (path, fields, times) in
        [("/thresholds", "reject=1", 0.0), ("/edit", "entry=list-0&kind0=allow&weight0=1", 1.0)]
    {
        let before = read();
        let preview = operator.post(path, &format!("{fields}&preview=yes"));
        operator.save("/confirm", &format!("change={}", preview.field("change")));
        assert_eq!(((read() - before) / SIZE).round(), times);
    }
}
