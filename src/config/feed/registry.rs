//! The feeds of one configuration, as it is being read.

use std::{path::PathBuf, sync::Arc};

use super::{
    download::{Download, Pace},
    source::{Feed, Origin},
    target::Target,
    url::Url,
};
use crate::config::reader::Item;

pub struct Feeds<'a> {
    /// Where downloads are kept.
    pub folder: Option<PathBuf>,
    /// Those of the running configuration. What has not changed is not read again.
    pub previous: &'a [Feed],
    pub all: Vec<Feed>,
}

impl Feeds<'_> {
    /// Loads the file that `item` names, and reports what is wrong with it.
    pub fn add_file(&mut self, item: Item<'_>, target: Target) -> Option<()> {
        let feed = Feed::new(Origin::File(item.resolve(item.text()?)), target);
        if !self.takes_over(&feed)
            && let Some(problem) = feed.load().error
        {
            return if problem.line.is_some() { item.error_in(problem) } else { item.error(problem) };
        }
        feed.warnings().into_iter().for_each(|warning| item.warn_in(warning));
        self.all.push(feed);
        Some(())
    }

    /// Downloads nothing yet.
    pub fn add_url(&mut self, url: Url, pace: Pace, target: Target) {
        let known = self.all.iter().chain(self.previous).find_map(|feed| match &feed.origin {
            Origin::Url { download, .. } if download.url == url => Some(download.clone()),
            _ => None,
        });
        let download = known.unwrap_or_else(|| Arc::new(Download::new(url)));
        let feed = Feed::new(Origin::Url { download, pace, folder: self.folder.clone() }, target);
        self.takes_over(&feed);
        self.all.push(feed);
    }

    fn takes_over(&self, feed: &Feed) -> bool {
        self.all.iter().chain(self.previous).any(|old| feed.take_over(old))
    }
}
