use super::*;

#[test]
fn each_change_is_in_use_at_once_and_logged() {
    let dns = Dns::start(&[LISTED, ("1.2.0.192.wl.example", "127.0.9.3")]);
    let daemon = start(&dns, "");
    let operator = Operator::log_in(&daemon);
    for (path, fields, verdict, logged) in [
        ("/add", "zone=bl.example=127.0.0.[2..7]*6", "quarantine", "added bl.example with score 6"),
        ("/thresholds", "reject=6&quarantine=", "reject", "set quarantine off and rejection at 6"),
        (
            "/add",
            "zone=wl.example&filter0=127.0.[0..255].3&kind0=allow&weight0=0.5",
            "continue",
            "score -0.5",
        ),
        ("/disable", "ticked=list-1", "reject", "disabled wl.example"),
        ("/enable", "entry=list-1", "continue", "enabled wl.example"),
        ("/edit", "entry=list-0&zone=bl.example&weight0=7", "reject", "changed bl.example"),
        (
            "/delete",
            "ticked=list-0&ticked=list-1&confirmed=yes",
            "continue",
            "deleted bl.example, wl.example",
        ),
    ] {
        operator.save(path, fields);
        assert_eq!(daemon.verdict("192.0.2.1"), verdict, "{fields}");
        assert_contains(&daemon.logged(logged), "the admin page changed the configuration");
    }
}

#[test]
fn errors_stand_beside_their_fields_and_what_was_typed_stays() {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, ONE_LIST);
    let operator = Operator::log_in(&daemon);
    let reply = operator.post("/add", "zone=new.example&filter0=127.0.0.300&kind0=allow&weight0=many");
    assert_contains(reply.error("filter0"), "300");
    assert_contains(reply.error("weight0"), "a number");
    assert_eq!(
        ["zone", "filter0", "weight0"].map(|name| reply.field(name)),
        ["new.example", "127.0.0.300", "many"]
    );
    assert_contains(&reply.body, "value=\"allow\" selected");
    assert_contains(operator.post("/thresholds", "reject=0").error("reject"), "above 0");
    assert_contains(operator.post("/add", "by=preset&preset=spamhaus-zrd").error("key"), "needs a key");
    assert_contains(
        operator.post("/add", "zone=wl.example*3&kind0=allow").error("zone"),
        "the type is Allow",
    );
    assert_eq!(operator.post("/delete", "confirmed=yes").status, 400);
}

#[test]
fn only_the_same_zone_with_the_same_filter_is_a_duplicate() {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, "[policy]\nsites = 'bl.example=127.0.0.[2..3]*2'\n[[list]]\npreset = 'spamcop'");
    let operator = Operator::log_in(&daemon);
    operator.save("/add", "zone=bl.example=127.0.0.4*2");
    operator.save("/add", "zone=l.example=127.0.0.4*2");
    for same in ["bl.example=127.0.0.4*2", "BL.example.=127.0.0.[2;3]*5"] {
        assert_contains(operator.post("/add", &format!("zone={same}")).error("zone"), "already there");
    }
    assert_contains(operator.post("/add", "by=preset&preset=spamcop").error("preset"), "already there");
    operator.save("/add", "zone=zen.spamhaus.org*2");
    assert_contains(operator.post("/add", "by=preset&preset=spamhaus-zen").error("preset"), "already there");
    let edited = operator.post("/edit", "entry=site-0&zone=bl.example&filter0=127.0.0.4&weight0=1");
    assert_contains(edited.error("filter0"), "already there");
}

/// What is left of `before`, which is the start of a file, after each of `posts`.
fn edited(before: &str, posts: &[(&str, &str)]) -> String {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, before);
    let (operator, rest) =
        (Operator::log_in(&daemon), file(&daemon).strip_prefix(before).unwrap().to_string());
    posts.iter().for_each(|(path, fields)| operator.save(path, &format!("{fields}&confirmed=yes")));
    file(&daemon).replace(&rest, "")
}

#[test]
fn comments_and_order_survive() {
    let before = "# top\n[[list]]\nzone = 'a.example'\n\n[policy]\nReject_Threshold = 6  # strict\n\n# about b\n\
        [[list]]\nZONE = 'b.example' # mirror\nscore   = 2 # tuned\n# key_file = 'b'\n";
    let posts = [
        ("/edit", "entry=list-1&zone=c.example&weight0=3"),
        ("/thresholds", "reject=7&quarantine=2.5"),
        ("/add", "by=preset&preset=spamcop"),
        ("/delete", "entry=list-0"),
    ];
    let after = "# top\n\n[policy]\nReject_Threshold = 7  # strict\nquarantine_threshold = 2.5\n\n# about b\n\
        [[list]]\nZONE = \"c.example\" # mirror\nscore   = 3 # tuned\n# key_file = 'b'\n\n[[list]]\npreset = \"spamcop\"\n";
    assert_eq!(edited(before, &posts), after);
}

#[test]
fn entries_of_sites_are_edited_where_they_stand() {
    let text = "[policy]\nsites = 'a.example*2, b.example=127.0.0.2, a.example=127.0.0.3' # old\n";
    let posts =
        [("/edit", "entry=site-2&zone=a.example&filter0=127.0.0.4&weight0=5"), ("/delete", "entry=site-1")];
    assert_eq!(edited(text, &posts), "[policy]\nsites = 'a.example*2, a.example=127.0.0.4*5' # old\n");

    let lines = "[policy]\nsites = \"\"\"\\\n  a.example \\\n  b.example \\\n  c.example\"\"\"\n";
    assert_eq!(edited(lines, &[("/delete", "entry=site-1")]), lines.replace("  b.example \\\n", ""));

    let array = "[policy]\nsites = [\n  'a.example', # a\n  'b.example*-2', # b\n  'c.example', # c\n]\n";
    let after = "[policy]\nsites = [\n  'a.example', # a\n  'c.example', # c\n]\n\n\
        [[list]]\nzone = \"b.example\"\ncheck = [\"client_ip\"]\nscore = -2\nenabled = false\n";
    assert_eq!(edited(array, &[("/disable", "entry=site-1")]), after);
    let all = [("/delete", "ticked=site-0&ticked=site-2&ticked=site-1")];
    assert_lacks(&(edited(array, &all) + &edited(text, &all)), "example");
}

#[test]
fn responses_presets_and_inline_tables_are_edited_too() {
    let responses = "[[list]]\nzone = 'a.example'\n[[list.response]]\ncodes = '127.0.0.2'\nscore = 1\n\
        [[list.response]]\nmask = 4\nscore = 2\n";
    let posts = [("/edit", "entry=list-0&zone=a.example&remove0=on&kind1=allow&weight1=3")];
    assert_eq!(
        edited(responses, &posts),
        "[[list]]\nzone = 'a.example'\n[[list.response]]\nmask = 4\nscore = -3\n"
    );

    let preset = "[[list]]\npreset = 'spamhaus-zen'\n";
    let set_score = ("/edit", "entry=list-0&weight0=2");
    assert_eq!(edited(preset, &[set_score]), format!("{preset}score = 2\n"));
    assert_eq!(edited(preset, &[set_score, ("/edit", "entry=list-0")]), preset);

    let posts =
        [("/add", "by=preset&preset=spamcop"), ("/delete", "entry=list-0"), ("/disable", "entry=list-0")];
    let inline = edited("list = [{ zone = 'a.example' }]\n", &posts).replace(' ', "");
    assert_eq!(inline, "list=[{preset=\"spamcop\",enabled=false}]\n");
}

#[test]
fn no_change_points_a_class_at_another_list() {
    let dns = Dns::start(&[]);
    let config = "[policy]\nsites = 'a.example=127.0.0.2 a.example=127.0.0.4'\n\
        [[list]]\nzone = 'b.example'\ncodes = '127.0.0.2'\n[[list]]\nzone = 'b.example'\ncodes = '127.0.0.4'\n\
        [[class]]\nrecipients = 'a@'\nignore = ['a.example', 'b.example']";
    let daemon = start(&dns, config);
    let operator = Operator::log_in(&daemon);
    for (path, fields) in [
        ("/disable", "entry=site-1"),
        ("/delete", "entry=list-0&confirmed=yes"),
        ("/edit", "entry=list-0&zone=c.example&weight0=1"),
    ] {
        assert_contains(&operator.post(path, fields).body, "could change which entries have that name");
    }
    operator.save("/disable", "entry=list-1");
    operator.save("/delete", "entry=site-1&confirmed=yes");
}

#[test]
fn defaults_do_not_undo_what_the_page_says() {
    let dns = Dns::start(
        &["a", "b", "c"]
            .map(|zone| format!("1.2.0.192.{zone}.example"))
            .each_ref()
            .map(|name| (name.as_str(), "127.0.0.4")),
    );
    let daemon = start(
        &dns,
        "[policy]\nsites = 'a.example'\n[defaults]\ncodes = '127.0.0.2'\nenabled = false\n[[list]]\nzone = 'b.example'",
    );
    let operator = Operator::log_in(&daemon);
    operator.save("/enable", "ticked=site-0&ticked=list-0");
    operator.save("/edit", "entry=list-0&zone=b.example&weight0=2");
    operator.save("/add", "zone=c.example*4");
    assert_contains(&api(&daemon, "/api/check?ip=192.0.2.1").body, "\"score\":7,");
}

#[test]
fn the_comment_above_a_removed_response_stays_in_its_place() {
    let second = "# second\n[[list.response]]\nmask = 4\nscore = 2\n";
    let before =
        format!("[[list]]\nzone = 'a.example'\n# first\n[[list.response]]\nmask = 2\nscore = 1\n{second}");
    let after = edited(&before, &[("/edit", "entry=list-0&zone=a.example&remove0=on&weight1=2")]);
    assert_eq!(after, format!("[[list]]\nzone = 'a.example'\n# first\n{second}"));
}
