//! From `[[list]]`, `sites` and the catalogue to the policy's lists.

pub mod build;
pub mod catalogue;
pub mod data;
pub mod draft;
pub mod key;
pub mod lint;
pub mod options;
pub mod outline;
mod probes;
pub mod response;
mod scoring;
pub mod servers;
pub mod sites;
