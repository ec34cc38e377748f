//! What the tests and benchmarks share: a DNS server, the MTA's side of the protocol, and the daemon.
//! The wire formats are written out here, so that nothing is tested against itself.

// Each program that includes this module uses a different part of it.
#![allow(dead_code)]

pub mod admin;
pub mod daemon;
pub mod dns;
pub mod faults;
pub mod mail_server;
pub mod milter;
pub mod signed;
pub mod soak;
pub mod web;

use std::{
    thread,
    time::{Duration, Instant},
};

/// Only a failing test ever waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is missing from:\n{text}");
}

#[track_caller]
pub fn assert_lacks(text: &str, part: &str) {
    assert!(!text.to_lowercase().contains(&part.to_lowercase()), "{part:?} is in:\n{text}");
}

pub fn gzip(data: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packed = Vec::new();
    let mut encoder = flate2::read::GzEncoder::new(data.as_ref(), flate2::Compression::default());
    std::io::Read::read_to_end(&mut encoder, &mut packed).unwrap();
    packed
}
