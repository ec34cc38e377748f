//! Growth for the arrays of a large list.

/// Reserves space for more entries. A vector that doubles holds its old and new copies at once, so a large one
/// takes a single big step while it is still small. Space that stays untouched takes no memory.
pub fn reserve_for_growth<T>(entries: &mut Vec<T>) {
    const LARGE: usize = 1 << 16;
    const STEP: usize = 1 << 23;
    if entries.len() >= LARGE && entries.capacity() < STEP {
        // If the system will not promise that much, doubling still works.
        let _ = entries.try_reserve_exact(STEP - entries.len());
    }
}
