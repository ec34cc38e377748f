//! One request from a browser that has logged in, and what it can reach.

use std::{net::IpAddr, sync::Arc};

use tokio::sync::{Mutex, mpsc, oneshot};

use super::{
    fields::Fields,
    logins::{Login, Logins},
};
use crate::{
    config::{ConfigSource, feed::Feed},
    engine::Engine,
};

/// Asks the daemon to reload its configuration, and hears how that went.
pub struct Reload {
    /// Data that has been read already.
    pub feeds: Vec<Feed>,
    pub answer: oneshot::Sender<Result<(), String>>,
}

/// What all requests share.
pub struct SharedState {
    pub source: ConfigSource,
    /// Locked from reading the file for a change until that change is in use.
    pub reloads: Arc<Mutex<mpsc::Sender<Reload>>>,
    pub logins: Logins,
}

/// Why the page cannot save at the moment.
pub enum SaveBlocker {
    /// The file is not the one that the daemon runs on.
    NotLoaded,
    ReadOnly(String),
}

pub struct PageRequest<'a> {
    pub shared: &'a SharedState,
    pub engine: Arc<Engine>,
    pub login: Arc<Login>,
    pub client: IpAddr,
    /// From the body of a POST, or else from the query.
    pub fields: Fields,
    pub save_blocker: Option<SaveBlocker>,
}
