//! A milter that scores SMTP clients by DNS block and allow lists.
//!
//! The product is the `dnsbl-milter` program; [`run`] is all that this library offers.

mod admin;
mod atomic_file;
mod checker;
mod cli;
mod config;
mod dns;
mod doctor;
mod engine;
mod feeds;
mod foreign_config;
mod health;
mod http;
mod import;
mod message;
mod milter;
mod notify;
mod policy;
mod replay;
mod telemetry;
#[cfg(test)]
mod testing;

pub use cli::run;
