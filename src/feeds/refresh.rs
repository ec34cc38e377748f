//! Keeps the data of files and URLs current. A copy that is broken never replaces a good one.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use futures_util::future::join_all;
use humantime::format_duration;
use tokio::{
    task::{JoinSet, spawn_blocking},
    time::{sleep, timeout},
};
use tracing::{debug, info, warn};

use super::{download::Download, remote::RemoteFeed, store::Store};
use crate::{
    config::{
        Config,
        feed::{Feed, Origin, Stamp, Update},
    },
    telemetry::{metrics::Metrics, throttle::Throttle},
};

const POLL: Duration = Duration::from_millis(500);
/// How long a start or a reload waits for a URL that has no copy. A slower download goes on in the background.
const FIRST_DOWNLOAD: Duration = Duration::from_secs(5);
/// For a server that could not be reached at all. It is doubled before each try.
const FIRST_RETRY: Duration = Duration::from_secs(1);

/// Which downloads are waited for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WaitFor {
    /// Those that have no copy. The daemon gets the others in the background.
    Missing,
    /// All that are due.
    Due,
}

/// The feeds of one configuration.
pub struct Feeds {
    files: Vec<(Feed, PathBuf)>,
    remote: Vec<RemoteFeed>,
}

impl Feeds {
    /// A URL that the `previous` configuration had keeps its copy and its times.
    pub fn new(config: &Config, previous: Option<&Self>) -> Self {
        let mut feeds = Self { files: Vec::new(), remote: Vec::new() };
        for feed in &config.feeds {
            match &feed.origin {
                Origin::File(path) => feeds.files.push((feed.clone(), path.clone())),
                Origin::Url { url, times } => {
                    let mut known =
                        feeds.remote.iter().chain(previous.iter().flat_map(|previous| &previous.remote));
                    let download = match known.find(|known| known.download.url == *url) {
                        Some(known) => known.download.clone(),
                        None => Arc::new(Download::new(url.clone())),
                    };
                    let store = config.state_folder.as_ref().map(|folder| Store::new(folder, url));
                    feeds.remote.push(RemoteFeed { feed: feed.clone(), download, times: *times, store });
                }
            }
        }
        feeds
    }

    /// Gets each URL's data, and returns the warnings. Files were read with the configuration.
    pub async fn load(&self, wait_for: WaitFor) -> Vec<String> {
        join_all(self.remote.iter().map(|remote| load(remote, wait_for))).await.concat()
    }

    pub fn keep_current(&self, metrics: &Arc<Metrics>, tasks: &mut JoinSet<()>) {
        for (feed, path) in &self.files {
            tasks.spawn(follow_file(feed.clone(), path.clone(), metrics.clone()));
        }
        for remote in &self.remote {
            tasks.spawn(follow_url(remote.clone(), metrics.clone()));
        }
    }
}

async fn in_background<F: Clone + Send + 'static, T: Default + Send + 'static>(
    feed: &F,
    work: fn(&F) -> T,
) -> T {
    let feed = feed.clone();
    spawn_blocking(move || work(&feed)).await.unwrap_or_default()
}

async fn load(remote: &RemoteFeed, wait_for: WaitFor) -> Vec<String> {
    let texts =
        |update: Update| update.warnings.into_iter().chain(update.error).map(|problem| problem.to_string());
    let mut warnings: Vec<_> = texts(in_background(remote, RemoteFeed::load).await).collect();
    if wait_for == WaitFor::Missing && remote.feed.has_data() {
        return warnings;
    }
    let name = remote.feed.name();
    match timeout(FIRST_DOWNLOAD, in_background(remote, RemoteFeed::download)).await {
        Ok(Some(update)) => warnings.extend(texts(update)),
        Ok(None) if remote.feed.has_data() => {}
        Ok(None) => {
            let wait = format_duration(Duration::from_secs(remote.wait().as_secs()));
            warnings.push(format!("{name}: there is no usable copy, and the next download is due in {wait}"));
        }
        Err(_) => warnings.push(format!("{name}: no answer yet")),
    }
    warnings
}

/// Counts an update and logs its warnings.
fn record(update: &Update, metrics: &Metrics) {
    metrics.data_reloads.count(update.error.is_none());
    update.warnings.iter().for_each(|warning| warn!("{warning}"));
}

async fn follow_file(feed: Feed, path: PathBuf, metrics: Arc<Metrics>) {
    let mut tried = feed.stamp().unwrap_or_else(|| Stamp::of(&path));
    loop {
        tried = next_version(&path, tried).await;
        let update = in_background(&feed, Feed::read_file).await;
        record(&update, &metrics);
        match update.error {
            Some(problem) => warn!("{problem}; the last good data stays in use"),
            None => info!(file = feed.name(), "loaded the changed file"),
        }
    }
}

async fn follow_url(remote: RemoteFeed, metrics: Arc<Metrics>) {
    let errors = Throttle::default();
    let mut retry = FIRST_RETRY;
    // Without a copy, the start has just tried.
    let mut has_just_tried = !remote.feed.has_data();
    loop {
        let wait = remote.wait();
        if wait.is_zero() && has_just_tried {
            retry = (retry * 2).min(remote.times.refresh);
            sleep(retry).await;
        } else {
            retry = FIRST_RETRY;
            sleep(wait).await;
        }
        has_just_tried = true;
        let Some(update) = in_background(&remote, RemoteFeed::download).await else { continue };
        record(&update, &metrics);
        debug!(url = remote.feed.name(), success = update.error.is_none(), "refreshed");
        if let Some(problem) = update.error
            && errors.pass().is_some()
        {
            let effect = if remote.feed.has_data() {
                "the last good data stays in use"
            } else {
                "there is no copy yet"
            };
            warn!("{problem}; {effect}");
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
        if now == seen && now != loaded {
            return now;
        }
        seen = now;
    }
}
