use proptest::{bool::weighted, prelude::*};

use super::*;
use crate::{
    config,
    policy::{Policy, subject::Subject},
    testing::seeded,
};

/// The end of one look-up: the last octets of its answers, or a failure.
type Answer = Option<Vec<u8>>;

#[derive(Clone, Debug)]
struct Case {
    config: String,
    /// The list and the answer of each look-up, in the order of their arrival.
    arrivals: Vec<(ListId, Answer)>,
}

fn list_keys() -> impl Strategy<Value = String> {
    let on_error = prop::sample::select(vec!["ignore", "defer_if_reject", "defer_if_reject", "tempfail"]);
    let responses = prop::collection::vec((-4..6i8, weighted(0.15)), 1..4);
    (on_error, responses, weighted(0.7), weighted(0.1), -1..2i8).prop_map(|(on_error, responses, overridable, observe, unknown)| {
        let response = |(i, (score, overrides))| format!("{{ name = 'r{i}', mask = {}, score = {score}, overrides = {overrides} }}", 1 << i);
        let responses = responses.into_iter().enumerate().map(response).collect::<Vec<_>>().join(", ");
        format!("on_error = '{on_error}'\noverridable = {overridable}\nobserve = {observe}\nunknown_score = {unknown}\nresponse = [{responses}]")
    })
}

fn class_keys() -> impl Strategy<Value = String> {
    let ignored = prop::sample::select(vec!["", "'l0.example'", "'l0.example/r0'"]);
    (weighted(0.1), ignored, 1..9u8).prop_map(|(exempt, ignored, reject)| {
        format!("exempt = {exempt}\nignore = [{ignored}]\nreject_threshold = {reject}")
    })
}

fn case() -> impl Strategy<Value = Case> {
    let answer = prop::option::weighted(0.8, prop::collection::vec(0..8u8, 0..3));
    let lists = prop::collection::vec((list_keys(), prop::collection::vec(answer, 0..3)), 1..5);
    (1..4u8, 4..8u8, lists, prop::collection::vec(class_keys(), 0..3)).prop_flat_map(
        |(quarantine, reject, lists, classes)| {
            let mut config =
                format!("[policy]\nquarantine_threshold = {quarantine}\nreject_threshold = {reject}\n");
            let mut arrivals = Vec::new();
            for (id, (keys, answers)) in lists.into_iter().enumerate() {
                config += &format!("[[list]]\nzone = 'l{id}.example'\n{keys}\n");
                arrivals.extend(answers.into_iter().map(|answer| (id, answer)));
            }
            for (id, keys) in classes.iter().enumerate() {
                config += &format!("[[class]]\nrecipients = 'c{id}@'\n{keys}\n");
            }
            Just(arrivals).prop_shuffle().prop_map(move |arrivals| Case { config: config.clone(), arrivals })
        },
    )
}

/// The assessment once the first `arrived` answers are in.
fn after(policy: &Policy, class: &Class, arrivals: &[(ListId, Answer)], arrived: usize) -> Assessment {
    let mut evidence = vec![Evidence::default(); policy.lists.len()];
    for (turn, (list, answer)) in arrivals.iter().enumerate() {
        match answer {
            // Every other answer is in, but waits for its probe.
            Some(octets) if turn >= arrived && turn % 2 == 1 => {
                let answers: Vec<_> = octets.iter().map(|&octet| [127, 0, 0, octet].into()).collect();
                let matches = policy.lists[*list].read(Subject::ClientIp, &answers).unwrap();
                evidence[*list].untested.extend(matches.iter().map(|hit| hit.response));
            }
            _ if turn >= arrived => evidence[*list].pending = true,
            None => evidence[*list].failed = true,
            Some(octets) => {
                let answers: Vec<_> = octets.iter().map(|&octet| [127, 0, 0, octet].into()).collect();
                policy.lists[*list]
                    .read(Subject::ClientIp, &answers)
                    .unwrap()
                    .iter()
                    .for_each(|hit| evidence[*list].add(hit.response));
            }
        }
    }
    assess(&policy.lists, class, &evidence)
}

fn last(policy: &Policy, class: &Class, arrivals: &[(ListId, Answer)]) -> (Verdict, Score) {
    let assessment = after(policy, class, arrivals, arrivals.len());
    (assessment.outlook.certain().expect("nothing is outstanding"), assessment.score)
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn the_early_answer_equals_the_late_one(case in case()) {
        let policy = config::for_test(&case.config).policy;
        // For each class, and last for a message to all of them.
        let outlooks = |arrived| {
            let each = policy.classes.ids().map(|id| after(&policy, policy.classes.get(id), &case.arrivals, arrived).outlook);
            let mut outlooks: Vec<_> = each.collect();
            outlooks.extend(outlooks.iter().copied().reduce(Outlook::for_both));
            outlooks
        };
        for arrived in 0..case.arrivals.len() {
            for (early, late) in outlooks(arrived).into_iter().zip(outlooks(case.arrivals.len())) {
                prop_assert!(early.allows(late.certain().unwrap()));
            }
        }
    }

    #[test]
    fn the_order_of_answers_never_matters(case in case()) {
        let policy = config::for_test(&case.config).policy;
        let class = &policy.classes.default;
        let first_certain = |arrivals: &[_]| {
            (0..=arrivals.len()).find_map(|arrived| after(&policy, class, arrivals, arrived).outlook.certain())
        };
        let mut sorted = case.arrivals.clone();
        sorted.iter_mut().flat_map(|(_, answer)| answer).for_each(|octets| octets.sort());
        sorted.sort();
        prop_assert_eq!(first_certain(&sorted), first_certain(&case.arrivals));
        prop_assert_eq!(last(&policy, class, &sorted), last(&policy, class, &case.arrivals));
    }

    #[test]
    fn a_failure_never_causes_a_rejection(case in case(), victim in any::<prop::sample::Index>()) {
        let policy = config::for_test(&case.config.replace("'ignore'", "'defer_if_reject'")).policy;
        let class = &policy.classes.default;
        let mut broken = case.arrivals.clone();
        if !broken.is_empty() {
            victim.get_mut(&mut broken).1 = None;
        }
        if last(&policy, class, &broken).0 == Verdict::Reject {
            prop_assert_eq!(last(&policy, class, &case.arrivals).0, Verdict::Reject);
        }
    }
}
