//! The admin page in Chromium. With a folder named `target/screenshots`, each view is saved there.

use std::{fs, path::Path};

use crate::{
    lab::browser::Browser,
    support::{admin, dns::Dns},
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
    for (width, scheme) in [(375, "dark"), (1280, "dark"), (1280, "light")] {
        browser.emulate(width, scheme);
        let fits =
            "[...document.querySelectorAll('html, .card')].every(box => box.scrollWidth <= box.clientWidth)";
        if folder.is_dir() {
            fs::write(folder.join(format!("{name}-{width}-{scheme}.png")), browser.screenshot()).unwrap();
        }
        assert_eq!(browser.evaluate(fits), true, "{name} is wider than {width} pixels");
    }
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
        ("2.0.0.127.refusing.example", "127.255.255.254"),
        ("test.names.example", "127.0.1.2"),
        ("2.0.0.127.bl.example", "127.0.0.2"),
        ("1.2.0.192.bl.example", "127.0.0.4"),
    ]);
    let (daemon, browser) = (admin::start(&dns, CONFIG), Browser::start());
    for host in 2..40 {
        daemon.verdict(&format!("192.0.2.{host}"));
    }
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");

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
    browser.sees(".banner.good", "Added bl.example");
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

    browser.click("#list-2 a");
    browser.sees("h1", "Edit names.example");
    look(&browser, "responses");
    browser.click("a.button[href='/']");
    browser.click("#list-3 a");
    browser.fill("#weight0", "4\n");
    browser.sees(".banner.good", "Changed bl.example");
    assert_eq!(daemon.verdict("192.0.2.1"), "quarantine");

    browser.click("[href='/thresholds']");
    browser.fill("#reject", "9");
    look(&browser, "thresholds");
    browser.click("#thresholds .primary");
    browser.sees(".banner.good", "rejection at 9");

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
    browser.sees("h1", "Delete these 3 entries?");
    look(&browser, "delete");
    browser.click("#confirm .danger");
    browser.sees(".banner.good", "Deleted");
    assert_eq!(names(&browser), "wl.example,spamhaus-zen");
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    assert_eq!(browser.complaints(), Vec::<serde_json::Value>::new());
}
