//! A list whose data is here, from a file or a URL.

use std::{path::Path, time::Duration};

use humantime::format_duration;

use super::{catalogue, options::Options, response::parse_name};
use crate::{
    config::{
        feed::{FeedRegistry, Purpose, RefreshTimes, Target, url::Url},
        reader::{Item, choose},
    },
    policy::{dataset::Format, list::Response, live::Live, source::Source, subject::Subject, zone::KEY_MARK},
};

const DEFAULT_REFRESH: Duration = Duration::from_mins(15);

#[derive(Clone, Copy)]
pub struct Data<'a> {
    pub item: Item<'a>,
    /// The path or URL, which a preset may give.
    pub location: &'a str,
    pub is_url: bool,
}

impl Data<'_> {
    /// Without a URL's secrets.
    pub fn shown(self) -> String {
        if self.is_url { Url::shown(self.location) } else { self.location.into() }
    }

    pub fn default_name(self) -> String {
        file_stem(&self.shown()).filter(|name| !name.contains(KEY_MARK)).unwrap_or_else(|| "local".into())
    }

    /// The file's name in a URL, if that looks like a key. Never show it.
    pub fn hidden_name(self) -> Option<String> {
        file_stem(self.location.split('?').next()?).filter(|name| self.is_url && *name != self.default_name())
    }

    /// Without `format`, the extension names it, or else the subjects decide.
    pub fn source(
        self,
        options: &Options,
        responses: &[Response],
        feeds: &mut FeedRegistry<'_>,
    ) -> Option<Source> {
        let name = self.shown();
        let subjects = options.subjects();
        let by_extension =
            || choose(Path::new(name.trim_end_matches(".gz")).extension()?.to_str()?, &Format::NAMES).ok();
        let by_subjects = if subjects.iter().any(Subject::is_ip) { Format::Ip4set } else { Format::Dnset };
        // A combined file names the format of each part itself.
        let format = options.format.or_else(by_extension).filter(|&format| format != Format::Combined);
        let blocks = !responses.iter().all(Response::gives_credit);
        let data = Live::empty();
        let target = Target::Dataset(
            data.clone(),
            Purpose { format: format.unwrap_or(by_subjects), subjects, blocks },
        );
        if self.is_url {
            add_url(self.item, self.location, options.refresh, target, feeds)?
        } else {
            feeds.add_file(self.item, target)?
        }
        Some(Source::File { name, data, spares_private: self.is_url && blocks })
    }
}

fn file_stem(path: &str) -> Option<String> {
    parse_name(Path::new(path.trim_end_matches(".gz")).file_stem()?.to_str()?).ok()
}

pub fn add_url(
    item: Item<'_>,
    text: &str,
    refresh: Option<Duration>,
    target: Target,
    feeds: &mut FeedRegistry<'_>,
) -> Option<()> {
    let url = Url::parse(text).map_or_else(|remedy| item.error(remedy), Some)?;
    let least = catalogue::least_refresh(&url.host());
    if refresh.is_some_and(|refresh| refresh < least) {
        item.warn(format!(
            "its publisher allows one download in {}, so that is the refresh",
            format_duration(least)
        ));
    }
    feeds.add_url(
        url,
        RefreshTimes { refresh: refresh.unwrap_or(DEFAULT_REFRESH).max(least), least },
        target,
    );
    Some(())
}
