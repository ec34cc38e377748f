//! The daemon: start-up, signals and exit.

use std::{io, process::ExitCode, sync::Arc};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use super::Outcome;
use crate::{
    checker::Engine,
    config::Source,
    http,
    milter::{
        self,
        socket::{self, Listener},
    },
    telemetry::{log::Log, metrics::Metrics},
};

pub async fn run(source: Source) -> Outcome {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let config = source.load()?;
    let metrics = Arc::new(Metrics::new());
    let _log = Log::start(config.log, metrics.log_lines_dropped.clone())?;
    config.warnings.iter().for_each(|warning| warn!("{warning}"));
    raise_file_limit();

    let engine = Engine::new(config, metrics.clone());
    let config = &engine.config;
    let bind_http = |address| {
        socket::bind_tcp(address).map_err(|error| socket::explain(&error, address, "[http] listen"))
    };
    let http = config.http.map(bind_http).transpose()?;
    let listeners = config.milter.listen.iter().map(|endpoint| Listener::bind(endpoint, &config.milter));
    let listeners = listeners.collect::<io::Result<Vec<_>>>()?;
    let endpoints = listeners.iter().map(|listener| Ok(listener.endpoint()?.to_string()));
    info!(
        version = env!("CARGO_PKG_VERSION"),
        config = source.to_string(),
        lists = config.policy.lists.len(),
        milter = endpoints.collect::<io::Result<Vec<_>>>()?.join(" "),
        http = http.as_ref().and_then(|http| http.local_addr().ok()).map(|address| address.to_string()),
        "started",
    );
    if let Some(http) = http {
        tokio::spawn(http::serve(http, metrics));
    }

    let stop = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    };
    milter::serve(listeners, engine, stop).await?;
    info!("stopped");
    Ok(ExitCode::SUCCESS)
}

/// The usual soft limit of 1,024 descriptors is far below `max_connections`.
fn raise_file_limit() {
    let raised = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, hard)| setrlimit(Resource::RLIMIT_NOFILE, hard, hard));
    if let Err(error) = raised {
        warn!(%error, "cannot raise the limit on open files");
    }
}
