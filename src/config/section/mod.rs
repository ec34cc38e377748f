//! The tables of the configuration, one a file.

mod access;
pub mod admin;
mod class;
pub mod dns;
pub mod feeds;
pub mod health;
pub mod http;
pub mod log;
pub mod milter;
mod mta_table;
pub mod policy;
pub mod resolv_conf;
pub mod startup;
pub mod watch;
