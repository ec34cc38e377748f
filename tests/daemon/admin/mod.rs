//! The admin page and its API, over HTTP. `tests/mta/admin.rs` drives it in a browser.

mod editing;
mod previews;
mod remedies;
mod saving;
mod security;
mod seeing;

use std::fs;

use crate::{
    support::admin::{Operator, TABLE, TOKEN, api, request, start},
    *,
};

fn file(daemon: &Daemon) -> String {
    fs::read_to_string(daemon.site.path("config.toml")).unwrap()
}
