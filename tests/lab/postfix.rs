//! Postfix, run from a scratch folder. Accepted mail stays in its queue.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
    path::Path,
    process::Command,
};

use tempfile::TempDir;

use super::{Mta, output};
use crate::support::wait_until;

const SERVICES: &str = "
pickup unix n - n 60 1 pickup
cleanup unix n - n - 0 cleanup
qmgr unix n - n 300 1 qmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
flush unix n - n 1000? 0 flush
showq unix n - n - - showq
error unix - - n - - error
retry unix - - n - - error
relay unix - - n - - smtp
smtp unix - - n - - smtp
virtual unix - n n - - virtual
discard unix - - n - - discard
proxymap unix - - n - - proxymap
anvil unix - - n - 1 anvil
postlog unix-dgram n - n - 1 postlogd
";

fn has_files(folder: &Path) -> bool {
    fs::read_dir(folder).unwrap().flatten().any(|entry| !entry.path().is_dir() || has_files(&entry.path()))
}

pub struct Postfix {
    pub port: u16,
    pub folder: TempDir,
}

impl Postfix {
    /// `settings` go at the end of main.cf.
    pub fn start(settings: &str) -> Self {
        Self::start_with(settings, "inet n - n - - smtpd")
    }

    /// With postscreen in front of smtpd.
    pub fn start_screened(settings: &str) -> Self {
        let services =
            "inet n - n - 1 postscreen\nsmtpd pass - - n - - smtpd\ndnsblog unix - - n - 0 dnsblog";
        Self::start_with(&format!("postscreen_cache_map =\n{settings}"), services)
    }

    /// `service` is the rest of master.cf's line for the SMTP port, and any further lines.
    pub fn start_with(settings: &str, service: &str) -> Self {
        let postfix = Self { port: super::port(), folder: super::folder() };
        let (path, folder) = (postfix.folder.path(), postfix.folder.path().display());
        let main = format!(
            "compatibility_level = 3.6\nqueue_directory = {folder}/queue\ndata_directory = {folder}/data\n\
             maillog_file = {folder}/log\nmaillog_file_prefixes = {folder}\nmyhostname = mx.example.net\n\
             mydestination = mx.example.net\nlocal_recipient_maps =\nrelay_domains = example.net\n\
             defer_transports = relay local\nalias_maps =\nalias_database =\n\
             inet_protocols = all\nmynetworks = 127.0.0.0/8\nin_flow_delay = 0\nsmtpd_error_sleep_time = 0\n\
             smtpd_client_event_limit_exceptions = static:all\n{settings}\n"
        );
        fs::create_dir(path.join("queue")).unwrap();
        fs::write(path.join("main.cf"), main).unwrap();
        fs::write(path.join("master.cf"), format!("{} {service}{SERVICES}", postfix.port)).unwrap();
        // Postfix waits for a file that has only just been written.
        output(
            Command::new("touch")
                .args(["-d", "-1 minute"])
                .arg(path.join("main.cf"))
                .arg(path.join("master.cf")),
        );
        let started = postfix.tool("postfix").arg("start").output().unwrap();
        assert!(started.status.success(), "{}{}", String::from_utf8_lossy(&started.stderr), postfix.log());
        postfix
    }

    /// Runs a command of the manual or of `doctor`, as root and on this instance.
    pub fn shell(&self, command: &str) {
        let folder = self.folder.path().display();
        let command = command.replace("sudo ", "").replace("/var/spool/postfix", &format!("{folder}/queue"));
        // Postfix waits for a file that has only just been written.
        let postconf = r#"postconf() { command postconf "$@" && touch -d '-1 minute' "$MAIL_CONFIG"/*.cf; }"#;
        let reloads = || self.log().matches("reload -- version").count();
        let before = reloads();
        let script = format!("{postconf}\n{command}");
        output(Command::new("sh").args(["-ec", &script]).env("MAIL_CONFIG", self.folder.path()));
        if command.ends_with(" reload") {
            wait_until("the reload", || reloads() > before);
        }
    }

    /// Waits until all mail is delivered or on hold.
    pub fn settle(&self) {
        // In the order in which a message moves, twice for a content filter, so that none slips by.
        let queues = ["deferred", "incoming", "active", "incoming", "active"];
        let is_empty = |queue: &&str| !has_files(&self.folder.path().join("queue").join(queue));
        wait_until("an empty queue", || queues.iter().all(is_empty));
    }

    /// Lets alice log in, as `lab::LOGIN` does.
    pub fn allow_logins(&self) {
        fs::create_dir(self.folder.path().join("sasl")).unwrap();
        fs::write(self.folder.path().join("sasl/smtpd.conf"), super::sasl_settings(self.folder.path()))
            .unwrap();
    }

    /// The ids of the messages in one of its queues.
    pub fn queued(&self, queue: &str) -> Vec<String> {
        let messages = output(self.tool("postqueue").arg("-j"));
        let messages = messages.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        messages
            .filter(|message| message["queue_name"] == queue)
            .map(|message| message["queue_id"].as_str().unwrap().into())
            .collect()
    }

    pub fn tool(&self, name: &str) -> Command {
        let mut command = Command::new(name);
        command.arg("-c").arg(self.folder.path());
        command
    }

    /// The file may be moving from one queue to the next.
    pub fn postcat(&self, flags: &str, queue_id: &str) -> String {
        let read = || {
            let output = self.tool("postcat").args([flags, queue_id]).output().ok();
            output.filter(|output| output.status.success())
        };
        String::from_utf8_lossy(&crate::support::wait_for("the queue file", read).stdout).into()
    }

    /// Asks trivial-rewrite, as the queue manager does, where an address leads.
    fn resolve(&self, address: &str) -> String {
        let mut socket = UnixStream::connect(self.folder.path().join("queue/private/rewrite")).unwrap();
        socket.write_all(format!("request\0resolve\0sender\0\0address\0{address}\0\0").as_bytes()).unwrap();
        let mut words = BufReader::new(socket).split(0).map(Result::unwrap);
        words.find(|word| word == b"recipient").unwrap();
        String::from_utf8(words.next().unwrap()).unwrap()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }
}

impl Mta for Postfix {
    fn port(&self) -> u16 {
        self.port
    }

    fn is_held(&self, queue_id: &str) -> bool {
        self.queued("hold").iter().any(|held| held == queue_id)
    }

    fn release(&self, queue_id: &str) {
        let manual = include_str!("../../docs/how-to.md");
        let row = manual.lines().find(|line| line.starts_with("| Release |")).unwrap();
        self.shell(&row.split('`').nth(1).unwrap().replace("ID", queue_id));
    }

    fn headers(&self, queue_id: &str) -> String {
        self.postcat("-hq", queue_id)
    }

    fn envelope(&self, queue_id: &str) -> (String, String) {
        let records = self.postcat("-eq", queue_id);
        let address = |name| self.resolve(records.lines().find_map(|line| line.strip_prefix(name)).unwrap());
        (address("sender: "), address("recipient: "))
    }
}

impl Drop for Postfix {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "{}",
                self.log()
                    .lines()
                    .rev()
                    .filter(|line| !line.contains("postfix-script"))
                    .take(15)
                    .collect::<Vec<_>>()
                    .join("\n")
            );
        }
        let _ = self.tool("postfix").arg("abort").output();
    }
}
