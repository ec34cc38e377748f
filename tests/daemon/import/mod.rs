//! `import`: from another system's file to the verdicts that it gave.

mod maddy;
mod nauthilus;
mod postfix;
mod rspamd;
mod sendmail;

use crate::{support::daemon::run, *};

struct Imported {
    site: Site,
    toml: String,
    notes: String,
}

/// Imports the first of `files`, also as Windows and tab users would save them, and validates the result.
fn import(kind: &str, files: &[(&str, &str)], records: &[(&str, &str)]) -> Imported {
    let site = Site::unprobed(Dns::start(records).address, "");
    let forms: [fn(&str) -> String; 3] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")),
        |text| text.replace("\n    ", "\n\t\t").replace("\n  ", "\n\t").replace("\t  ", "\t\t"),
        |text| text.into(),
    ];
    let outputs = forms.map(|form| {
        files.iter().for_each(|(name, text)| _ = site.write(name, form(text)));
        site.run(&format!("import {kind} {}", files[0].0))
    });
    let [windows, tabs, plain] = outputs;
    assert_eq!(plain.code, 0, "{}", plain.stderr);
    assert_eq!(
        [&windows.stdout, &tabs.stdout, &windows.stderr],
        [&plain.stdout, &plain.stdout, &plain.stderr]
    );
    site.configure(&plain.stdout);
    let imported = Imported { site, toml: plain.stdout, notes: plain.stderr };
    let validated = imported.run("validate");
    assert_eq!(validated.code, 0, "{}{}", validated.stderr, imported.toml);
    imported
}

impl Imported {
    /// With "s3cr3tk3y" in every variable that the configuration asks for.
    fn run(&self, arguments: &str) -> support::daemon::Output {
        let variables = self
            .toml
            .lines()
            .filter_map(|line| line.strip_prefix("key_env = "))
            .map(|name| (name.trim_matches('"'), "s3cr3tk3y"));
        run(
            self.site
                .command()
                .current_dir(self.site.folder.path())
                .envs(variables)
                .args(arguments.split(' ')),
            "",
        )
    }

    fn report(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_str(&self.run(&format!("check {arguments} --json")).stdout).unwrap()
    }

    #[track_caller]
    fn assert_verdicts(&self, cases: &[(&str, &str)]) {
        cases.iter().for_each(|(arguments, verdict)| {
            assert_eq!(self.report(arguments)["verdict"], *verdict, "{arguments}\n{}", self.toml)
        });
    }

    #[track_caller]
    fn assert_notes(&self, parts: &[&str]) {
        parts.iter().for_each(|part| assert_contains(&self.notes, part));
        assert_lacks(&format!("{}{}", self.toml, self.notes), "s3cr3tk3y");
    }
}

#[test]
fn a_file_with_no_lists_or_a_syntax_error_says_where() {
    for (kind, text, error) in [
        ("postfix", "myhostname = mx.example.net", "file: found no DNS lists"),
        ("postfix", "a = b\nreject_rbl_client bl.example", "file:2: expected \"name = value\""),
        (
            "postfix",
            "postscreen_dnsbl_sites = a.example\n s3cr3tk3y.zen.dq.spamhaus.net=127.0.0.[2",
            "file:2: postscreen_dnsbl_sites: \"$key.zen",
        ),
        ("postfix", "postscreen_dnsbl_sites = a.example # the best", "a comment needs a line of its own"),
        (
            "postfix",
            "smtpd_client_restrictions =\n reject_rbl_client",
            "file:2: reject_rbl_client lacks its zone",
        ),
        (
            "postfix",
            "a = $a\npostscreen_dnsbl_sites = $a",
            "file:2: postscreen_dnsbl_sites: it expands without end",
        ),
        ("maddy", "storage.imapsql local {\n driver sqlite3\n}", "file: found no DNS lists"),
        ("maddy", "\ncheck.dnsbl {\n a.example {\n }", "file:2: this block is not closed"),
        ("maddy", "dnsbl {\n a.example {\n score high\n }\n}", "file:3: score takes one number"),
        ("rspamd", "rbls {\n spamhaus {\n disabled = true;\n }\n}", "file:2: spamhaus is not carried over"),
        ("rspamd", "rbls {\n a {\n rbl = \"a.example;\n }\n}", "file:3: this quoted text is not closed"),
        ("nauthilus", "realtime_blackhole_lists:\n  lists: []", "file: found no DNS lists"),
        ("nauthilus", "rbl:\n  lists:\n    - name: [a\n", "not valid YAML"),
    ] {
        let output = Site::offline("").write("file", text).run(&format!("import {kind} file"));
        assert_contains(&output.stderr, error);
        assert_lacks(&output.stderr, "s3cr3tk3y");
        assert_eq!((output.code, output.stdout.as_str()), (1, ""));
    }
    assert_eq!(
        ["import postfix gone", "import exim file"].map(|arguments| Site::offline("").run(arguments).code),
        [1, 2]
    );
}

#[test]
fn an_import_sets_the_digest_if_it_can_hold_mail() {
    for (kind, text, can_hold) in [
        ("sendmail", "FEATURE(`dnsbl', `a.example', `quarantine')", true),
        ("sendmail", "FEATURE(`dnsbl', `a.example')", false),
        ("maddy", "dnsbl {\n a.example\n}", true),
        ("postfix", "smtpd_client_restrictions = reject_rbl_client a.example", false),
    ] {
        let site = Site::offline("");
        let toml = site.write("input", text).run(&format!("import {kind} input")).stdout;
        assert_contains(&toml, "\nnotify_email = \"postmaster\"");
        assert_eq!(toml.contains("\nquarantine_digest = \"postmaster\""), can_hold, "{toml}");
    }
}
