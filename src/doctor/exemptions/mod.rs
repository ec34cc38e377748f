//! The mail that the MTA spares from its own lists, and that this milter could stop.
//!
//! Each exemption is turned into sample mail, which the policy then judges. So it does not matter how the
//! configuration keeps an exemption: by following the table, with a copy, or with rules of its own.

mod allow_list;
mod samples;

use samples::{Sample, Sampler};

use super::{
    finding::{EXEMPTIONS, Level, Report},
    list_check::{ListCheck, is_enforced_by},
};
use crate::{
    config::reader::text::quoted_toml,
    foreign_config::{
        exemption::{Exemption, SiteTable, first_few},
        mynetworks::MyNetworks,
    },
    policy::{
        ListId, Policy,
        access::{Access, Action},
        class::ClassId,
        list::AppliesTo,
        mta_table::{KeyKind, MtaTable},
        networks::NetworkTable,
        score::Score,
    },
};

/// Whom the MTA permits.
pub enum Permitted<'a> {
    By(&'a Exemption),
    /// With the restriction that permits them.
    Clients(&'a MyNetworks, &'a str),
    Logins,
    AllowList(&'a ListCheck),
    /// One of postscreen's sites, with its negative weight.
    Credit(&'a ListCheck, Score),
}

/// Where a permit stands among the MTA's list checks.
pub struct Position {
    /// The setting that has it, in words.
    pub setting: String,
    pub precedes_list_check: bool,
    /// The checks that the permitted mail still has to pass.
    pub enforced: Vec<ListCheck>,
}

pub struct Examiner<'a> {
    mta: &'static str,
    policy: &'a Policy,
    sampler: Sampler,
    /// The clients that the MTA rejects, whatever else permits them.
    rejected: NetworkTable<()>,
}

/// An exemption that the configuration lacks.
struct Gap {
    /// What permits the mail.
    written: String,
    /// The keys, networks or kinds of mail that could be stopped.
    labels: Vec<String>,
    /// A sentence that ends in a colon.
    instruction: &'static str,
    remedy: String,
}

impl<'a> Examiner<'a> {
    pub fn new(mta: &'static str, policy: &'a Policy, rejected: NetworkTable<()>) -> Self {
        Self { mta, policy, sampler: Sampler::new(policy), rejected }
    }

    pub fn examine(&self, permitted: &Permitted<'_>, position: &Position, report: &mut Report) {
        let lists = self.lists_to_skip(position);
        if let Permitted::By(exemption) = permitted
            && !lists.is_empty()
        {
            self.report_unfollowed(exemption, position, report);
        }
        let gap = match permitted {
            Permitted::By(Exemption { written, table: Some(table), .. }) => {
                self.table_gap(written, table, position, &lists)
            }
            Permitted::By(_) => None,
            Permitted::Clients(clients, written) => self.clients_gap(clients, written, position, &lists),
            Permitted::Logins => self.logins_gap(position, &lists),
            Permitted::AllowList(allow) => {
                let is_kept = if position.precedes_list_check {
                    allow_list::saves_from(allow, &lists, self.policy)
                } else {
                    allow_list::gives_credit(allow, self.policy)
                };
                (!is_kept && !lists.is_empty()).then(|| allow_list_gap(allow, None))
            }
            Permitted::Credit(allow, weight) => {
                let can_stop_mail = self.blocking_lists().next().is_some();
                (can_stop_mail && !allow_list::gives_credit(allow, self.policy))
                    .then(|| allow_list_gap(allow, Some(*weight)))
            }
        };
        if let Some(gap) = gap {
            self.report_gap(gap, position, report);
        }
    }

    fn blocking_lists(&self) -> impl Iterator<Item = ListId> {
        let can_block = |&id: &ListId| {
            let list = &self.policy.lists[id];
            let is_for_strangers = list.applies_to != AppliesTo::Authenticated;
            !list.observe
                && is_for_strangers
                && list.responses.iter().any(|response| response.score.is_positive())
        };
        (0..self.policy.lists.len()).filter(can_block)
    }

    /// The lists that could stop permitted mail which the MTA lets pass.
    fn lists_to_skip(&self, position: &Position) -> Vec<ListId> {
        self.blocking_lists()
            .filter(|&id| !is_enforced_by(&self.policy.lists[id], &position.enforced))
            .collect()
    }

    fn is_spared(&self, sample: &Sample, position: &Position, lists: &[ListId]) -> bool {
        let policy = self.policy;
        let client = &sample.envelope.client;
        let class_id = sample.recipient.as_ref().map_or(ClassId::DEFAULT, |path| policy.classes.of(path));
        let class = policy.classes.get(class_id);
        let is_rejected_by_mta = client.address.is_some_and(|address| self.rejected.get(address).is_some());
        if class.exempt || is_rejected_by_mta || policy.trusted_relays.has(client) {
            return true;
        }
        let access = Access::of(&policy.access, &sample.envelope);
        if let Some(rule) = access.deciding_rule {
            return rule.action == Action::Allow;
        }
        // Once the MTA's checks are gone, only the configuration knows which lists the exemption was for.
        let has_narrower_rule = !access.skipped.is_empty() || !class.ignored.is_empty();
        let is_skipped =
            |&list: &ListId| !policy.uses(list, &sample.envelope, &access) || class.ignores_list(list);
        (has_narrower_rule && !position.precedes_list_check) || lists.iter().all(is_skipped)
    }

    fn exposed(&self, samples: Vec<Sample>, position: &Position, lists: &[ListId]) -> Vec<String> {
        labels(samples.into_iter().filter(|sample| !self.is_spared(sample, position, lists)))
    }

    /// The key of a rule or a class that names `lists`, unless they are all that can block.
    fn limit(&self, key: &str, lists: &[ListId]) -> Option<String> {
        let is_limited = !lists.is_empty() && lists.len() < self.blocking_lists().count();
        let names: Vec<_> = lists.iter().map(|&id| quoted_toml(&self.policy.lists[id].name)).collect();
        is_limited.then(|| format!("{key} = [{}]", names.join(", ")))
    }

    fn access_rule(&self, keys: &str, lists: &[ListId]) -> String {
        let limit = self.limit("lists", lists).map(|limit| format!("\n{limit}")).unwrap_or_default();
        format!("[[access]]\n{keys}action = \"allow\"{limit}")
    }

    fn table_gap(
        &self,
        written: &str,
        table: &SiteTable,
        position: &Position,
        lists: &[ListId],
    ) -> Option<Gap> {
        let samples = self.sampler.of_table(&table.search, &table.lines);
        if self.policy.check_early && table.search.used_for.key_kind() != KeyKind::Client && !lists.is_empty()
        {
            return too_early(written, labels(samples.into_iter()));
        }
        let labels = self.exposed(samples, position, lists);
        let rule = |keys: String| {
            if table.is_for_recipients() {
                format!("[[class]]\n{keys}{}", self.limit("ignore", lists).unwrap_or("exempt = true".into()))
            } else {
                self.access_rule(&keys, lists)
            }
        };
        let has_copy = self.copies().any(|copy| copy.search.used_for == table.search.used_for);
        let instruction = if has_copy && table.needs_copy() {
            "The configuration's copy differs from the table. Put this in place of all blocks for that table, and reload:"
        } else if table.is_for_recipients() {
            "Add this to the configuration, and reload. A class whose patterns have these recipients wins over it:"
        } else {
            "Add this to the configuration, above any rule that rejects, and reload:"
        };
        (!labels.is_empty()).then(|| {
            let remedy = table.toml_keys().into_iter().map(rule).collect::<Vec<_>>().join("\n\n");
            Gap { written: written.into(), labels, instruction, remedy }
        })
    }

    fn clients_gap(
        &self,
        clients: &MyNetworks,
        written: &str,
        position: &Position,
        lists: &[ListId],
    ) -> Option<Gap> {
        let by_address = self.sampler.of_networks(clients.networks.iter().cloned());
        let by_name = clients.names.iter().map(|pattern| Sampler::of_pattern(pattern)).collect();
        let mut labels = Vec::new();
        let mut rules = Vec::new();
        for (key, samples) in [("clients", by_address), ("client_names", by_name)] {
            let exposed = self.exposed(samples, position, lists);
            let quoted: Vec<_> = exposed.iter().map(|label| quoted_toml(label)).collect();
            if !exposed.is_empty() {
                rules.push(self.access_rule(&format!("{key} = [{}]\n", quoted.join(", ")), lists));
            }
            labels.extend(exposed);
        }
        let instruction = "If a client is a backup MX or a gateway, name it in trusted_relays. For the others, add this to the configuration, and reload:";
        (!labels.is_empty()).then(|| Gap {
            written: written.into(),
            labels,
            instruction,
            remedy: rules.join("\n\n"),
        })
    }

    /// `early-submission` speaks of `check_early`.
    fn logins_gap(&self, position: &Position, lists: &[ListId]) -> Option<Gap> {
        let labels = self.exposed(vec![Sample::logged_in()], position, lists);
        (!labels.is_empty()).then(|| Gap {
            written: "permit_sasl_authenticated".into(),
            labels,
            instruction: "To spare them:",
            remedy: "Remove applies_to = \"all\" from the lists that they should skip, and reload.".into(),
        })
    }

    fn report_gap(
        &self,
        Gap { written, labels, instruction, remedy }: Gap,
        position: &Position,
        report: &mut Report,
    ) {
        let Position { setting, .. } = position;
        let mta = self.mta;
        let whom = first_few(&labels);
        let (level, text) = if position.precedes_list_check {
            let text = format!(
                "Good mail may bounce. {mta} lets mail past its lists with {written} ({setting}), and this milter \
                 could stop that mail: {whom}. An import carries over both the lists and their exemptions; see \
                 docs/migration.md. Or fix it here. {instruction}"
            );
            (Level::Error, text)
        } else {
            let text = format!(
                "{mta} permits mail with {written} ({setting}), and this milter could stop that mail: {whom}. No list \
                 check follows there, so decide whether that mail should skip the lists too. {instruction}"
            );
            (Level::Warning, text)
        };
        report.add(EXEMPTIONS, level, text, remedy);
    }

    fn report_unfollowed(&self, exemption: &Exemption, position: &Position, report: &mut Report) {
        let Some(risk) = exemption.risk() else { return };
        let advice = "Find out whose mail it permits, and give that mail an [[access]] rule or a [[class]].\n\
                      A dry run shows what this milter would stop.";
        let (level, remedy) = if position.precedes_list_check {
            let by_hand = "doctor cannot check those rules, so this error stays until you remove the old checks by hand.";
            (Level::Error, format!("{advice}\n{by_hand}"))
        } else {
            (Level::Warning, format!("No list check follows it, so this may be as you want it.\n{advice}"))
        };
        report.add(EXEMPTIONS, level, format!("In {}, {risk}.", position.setting), remedy);
    }

    fn copies(&self) -> impl Iterator<Item = &MtaTable> {
        let of_rules = self.policy.access.iter().flat_map(|rule| &rule.table);
        of_rules
            .chain(self.policy.classes.named.iter().flat_map(|class| &class.table))
            .filter(|table| table.is_copy)
    }

    /// Reports the copies that permit more than any of the MTA's `tables`.
    pub fn examine_copies(&self, tables: &[&SiteTable], report: &mut Report) {
        for copy in self.copies() {
            let Some(lines) = copy.lines.get() else { continue };
            let originals = || tables.iter().filter(|table| table.search.used_for == copy.search.used_for);
            let is_stale =
                |sample: &Sample| !originals().any(|table| sample.is_permitted(&table.search, &table.lines));
            let stale = labels(self.sampler.of_table(&copy.search, &lines).into_iter().filter(is_stale));
            if !stale.is_empty() && originals().next().is_some() {
                let text = format!(
                    "Listed mail may pass. The configuration's copy of a table for {} permits what {} no longer does: {}.",
                    copy.search.used_for.name(),
                    self.mta,
                    first_few(&stale)
                );
                report.add(
                    EXEMPTIONS,
                    Level::Warning,
                    text,
                    "Make the lines in copy match the table, and reload.".into(),
                );
            }
        }
    }
}

/// Sorted, and each once.
fn labels(samples: impl Iterator<Item = Sample>) -> Vec<String> {
    let mut labels: Vec<_> = samples.map(|sample| sample.label).collect();
    labels.sort();
    labels.dedup();
    labels
}

fn too_early(written: &str, labels: Vec<String>) -> Option<Gap> {
    let instruction =
        "check_early rejects before the table can be searched. Set this under [policy], and reload:";
    (!labels.is_empty()).then(|| Gap {
        written: written.into(),
        labels,
        instruction,
        remedy: "check_early = false".into(),
    })
}

fn allow_list_gap(allow: &ListCheck, score: Option<Score>) -> Gap {
    Gap {
        written: format!("the allow list {}", allow.shown_zone()),
        labels: vec!["the clients on that list".into()],
        instruction: "Add this to the configuration, and reload:",
        remedy: allow_list::as_toml(allow, score),
    }
}
