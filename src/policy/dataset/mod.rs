//! A local list in one of rbldnsd's formats, which gives the answers that rbldnsd would.
//!
//! Each format keeps its entries in sorted arrays of 12 to 24 bytes each; see rbldnsd(8) for the syntax.

mod builder;
mod capacity;
mod dnset;
mod ip4set;
mod part;
mod ranges;
mod trie;
mod values;

pub use builder::{Builder, Line};
pub use part::{Dataset, Format};
