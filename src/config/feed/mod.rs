//! The files and URLs that rules and lists take their data from.

pub mod formats;
mod source;
pub mod url;

pub use source::{Feed, Origin, Stamp, Target};
