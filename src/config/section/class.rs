//! The `[[class]]` tables, and the thresholds that they share with `[policy]`.

use super::mta_table::{self, Owner};
use crate::{
    config::{
        feed::{FeedRegistry, Target},
        list::{build::Lists, lint, response::parse_name},
        reader::{Table, suggest},
    },
    policy::{
        ListId, ResponseId,
        class::{Class, Thresholds},
        list::Response,
        live::Live,
        patterns::parse_pattern,
        score::Score,
    },
};

/// A threshold that is left out is `inherited`, and `false` turns one off.
pub fn read_thresholds(table: &mut Table<'_>, inherited: impl FnOnce(bool) -> Thresholds) -> Thresholds {
    let [quarantine, reject] = ["quarantine_threshold", "reject_threshold"].map(|key| {
        let item = table.get(key)?;
        let positive = |score: Score| {
            let remedy =
                "use a number above 0, or clients that are on no list would be stopped; false turns the threshold off";
            Some(score).filter(|score| score.is_positive()).or_else(|| item.error(remedy))
        };
        Some(if item.is_false() { None } else { item.score().and_then(positive) })
    });
    let inherited = inherited(quarantine.is_none() && reject.is_none());
    Thresholds {
        quarantine: quarantine.unwrap_or(inherited.quarantine),
        reject: reject.unwrap_or(inherited.reject),
    }
}

pub fn read(
    mut table: Table<'_>,
    earlier: &[Class],
    policy: Thresholds,
    lists: &Lists,
    feeds: &mut FeedRegistry<'_>,
) -> Class {
    let recipients = table.get("recipients");
    let file = table.get("recipients_from");
    let table_name = table.get("table");
    if recipients.or(file).or(table_name).is_none() {
        table.error::<()>("say whom it is for: add recipients, recipients_from or table");
    }
    let recipients_from = file.map(|item| {
        let patterns = Live::empty();
        feeds.add_file(item, Target::Recipients(patterns.clone()));
        patterns
    });
    let class = Class {
        name: Some(table.parse("name", parse_name).unwrap_or_else(|| format!("line {}", table.line()))),
        recipients: recipients.into_iter().flat_map(|item| item.some(parse_pattern)).collect(),
        recipients_from,
        table: mta_table::read(&mut table, table_name, Owner::Class, feeds),
        exempt: table.boolean("exempt").unwrap_or(false),
        thresholds: read_thresholds(&mut table, |_| policy),
        ignored: table
            .each("ignore", |text| parse_ignored(text, lists))
            .into_iter()
            .flatten()
            .flatten()
            .collect(),
    };
    if let Some(pattern) =
        earlier.iter().flat_map(|other| class.recipients.intersection(&other.recipients)).min()
    {
        table.warn(format!("an earlier class has {pattern} too, and wins; remove it from one"));
    }
    if class.thresholds != policy && !class.exempt {
        let inherited = lint::thresholds(policy, &lists.enabled);
        lint::thresholds(class.thresholds, &lists.enabled)
            .iter()
            .filter(|w| !inherited.contains(w))
            .for_each(|w| table.warn(w));
    }
    class
}

/// `list` or `list/response`. `None` if the list is disabled.
fn parse_ignored(text: &str, lists: &Lists) -> Result<Option<(ListId, Option<ResponseId>)>, String> {
    let (name, response) =
        text.split_once('/').map_or((text, None), |(name, response)| (name, Some(response.trim())));
    let Some(list) = lists.find(name)? else { return Ok(None) };
    let labels = lists.enabled[list].responses.iter().map(Response::label);
    let find = |response: &str| {
        let found = labels.clone().position(|label| label.eq_ignore_ascii_case(response));
        found.ok_or_else(|| format!("the list has no such response; {}", suggest(response, labels.clone())))
    };
    Ok(Some((list, response.map(find).transpose()?)))
}
