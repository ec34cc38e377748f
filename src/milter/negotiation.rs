//! What to ask of the MTA: only the events and actions that the policy needs.

use indymilter::{Actions, ProtoOpts};

use crate::{
    config::Config,
    policy::{Policy, subject::Subject},
};

pub fn actions(policy: &Policy) -> Actions {
    let mut actions = Actions::QUARANTINE | Actions::REQUEST_MACROS;
    actions.set(Actions::ADD_HEADER | Actions::CHANGE_HEADER, policy.add_header);
    actions
}

/// Connect and HELO keep their replies: Postfix would otherwise hold these events back until MAIL FROM.
pub fn options(config: &Config) -> ProtoOpts {
    let policy = &config.policy;
    let subjects = policy.subjects();
    let headers = policy.add_header || subjects.in_message() || !policy.trusted_relays.is_empty();
    let body = subjects.iter().any(Subject::needs_body);
    let mut options = ProtoOpts::NO_DATA | ProtoOpts::NO_EOH | ProtoOpts::NO_UNKNOWN;
    options.set(ProtoOpts::NO_RCPT, policy.classes.named.is_empty() && !config.keeps_recipients());
    options |= if headers { ProtoOpts::NOREPLY_HEADER } else { ProtoOpts::NO_HEADER };
    options |= if body { ProtoOpts::SKIP } else { ProtoOpts::NO_BODY };
    // A signature with simple canonicalization covers the space after the colon.
    options.set(ProtoOpts::LEADING_SPACE, subjects.contains(Subject::DkimDomain));
    options
}
