//! A rule's symbols, as responses with their weights.

use super::{codes, rule::Rule};
use crate::{
    config::{
        list::{catalogue, draft::Names},
        reader::problems::{Problem, excerpt},
    },
    import::{
        plan::{Keys, List, Plan, name_from},
        tree::Node,
    },
    policy::{codes::Code, score::Score},
};

pub const CODES: [&str; 2] = ["returncodes", "return_codes"];
pub const BITS: [&str; 2] = ["returnbits", "return_bits"];

/// One list's view of a rule's symbols.
pub struct Symbols<'a> {
    pub rule: &'a Rule<'a>,
    /// From `symbols_prefixes`.
    pub prefix: Option<String>,
    /// Whether its hits neutralise those of block lists.
    pub allowing: bool,
}

impl Symbols<'_> {
    fn full_name(&self, symbol: &str) -> String {
        self.prefix
            .as_ref()
            .map_or_else(|| symbol.into(), |prefix| format!("{prefix}_{symbol}"))
            .to_uppercase()
    }

    fn weight(&self, symbol: &str, node: &Node, plan: &mut Plan) -> Score {
        let name = self.full_name(symbol);
        self.rule.weights.get(&name).copied().unwrap_or_else(|| {
            plan.note(
                &node.place,
                format!(
                    "mail with {} will score 0, as in rspamd, because no weight was found for it",
                    excerpt(&name)
                ),
            );
            Score::ZERO
        })
    }

    fn overrides(&self, symbol: &str) -> bool {
        let exceptions = self.rule.node.all("whitelist_exception").flat_map(Node::elements);
        self.allowing
            && !exceptions.flat_map(Node::text).any(|exception| exception.eq_ignore_ascii_case(symbol))
    }

    pub fn fill(&self, list: &mut List, plan: &mut Plan) -> Result<(), Problem> {
        let rule = self.rule;
        let base = self.rule.symbol()?;
        let section = |keys: [&str; 2]| {
            keys.into_iter().flat_map(|key| rule.node.all(key)).flat_map(Node::children).collect::<Vec<_>>()
        };
        let bits = section(BITS);
        let codes = section(CODES);
        if bits.is_empty() && codes.is_empty() {
            // Today, a whitelist without codes neutralises nothing.
            list.keys.set("score", self.weight(base, rule.node, plan)).switch(
                "overrides",
                rule.old_form && self.overrides(base),
                false,
            );
            return Ok(());
        }
        if !bits.is_empty()
            && let Some(unused) = codes.first()
        {
            plan.note(
                &unused.place,
                "returncodes is not carried over: rspamd uses returnbits when it has both",
            );
        }
        let mut names = Names::default();
        for symbol in if bits.is_empty() { &codes } else { &bits } {
            let answers =
                if bits.is_empty() { self.codes(symbol, &list.zone, plan)? } else { masks(symbol, plan)? };
            for answer in answers {
                let mut response = Keys::default()
                    .with("name", names.take(&name_from(&self.full_name(&symbol.key))).as_str());
                response.0.extend(answer.0);
                response.set("score", self.weight(&symbol.key, symbol, plan)).switch(
                    "overrides",
                    self.overrides(&symbol.key),
                    false,
                );
                list.responses.push(response);
            }
        }
        if list.responses.is_empty() {
            list.disabled.get_or_insert("none of its codes could be carried over".into());
        } else if let Some(&weight) =
            rule.weights.get(&self.full_name(base)).filter(|&&weight| weight != Score::ZERO)
            && rule.switch(&["unknown"], false)?
        {
            list.keys.set("unknown_score", weight);
        }
        Ok(())
    }

    /// One response, unless no code is left.
    fn codes(&self, symbol: &Node, zone: &str, plan: &mut Plan) -> Result<Vec<Keys>, Problem> {
        let matcher = self.rule.node.get(&["returncodes_matcher"]).map(Node::text).transpose()?;
        let common = Code::common_refusals();
        let is_refusal = |code: &Code| {
            let mut refusals =
                catalogue::entry_for(zone).into_iter().flat_map(|entry| entry.refusals()).chain([&common]);
            refusals.any(|refusal| code.is_within(refusal))
        };
        let mut codes = Vec::new();
        for text in symbol.texts()? {
            let dropped = |reason| {
                format!("{} = {} is not carried over: {reason}", excerpt(&symbol.key), excerpt(text))
            };
            match codes::convert(text, matcher) {
                Some(code) if is_refusal(&code) => {
                    plan.note(&symbol.place, dropped("it is known as a refusal anyway"))
                }
                Some(code) => codes.push(code),
                None => plan.note(&symbol.place, dropped("it cannot be written octet by octet")),
            }
        }
        Ok((!codes.is_empty()).then(|| Keys::default().with("codes", &codes[..])).into_iter().collect())
    }
}

/// One response for each mask.
fn masks(symbol: &Node, plan: &mut Plan) -> Result<Vec<Keys>, Problem> {
    let mut masks = Vec::new();
    for text in symbol.texts()? {
        match text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| i64::from_str_radix(hex, 16)) {
            Ok(mask @ 1..=255) => masks.push(Keys::default().with("mask", Score::whole(mask))),
            Ok(_) => plan.note(
                &symbol.place,
                format!("{} is not carried over: a mask covers the last octet only", excerpt(&symbol.key)),
            ),
            Err(_) => return symbol.expected("a number"),
        }
    }
    Ok(masks)
}
