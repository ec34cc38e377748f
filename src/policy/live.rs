//! Data from a file or URL, which is replaced while the daemon runs.

use std::sync::Arc;

use parking_lot::RwLock;

/// Clones share the data.
#[derive(Debug)]
pub struct Live<T>(Arc<RwLock<Option<Arc<T>>>>);

impl<T> Live<T> {
    pub fn empty() -> Self {
        Self(Arc::default())
    }

    /// `None` until the first good copy has been loaded.
    pub fn get(&self) -> Option<Arc<T>> {
        self.0.read().clone()
    }

    pub fn set(&self, data: impl Into<Arc<T>>) {
        // Freed after the lock is released, since that can take a while.
        let _old = self.0.write().replace(data.into());
    }
}

impl<T> Clone for Live<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
