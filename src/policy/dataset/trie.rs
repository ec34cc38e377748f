//! ip4trie and ip6trie: the longest prefix answers, and of two equal ones the first.

use super::{capacity::reserve_for_growth, values::ValueId};

/// For addresses of `N` bytes.
pub struct Trie<const N: usize> {
    /// Indexed by prefix length.
    levels: Vec<Vec<([u8; N], ValueId, u32)>>,
}

impl<const N: usize> Trie<N> {
    pub fn new() -> Self {
        Self { levels: vec![Vec::new(); 8 * N + 1] }
    }

    /// The host bits must be zero.
    pub fn add(&mut self, network: [u8; N], length: u32, value: ValueId) {
        let level = &mut self.levels[length as usize];
        reserve_for_growth(level);
        // The position keeps the file's order without a stable sort, which would need a second copy.
        level.push((network, value, level.len() as u32));
    }

    pub fn finish(&mut self) {
        for level in &mut self.levels {
            level.sort_unstable_by_key(|&(network, _, position)| (network, position));
            level.dedup_by_key(|&mut (network, ..)| network);
        }
    }

    pub fn find(&self, mut address: [u8; N]) -> Option<ValueId> {
        self.levels.iter().enumerate().rev().find_map(|(length, level)| {
            if let Some(byte) = address.get_mut(length / 8) {
                *byte &= !(0xff >> (length % 8));
            }
            level.binary_search_by_key(&address, |&(network, ..)| network).ok().map(|index| level[index].1)
        })
    }
}
