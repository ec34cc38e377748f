//! What is known of the site's own addresses and domains. It outlives reloads.

use std::collections::HashMap;

use parking_lot::Mutex;
use tokio::time::Instant;

/// By the list's name and the address or domain.
pub type Standings = Mutex<HashMap<[String; 2], Standing>>;

#[derive(Clone, Copy, Default)]
pub struct Standing {
    pub asked: Option<Instant>,
    /// The list answered, and nobody remains to be told.
    pub is_settled: bool,
    pub is_listed: bool,
    pub is_told: bool,
}
