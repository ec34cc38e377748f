//! What a release accepted and answered, it still does. Each folder in tests/released is one release, with:
//!
//! - `config.toml` and its files, and `zones.txt`, the DNS records that it meets;
//! - `checks.txt`: the arguments of `check`, then its exit code, verdict, score, stage and reply;
//! - `interface.txt`: commands with exit codes, JSON fields, routes and metrics.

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
}

fn command(site: &Site) -> Command {
    let mut command = site.command();
    command.current_dir(site.folder.path()).env("RELEASED_KEY", "k2");
    command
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
        for file in fs::read_dir(folder).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), site.folder.path().join(file.file_name())).unwrap();
        }
        let config = read("config.toml").replace("127.0.0.1:53053", &dns.address.to_string());
        site.write("config.toml", config.replace("GROUP", &nix::unistd::getegid().to_string()));
        let mut command = command(&site);
        Self { daemon: site.start_with(&mut command) }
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
        let metrics = release.daemon.request("GET /metrics");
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
                ("metric", name) => {
                    let (kind, series) = expected.split_once(' ').unwrap();
                    assert_contains(&metrics, &format!("# TYPE dnsbl_milter_{name} {kind}\n"));
                    assert_contains(&metrics, &format!("\ndnsbl_milter_{series}"));
                }
                (listener, request) => assert_eq!(release.status(listener, request), expected, "{line}"),
            }
        }
    }
}
