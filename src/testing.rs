//! Helpers for the unit tests.

use proptest::{
    prelude::*,
    sample::Index,
    test_runner::{Config, RngSeed},
};

/// The same cases on every run, unless `PROPTEST_RNG_SEED` or `PROPTEST_CASES` asks for others.
pub fn seeded(cases: u32) -> Config {
    let asked = Config::default();
    Config {
        cases: if std::env::var_os("PROPTEST_CASES").is_some() { asked.cases } else { cases },
        rng_seed: if asked.rng_seed == RngSeed::Random { RngSeed::Fixed(5782) } else { asked.rng_seed },
        failure_persistence: None,
        ..asked
    }
}

/// `sample` after a few slips: characters dropped, replaced by ones with a meaning, or copied from elsewhere.
pub fn damaged(sample: &'static str) -> impl Strategy<Value = String> {
    let special = prop::sample::select("\"'[]{}()$=;:,.*/\\#!@<>- \t\n\0é09".chars().collect::<Vec<_>>());
    prop::collection::vec((any::<Index>(), any::<Index>(), 0..4u8, special), 1..5).prop_map(|slips| {
        let mut text: Vec<char> = sample.chars().collect();
        for (at, from, kind, special) in slips {
            let at = at.index(text.len());
            let from = from.index(text.len());
            match kind {
                0 => drop(text.remove(at)),
                1 => text[at] = special,
                2 => text.insert(at, special),
                _ => drop(text.splice(at..at, text[from..].iter().take(12).copied().collect::<Vec<_>>())),
            }
        }
        text.into_iter().collect()
    })
}
