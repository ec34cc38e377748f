//! The `[[list.response]]` tables, and the names and messages that they share with lists.

use std::str::FromStr;

use crate::{
    config::reader::{Table, choose, key_hiding::hide_keys},
    policy::{
        codes::Code,
        list::Matcher,
        score::Score,
        subject::{Subject, Subjects},
        template::Template,
    },
};

/// A rule as written, before it takes on what its list provides.
#[derive(Clone)]
pub struct ResponseDraft {
    pub name: Option<String>,
    pub matcher: Matcher,
    pub score: Score,
    pub message: Option<Template>,
    pub overrides: Option<bool>,
    pub position: (usize, usize),
}

impl ResponseDraft {
    /// Reads the responses of one list.
    pub fn read_all(list: &mut Table<'_>) -> Vec<Self> {
        let mut responses = Vec::<Self>::new();
        for mut table in list.tables("list.response") {
            let Some(response) = Self::read(&mut table, (list.at(), responses.len())) else { continue };
            if let Some(name) = &response.name
                && responses
                    .iter()
                    .flat_map(|other| &other.name)
                    .any(|other| other.eq_ignore_ascii_case(name))
            {
                table.error::<()>(format!("the list has another response named \"{name}\"; rename one"));
            }
            responses.push(response);
        }
        responses
    }

    fn read(table: &mut Table<'_>, position: (usize, usize)) -> Option<Self> {
        let codes = table.get("codes");
        let mask = table.get("mask");
        if codes.is_none() && mask.is_none() {
            table.error::<()>("say which answers it is for: add codes = [\"127.0.0.2\"] or mask = 2");
        }
        let matcher = Matcher {
            codes: codes.map(|item| item.some(parse_code)).unwrap_or_default(),
            mask: mask.and_then(|item| item.number(1..=255)?.try_into().ok()).unwrap_or(0),
            subjects: read_subjects(table),
        };
        let name = table.parse("name", parse_name);
        let message = read_message(table);
        let overrides = table.boolean("overrides");
        Some(Self {
            name,
            matcher,
            message,
            overrides,
            position,
            score: table.require("score", "2")?.score()?,
        })
    }

    /// Whether one `score` for a whole preset stands for this response: it does for those of its sign, and 0 for all.
    pub fn goes_with(&self, score: Score) -> bool {
        score == Score::ZERO || self.score.cmp(&Score::ZERO) == score.cmp(&Score::ZERO)
    }

    /// Names a response after its first code or its mask, without the separators of `hits=`.
    pub fn default_name(&self) -> String {
        match (self.matcher.codes.first(), self.matcher.mask) {
            (None, 0) => "listed".into(),
            (Some(code), 0) => code.to_string().replace(';', "+").replace('/', "_"),
            (_, mask) => format!("mask{mask}"),
        }
    }
}

pub fn read_subjects(table: &mut Table<'_>) -> Option<Subjects> {
    Some(table.get("check")?.some(|text| choose(text, &Subject::NAMES)).into_iter().collect())
}

pub fn parse_code(text: &str) -> Result<Code, String> {
    text.trim().parse()
}

/// A name that can stand in `hits=zen/pbl,spamcop`.
pub fn parse_name(text: &str) -> Result<String, String> {
    let fits = |c: char| matches!(c, ' '..='~') && !"/,;\"\\".contains(c);
    match text.trim() {
        name if (1..=100).contains(&name.len()) && name.chars().all(fits) => Ok(hide_keys(name)),
        _ => Err("use 1 to 100 plain ASCII characters, and none of / , ; \" \\".into()),
    }
}

pub fn read_message(table: &mut Table<'_>) -> Option<Template> {
    let item = table.get("message")?;
    if !item.text()?.is_ascii() {
        item.warn("SMTP replies are ASCII; other characters are sent as \"?\"");
    }
    item.parse(Template::from_str)
}
