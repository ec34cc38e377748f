//! What lets mail past an MTA's own list checks, and how much of it this milter can follow.

mod permissions;
pub mod postfix;
pub mod sendmail;
mod table;

pub use table::SiteTable;

/// One table or restriction of the MTA that can permit mail.
pub struct Exemption {
    /// As the MTA's configuration spells it, less anything that may be a password.
    pub written: String,
    /// The part that this milter can follow.
    pub table: Option<SiteTable>,
    pub unfollowed: Option<Unfollowed>,
}

/// The part of an exemption that this milter cannot follow.
pub struct Unfollowed {
    /// Such as "mail from the clients that it permits".
    pub mail: String,
    /// Completes "this milter cannot".
    pub limit: String,
}

impl Exemption {
    pub fn unfollowed(written: &str, mail: &str, limit: &str) -> Self {
        let unfollowed = Unfollowed { mail: mail.into(), limit: limit.into() };
        Self { written: written.into(), table: None, unfollowed: Some(unfollowed) }
    }

    /// Whose mail may bounce and why, as a sentence that starts in lower case.
    pub fn risk(&self) -> Option<String> {
        let Unfollowed { mail, limit } = self.unfollowed.as_ref()?;
        Some(format!(
            "{mail} may bounce: the MTA permits it with {}, and this milter cannot {limit}",
            self.written
        ))
    }
}

/// The first few of `names`, and the number of the others.
pub fn first_few(names: &[String]) -> String {
    const MOST: usize = 5;
    let shown = names[..names.len().min(MOST)].join(", ");
    if names.len() > MOST { format!("{shown} and {} more", names.len() - MOST) } else { shown }
}
