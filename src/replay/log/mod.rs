//! From the lines of a mail log to its messages.

mod fields;
mod message;
mod own;
mod pending;
mod postfix;
mod prefix;
mod reader;
mod sendmail;
mod time;

pub use message::{Fate, Message, Origin, Time};
pub use reader::{Reader, Tally};
