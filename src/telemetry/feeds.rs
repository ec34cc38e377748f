//! The ages of the files and downloads in use, as of the moment that they are asked for.

use parking_lot::Mutex;
use prometheus::IntGaugeVec;

use crate::config::feed::{Feed, Origin};

pub struct FeedMetrics {
    pub(super) age: IntGaugeVec,
    pub(super) refresh: IntGaugeVec,
    pub(super) feeds: Mutex<Vec<Feed>>,
}

impl FeedMetrics {
    pub fn follow(&self, feeds: &[Feed]) {
        *self.feeds.lock() = feeds.into();
    }

    /// URLs that differ only in their secrets share a series, and the oldest speaks for it.
    pub(super) fn update(&self) {
        self.age.reset();
        self.refresh.reset();
        let mut feeds = self.feeds.lock();
        feeds.sort_by_cached_key(Feed::age);
        for feed in feeds.iter() {
            self.age.with_label_values(&[feed.name()]).set(feed.age().as_secs().cast_signed());
            if let Origin::Url { times, .. } = &feed.origin {
                self.refresh.with_label_values(&[feed.name()]).set(times.refresh.as_secs().cast_signed());
            }
        }
    }
}
