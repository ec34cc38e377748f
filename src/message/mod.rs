//! What a message holds: relays, signatures, addresses and links.

mod addresses;
mod content;
mod dkim;
mod found;
mod links;
mod mime;
mod received;

pub use content::Content;
pub use dkim::KeyServer;
pub use received::{Hop, hop};
