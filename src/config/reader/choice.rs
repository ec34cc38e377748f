//! One word out of several, and help with one that is none of them.

use super::problems::excerpt;

/// Names the closest of `known` if `word` looks like a slip of the pen, and else all of them.
pub fn suggest<'a>(word: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    let distance = |candidate: &&str| strsim::damerau_levenshtein(&excerpt(word).to_lowercase(), candidate);
    match known.clone().min_by_key(distance) {
        Some(closest) if distance(&closest) <= 2.min(closest.len() / 2) => {
            format!("did you mean \"{closest}\"?")
        }
        Some(_) => format!("use one of {}", known.collect::<Vec<_>>().join(", ")),
        None => "there is none to choose from".into(),
    }
}

pub fn choose<T: Copy>(word: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
    let names = || choices.iter().map(|&(name, _)| name).collect::<Vec<_>>().join(", ");
    found.map(|&(_, choice)| choice).ok_or_else(|| format!("use one of {}", names()))
}
