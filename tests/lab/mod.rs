//! Real servers from Debian, for the real-MTA suite and the benchmark. They run only under `enter`.

// Each program that includes this module uses a different part of it.
#![allow(dead_code)]

pub mod browser;
pub mod filters;
pub mod nameservers;
pub mod postfix;
pub mod sendmail;
pub mod smtp;

use std::{
    fs,
    net::TcpStream,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
    sync::{
        Once,
        atomic::{AtomicU16, Ordering},
    },
};

use tempfile::TempDir;

use crate::support::{daemon::run, wait_until};

pub fn is_inside() -> bool {
    std::env::var_os("DNSBL_MILTER_LAB").is_some()
}

/// A port that nothing else in the namespace uses, below the range that the system hands out.
pub fn port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(10_000);
    assert!(is_inside(), "run this through tests/mta/run");
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// Servers drop their privileges, and must still get in.
pub fn share(folder: &Path) {
    fs::set_permissions(folder, fs::Permissions::from_mode(0o755)).unwrap();
}

pub fn folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    share(folder.path());
    folder
}

/// The output of a command that must succeed.
#[track_caller]
pub fn output(command: &mut Command) -> String {
    let output = run(command, "");
    assert_eq!(output.code, 0, "{command:?}: {}{}", output.stdout, output.stderr);
    output.stdout
}

/// Logs in as alice.
pub const LOGIN: &str = "AUTH PLAIN AGFsaWNlAHNlY3JldA==";

/// Stores alice's password in `folder`, and returns the settings for Cyrus SASL that use it.
pub fn sasl_settings(folder: &Path) -> String {
    let database = folder.join("sasldb");
    let mut command = Command::new("saslpasswd2");
    let created =
        run(command.args(["-cp", "-u", "mx.example.net", "-f"]).arg(&database).arg("alice"), "secret");
    assert_eq!(created.code, 0, "{}", created.stderr);
    share(&database);
    format!(
        "pwcheck_method: auxprop\nauxprop_plugin: sasldb\nmech_list: PLAIN\nsasldb_path: {}\n",
        database.display()
    )
}

/// The lines of sendmail.mc that let alice log in.
pub fn sendmail_logins() -> &'static str {
    static WRITTEN: Once = Once::new();
    WRITTEN.call_once(|| {
        let folder = PathBuf::from(std::env::var("SASL_CONF_PATH").unwrap());
        fs::write(folder.join("Sendmail.conf"), sasl_settings(&folder)).unwrap();
    });
    "define(`confAUTH_MECHANISMS', `PLAIN')dnl\nLOCAL_CONFIG\nESASL_CONF_PATH\n"
}

pub fn wait_for_port(port: u16) {
    wait_until(&format!("port {port}"), || TcpStream::connect(("127.0.0.1", port)).is_ok());
}

/// What the tests need of Postfix and Sendmail alike.
pub trait Mta {
    fn port(&self) -> u16;
    fn is_held(&self, queue_id: &str) -> bool;
    /// With the command that the manual gives.
    fn release(&self, queue_id: &str);
    fn headers(&self, queue_id: &str) -> String;
    /// The sender and the first recipient in the queue file, as the MTA's own tools resolve them.
    fn envelope(&self, queue_id: &str) -> (String, String);
}
