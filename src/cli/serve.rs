//! The daemon: start-up and exit.

use std::{io, process::ExitCode, sync::Arc, time::Duration};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::{
    net::TcpListener,
    signal::unix::{Signal, SignalKind, signal},
    sync::{Notify, mpsc, watch},
    time::{sleep, timeout},
};
use tracing::{info, warn};

use super::{
    output::CommandResult,
    reload::{activate, reload_on},
    systemd,
};
use crate::{
    admin::Admin,
    config::{Config, ConfigSource},
    engine::{Current, Engine, SavedState, StateWriter},
    http,
    milter::{
        Server,
        socket::{self, Listener},
    },
    telemetry::{log::Log, metrics::Metrics},
};

/// After the drain, the time that replies under way have to reach the MTA.
const LAST_REPLIES: Duration = Duration::from_secs(1);
/// How long a stop waits for the MTA to take a digest.
const LAST_DIGEST: Duration = Duration::from_secs(10);
/// How often the state file is written, if the state has changed.
const SAVE_INTERVAL: Duration = Duration::from_secs(1);

pub async fn run(source: ConfigSource) -> CommandResult {
    // First of all, since each of these would otherwise kill the process.
    let hangup = signal(SignalKind::hangup())?;
    let mut stop = StopSignals::new()?;
    // Before any thread starts, since it changes the environment.
    let inherited = Listener::inherit()?;
    let config = source.load()?;
    let metrics = Arc::new(Metrics::new());
    let log = Log::start(config.log, metrics.log_lines_dropped.clone())?;
    config.warnings.iter().for_each(|warning| warn!("{warning}"));
    let descriptors = descriptors_for_connections(config.milter.max_connections);

    let saved = SavedState::read(&config).inspect_err(|warning| warn!("{warning}")).unwrap_or_default();
    let at_start = config.startup();
    let (sender, current) = watch::channel(Engine::restore(config, metrics.clone(), saved));
    let (background, Sockets { milter, http, admin }) = {
        let engine = current.borrow().clone();
        (activate(&engine).await, bind(&source, &engine.config, inherited)?)
    };
    if let Some(http) = http {
        tokio::spawn(http::metrics::serve(http, metrics.clone()));
    }
    let notifier = current.borrow().notifier.clone();
    tokio::spawn(async move { notifier.run().await });
    let state_writer = Arc::new(StateWriter::default());
    tokio::spawn(save_state_forever(state_writer.clone(), current.clone()));
    let (ask_for_reload, requests) = mpsc::channel(1);
    if let Some(listener) = admin {
        tokio::spawn(Admin::new(source.clone(), current.clone(), ask_for_reload).serve(listener));
    }
    let server = Server::new(milter, current.clone());
    let drained = Notify::new();
    systemd::notify(NotifyState::Ready);
    tokio::spawn(systemd::feed_watchdog());
    let supervise = async {
        tokio::select! {
            () = reload_on(hangup, requests, &source, &at_start, &sender, background, &log) => {}
            () = stop.next() => {}
        }
        systemd::notify(NotifyState::Stopping);
        info!(messages = metrics.connections.messages.get(), "stopping");
        let engine = current.borrow().clone();
        let wind_down = async {
            // Before the sockets close, since the MTA that takes this mail asks this milter about it.
            send_last_digest(&engine).await;
            let _ = timeout(engine.config.milter.drain_timeout, server.drain()).await;
        };
        tokio::select! {
            () = wind_down => {}
            () = stop.next() => {}
        }
        if let messages @ 1.. = metrics.connections.messages.get() {
            warn!(messages, "leaving unfinished messages to the MTA's default action");
        }
        drained.notify_one();
        sleep(LAST_REPLIES).await;
    };
    tokio::select! {
        result = server.serve(descriptors, drained.notified()) => result?,
        () = supervise => {}
    }
    // For what was quarantined during the drain.
    let engine = current.borrow().clone();
    tokio::select! {
        () = send_last_digest(&engine) => {}
        () = stop.next() => {}
    }
    let is_saved = state_writer.write(&engine.config, engine.save()).await;
    let messages = engine.notifier.unsent_digest_count();
    if messages > 0 && !is_saved {
        warn!(messages, "these quarantined messages were not reported in a digest; the log has them");
    }
    info!("stopped");
    Ok(ExitCode::SUCCESS)
}

async fn send_last_digest(engine: &Engine) {
    let _ = timeout(LAST_DIGEST, engine.notifier.send_digest()).await;
}

async fn save_state_forever(writer: Arc<StateWriter>, current: Current) {
    loop {
        let engine = current.borrow().clone();
        writer.write(&engine.config, engine.save()).await;
        sleep(SAVE_INTERVAL).await;
    }
}

struct Sockets {
    milter: Vec<Listener>,
    http: Option<TcpListener>,
    admin: Option<TcpListener>,
}

fn bind(source: &ConfigSource, config: &Config, mut listeners: Vec<Listener>) -> io::Result<Sockets> {
    let inherited = listeners.iter().map(Listener::endpoint).collect::<io::Result<Vec<_>>>()?;
    for endpoint in
        config.milter.listen.iter().filter(|wanted| !inherited.iter().any(|had| had.is_same(wanted)))
    {
        listeners.push(Listener::bind(endpoint, &config.milter)?);
    }
    let bind_http =
        |address, key| socket::bind_tcp(address).map_err(|error| socket::explain(&error, address, key));
    let http = config.http.map(|address| bind_http(address, "[http] listen")).transpose()?;
    let admin = config.admin.as_ref().map(|admin| bind_http(admin.listen, "[admin] listen")).transpose()?;
    let address = |listener: &Option<TcpListener>| Some(listener.as_ref()?.local_addr().ok()?.to_string());
    let endpoints = listeners.iter().map(|listener| Ok(listener.endpoint()?.to_string()));
    info!(
        version = env!("CARGO_PKG_VERSION"),
        config = source.to_string(),
        lists = config.policy.lists.len(),
        dry_run = config.policy.dry_run.then_some(true),
        milter = endpoints.collect::<io::Result<Vec<_>>>()?.join(" "),
        http = address(&http),
        admin = address(&admin),
        "started",
    );
    Ok(Sockets { milter: listeners, http, admin })
}

struct StopSignals(Signal, Signal);

impl StopSignals {
    fn new() -> io::Result<Self> {
        Ok(Self(signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?))
    }

    async fn next(&mut self) {
        tokio::select! {
            _ = self.0.recv() => {}
            _ = self.1.recv() => {}
        }
    }
}

/// Raises the limit on open files, whose usual 1,024 is far below `max_connections`. Returns the part of
/// it that connections may use; the rest is kept for DNS, HTTP and reloads.
fn descriptors_for_connections(wanted: usize) -> usize {
    let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) else { return usize::MAX };
    let limit = if setrlimit(Resource::RLIMIT_NOFILE, hard, hard).is_ok() { hard } else { soft };
    let available = usize::try_from(limit - limit / 4).unwrap_or(usize::MAX);
    if available < wanted {
        warn!(limit, connections = available, "the limit on open files allows fewer than max_connections");
    }
    available
}
