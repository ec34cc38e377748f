//! The keys that `[[list]]`, `[defaults]` and the catalogue share. `None` means "not said here".

use super::{
    reader::{Table, choose},
    response::{parse_code, read_message},
};
use crate::policy::{
    codes::Code,
    list::{AppliesTo, OnError},
    probes::TestPoint,
    score::Score,
    subject::{Subject, Subjects},
    template::Template,
};

const ON_ERROR: [(&str, OnError); 3] = [
    ("defer_if_reject", OnError::DeferIfReject),
    ("ignore", OnError::Ignore),
    ("tempfail", OnError::Tempfail),
];

const APPLIES_TO: [(&str, AppliesTo); 3] = [
    ("unauthenticated", AppliesTo::Unauthenticated),
    ("authenticated", AppliesTo::Authenticated),
    ("all", AppliesTo::All),
];

/// Declares each option once, with its type and the way to read it.
macro_rules! options {
    ($table:ident; $($field:ident: $kind:ty = $read:expr,)*) => {
        #[derive(Clone, Default)]
        pub struct Options {
            $(pub $field: Option<$kind>,)*
        }

        impl Options {
            pub fn read($table: &mut Table<'_>) -> Self {
                Self { $($field: $read,)* }
            }

            /// Fills what is not said here from `fallback`.
            pub fn or(self, fallback: &Self) -> Self {
                Self { $($field: self.$field.or_else(|| fallback.$field.clone()),)* }
            }
        }
    };
}

options! { table;
    subjects: Subjects = table.get("check").map(|item| item.some(|text| choose(text, &Subject::NAMES)).into_iter().collect()),
    ipv4: bool = table.boolean("ipv4"),
    ipv6: bool = table.boolean("ipv6"),
    score: Score = table.score("score"),
    codes: Vec<Code> = table.get("codes").map(|item| item.some(parse_code)),
    message: Template = read_message(table),
    error_codes: Vec<Code> = table.each("error_codes", parse_code),
    on_error: OnError = table.choice("on_error", &ON_ERROR),
    applies_to: AppliesTo = table.choice("applies_to", &APPLIES_TO),
    exclude_private: bool = table.boolean("exclude_private"),
    monitor: bool = table.boolean("monitor"),
    probe_listed: TestPoint = table.parse("probe_listed", TestPoint::parse),
    probe_clean: TestPoint = table.parse("probe_clean", TestPoint::parse),
}
