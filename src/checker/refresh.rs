//! Keeps the data of files and URLs current. A copy that is broken never replaces a good one.

use std::{path::Path, sync::Arc, time::Duration};

use humantime::format_duration;
use tokio::{
    task::spawn_blocking,
    time::{sleep, timeout},
};
use tracing::{debug, info, warn};

use crate::{
    config::feed::{Feed, Origin, Stamp, Update},
    telemetry::{metrics::Metrics, throttle::Throttle},
};

const POLL: Duration = Duration::from_millis(500);
/// How long a start or a reload waits for a URL. A slower download goes on in the background.
const FIRST_DOWNLOAD: Duration = Duration::from_secs(5);
/// For a server that could not be reached at all. It is doubled before each try.
const FIRST_RETRY: Duration = Duration::from_secs(1);

async fn in_background<T: Default + Send + 'static>(feed: &Feed, work: fn(&Feed) -> T) -> T {
    let feed = feed.clone();
    spawn_blocking(move || work(&feed)).await.unwrap_or_default()
}

/// Returns the warnings. Files were read with the configuration.
pub async fn at_start(feed: &Feed) -> Vec<String> {
    if matches!(feed.origin, Origin::File(_)) {
        return Vec::new();
    }
    let texts =
        |update: Update| update.warnings.into_iter().chain(update.error).map(|problem| problem.to_string());
    let mut warnings: Vec<_> = texts(in_background(feed, Feed::load).await).collect();
    match timeout(FIRST_DOWNLOAD, in_background(feed, Feed::download)).await {
        Ok(Some(update)) => warnings.extend(texts(update)),
        Ok(None) if feed.has_data() => {}
        Ok(None) => {
            let wait = format_duration(Duration::from_secs(feed.wait().as_secs()));
            warnings.push(format!(
                "{}: there is no usable copy, and the next download is due in {wait}",
                feed.name()
            ));
        }
        Err(_) => warnings.push(format!("{}: no answer yet", feed.name())),
    }
    warnings
}

pub async fn forever(feed: Feed, metrics: Arc<Metrics>) {
    let errors = Throttle::default();
    let account = |Update { warnings, error }| {
        metrics.data_reloads.count(error.is_none());
        warnings.iter().for_each(|warning| warn!("{warning}"));
        if let Some(problem) = &error
            && (matches!(feed.origin, Origin::File(_)) || errors.pass().is_some())
        {
            warn!("{problem}; the last good data stays in use");
        }
        error.is_none()
    };
    match &feed.origin {
        Origin::File(path) => {
            let mut tried = feed.stamp().unwrap_or_else(|| Stamp::of(path));
            loop {
                tried = next_version(path, tried).await;
                if account(in_background(&feed, Feed::load).await) {
                    info!(file = feed.name(), "loaded the changed file");
                }
            }
        }
        Origin::Url { pace, .. } => {
            let mut retry = FIRST_RETRY;
            loop {
                let wait = feed.wait();
                retry = if wait.is_zero() { (retry * 2).min(pace.refresh) } else { FIRST_RETRY };
                sleep(if wait.is_zero() { retry } else { wait }).await;
                if let Some(update) = in_background(&feed, Feed::download).await {
                    let success = account(update);
                    debug!(url = feed.name(), success, "refreshed");
                }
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
