//! What a release accepted and answered, it still does. Each folder in tests/released is one release, with:
//!
//! - `config.toml`, its files and its state folder, and `zones.txt`, the DNS records that it meets;
//! - `checks.txt`: the arguments of `check`, then its exit code, verdict, score, stage and reply;
//! - `interface.txt`: commands with exit codes, JSON fields, findings, routes, metrics, and the mail that is due.

use std::{collections::BTreeSet, fs, path::Path, process::Command};

use serde_json::Value;

use crate::{
    support::{
        admin,
        daemon::{Output, run},
    },
    *,
};

struct Release {
    daemon: Daemon,
    mail_server: MailServer,
}

fn command(site: &Site) -> Command {
    let mut command = site.command();
    command.current_dir(site.folder.path()).env("RELEASED_KEY", "k2");
    command
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_folder(&entry.path(), &target);
        } else {
            fs::copy(entry.path(), target).unwrap();
        }
    }
}

impl Release {
    fn all() -> Vec<Self> {
        let folders = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released")).unwrap();
        let releases: Vec<_> = folders.map(|folder| Self::start(&folder.unwrap().path())).collect();
        assert!(!releases.is_empty());
        releases
    }

    fn start(folder: &Path) -> Self {
        let read = |name| fs::read_to_string(folder.join(name)).unwrap();
        let zones = read("zones.txt");
        let dns = Dns::start(&zones.lines().map(|line| line.split_once(' ').unwrap()).collect::<Vec<_>>());
        let site = Site::offline("");
        copy_folder(folder, site.folder.path());
        let config = read("config.toml").replace("127.0.0.1:53053", &dns.address.to_string());
        let mail_server = MailServer::start();
        let config = config.replace("127.0.0.1:52525", &mail_server.address.to_string());
        if let Ok(main) = fs::read_to_string(folder.join("postfix/main.cf")) {
            site.write("postfix/main.cf", main.replace("FOLDER", site.folder.path().to_str().unwrap()));
        }
        site.write("config.toml", config.replace("GROUP", &nix::unistd::getegid().to_string()));
        let mut command = command(&site);
        Self { daemon: site.start_with(&mut command), mail_server }
    }

    fn lines(&self, name: &str) -> Vec<String> {
        fs::read_to_string(self.daemon.site.path(name)).unwrap().lines().map(String::from).collect()
    }

    fn run(&self, arguments: &str) -> Output {
        run(command(&self.daemon.site).args(arguments.split(' ')), "")
    }

    /// From a command, the API or the log.
    fn json(&self, source: &str) -> Value {
        let text = match source {
            "log" => {
                self.daemon.verdict("192.0.2.1");
                self.daemon.logged("\"verdict\"")
            }
            _ if source.starts_with('/') => admin::api(&self.daemon, source).body,
            _ => self.run(source).stdout,
        };
        serde_json::from_str(&text).unwrap()
    }

    fn status(&self, listener: &str, request: &str) -> String {
        let operator = admin::Operator::log_in(&self.daemon);
        match (listener, request.split_once(' ').unwrap()) {
            ("http", _) => self.daemon.request(request)[9..12].into(),
            (_, ("GET", path)) => operator.get(path).status.to_string(),
            (_, (_, path)) => operator.post(path, "entry=list-0&reject=x").status.to_string(),
        }
    }
}

/// Each as `a.b`, through arrays.
fn fields(value: &Value) -> BTreeSet<String> {
    match value {
        Value::Array(items) => items.iter().flat_map(fields).collect(),
        Value::Object(object) => {
            let nested =
                |(name, value)| fields(value).into_iter().map(move |field| format!("{name}.{field}"));
            object.keys().cloned().chain(object.iter().flat_map(nested)).collect()
        }
        _ => BTreeSet::new(),
    }
}

#[test]
fn verdicts_stay() {
    for release in Release::all() {
        for line in release.lines("checks.txt") {
            let (arguments, expected) = line.split_once(" => ").unwrap();
            let output = release.run(&format!("check --json {arguments}"));
            let report: Value = serde_json::from_str(&output.stdout).expect(&output.stderr);
            let found = ["verdict", "score", "stage", "reply"].map(|field| report[field].to_string());
            assert_eq!(format!("{} {}", output.code, found.join(" ")), expected, "{arguments}");
        }
        assert_eq!(
            ["192.0.2.1", "192.0.2.2", "192.0.2.3"].map(|client| release.daemon.verdict(client)),
            ["reject", "quarantine", "continue"]
        );
    }
}

#[test]
fn commands_fields_routes_and_metrics_stay() {
    for release in Release::all() {
        for line in release.lines("interface.txt") {
            let (what, expected) = line.split_once(" => ").unwrap();
            match what.split_once(' ').unwrap() {
                ("run", arguments) => assert_eq!(release.run(arguments).code.to_string(), expected, "{line}"),
                ("json", source) => {
                    let found = fields(&release.json(source));
                    expected
                        .split(' ')
                        .for_each(|field| assert!(found.contains(field), "{source} lacks {field}"));
                }
                ("findings", arguments) => {
                    let report = release.json(arguments).to_string();
                    expected.split(' ').for_each(|id| assert_contains(&report, &format!("\"id\":\"{id}\"")));
                }
                ("mail", _) => assert_contains(&release.mail_server.next_mail(), expected),
                ("metric", name) => {
                    let (kind, series) = expected.split_once(' ').unwrap();
                    let metrics = || release.daemon.request("GET /metrics");
                    // Those of [watch] come with the first answer.
                    wait_until(series, || metrics().contains(&format!("\ndnsbl_milter_{series}")));
                    assert_contains(&metrics(), &format!("# TYPE dnsbl_milter_{name} {kind}\n"));
                }
                (listener, request) => assert_eq!(release.status(listener, request), expected, "{line}"),
            }
        }
    }
}
