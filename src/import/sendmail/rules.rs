//! The pieces of Sendmail's rewriting rules that a feature takes: its message, and its answers.

use crate::{
    import::plan::literal,
    policy::{codes::Code, reply::ReplyCode},
};

/// Sendmail's macros, as our variables.
const MACROS: [(&str, &str); 6] = [
    ("{client_addr}", "${client_address}"),
    ("{client_name}", "${client_name}"),
    ("{RHS}", "${rbl_what}"),
    ("{_}", "${client_name} [${client_address}]"),
    ("f", "${sender}"),
    ("s", "${helo_name}"),
];

/// The reply code and the message that `"554 From " $&{client_addr} " refused"` stands for.
pub fn reply(written: &str) -> (String, String) {
    let text = written.replace('"', "").split_whitespace().collect::<Vec<_>>().join(" ");
    let mut parts = text.split("$&");
    let mut message = literal(parts.next().unwrap_or_default());
    for part in parts {
        let known = MACROS.iter().find_map(|(name, variable)| Some((*variable, part.strip_prefix(name)?)));
        let (variable, rest) =
            known.unwrap_or_else(|| ("", part.split_once('}').map_or(part, |(_, rest)| rest)));
        message += &(variable.to_string() + &literal(rest));
    }
    let words: Vec<_> = message.splitn(3, ' ').collect();
    let code = |count: usize| Some((count, words.get(..count)?.join(" ").parse::<ReplyCode>().ok()?));
    match code(2).or_else(|| code(1)) {
        Some((count, ReplyCode { basic, enhanced })) => {
            (format!("{basic} {enhanced}"), words[count..].join(" "))
        }
        None => ("553 5.7.1".into(), message),
    }
}

/// `127.0.0.2.`, or a pattern such as `127.0.$-.3.` or `127.$+`. The error says why it is left out.
pub fn answer(written: &str) -> Result<Code, &'static str> {
    const ANY: &str = "[0..255]";
    let is_open = written.ends_with("$+") || written.ends_with("$*");
    let text = written.strip_suffix('.').or(is_open.then_some(written));
    let text = text.ok_or("without its final dot it never matched in Sendmail")?;
    let mut octets: Vec<_> =
        text.split('.').map(|octet| if matches!(octet, "$-" | "$+" | "$*") { ANY } else { octet }).collect();
    if (text.ends_with("$+") || text.ends_with("$*")) && octets.len() < 4 {
        octets.resize(4, ANY);
    }
    if octets[0] == ANY {
        octets[0] = "127";
    }
    octets.join(".").parse().map_err(|_| "it cannot be written octet by octet")
}
