//! Takes a configuration into use: at the start, on SIGHUP, and for the admin page.

use std::sync::Arc;

use tokio::{
    signal::unix::Signal,
    sync::{mpsc, watch},
    task::{JoinSet, spawn_blocking},
};
use tracing::{error, info, warn};

use crate::{
    admin::Reload,
    config::{ConfigSource, section::startup::Startup},
    engine::Engine,
    feeds::WaitFor,
    telemetry::log::Log,
};

/// Gets an engine's URLs, and starts its background work.
pub async fn activate(engine: &Arc<Engine>) -> JoinSet<()> {
    engine.feeds.load(WaitFor::Missing).await.iter().for_each(|problem| warn!("{problem}"));
    engine.run()
}

/// Swaps the engine and its `background` work on each signal or request. Never returns.
pub async fn reload_on(
    mut hangup: Signal,
    mut requests: mpsc::Receiver<Reload>,
    source: &ConfigSource,
    at_start: &Startup,
    current: &watch::Sender<Arc<Engine>>,
    mut background: JoinSet<()>,
    log: &Log,
) {
    let mut engine = current.borrow().clone();
    loop {
        let asker = tokio::select! {
            _ = hangup.recv() => None,
            Some(asker) = requests.recv() => Some(asker),
        };
        let read = asker.iter().flat_map(|asker| &asker.feeds);
        let source = source.clone();
        let previous = read.chain(&engine.config.feeds).cloned().collect::<Vec<_>>();
        let loaded =
            spawn_blocking(move || source.reload(&previous).map_err(|problems| problems.to_string())).await;
        let result = match loaded.unwrap_or_else(|panic| Err(panic.to_string())) {
            Ok(config) => {
                log.set_level(config.log.level);
                config.warnings.iter().for_each(|warning| warn!("{warning}"));
                for key in config.startup().changes_from(at_start) {
                    warn!(key, "this change needs a restart; until then the old value stays");
                }
                background.shutdown().await;
                engine = engine.successor(config);
                background = activate(&engine).await;
                current.send_replace(engine.clone());
                info!(lists = engine.checker.lists.len(), "reloaded the configuration");
                Ok(())
            }
            Err(problems) => {
                problems.lines().for_each(|problem| error!("{problem}"));
                error!("reload failed; the old configuration stays in use");
                Err(problems)
            }
        };
        engine.metrics.config_reloads.count(result.is_ok());
        engine.metrics.last_reload_successful.set(result.is_ok().into());
        if let Some(asker) = asker {
            let _ = asker.answer.send(result);
        }
    }
}
