//! A subject that a message was found to hold.

use crate::{
    health::Symptom,
    policy::subject::{Subject, Value},
};

/// A value to look up, or one that could not be established.
pub struct Found {
    pub subject: Subject,
    pub value: Value,
    pub failure: Option<Symptom>,
}
