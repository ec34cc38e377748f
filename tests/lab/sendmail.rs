//! Sendmail, run from its unpacked package. Accepted mail stays in its queue.

use std::{fs, path::Path, process::Command};

use tempfile::TempDir;

use super::{Mta, output};
use crate::support::daemon::{Process, run};
use std::{io::Write, os::unix::net::UnixDatagram, thread};

pub const PROGRAM: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/lab/usr/libexec/sendmail/sendmail");

/// Sendmail logs to /dev/log alone, so it gets a /dev of its own.
const WITH_OWN_SYSLOG: &str = r#"mkdir -p dev; ln -sf "$PWD/syslog" dev/log
    for device in null urandom; do touch dev/$device; mount --bind /dev/$device dev/$device; done
    mount --rbind dev /dev; exec "$0" "$@""#;

pub struct Sendmail {
    port: u16,
    _process: Process,
    pub folder: TempDir,
}

fn command(folder: &Path) -> Command {
    let mut command = Command::new(PROGRAM);
    command.arg("-C").arg(folder.join("sendmail.cf"));
    command
}

impl Sendmail {
    /// `settings` go into sendmail.mc.
    pub fn start(settings: &str) -> Self {
        let (port, folder) = (super::port(), super::folder());
        let (path, shown) = (folder.path(), folder.path().display());
        let mc = format!(
            "include(`/usr/share/sendmail/cf/m4/cf.m4')OSTYPE(`linux')dnl
define(`QUEUE_DIR', `{shown}/queue')define(`confPID_FILE', `{shown}/pid')define(`STATUS_FILE', `{shown}/status')dnl
define(`confDELIVERY_MODE', `queue')define(`confTO_IDENT', `0')define(`ALIAS_FILE', `')define(`HELP_FILE', `')dnl
define(`confREFUSE_LA', `0')define(`confQUEUE_LA', `1000')define(`confDONT_PROBE_INTERFACES', `true')dnl
define(`confDEF_USER_ID', `8:8')define(`confCW_FILE', `-o /dev/null')dnl
FEATURE(`no_default_msa')FEATURE(`nocanonify')FEATURE(`accept_unresolvable_domains')dnl
RELAY_DOMAIN(`example.net')dnl
DAEMON_OPTIONS(`Family=inet, Name=v4, Addr=127.0.0.1, Port={port}')dnl
DAEMON_OPTIONS(`Family=inet6, Name=v6, Addr=::1, Port={port}')dnl
{settings}
MAILER(`smtp')dnl
"
        );
        fs::create_dir(path.join("queue")).unwrap();
        fs::write(path.join("sendmail.mc"), mc).unwrap();
        let syslog = UnixDatagram::bind(path.join("syslog")).unwrap();
        let mut log = fs::File::create(path.join("log")).unwrap();
        thread::spawn(move || {
            let mut line = [0; 4096];
            while let Ok(length) = syslog.recv(&mut line) {
                let _ = log.write_all(&[line[..length].trim_ascii_end(), b"\n"].concat());
            }
        });
        Self::run(port, folder)
    }

    /// Rebuilds sendmail.cf from the sendmail.mc in its folder, and starts again.
    pub fn restart(self) -> Self {
        let Self { port, _process: process, folder } = self;
        drop(process);
        Self::run(port, folder)
    }

    fn run(port: u16, folder: TempDir) -> Self {
        let path = folder.path();
        fs::write(path.join("sendmail.cf"), output(Command::new("m4").arg(path.join("sendmail.mc"))))
            .unwrap();
        let mut server = Command::new("unshare");
        server
            .current_dir(path)
            .args(["--mount", "sh", "-ec", WITH_OWN_SYSLOG, PROGRAM, "-bD", "-C"])
            .arg(path.join("sendmail.cf"));
        let process = Process::spawn(&mut server);
        super::wait_for_port(port);
        Self { port, _process: process, folder }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("log")).unwrap()).into()
    }

    /// The manual's. Its first part releases the message, and its second delivers it.
    pub fn release_command(queue_id: &str) -> String {
        let manual = include_str!("../../docs/how-to.md");
        let row = manual.lines().find(|line| line.starts_with("| Release |")).unwrap();
        row.split('`').nth(3).unwrap().replace("ID", queue_id)
    }

    /// Runs a command of the manual on this instance.
    pub fn shell(&self, command: &str) {
        let script = format!("sendmail() {{ '{PROGRAM}' -C \"$PWD/sendmail.cf\" \"$@\"; }}\n{command}");
        output(Command::new("sh").args(["-ec", &script]).current_dir(self.folder.path()));
    }

    fn control_file(&self, queue_id: &str) -> String {
        let control = fs::read(self.folder.path().join(format!("queue/qf{queue_id}"))).unwrap();
        String::from_utf8_lossy(&control).into()
    }

    /// The queue file has addresses as they were written, and the test mode shows where they lead.
    fn resolve(&self, address: &str) -> String {
        let shown = run(command(self.folder.path()).arg("-bt"), &format!("/parse {address}\n")).stdout;
        let user = shown.lines().find_map(|line| line.strip_prefix("mailer ")?.split_once(", user "));
        user.expect(&shown).1.replace(['"', '\\'], "").trim_end_matches(['@', '.']).to_lowercase()
    }
}

impl Mta for Sendmail {
    fn port(&self) -> u16 {
        self.port
    }

    fn is_held(&self, queue_id: &str) -> bool {
        let quarantine = output(command(self.folder.path()).args(["-bp", "-qQ"]));
        quarantine.contains(queue_id) && quarantine.contains("QUARANTINE: dnsbl-milter")
    }

    fn release(&self, queue_id: &str) {
        self.shell(Self::release_command(queue_id).split(" && ").next().unwrap());
    }

    fn headers(&self, queue_id: &str) -> String {
        let control = self.control_file(queue_id).replace("\n\t", "\0\t").replace("\n ", "\0 ");
        let headers = control.lines().filter_map(|line| line.strip_prefix("H??"));
        headers.map(|header| format!("{}\n", header.replace('\0', "\n"))).collect()
    }

    fn envelope(&self, queue_id: &str) -> (String, String) {
        let control = self.control_file(queue_id);
        let address = |name| self.resolve(control.lines().find_map(|line| line.strip_prefix(name)).unwrap());
        (address("S"), address("RPFD:"))
    }
}
