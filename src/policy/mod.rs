//! What the operator asked for, as pure types and functions. Nothing here does I/O.

pub mod access;
pub mod class;
pub mod codes;
pub mod dataset;
pub mod envelope;
mod id;
pub mod ip;
pub mod list;
pub mod live;
pub mod name;
pub mod networks;
pub mod path;
pub mod patterns;
pub mod probes;
pub mod reply;
pub mod score;
pub mod shaping;
pub mod source;
pub mod subject;
pub mod template;
pub mod verdict;
pub mod zone;

use access::AccessRule;
use class::Classes;
pub use id::{ListId, RuleId};
use list::List;
use reply::ReplyCode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QuarantineAction {
    Hold,
    /// Deliver, marked for a Sieve rule.
    Header,
}

/// Everything that decides a verdict.
#[derive(Debug)]
pub struct Policy {
    pub lists: Vec<List>,
    /// The names of the lists that are turned off.
    pub disabled: Vec<String>,
    pub access: Vec<AccessRule>,
    pub classes: Classes,
    pub reject_code: ReplyCode,
    pub check_early: bool,
    pub dry_run: bool,
    pub quarantine_action: QuarantineAction,
    /// Also set by [`QuarantineAction::Header`].
    pub add_header: bool,
}
