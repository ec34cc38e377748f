use super::*;

const ADD: &str = "zone=new.example&weight0=1";

#[test]
fn the_page_is_off_without_both_keys_and_never_on_the_metrics_port() {
    let dns = Dns::start(&[]);
    let daemon = Daemon::start(&dns, &format!("{ONE_LIST}[admin]\nlisten = '127.0.0.1:0'"));
    assert_eq!(daemon.admin, "");
    daemon.logged("stays off until it has a token_file");
    assert_contains(&start(&dns, ONE_LIST).request("GET /api/lists"), "404");

    let site = Site::offline(TABLE);
    assert_contains(&site.run("validate").stderr, "cannot read the token file");
    assert_contains(&site.write("token", "\n").run("validate").stderr, "the token file is empty");
    assert_contains(&site.write("token", "short").run("validate").stderr, "can be guessed");
}

#[test]
fn without_the_token_there_is_only_the_login_form() {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, &format!("{ONE_LIST}monitor = false"));
    let before = file(&daemon);
    let lines =
        ["GET /", "GET /add", "GET /recent", "GET /explain?ip=192.0.2.1", "GET /nowhere", "POST /add"];
    for line in lines.into_iter().chain(["GET /api/lists", "GET /api/check?ip=192.0.2.1"]) {
        for headers in ["", "Cookie: dnsbl_milter_session=\r\n", "Authorization: Basic eDp5\r\n"] {
            let reply = request(&daemon, line, headers, ADD);
            assert_eq!(reply.status, 401, "{line}");
            assert_eq!(reply.body.contains("name=\"token\""), !line.contains("/api/"));
            ["bl.example", "config.toml"].iter().for_each(|secret| assert_lacks(&reply.body, secret));
        }
    }
    assert_eq!((file(&daemon), dns.total()), (before, 0));
}

#[test]
fn guessing_is_logged_and_slowed_down() {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, ONE_LIST);
    assert_eq!(request(&daemon, "POST /login", "", "token=wrong").error("token"), "That is not the token.");
    let guess = || request(&daemon, "GET /api/lists", "Authorization: Bearer wrong\r\n", "").status;
    let statuses =
        std::thread::scope(|scope| [(); 40].map(|()| scope.spawn(guess)).map(|one| one.join().unwrap()));
    assert!(
        statuses.contains(&429) && statuses.iter().all(|status| [401, 429].contains(status)),
        "{statuses:?}"
    );
    assert_contains(&daemon.logged("wrong token"), "client=127.0.0.1");
}

#[test]
fn cookies_and_headers_are_strict_and_a_login_stays_on_the_site() {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, ONE_LIST);
    let log_in =
        |headers, next| request(&daemon, "POST /login", headers, &format!("token={TOKEN}&next={next}")).head;
    assert_contains(&log_in("", "/recent"), "; HttpOnly; SameSite=Strict\r\n");
    assert_contains(&log_in("X-Forwarded-Proto: https\r\n", "/"), "; Secure");
    assert_contains(&log_in("", "/recent"), "location: /recent\r\n");
    for elsewhere in ["//other.example", "https://other.example", "/%5Cother.example", "/%09/other.example"] {
        assert_contains(&log_in("", elsewhere), "location: /\r\n");
    }
    let head = Operator::log_in(&daemon).get("/").head;
    ["default-src 'none'", "frame-ancestors 'none'", "nosniff"]
        .iter()
        .for_each(|part| assert_contains(&head, part));
    assert_lacks(&head, "unsafe");
}

#[test]
fn forged_and_oversized_requests_change_nothing() {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, ONE_LIST);
    let (operator, other, before) = (Operator::log_in(&daemon), Operator::log_in(&daemon), file(&daemon));
    assert_eq!(request(&daemon, "POST /add", &operator.cookie, ADD).status, 403);
    assert_eq!(operator.post_from(&other.get("/"), "/add", ADD).status, 403);
    let foreign = "Sec-Fetch-Site: cross-site\r\n";
    assert_eq!(request(&daemon, "POST /login", foreign, &format!("token={TOKEN}")).status, 403);
    assert_eq!(operator.get("/delete?entry=list-0&confirmed=yes").status, 303);
    assert_eq!(operator.post("/add", &format!("{ADD}&padding={}", "x".repeat(66_000))).status, 413);
    assert_eq!(request(&daemon, "GET /", &format!("Padding: {}\r\n", "x".repeat(40_000)), "").status, 431);
    assert_eq!(file(&daemon), before);
}

#[test]
fn a_logout_or_a_new_token_ends_the_session() {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, ONE_LIST);
    let (leaving, staying) = (Operator::log_in(&daemon), Operator::log_in(&daemon));
    leaving.save("/logout", "");
    assert_eq!((leaving.get("/").status, staying.get("/").status), (401, 200));
    daemon.site.write("token", "another-token-0123456789");
    assert!(daemon.reload());
    assert_eq!((staying.get("/").status, api(&daemon, "/api/lists").status), (401, 401));
}

#[test]
fn foreign_text_stays_text() {
    let dns = Dns::start(&[(LISTED.0, "127.0.0.2 txt:<script>txt</script>")]);
    let daemon = start(&dns, &format!("{ONE_LIST}message = '$rbl_reason'"));
    daemon.send(Mail { helo: "<img/src=helo>", from: "\"><b>from</b>\"@a.example", ..mail("192.0.2.1") });
    daemon.logged("verdict=reject");
    let operator = Operator::log_in(&daemon);
    let pages =
        operator.get("/recent").body + &operator.get("/explain?ip=192.0.2.1&rcpt=%22%3E%3Ci%3Ercpt").body;
    for text in ["<img/src=helo>", "<b>from", "<script>txt", "<i>rcpt"] {
        assert_lacks(&pages, text);
        assert_contains(&pages, &text.replace('<', "&lt;").replace('>', "&gt;"));
    }
}

#[test]
fn keys_are_neither_shown_nor_moved_and_no_path_is_set() {
    let dns = Dns::start(&[]);
    let config = "[policy]\nsites = 'secretone.zen.dq.spamhaus.net*2'\n[defaults]\nkey = 'secrettwo'\n\
        [[list]]\nzone = '$key.bl.example'\nkey = 'secretthree'\nenabled = false\n[[list]]\nzone = 'open.example'";
    let daemon = start(&dns, config);
    let (operator, before) = (Operator::log_in(&daemon), file(&daemon));
    let mut shown = String::new();
    for (path, fields, field) in [
        ("/edit", "entry=site-0&zone=other.example&weight0=1", "zone"),
        ("/edit", "entry=list-0&zone=$key.other.example&weight0=1", "zone"),
        ("/edit", "entry=list-1&zone=$key.other.example&weight0=1", "zone"),
        ("/add", "zone=${KEY}.other.example&weight0=1", "zone"),
        ("/add", "zone=secretfour.zen.dq.spamhaus.net&weight0=1", "zone"),
        ("/add", "by=preset&preset=spamhaus-dbl", "key"),
        ("/add", "by=preset&preset=spamcop&key=secretfive", "key"),
        ("/add", "zone=/etc/hosts&weight0=1", "zone"),
        ("/add", "zone=http://other.example/list&weight0=1", "zone"),
        ("/add", "zone=a.example%22%0Afile=%22/etc/hosts&weight0=1", "zone"),
    ] {
        let reply = operator.post(path, fields);
        assert!(reply.status == 422 && !reply.error(field).is_empty(), "{fields}");
        shown += &reply.body;
    }
    assert_eq!(file(&daemon), before);

    operator.save("/add", "by=preset&preset=spamhaus-dbl&key=secretsix&key_file=/etc/hosts&file=/etc/hosts");
    operator.save("/edit", "entry=site-0&weight0=3&servers=192.0.2.1");
    assert_contains(&file(&daemon), "secretone.zen.dq.spamhaus.net*3");
    ["/etc/hosts", "192.0.2.1"].iter().for_each(|part| assert_lacks(&file(&daemon), part));
    let version = operator.get("/").field("version").to_string();
    for entry in ["site-0", "list-0", "list-2"] {
        shown += &operator.get(&format!("/edit?entry={entry}&version={version}")).body;
    }
    shown += &(operator.post("/test", "all=yes").body + &operator.get("/explain?ip=192.0.2.1").body);
    shown += &(api(&daemon, "/api/lists").body + &api(&daemon, "/api/check?ip=192.0.2.1").body);
    assert_lacks(&(shown + &daemon.log()), "secret");
}
