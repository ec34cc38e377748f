//! From the lines of a mail log to its messages.
//!
//! Each MTA has a file `lines.rs`, which reads a line into an enum and keeps nothing, and a `mod.rs`, which joins those
//! lines into messages. A new kind of line is one more variant in the first, and one more arm in the second.
//!
//! - For Postfix, `Postfix::line` shows which enum gets which line. Verdicts, such as `reject:`, are in `action.rs`.
//! - For Sendmail, the line's first word also goes in `MessageLine::STARTS`.
//! - `own.rs` reads this daemon's own lines.

mod fields;
mod message;
mod own;
mod pending;
mod postfix;
mod prefix;
mod reader;
mod reading;
mod sendmail;
mod time;

pub use message::{Fate, LoggedMessage, Logger, Time};
pub use reader::{LineTally, LogReader};
