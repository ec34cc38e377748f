//! `[policy]`, and the tables that make up the policy with it.

use std::str::FromStr;

use super::{
    access,
    draft::Draft,
    key::KeySource,
    lint,
    list::{self, Defaults},
    options::Options,
    reader::Table,
    response::read_message,
    sites,
};
use crate::policy::{
    Policy,
    class::{Class, Classes, Thresholds},
    reply::ReplyCode,
    score::Score,
};

pub fn read(root: &mut Table<'_>) -> Policy {
    let mut table = root.table("policy");
    let from_policy = Options { message: read_message(&mut table), ..Options::default() };
    let mut defaults = root.table("defaults");
    let defaults = Defaults {
        options: Options::read(&mut defaults).or(&from_policy),
        key: KeySource::read(&mut defaults),
    };
    let mut drafts = table.get("sites").map(sites::read).unwrap_or_default();
    drafts.extend(root.tables("list").into_iter().filter_map(Draft::read));

    let mut thresholds = Thresholds {
        quarantine: threshold(&mut table, "quarantine_threshold"),
        reject: threshold(&mut table, "reject_threshold"),
    };
    if thresholds.reject.is_none() {
        thresholds.quarantine.get_or_insert(Score::ONE);
    }
    let policy = Policy {
        lists: list::build_all(drafts, &defaults),
        access: root.tables("access").into_iter().filter_map(access::read).collect(),
        classes: Classes { default: Class { thresholds, ..Class::default() } },
        reject_code: table.parse("reject_code", ReplyCode::from_str).unwrap_or_else(ReplyCode::rejection),
        check_early: table.boolean("check_early").unwrap_or(false),
        dry_run: table.boolean("dry_run").unwrap_or(false),
    };
    lint::policy(&policy).into_iter().for_each(|warning| table.warn(warning));
    policy
}

fn threshold(table: &mut Table<'_>, key: &'static str) -> Option<Score> {
    let item = table.get(key)?;
    Some(item.score()?)
        .filter(|score| score.is_positive())
        .or_else(|| item.error("use a number above 0, or it would catch clients that no list names"))
}
