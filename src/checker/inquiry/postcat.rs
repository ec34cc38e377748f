//! A Postfix queue file, as `postcat -q` prints it.

use crate::policy::path::in_quotes;

/// What the envelope records say.
#[derive(Default)]
pub struct Queued {
    pub sender: String,
    pub recipients: Vec<String>,
    pub helo: Option<String>,
    pub client_name: Option<String>,
    pub client_ptr: Option<String>,
    pub user: Option<String>,
}

/// The envelope and the message's lines, if `lines` are postcat's.
pub fn split<'a, 'b>(lines: &'a [&'b [u8]]) -> Option<(Queued, &'a [&'b [u8]])> {
    lines.first().filter(|line| line.starts_with(b"*** ENVELOPE RECORDS "))?;
    let start =
        lines.iter().position(|line| line.starts_with(b"*** MESSAGE CONTENTS ")).unwrap_or(lines.len() - 1);
    let contents = &lines[start + 1..];
    // The last, since the message may have such a line too.
    let end = contents
        .iter()
        .rposition(|line| line.starts_with(b"*** HEADER EXTRACTED "))
        .unwrap_or(contents.len());
    let mut queued = Queued::default();
    for line in lines[..start].iter().chain(&contents[end..]) {
        queued.note(&String::from_utf8_lossy(line));
    }
    Some((queued, &contents[..end]))
}

impl Queued {
    fn note(&mut self, record: &str) {
        let record = match record.strip_prefix("named_attribute: ") {
            Some(attribute) => attribute.split_once('='),
            None => record.split_once(": "),
        };
        let Some((name, value)) = record.map(|(name, value)| (name, value.to_string())) else { return };
        match name {
            "sender" => self.sender = quoted(value),
            // Before aliases, as the milter saw it.
            "original_recipient" if !self.recipients.contains(&value) => self.recipients.push(value),
            "helo_name" => self.helo = Some(value),
            "client_name" => self.client_name = Some(value),
            "reverse_client_name" => self.client_ptr = Some(value),
            "sasl_username" => self.user = Some(value),
            _ => {}
        }
    }
}

/// The queue has a local part without its quotes.
fn quoted(address: String) -> String {
    match address.rsplit_once('@') {
        Some((local, domain)) if local.contains(|c| " \"(),:;<>@[\\]".contains(c)) => {
            format!("{}@{domain}", in_quotes(local))
        }
        _ => address,
    }
}
