//! `FEATURE(access_db)`, as rules and classes that follow the access file.

use std::path::Path;

use super::m4::Feature;
use crate::{
    foreign_config::{
        exemption::sendmail::{AccessMap, DelayChecks},
        files::File,
    },
    import::plan::Plan,
    policy::{mta_table::TableUse, subject::Subject},
};

const USUAL_FOLDER: &str = "/etc/mail";

/// The lists must be in `plan` already.
pub fn add_rules(file: &File, features: &[Feature], plan: &mut Plan) {
    let find = |name: &str| features.iter().find(|feature| feature.argument(0) == name);
    let Some(access) = find("access_db") else { return };
    let on_senders = plan.lists.iter().filter(|list| list.subjects == [Subject::SenderDomain]);
    let sender_lists: Vec<_> = on_senders.map(|list| list.name.clone()).collect();
    let has_option = |name: &str| access.arguments.iter().any(|option| option.eq_ignore_ascii_case(name));
    let map = AccessMap {
        definition: &definition(file, access),
        folder: file.folder(),
        delay_checks: find("delay_checks").map_or(DelayChecks::Off, delay_checks),
        has_rhsbl: !sender_lists.is_empty(),
        dot_domains: has_option("lookupdotdomain") || find("lookupdotdomain").is_some(),
        trusts_reverse_names: find("use_client_ptr").is_some(),
    };
    for exemption in map.exemptions() {
        let is_for_rhsbl =
            exemption.table.as_ref().is_some_and(|table| table.search.used_for == TableUse::Rhs);
        plan.add_exemption(&access.place, &exemption, is_for_rhsbl.then(|| sender_lists.clone()));
    }
}

/// Sendmail reads only the argument's first letter.
fn delay_checks(feature: &Feature) -> DelayChecks {
    match feature.argument(1).chars().next() {
        Some('f' | 'F') => DelayChecks::Friend,
        Some('h' | 'H') => DelayChecks::Hater,
        _ => DelayChecks::On,
    }
}

/// If sendmail.mc was copied from its host, the access file may lie beside it.
fn definition(file: &File, access: &Feature) -> String {
    let written = match access.argument(1) {
        "" => format!("hash {USUAL_FOLDER}/access"),
        written => written.replace("MAIL_SETTINGS_DIR", &format!("{USUAL_FOLDER}/")),
    };
    let beside = |word: &str| {
        let path =
            file.folder()?.join(Path::new(word.trim_end_matches(".db")).strip_prefix(USUAL_FOLDER).ok()?);
        path.is_file().then(|| path.display().to_string())
    };
    let words = written.split_whitespace().map(|word| beside(word).unwrap_or_else(|| word.into()));
    words.collect::<Vec<_>>().join(" ")
}
