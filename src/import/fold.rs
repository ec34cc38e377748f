//! Makes one note of those that say the same.

use crate::config::reader::problems::Problem;

/// What a note is about, and what it says of that.
fn split(text: &str) -> (&str, &str) {
    let ends = [": ", " is not carried over"].into_iter().filter_map(|mark| text.find(mark));
    text.split_at(ends.min().unwrap_or(0))
}

/// The first of each kind stays as it is, and names the others with their lines.
pub fn fold(notes: Vec<Problem>) -> Vec<Problem> {
    let mut kinds = Vec::<(Problem, Vec<String>)>::new();
    for note in notes {
        let (about, says) = split(&note.text);
        // Each key has to be put somewhere, so each keeps its note.
        let is_alike = |first: &Problem| {
            first.file == note.file && split(&first.text).1 == says && !says.contains("the key")
        };
        match kinds.iter_mut().find(|(first, _)| is_alike(first)) {
            Some((first, _)) if *first == note => {}
            Some((first, others)) => others.push(match (about == split(&first.text).0, note.line) {
                (true, Some(line)) => format!("line {line}"),
                (false, Some(line)) => format!("{about} (line {line})"),
                (_, None) => about.into(),
            }),
            None => kinds.push((note, Vec::new())),
        }
    }
    let join = |(mut first, mut others): (Problem, Vec<String>)| {
        others.dedup();
        if !others.is_empty() {
            first.text += &format!(". Likewise {}", others.join(", "));
        }
        first
    };
    kinds.into_iter().map(join).collect()
}
