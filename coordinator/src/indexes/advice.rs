//! Proposing conversions from samples of the stored values, and fields from queries.

use std::collections::BTreeMap;

use tamarack_planner::field_candidates;
use tamarack_proto::shard::{Inspection, Subject};
use tamarack_proto::v1::SuggestIndexesResponse;
use tamarack_specification::{Specification, propose_conversion, quoted};
use tonic::Status;

use crate::catalog::Collection;
use crate::collections::Collections;
use crate::inspector::{Inspector, Survey};
use crate::specifications::{modules_of, on_deep_stack};

/// Of each path. They are those with the least hashes, and so as good as drawn at random.
const VALUES_TRIED: usize = 50;

pub fn suggest(
    collections: &Collections,
    collection: &Collection,
    queries: &[String],
) -> Result<SuggestIndexesResponse, Status> {
    let source = collection.declared.current.as_ref();
    let survey = Inspector::open(collections, collection, source)?.survey(Inspection::All)?;
    let modules = modules_of(&collections.catalog.state().modules);
    let mut response = SuggestIndexesResponse {
        specification: source.map(|source| source.text.clone()).unwrap_or_default(),
        proposals: 0,
    };
    let read = |text: &str| Specification::read(text, &modules).ok();
    // What would be refused, such as an expression that reads the clock, is not proposed.
    let propose = |response: &mut SuggestIndexesResponse, section: String| {
        let longer = format!("{}\n\n{section}", response.specification.trim_end());
        if read(&longer).is_some() {
            response.specification = longer.trim_start().to_owned();
            response.proposals += 1;
        }
    };
    conversions(&survey)
        .into_iter()
        .for_each(|section| propose(&mut response, section));
    let declared = read(&response.specification).unwrap_or_default();
    let mut proposed = Vec::new();
    for (number, query) in (1..).zip(queries) {
        let of_query = |error| Status::invalid_argument(format!("query {number}: {error}"));
        for candidate in
            on_deep_stack(|| field_candidates(query, &modules, &declared).map_err(of_query))?
        {
            if !proposed.contains(&candidate) {
                proposed.push(candidate.clone());
                let mut names = (proposed.len()..).map(|count| format!("field-{count}"));
                let name = names
                    .find(|name| !response.specification.contains(&quoted(name)))
                    .unwrap_or_default();
                let [name, on, compute] =
                    [&name, &candidate.0, &candidate.1].map(|text| quoted(text));
                let reason = format!("# Query {number} compares or sorts by this.");
                propose(
                    &mut response,
                    format!("{reason}\n[[field]]\nname = {name}\non = {on}\ncompute = {compute}\n"),
                );
            }
        }
    }
    Ok(response)
}

/// One rule for a name if all of its paths want the same, and otherwise one for each path.
fn conversions(survey: &Survey) -> Vec<String> {
    let mut by_name: BTreeMap<&str, Vec<_>> = BTreeMap::new();
    for ((_, path), figures) in survey
        .iter()
        .filter(|((subject, path), _)| *subject == Subject::Values && !path.is_empty())
    {
        let texts = figures
            .samples
            .iter()
            .map(|sample| sample.text.as_str())
            .filter(|text| !text.trim().is_empty());
        let values: Vec<&str> = texts.take(VALUES_TRIED).collect();
        let last_step = path
            .rfind("Q{")
            .filter(|_| path.rsplit('/').next().is_some_and(|end| end.contains('}')));
        let start = path[..last_step.unwrap_or(path.len())]
            .rfind('/')
            .map_or(0, |slash| slash + 1);
        by_name.entry(&path[start..]).or_default().push((
            path.as_str(),
            propose_conversion(&values),
            values,
        ));
    }
    let mut sections = Vec::new();
    for (name, mut paths) in by_name {
        if paths.iter().all(|(_, proposal, _)| *proposal == paths[0].1) {
            paths.truncate(1);
            paths[0].0 = name;
        }
        for (pattern, proposal, values) in paths {
            let examples: Vec<_> = values.iter().take(3).map(|value| quoted(value)).collect();
            sections.extend(proposal.map(|proposal| {
                format!(
                    "# Values such as {}.\n{}",
                    examples.join(", "),
                    proposal.to_toml(pattern)
                )
            }));
        }
    }
    sections
}
