//! What the operator asked for, as pure types and functions. Nothing here does I/O.

pub mod access;
pub mod class;
pub mod codes;
pub mod envelope;
pub mod list;
pub mod name;
pub mod networks;
pub mod probes;
pub mod reply;
pub mod score;
pub mod subject;
pub mod template;
pub mod verdict;
pub mod zone;

use access::AccessRule;
use class::Classes;
use list::List;
use reply::ReplyCode;

/// The position of a list in [`Policy::lists`].
pub type ListId = usize;

/// The position of a rule in [`List::rules`].
pub type RuleId = usize;

/// Everything that decides a verdict.
#[derive(Debug)]
pub struct Policy {
    pub lists: Vec<List>,
    pub access: Vec<AccessRule>,
    pub classes: Classes,
    pub reject_code: ReplyCode,
    pub check_early: bool,
    pub dry_run: bool,
}
