//! A rule's `hash`, with its format, length and delimiter.

use super::rule::Rule;
use crate::{
    config::reader::problems::Problem,
    import::{plan::List, tree::Node},
    policy::{
        name::MAX_LABEL,
        score::Score,
        shaping::{Algorithm, HashFormat, Hashing},
    },
};

/// `delimiter` is what joins the parts of an address, if the list looks up addresses and the rule sets one.
pub fn carry_over(rule: &Rule<'_>, delimiter: Option<&str>, list: &mut List) -> Result<(), Problem> {
    let Some(hash) = rule.node.get(&["hash"]) else {
        if !matches!(delimiter, None | Some(".")) {
            list.disabled.get_or_insert("emails_delimiter can only be a dot".into());
        }
        return Ok(());
    };
    let (name, algorithm) = algorithm(hash.text()?);
    let format_name = rule.node.get(&["hash_format"]).map_or(Ok("hex"), Node::text)?;
    let format = if format_name == "hex" { HashFormat::Hex } else { HashFormat::Zbase32 };
    let length = rule.node.get(&["hash_len"]).map(whole_number).transpose()?;
    let label_length = Hashing { algorithm, format, length, separator: '@' }.label("").len();

    let has_known_format = matches!(format_name, "hex" | "base32");
    let has_known_delimiter = matches!(delimiter, None | Some("@" | "."));
    if !has_known_format || !has_known_delimiter || !(1..=MAX_LABEL).contains(&label_length) {
        let reason = "its hash does not fit a DNS label, or has a format or delimiter with no equal here";
        list.disabled.get_or_insert(reason.into());
        return Ok(());
    }
    list.keys.set("hash", name);
    if format_name != "hex" {
        list.keys.set("hash_format", "zbase32");
    }
    if length.is_some() {
        list.keys.set("hash_length", Score::whole(label_length as i64));
    }
    if delimiter == Some(".") {
        list.keys.set("hash_separator", ".");
    }
    Ok(())
}

/// With our name for it. In 1.6, any unknown name means BLAKE2.
fn algorithm(name: &str) -> (&'static str, Algorithm) {
    let known = Algorithm::NAMES.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    known.unwrap_or(("blake2", Algorithm::Blake2))
}

fn whole_number(node: &Node) -> Result<usize, Problem> {
    node.text()?.parse().or_else(|_| node.expected("a whole number"))
}
