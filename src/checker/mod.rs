//! One connection's look-ups, from its first event to the verdict. The milter, `check` and the admin page share all of it.

mod channel;
mod decision;
mod engine;
pub mod inquiry;
mod ledger;
mod lookup;
mod name_servers;
mod outcome;
mod refresh;
mod reply;
mod session;
mod step;

pub use decision::{Decision, HEADER};
pub use engine::{Current, Engine};
pub use lookup::Lookup;
pub use outcome::Outcome;
pub use session::{Pace, Session};
pub use step::Step;
