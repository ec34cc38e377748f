//! An operator who pastes the manual's commands on a machine where the package has just been installed.

use std::{fs, path::PathBuf, process::Command};

use serde::Deserialize;

use crate::{
    support::daemon::{Output, PROGRAM, run},
    *,
};

pub const README: &str = include_str!("../../../README.md");
pub const MIGRATION: &str = include_str!("../../../docs/migration.md");

#[derive(Debug, Deserialize)]
pub struct Finding {
    pub id: String,
    pub level: String,
    pub text: String,
    pub remedy: String,
}

impl Finding {
    pub fn is_missing_exemption(&self) -> bool {
        self.id == "exemptions" && self.level == "error"
    }
}

pub struct Operator {
    daemon: Option<Daemon>,
    /// It stands for /etc/postfix or /etc/mail.
    mta_folder: PathBuf,
    doctor_flag: &'static str,
}

impl Operator {
    /// The daemon uses the usual ports and the system's resolver, so the caller must have its turn at port 53.
    pub fn install(mta_folder: PathBuf, doctor_flag: &'static str) -> Self {
        let site = Site::offline("");
        site.write("config.toml", include_str!("../../../config.toml.example"));
        Self { daemon: Some(site.start()), mta_folder, doctor_flag }
    }

    pub fn daemon(&self) -> &Daemon {
        self.daemon.as_ref().unwrap()
    }

    pub fn config(&self) -> String {
        fs::read_to_string(self.daemon().site.path("config.toml")).unwrap()
    }

    /// Pastes one command. Returns its output, and whether it asked for the MTA to load its settings again.
    fn paste_command(&mut self, command: &str) -> (Output, bool) {
        let folder = self.daemon().site.folder.path().to_owned();
        let mta_folder = self.mta_folder.to_str().unwrap();
        let command = command
            .replace("sudo ", "")
            .replace("-g dnsbl-milter", "")
            .replace("/usr/share/doc/dnsbl-milter", env!("CARGO_MANIFEST_DIR"))
            .replace("/etc/dnsbl-milter", folder.to_str().unwrap())
            .replace("/etc/postfix", mta_folder)
            .replace("/etc/mail", mta_folder);
        // Postfix waits for a file that has only just been written. The lab's Sendmail rebuilds its .cf as it starts.
        let script = format!(
            r#"dnsbl-milter() {{ [ "$1" != doctor ] || set -- "$@" {} "$MAIL_CONFIG"; '{PROGRAM}' -c config.toml "$@"; }}
            postconf() {{ command postconf "$@" && touch -d '-1 minute' "$MAIL_CONFIG"/*.cf; }}
            systemctl() {{ echo "$@" >>requests; }}
            postfix() {{ systemctl reload postfix; }}
            journalctl() {{ cat log; }}
            make() {{ :; }}
            : >requests
            {command}"#,
            self.doctor_flag
        );
        let output = run(
            Command::new("bash").args(["-c", &script]).current_dir(&folder).env("MAIL_CONFIG", mta_folder),
            "",
        );
        let mut reloads_mta = false;
        for request in fs::read_to_string(folder.join("requests")).unwrap().lines() {
            match request {
                "restart dnsbl-milter" => self.daemon = self.daemon.take().map(Daemon::restart),
                "reload dnsbl-milter" => assert!(self.daemon().reload(), "{}", self.daemon().log()),
                "reload postfix" | "restart sendmail" => reloads_mta = true,
                _ => panic!("systemctl {request}"),
            }
        }
        (output, reloads_mta)
    }

    /// Pastes a block, less the lines that build and install the package. Returns all that it printed.
    pub fn paste(&mut self, block: &str, reload_mta: &mut dyn FnMut()) -> String {
        let block = block.replace("||\n", "|| ").replace("&&\n", "&& ");
        let mut printed = String::new();
        for command in
            block.lines().filter(|line| !line.contains("apt install") && !line.contains("build-deb"))
        {
            let (output, reloads_mta) = self.paste_command(command);
            assert!(
                output.code <= 1 && !output.stderr.contains("cannot stat"),
                "{command}: {}",
                output.stderr
            );
            printed += &(output.stderr + &output.stdout);
            if reloads_mta {
                reload_mta();
            }
        }
        printed
    }

    pub fn findings(&mut self) -> Vec<Finding> {
        let (output, _) = self.paste_command("dnsbl-milter doctor --json");
        let mut report: serde_json::Value = serde_json::from_str(&output.stdout).expect(&output.stderr);
        serde_json::from_value(report["findings"].take()).unwrap()
    }

    /// Applies each remedy that can be pasted, from the top. Returns the findings that are left.
    pub fn follow_doctor(&mut self, reload_mta: &mut dyn FnMut()) -> Vec<Finding> {
        for _ in 0..20 {
            let findings = self.findings();
            // A warning of this kind leaves the choice to the operator, who wants no new exemption.
            let is_wanted = |finding: &&Finding| finding.id != "exemptions" || finding.is_missing_exemption();
            let is_pasted = |finding: &&Finding| {
                ["sudo ", "[[", "INPUT_MAIL_FILTER"].iter().any(|start| finding.remedy.starts_with(start))
            };
            let Some(Finding { remedy, .. }) = findings.iter().filter(is_wanted).find(is_pasted) else {
                return findings;
            };
            if remedy.starts_with("[[") {
                self.daemon().site.write("config.toml", format!("{}\n{remedy}\n", self.config()));
                assert!(self.daemon().reload(), "{}", self.daemon().log());
            } else if remedy.starts_with("sudo ") {
                self.paste(remedy, &mut || ());
                reload_mta();
            } else {
                let mc = self.mta_folder.join("sendmail.mc");
                fs::write(&mc, format!("{}{remedy}\n", fs::read_to_string(&mc).unwrap())).unwrap();
                reload_mta();
            }
        }
        panic!("the remedies go round in a circle: {:#?}", self.findings());
    }
}
