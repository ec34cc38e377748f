//! The tables and other permits that come before list checks, as rules and classes that skip those lists.

use std::cmp::Reverse;

use super::restrictions::SmtpdCheck;
use crate::{
    foreign_config::{
        exemption::postfix::{Permit, Tables},
        files::Place,
    },
    import::plan::Plan,
    policy::mta_table::TableUse,
};

/// A permit, and the names of the lists that it comes before.
struct Guarded<'a> {
    permit: &'a Permit,
    place: &'a Place,
    lists: Vec<String>,
}

impl Guarded<'_> {
    fn is_for_recipients(&self) -> bool {
        matches!(self.permit, Permit::Table(TableUse::RecipientAccess, _))
    }

    fn add_lists<'a>(&mut self, lists: impl IntoIterator<Item = &'a String>) {
        for list in lists {
            if !self.lists.contains(list) {
                self.lists.push(list.clone());
            }
        }
    }
}

/// `names` has the name of each check's list. `total` counts postscreen's lists too.
pub fn add_rules(
    tables: &Tables<'_>,
    checks: &[SmtpdCheck],
    names: &[String],
    total: usize,
    plan: &mut Plan,
) {
    let mut all = Vec::<Guarded>::new();
    for (check, name) in checks.iter().zip(names) {
        for (permit, place) in &check.permits {
            match all.iter_mut().find(|known| known.permit == permit) {
                Some(known) => known.add_lists([name]),
                None => all.push(Guarded { permit, place, lists: vec![name.clone()] }),
            }
        }
    }
    let (mut for_recipients, others): (Vec<_>, Vec<_>) =
        all.into_iter().partition(Guarded::is_for_recipients);
    widen_classes(&mut for_recipients, plan);
    for Guarded { permit, place, lists } in others.into_iter().chain(for_recipients) {
        if let Some(exemption) = tables.exemption(permit) {
            plan.add_exemption(place, &exemption, Some(lists).filter(|lists| lists.len() < total));
        }
    }
}

/// A recipient gets only the first class that has it, so each class must also ignore the lists of all later ones.
fn widen_classes(classes: &mut [Guarded<'_>], plan: &mut Plan) {
    classes.sort_by_key(|class| Reverse(class.lists.len()));
    for index in (1..classes.len()).rev() {
        let later = classes[index].lists.clone();
        let class = &mut classes[index - 1];
        let before = class.lists.len();
        class.add_lists(&later);
        if class.lists.len() > before {
            let added = class.lists[before..].join(", ");
            let text = format!(
                "mail to this table's recipients will also pass {added}, because a recipient can be in only one class. \
                 If you do not want that, shorten the class's ignore"
            );
            plan.note(class.place, text);
        }
    }
}
