//! What a change would have done to the recent verdicts, as far as their recorded hits tell.

use crate::{
    config::reader::problems::Problem,
    policy::{
        Policy,
        access::Access,
        class::ClassId,
        envelope::Envelope,
        path::MailPath,
        verdict::{Evidence, Verdict},
    },
    telemetry::recent::Ruling,
};

/// What the operator sees before a save.
pub struct Preview {
    pub id: String,
    pub description: String,
    pub forecast: Forecast,
    /// Those that the change brings.
    pub warnings: Vec<Problem>,
    pub back: &'static str,
}

pub struct Shift {
    pub ruling: Ruling,
    pub before: Verdict,
    pub after: Verdict,
}

pub struct Forecast {
    /// How many verdicts were looked at.
    pub among: usize,
    pub shifts: Vec<Shift>,
}

impl Forecast {
    /// Both policies judge afresh, so that only this change shows, and not those since each verdict.
    pub fn new(recent: Vec<Ruling>, old: &Policy, new: &Policy) -> Self {
        let among = recent.len();
        let shift = |ruling| {
            let (before, after) = (verdict(old, &ruling)?, verdict(new, &ruling)?);
            (before != after).then_some(Shift { ruling, before, after })
        };
        Self { among, shifts: recent.into_iter().filter_map(shift).collect() }
    }
}

fn verdict(policy: &Policy, ruling: &Ruling) -> Option<Verdict> {
    let envelope = Envelope {
        client: ruling.client.clone(),
        relay: ruling.relay,
        helo: ruling.helo.clone(),
        sender: ruling.sender.as_deref().map(|sender| MailPath::sender(sender, None)),
        user: ruling.user.clone(),
    };
    let class = match (&ruling.recipient, &ruling.class) {
        (Some(recipient), _) => policy.classes.of(&MailPath::recipient(recipient, None)),
        (None, class) => class.as_ref().map_or(ClassId::DEFAULT, |name| policy.classes.named(name)),
    };
    let access = Access::of(&policy.access, &envelope);
    let mut evidence = vec![Evidence::default(); policy.lists.len()];
    for (id, list) in policy.lists.iter().enumerate().filter(|&(id, _)| policy.uses(id, &envelope, &access)) {
        let hits = ruling.hits.iter().filter(|hit| hit.list == list.name);
        hits.flat_map(|hit| list.read(hit.subject, &hit.answers))
            .flatten()
            .for_each(|found| evidence[id].add(found.rule));
    }
    policy.assess(&envelope, &access, class, || evidence).outlook.certain()
}
