//! Downloads lists and tables, stores them, and keeps the data of files and URLs current.

mod download;
mod http;
mod plausibility;
mod refresh;
mod remote;
mod store;

pub use refresh::{Feeds, WaitFor};
