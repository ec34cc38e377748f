//! Keeps the data of files and URLs current. A copy that is broken never replaces a good one.

use std::{path::Path, sync::Arc, time::Duration};

use tokio::{task::spawn_blocking, time::sleep};
use tracing::{debug, info, warn};

use crate::{
    config::feed::{Feed, Origin, Stamp},
    telemetry::{metrics::Metrics, throttle::Throttle},
};

const POLL: Duration = Duration::from_millis(500);
const FIRST_RETRY: Duration = Duration::from_secs(2);

pub async fn load(feed: &Feed) -> Result<(), String> {
    let feed = feed.clone();
    let loaded = spawn_blocking(move || feed.load().map_err(|problem| problem.to_string())).await;
    loaded.unwrap_or_else(|panic| Err(panic.to_string()))
}

/// `failed` says that a URL's first download did not succeed.
pub async fn forever(feed: Feed, metrics: Arc<Metrics>, failed: bool) {
    let errors = Throttle::default();
    let reload = async || {
        let result = load(&feed).await;
        metrics.data_reloads.count(result.is_ok());
        if let Err(problem) = &result
            && (matches!(feed.origin, Origin::File(..)) || errors.pass().is_some())
        {
            warn!("{problem}; the last good data stays in use");
        }
        result.is_ok()
    };
    match &feed.origin {
        Origin::File(path, first) => {
            let mut loaded = *first;
            loop {
                loaded = next_version(path, loaded).await;
                if reload().await {
                    info!(file = feed.name(), "loaded the changed file");
                }
            }
        }
        Origin::Url(_, interval) => {
            let mut retry = failed.then_some(FIRST_RETRY);
            loop {
                sleep(retry.unwrap_or(*interval).min(*interval)).await;
                retry = match reload().await {
                    true => None,
                    false => Some(retry.map_or(FIRST_RETRY, |pause| (pause * 2).min(*interval))),
                };
                debug!(url = feed.name(), success = retry.is_none(), "refreshed");
            }
        }
    }
}

/// Waits until the file differs from `loaded` and has stopped changing, so that none is read half-written.
async fn next_version(path: &Path, loaded: Stamp) -> Stamp {
    let mut seen = loaded;
    loop {
        sleep(POLL).await;
        let path = path.to_owned();
        let now = spawn_blocking(move || Stamp::of(&path)).await.unwrap_or(seen);
        if std::mem::replace(&mut seen, now) == now && now != loaded {
            return now;
        }
    }
}
