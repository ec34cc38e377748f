//! ip4set: ranges, cut into whole /32s, /24s, /16s and /8s. The finest level with an entry answers, with
//! all the entries that it has for the address.

use std::net::Ipv4Addr;

use super::{capacity::reserve_for_growth, values::ValueId};

/// Consecutive blocks of one level, within one block of the next.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Run {
    first: u32,
    last: u32,
    value: ValueId,
}

#[derive(Default)]
pub struct Ip4set {
    /// At level `n`, blocks are numbered by the address less its last `n` octets.
    levels: [Vec<Run>; 4],
}

impl Ip4set {
    pub fn add(&mut self, mut first: u32, mut last: u32, value: ValueId) {
        for (level, runs) in self.levels.iter_mut().enumerate() {
            reserve_for_growth(runs);
            let whole = first & 255 == 0 && last & 255 == 255;
            if level == 3 || (first >> 8 == last >> 8 && !whole) {
                return runs.push(Run { first, last, value });
            }
            let head = first & 255 != 0;
            let tail = last & 255 != 255;
            runs.extend(head.then_some(Run { first, last: first | 255, value }));
            runs.extend(tail.then_some(Run { first: last & !255, last, value }));
            (first, last) = ((first >> 8) + u32::from(head), (last >> 8) - u32::from(tail));
            if first > last {
                return;
            }
        }
    }

    pub fn finish(&mut self) {
        for runs in &mut self.levels {
            runs.sort_unstable();
            runs.dedup();
        }
    }

    pub fn find(&self, address: Ipv4Addr) -> Option<Vec<ValueId>> {
        self.levels.iter().zip([0, 8, 16, 24]).find_map(|(runs, shift)| {
            let block = address.to_bits() >> shift;
            let nearby = runs[runs.partition_point(|run| run.first < block & !255)..].iter();
            let covering = nearby.take_while(|run| run.first <= block).filter(|run| run.last >= block);
            Some(covering.map(|run| run.value).collect::<Vec<_>>()).filter(|values| !values.is_empty())
        })
    }
}
