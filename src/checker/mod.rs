//! One connection's look-ups, from its first event to the verdict. The milter, `check`, `replay` and the admin page share all of it.

mod decision;
mod dialogue;
pub mod inquiry;
mod lists;
mod lookup;
mod lookup_set;
mod outcome;
mod recording;
mod reply;
mod session;
mod stored_answers;

pub use decision::{Decision, HEADER, VerdictPoint};
pub use dialogue::Dialogue;
pub use lists::{Checker, ListHandle, Route};
pub use lookup::Lookup;
pub use outcome::Outcome;
pub use recording::RecordedLookups;
pub use session::{DueVerdict, Mode, Peer, Session};
pub use stored_answers::StoredAnswers;
