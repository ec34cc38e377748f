//! Drives the real program, from TOML text to milter replies, against a DNS server of its own.

#[path = "../support/mod.rs"]
mod support;

mod access;
mod addresses;
mod admin;
mod allowing;
mod catalogue;
mod check;
mod classes;
mod config;
mod content;
mod dialogue;
mod digest;
mod doctor;
mod downloads;
mod faults;
mod feeds;
mod header;
mod health;
mod import;
mod layout;
mod links;
mod local;
mod lookups;
mod manual;
mod mta_tables;
mod observability;
mod probe;
mod relays;
mod released;
mod replay;
mod resolver;
mod restart;
mod scoring;
mod signals;
mod subjects;
mod survival;
mod trust;
mod vectors;
mod watch;

use support::{
    assert_contains, assert_lacks,
    daemon::{Daemon, Site},
    dns::{self, Dns},
    mail_server::MailServer,
    milter::{Answer, Mail, Milter, mail},
    wait_until,
};

/// Rejects whoever is on one list.
const ONE_LIST: &str = "[policy]\nreject_threshold = 1\n[[list]]\nzone = 'bl.example'\n";
/// The record that lists 192.0.2.1 there.
const LISTED: (&str, &str) = ("1.2.0.192.bl.example", "127.0.0.2");
