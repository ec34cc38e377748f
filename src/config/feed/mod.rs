//! The files and URLs that rules and lists take their data from.

mod dataset;
mod download;
mod guess;
mod json_lines;
pub mod networks;
mod notes;
mod registry;
mod source;
mod store;
mod target;
pub mod unpack;
pub mod url;

pub use dataset::Purpose;
pub use download::Pace;
pub use registry::Feeds;
pub use source::{Feed, Origin, Stamp, Update};
pub use target::Target;
