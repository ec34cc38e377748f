//! A rule's symbols, as responses with their weights.

use super::{codes, rule::Rule};
use crate::{
    config::{
        list::{catalogue, draft::Names},
        reader::problems::{Problem, excerpt},
    },
    import::{
        plan::{Keys, List, Plan, Value, name_from},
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
    pub prefix: Option<&'a str>,
    /// Whether its hits cancel those of block lists.
    pub allowing: bool,
}

impl Symbols<'_> {
    fn full_name(&self, symbol: &str) -> String {
        match self.prefix {
            Some(prefix) => format!("{prefix}_{symbol}").to_uppercase(),
            None => symbol.to_uppercase(),
        }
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
        let base = rule.symbol()?;
        let with_bits = self.symbols_under(BITS);
        let with_codes = self.symbols_under(CODES);
        let mut names = Names::default();
        if !with_bits.is_empty() {
            if let Some(unused) = with_codes.first() {
                plan.note(
                    &unused.place,
                    "returncodes is not carried over: rspamd uses returnbits when it has both",
                );
            }
            for symbol in with_bits {
                for mask in masks(symbol, plan)? {
                    list.responses.push(self.response(symbol, ("mask", mask.into()), &mut names, plan));
                }
            }
        } else if !with_codes.is_empty() {
            for symbol in with_codes {
                let codes = self.codes(symbol, &list.zone, plan)?;
                if !codes.is_empty() {
                    list.responses.push(self.response(symbol, ("codes", codes[..].into()), &mut names, plan));
                }
            }
        } else {
            list.keys.set("score", self.weight(base, rule.node, plan));
            // Today, a whitelist without codes cancels nothing.
            if rule.is_old_form && self.overrides(base) {
                list.keys.set("overrides", true);
            }
            return Ok(());
        }
        let weight_of_unknown = rule.weights.get(&self.full_name(base)).copied().unwrap_or(Score::ZERO);
        if list.responses.is_empty() {
            list.disabled.get_or_insert("none of its codes could be carried over".into());
        } else if weight_of_unknown != Score::ZERO && rule.switch(&["unknown"], false)? {
            list.keys.set("unknown_score", weight_of_unknown);
        }
        Ok(())
    }

    /// `spellings` are those of one section.
    fn symbols_under(&self, spellings: [&str; 2]) -> Vec<&Node> {
        spellings.into_iter().flat_map(|key| self.rule.node.all(key)).flat_map(Node::children).collect()
    }

    /// `answers` is the key that says which answers match, with its value.
    fn response(
        &self,
        symbol: &Node,
        answers: (&'static str, Value),
        names: &mut Names,
        plan: &mut Plan,
    ) -> Keys {
        let name = names.take(&name_from(&self.full_name(&symbol.key)));
        let mut response = Keys::default().with("name", name.as_str()).with(answers.0, answers.1);
        response.set("score", self.weight(&symbol.key, symbol, plan));
        if self.overrides(&symbol.key) {
            response.set("overrides", true);
        }
        response
    }

    /// Those that can be carried over. Each of the others gets a note.
    fn codes(&self, symbol: &Node, zone: &str, plan: &mut Plan) -> Result<Vec<Code>, Problem> {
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
        Ok(codes)
    }
}

/// Each becomes a response.
fn masks(symbol: &Node, plan: &mut Plan) -> Result<Vec<Score>, Problem> {
    let mut masks = Vec::new();
    for text in symbol.texts()? {
        match text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| i64::from_str_radix(hex, 16)) {
            Ok(mask @ 1..=255) => masks.push(Score::whole(mask)),
            Ok(_) => plan.note(
                &symbol.place,
                format!("{} is not carried over: a mask covers the last octet only", excerpt(&symbol.key)),
            ),
            Err(_) => return symbol.expected("a number"),
        }
    }
    Ok(masks)
}
