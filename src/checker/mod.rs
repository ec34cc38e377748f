//! One connection's look-ups, from its first event to the verdict. The milter, `check`, `replay` and the admin page share all of it.

mod channel;
mod decision;
mod dialogue;
mod engine;
pub mod inquiry;
mod ledger;
mod lookup;
mod name_servers;
mod outcome;
mod refresh;
mod reply;
mod session;
mod standing;
mod step;
mod transcript;
pub mod watch;

pub use decision::{Decision, HEADER, Hit};
pub use dialogue::Dialogue;
pub use engine::{Current, Engine};
pub use lookup::Lookup;
pub use outcome::Outcome;
pub use session::{Pace, Session};
pub use step::Step;
pub use transcript::Transcript;
