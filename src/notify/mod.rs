//! Mail to the operator: list states, the digest of quarantined mail, and listings of the site's own addresses.

mod copies;
mod digest;
mod lists;
mod mailer;
mod queue;
pub mod watch;

pub use digest::QuarantinedMessage;
pub use queue::{Notifier, SavedNotices};
