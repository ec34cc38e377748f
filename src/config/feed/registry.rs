//! The feeds of one configuration, as it is being read.

use super::{
    source::{Feed, Origin, RefreshTimes},
    target::Target,
    url::Url,
};
use crate::config::reader::Item;

pub struct FeedRegistry<'a> {
    /// Those of the running configuration. What has not changed is not read again.
    pub previous: &'a [Feed],
    pub all: Vec<Feed>,
}

impl FeedRegistry<'_> {
    /// Loads the file that `item` names, and reports what is wrong with it.
    pub fn add_file(&mut self, item: Item<'_>, target: Target) -> Option<()> {
        let feed = Feed::new(Origin::File(item.resolve(item.text()?)), target);
        if !self.takes_over(&feed)
            && let Some(problem) = feed.read_file().error
        {
            return if problem.line.is_some() { item.error_in(problem) } else { item.error(problem) };
        }
        feed.warnings().into_iter().for_each(|warning| item.warn_in(warning));
        self.all.push(feed);
        Some(())
    }

    /// Downloads nothing yet.
    pub fn add_url(&mut self, url: Url, times: RefreshTimes, target: Target) {
        let feed = Feed::new(Origin::Url { url, times }, target);
        self.takes_over(&feed);
        self.all.push(feed);
    }

    fn takes_over(&self, feed: &Feed) -> bool {
        self.all.iter().chain(self.previous).any(|old| feed.take_over(old))
    }
}
