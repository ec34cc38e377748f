//! Runs a mail log through the policy: read it, see which names it needs, ask for those, and judge.

mod asking;
mod cases;
mod judging;
mod log;
mod report;

pub use asking::{QueryPlan, RATE};
pub use cases::Cases;
pub use judging::{judge, plan};
pub use log::{Fate, LineTally, LogReader};
pub use report::{Group, ReplayReport};
