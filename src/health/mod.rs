//! List health: the probes that show whether a list can be believed, and the states that follow.
//!
//! A [`Prober`] asks for the test points, and remembers nothing. A [`Monitor`] runs it on a schedule and before each
//! new hit counts, and keeps the list's state.

mod diagnosis;
mod fault;
mod findings;
mod history;
mod monitor;
mod prober;
mod schedule;
mod state;
mod verify;

pub use diagnosis::Diagnosis;
pub use fault::{Fault, Symptom};
pub use findings::Findings;
pub use history::SavedList;
pub use monitor::Monitor;
pub use prober::Prober;
pub use state::ListState;
pub use verify::Verification;
