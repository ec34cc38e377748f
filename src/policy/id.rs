//! Lists and rules are known by their positions.

/// The position of a list in the policy.
pub type ListId = usize;

/// The position of a rule in its list.
pub type RuleId = usize;
