//! The keys with which an access rule or a class follows one of the MTA's own tables.

use crate::{
    config::{
        feed::{
            FeedRegistry, Target,
            mta_table::{KEYED_TYPES, Syntax},
        },
        reader::{Item, Table, choose},
    },
    policy::{
        live::Live,
        mta_table::{KeyKind, MtaTable, Search, TableUse},
    },
};

const FORM: &str = "write what is looked up and then the table, such as \
                    \"check_client_access hash:/etc/postfix/rbl_override\" or \"Connect: /etc/mail/access\"";

/// The kind of TOML table that has the keys.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    AccessRule,
    Class,
}

/// The value of `table`.
struct TableName {
    syntax: Syntax,
    /// Postfix's type of table. Sendmail's have none here.
    kind: Option<String>,
    path: String,
}

impl TableName {
    fn parse(text: &str, owner: Owner) -> Result<Self, String> {
        let (first, rest) = text.trim().split_once(char::is_whitespace).ok_or(FORM)?;
        let used_for = choose(first, &TableUse::NAMES)?;
        match (used_for.key_kind() == KeyKind::Recipient, owner) {
            (true, Owner::AccessRule) => return Err("a table of recipients belongs in a [[class]]".into()),
            (false, Owner::Class) => {
                return Err(
                    "a class takes only a table of recipients; put this one in an [[access]] rule".into()
                );
            }
            _ => {}
        }
        let rest = rest.trim();
        if used_for.sendmail_tag().is_some() {
            return Ok(Self { syntax: Syntax { used_for, is_cidr: false }, kind: None, path: rest.into() });
        }
        let (kind, path) = rest.trim_start_matches("proxy:").split_once(':').ok_or(FORM)?;
        Ok(Self {
            syntax: Syntax { used_for, is_cidr: kind == "cidr" },
            kind: Some(kind.into()),
            path: path.into(),
        })
    }

    fn has_text_file(&self) -> bool {
        let is_known_type = self.kind.as_deref().is_none_or(|kind| KEYED_TYPES.contains(&kind));
        (is_known_type || self.syntax.is_cidr) && !self.path.starts_with('{')
    }
}

/// `name` is the value of the key `table`.
pub fn read(
    table: &mut Table<'_>,
    name: Option<Item<'_>>,
    owner: Owner,
    feeds: &mut FeedRegistry<'_>,
) -> Option<MtaTable> {
    let [copy, dot_domains, delimiter] =
        ["copy", "dot_domains", "recipient_delimiter"].map(|key| table.get(key));
    let Some(item) = name else {
        return copy.or(dot_domains).or(delimiter)?.error("this key needs a table; add table, or remove it");
    };
    let name = item.parse(|text| TableName::parse(text, owner))?;
    let lines = Live::empty();
    let target = Target::MtaTable(lines.clone(), name.syntax);
    match copy {
        Some(copy) => install_copy(copy, &target),
        None if name.has_text_file() => _ = feeds.add_path(item, &name.path, target),
        None => {
            let types = KEYED_TYPES.join(", ");
            return item.error(format!(
                "only the text file of a table of type {types} or cidr can be read; give the lines of any other in copy"
            ));
        }
    }
    let search = Search {
        used_for: name.syntax.used_for,
        dot_domains: dot_domains.and_then(Item::boolean).unwrap_or(false),
        recipient_delimiter: delimiter.and_then(Item::text).unwrap_or(Search::USUAL_DELIMITER).into(),
    };
    Some(MtaTable { search, lines, is_copy: copy.is_some() })
}

fn install_copy(copy: Item<'_>, target: &Target) {
    let text = copy.each(|line| Ok(line.trim().to_string())).join("\n");
    match target.install(text.as_bytes(), false) {
        Ok(warnings) => warnings.into_iter().for_each(|warning| copy.warn(warning.text)),
        Err(error) => _ = copy.error::<()>(error.text),
    }
}
