//! The edge towards the MTA: sockets, the milter protocol, and its events turned into a checker's session.

mod callbacks;
mod connection;
mod frames;
mod journal;
mod listener;
mod macros;
pub mod socket;
mod stream;

use std::{io, sync::Arc};

use crate::checker::Engine;
use listener::Acceptor;
use socket::Listener;

/// Serves the MTA until `shutdown` completes.
pub async fn serve(listeners: Vec<Listener>, engine: Arc<Engine>, shutdown: impl Future) -> io::Result<()> {
    let acceptor = Acceptor::new(listeners, engine.clone());
    // At its own limit indymilter would leave the MTA hanging, so the acceptor enforces ours.
    let config =
        indymilter::Config { max_connections: tokio::sync::Semaphore::MAX_PERMITS, ..<_>::default() };
    indymilter::run(acceptor, callbacks::new(engine), config, shutdown).await
}
