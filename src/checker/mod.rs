//! One connection's look-ups, from its first event to the verdict. The milter, `check`, `replay` and the admin page share all of it.

mod decision;
mod dialogue;
pub mod inquiry;
mod ledger;
mod lists;
mod lookup;
mod outcome;
mod reply;
mod session;
mod step;
mod transcript;

pub use decision::{Decision, HEADER, Hit};
pub use dialogue::Dialogue;
pub use lists::{Checker, ListHandle, Route};
pub use lookup::Lookup;
pub use outcome::Outcome;
pub use session::{Mode, Session};
pub use step::Step;
pub use transcript::Transcript;
