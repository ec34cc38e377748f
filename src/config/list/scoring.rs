//! A list's responses, from those that it writes out, its preset's, or its plain score.

use super::{
    catalogue::KnownList,
    draft::{Draft, Names},
    options::Options,
    response::ResponseDraft,
};
use crate::policy::{
    list::{Matcher, Response},
    score::Score,
    template::Template,
};

const DEFAULT_MESSAGE: &str = "Service unavailable; $rbl_what blocked using $rbl_domain";

/// `options` are the list's, with all fallbacks applied.
pub fn build(draft: &Draft<'_>, options: &Options) -> Vec<Response> {
    let plain = Response {
        name: None,
        matchers: vec![Matcher::of(options.codes.clone().unwrap_or_default())],
        score: options.score.unwrap_or(Score::ONE),
        message: options.message.clone().unwrap_or_else(|| Template::built_in(DEFAULT_MESSAGE)),
        catch_all: false,
        overrides: options.overrides.unwrap_or(false),
        position: (draft.origin.at(), 0),
    };
    let from_preset = draft.preset.map_or(&[][..], |preset| &preset.responses);
    match (&draft.responses[..], &draft.options) {
        ([_, ..], _) => from_responses(&draft.responses, &plain, options),
        (_, own) if from_preset.is_empty() || own.codes.is_some() => vec![plain],
        // One score for a preset: for its listings or its allowances, never for both.
        (_, Options { score: Some(score), .. }) => {
            let alike = from_preset.iter().filter(|response| response.goes_with(*score));
            vec![Response { matchers: alike.map(|response| response.matcher.clone()).collect(), ..plain }]
        }
        _ => {
            let here = |response: Response| Response {
                position: (plain.position.0, response.position.1),
                ..response
            };
            let mut responses: Vec<_> =
                from_responses(from_preset, &plain, options).into_iter().map(here).collect();
            draft.scores.iter().for_each(|&(response, score)| responses[response].score = score);
            responses
        }
    }
}

/// Limits the responses that have no filter to the answers that the zone's provider uses for listings.
pub fn narrow(responses: &mut [Response], known: &KnownList) {
    for response in responses.iter_mut().filter(|response| response.matchers == [Matcher::default()]) {
        response.matchers = known.listings(if response.overrides { -Score::ONE } else { response.score });
    }
}

fn from_responses(responses: &[ResponseDraft], plain: &Response, options: &Options) -> Vec<Response> {
    let mut names = Names::default();
    responses.iter().flat_map(|response| &response.name).for_each(|name| drop(names.take(name)));
    let build_one = |response: &ResponseDraft| Response {
        name: match (&response.name, response.default_name()) {
            (Some(name), _) => Some(name.clone()),
            (None, name) if name == plain.label() && responses.len() == 1 => None,
            (None, name) => Some(names.take(&name)),
        },
        matchers: vec![response.matcher.clone()],
        score: response.score,
        message: response.message.as_ref().unwrap_or(&plain.message).clone(),
        catch_all: false,
        overrides: response.overrides.unwrap_or(plain.overrides),
        position: response.position,
    };
    let mut responses: Vec<_> = responses.iter().map(build_one).collect();
    if let Some(score) = options.unknown_score.filter(|&score| score != Score::ZERO) {
        // An answer that nobody has explained overrides nothing.
        let name = Some(names.take("unknown"));
        let position = (plain.position.0, usize::MAX);
        responses.push(Response {
            name,
            matchers: Vec::new(),
            catch_all: true,
            score,
            overrides: false,
            position,
            ..plain.clone()
        });
    }
    responses
}
