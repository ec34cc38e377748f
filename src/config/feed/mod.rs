//! The files and URLs that rules and lists take their data from, and the reading of their formats.

mod coverage;
mod dataset;
mod json_lines;
pub mod mta_table;
pub mod networks;
mod notes;
mod source;
mod target;
pub mod unpack;
pub mod url;

pub use dataset::Purpose;
pub use notes::is_comment_or_setting;
pub use source::{Feed, FeedRegistry, Origin, RefreshTimes, Stamp, Update};
pub use target::Target;
