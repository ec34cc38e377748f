//! The admin page in Chromium. With a folder named `target/screenshots`, each view is saved there.

use std::{fs, path::Path};

use crate::{
    lab::{browser::Browser, smtp},
    postfix,
    support::{admin, dns::Dns, milter::mail},
};

const CONFIG: &str = "
[policy]
quarantine_threshold = 4
reject_threshold = 6
sites = 'wl.example=127.0.[0..255].3*-8'
[health]
[[list]]
preset = 'spamhaus-zen'
[[list]]
zone = 'refusing.example'
score = 2
[[list]]
zone = 'names.example'
check = ['helo', 'sender_domain']
response = [{ name = 'spam', codes = '127.0.1.2', score = 4 }, { name = 'abused', codes = '127.0.1.3', score = 1.5 }]
";

/// Checks that the view fits a desktop and a phone.
fn look(browser: &Browser, name: &str) {
    let folder = Path::new("target/screenshots");
    for (width, scheme) in [(375, "light"), (375, "dark"), (1280, "dark"), (1280, "light")] {
        browser.emulate(width, scheme);
        let fits =
            "[...document.querySelectorAll('html, .card')].every(box => box.scrollWidth <= box.clientWidth)";
        if folder.is_dir() {
            fs::write(folder.join(format!("{name}-{width}-{scheme}.png")), browser.screenshot()).unwrap();
        }
        assert_eq!(browser.evaluate(fits), true, "{name} is wider than {width} pixels");
    }
}

/// Confirms the preview that is shown.
fn save(browser: &Browser, notice: &str) {
    browser.click("#preview .primary");
    browser.sees(".banner.good", notice);
}

fn names(browser: &Browser) -> serde_json::Value {
    browser.evaluate(
        "[...document.querySelectorAll('tr:not([hidden]) [scope=row]')].map(th => th.firstChild.data).join()",
    )
}

#[test]
fn an_operator_changes_the_verdict_from_a_browser() {
    let dns = Dns::start(&[
        ("2.0.0.127.zen.spamhaus.org", "127.0.0.2"),
        ("9.2.0.192.zen.spamhaus.org", "127.0.0.4"),
        ("2.0.0.127.wl.example", "127.0.10.3"),
        ("!refusing.example", "127.255.255.254"),
        ("test.names.example", "127.0.1.2"),
        ("2.0.0.127.bl.example", "127.0.0.2"),
        ("1.2.0.192.bl.example", "127.0.0.4"),
    ]);
    let (daemon, browser) = (admin::start(&dns, CONFIG), Browser::start());
    for host in 2..40 {
        daemon.verdict(&format!("192.0.2.{host}"));
    }
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    daemon.wait_for_metric("list_up{list='refusing.example'}", 0);

    browser.open(&format!("http://{}/", daemon.admin));
    browser.fill("#token", "wrong\n");
    browser.sees(".error", "not the token");
    look(&browser, "login");
    browser.fill("#token", &format!("{}\n", admin::TOKEN));
    browser.sees("#list-1", "public resolver");
    look(&browser, "lists");

    browser.click("[href='/add']");
    browser.fill("#zone", "bl.example=127.0.0.[4..700]*6\n");
    browser.sees("#zone-note.error", "700");
    look(&browser, "add");
    browser.fill("#zone", "bl.example=127.0.0.[4..7]*6\n");
    save(&browser, "Added bl.example");
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");

    browser.evaluate("window.samePage = true");
    browser.click("#list-3 .test");
    browser.sees("#list-3", "Test passed");
    browser.click("#test-all");
    browser.sees("#list-1", "Test failed");
    assert_eq!(browser.evaluate("window.samePage"), true);
    look(&browser, "tested");
    browser.click("thead th:nth-child(4) button");
    assert_eq!(names(&browser), "wl.example,refusing.example,names.example,spamhaus-zen,bl.example");

    browser.click("#list-2 [href^='/edit']");
    browser.sees("h1", "Edit names.example");
    look(&browser, "responses");
    browser.click("a.button[href='/']");
    browser.click("#list-3 [href^='/edit']");
    browser.fill("#weight0", "4\n");
    save(&browser, "Changed bl.example");
    assert_eq!(daemon.verdict("192.0.2.1"), "quarantine");

    browser.click("[href='/thresholds']");
    browser.fill("#reject", "9");
    look(&browser, "thresholds");
    browser.click("#thresholds .primary");
    save(&browser, "rejection at 9");

    browser.click("[href='/recent']");
    browser.sees("#recent", "192.0.2.9");
    look(&browser, "recent");
    browser.click("#recent a");
    browser.sees("#outcome", "quarantine at the end of the message");
    look(&browser, "explain");
    browser.fill("#ip", "192.0.2.2\n");
    browser.sees("#outcome", "continue");

    browser.click("nav [href='/']");
    browser.sees("h1", "Lists");
    browser.fill("#search", "example block");
    browser.click("#tick-all");
    browser.click("[formaction='/delete']");
    save(&browser, "Deleted");
    assert_eq!(names(&browser), "wl.example,spamhaus-zen");
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    assert_eq!(browser.complaints(), Vec::<serde_json::Value>::new());
}

#[test]
fn an_operator_undoes_a_false_positive_and_adds_a_key() {
    let dns = Dns::start(&[
        ("2.0.0.127.zen.spamhaus.org", "127.0.0.2"),
        ("1.2.0.192.zen.spamhaus.org", "127.0.0.4"),
        ("2.0.0.127.g00dkey.zen.dq.spamhaus.net", "127.0.0.2"),
        ("2.2.0.192.g00dkey.zen.dq.spamhaus.net", "127.0.0.3"),
    ]);
    let (daemon, browser) = (admin::start(&dns, CONFIG), Browser::start());
    let postfix = postfix(&daemon, "");
    let is_accepted = |client| smtp::send(postfix.port, mail(client)).is_ok();
    assert!(!is_accepted("192.0.2.1"));

    browser.open(&format!("http://{}/recent", daemon.admin));
    browser.fill("#token", &format!("{}\n", admin::TOKEN));
    browser.click("#recent [href^='/allow']");
    browser.sees("#allow", "Anyone can forge a sender");
    browser.click("[value=sender]");
    browser.fill("#note", "Ann's shop; <b>asked</b> by phone");
    look(&browser, "allow");
    browser.click("#allow .primary");
    browser.sees("#shifts", "192.0.2.1");
    look(&browser, "preview");
    save(&browser, "Allowed a@example.org from 192.0.2.1");
    assert!(is_accepted("192.0.2.1"));

    browser.fill("#clients", "192.0.2.0/24");
    browser.click("#action [value=reject]");
    browser.click("#new .primary");
    save(&browser, "Added a rule");
    browser.sees("#tables", "<b>asked</b>");
    look(&browser, "access");
    assert!(!is_accepted("192.0.2.1"));
    browser.click("[name=down]");
    save(&browser, "Moved rule 1 down");
    assert!(is_accepted("192.0.2.1") && !is_accepted("192.0.2.2"));
    browser.click("[name=delete][value='1']");
    save(&browser, "Deleted rule 2");
    assert!(is_accepted("192.0.2.2"));

    browser.click("nav [href='/']");
    browser.click("#list-0 [href^='/key']");
    browser.fill("#key", "wrong\n");
    browser.sees("#key-note.error", "not saved");
    look(&browser, "key");
    browser.fill("#key", "g00dkey\n");
    save(&browser, "Set the key of spamhaus-zen");
    assert_eq!(daemon.verdict("192.0.2.2"), "quarantine");

    browser.click("#list-0 [href^='/edit']");
    browser.fill("#score-css", "2");
    look(&browser, "scores");
    browser.click("#entry .primary");
    save(&browser, "css 2");
    assert_eq!(daemon.verdict("192.0.2.2"), "continue");
    browser.click(".banner.good button");
    save(&browser, "Undid");
    assert_eq!(daemon.verdict("192.0.2.2"), "quarantine");

    browser.click("#list-2 [href^='/edit']");
    browser.click("#new-response summary");
    browser.click("[name=remove1]");
    browser.fill("#filter2", "127.0.1.4");
    browser.fill("#weight2", "6\n");
    save(&browser, "score 4 for 127.0.1.2; score 6 for 127.0.1.4");

    browser.click("nav [href='/classes']");
    browser.fill("#name", "sales");
    browser.fill("#recipients", "b@example.net");
    browser.fill("#ignore", "spamhaus-zen/css\n");
    save(&browser, "Added the class sales");
    look(&browser, "classes");
    assert_eq!(daemon.verdict("192.0.2.2"), "continue");

    browser.open(&format!("http://{}/explain?ip=192.0.2.2", daemon.admin));
    browser.click("#outcome [href^='/allow']");
    browser.click("[value='list:spamhaus-zen']");
    browser.click("#allow .primary");
    save(&browser, "Set spamhaus-zen to skip 192.0.2.2");
    assert_eq!(browser.complaints(), Vec::<serde_json::Value>::new());
}
