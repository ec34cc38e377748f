//! List health: the probes that show whether a list can be believed, the states that follow, and mail to the operator.

pub mod digest;
mod fault;
pub mod mailer;
mod monitor;
mod notify;
mod probe;
mod record;
mod schedule;
mod state;
mod vouch;

pub use fault::{Fault, Symptom};
pub use monitor::Monitor;
pub use probe::Findings;
pub use state::State;
pub use vouch::Verification;
