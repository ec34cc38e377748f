//! What a message holds: relays, signatures and addresses.

mod addresses;
mod content;
mod dkim;
mod found;
mod received;

pub use content::Content;
pub use dkim::KeyServer;
pub use received::{Hop, hop};
