//! The specification in force, with what it makes of the stored documents.

use tamarack_proto::shard::{Figures, Inspection, Subject};
use tamarack_proto::v1::{GetIndexesResponse, IndexDetail, IndexFailure, IndexFigures};
use tamarack_specification::Specification;
use tonic::Status;

use crate::catalog::Collection;
use crate::collections::Collections;
use crate::inspector::{Inspector, Survey};
use crate::specifications::read;

pub fn report(
    collections: &Collections,
    collection: &Collection,
    detail: IndexDetail,
) -> Result<GetIndexesResponse, Status> {
    let source = collection.declared.current.as_ref();
    let mut response = GetIndexesResponse {
        specification: source.map(|source| source.text.clone()).unwrap_or_default(),
        changing: collection.declared.next.is_some(),
        ..GetIndexesResponse::default()
    };
    let inspection = match detail {
        IndexDetail::All => Inspection::All,
        IndexDetail::Rules if source.is_some() => Inspection::Rules,
        _ => return Ok(response),
    };
    let inspector = Inspector::open(collections, collection, source)?;
    let mut survey = inspector.survey(inspection)?;
    response.indexes = declared_figures(
        &source.map(read).transpose()?.unwrap_or_default(),
        &mut survey,
    );
    if inspector.documents > 0 {
        response.warnings = response.indexes.iter().filter_map(warning).collect();
    }
    let automatic = survey.into_iter().filter_map(|((subject, name), figures)| {
        let kind = match subject {
            Subject::Paths => "paths",
            Subject::Values => "values",
            Subject::Words => "words",
            _ => return None,
        };
        Some(public(kind, &name, 0, figures))
    });
    response.indexes.extend(automatic);
    Ok(response)
}

pub fn warnings(collections: &Collections, collection: &Collection) -> Result<Vec<String>, Status> {
    Ok(report(collections, collection, IndexDetail::Rules)?.warnings)
}

/// In the order of their lines.
fn declared_figures(specification: &Specification, survey: &mut Survey) -> Vec<IndexFigures> {
    let mut take = |subject, name: String| survey.remove(&(subject, name)).unwrap_or_default();
    let mut all = Vec::new();
    for rule in specification.conversions.all() {
        all.push(public(
            "convert",
            &rule.text,
            rule.line,
            take(Subject::Conversion, rule.line.to_string()),
        ));
    }
    for rule in &specification.text_rules {
        all.push(public(
            "text",
            &rule.text,
            rule.line,
            take(Subject::TextRule, rule.line.to_string()),
        ));
    }
    for field in &specification.fields {
        all.push(public(
            "field",
            &field.name,
            field.line,
            take(Subject::Field, field.name.clone()),
        ));
    }
    all.sort_by_key(|figures| figures.line);
    all
}

fn public(kind: &str, name: &str, line: u32, figures: Figures) -> IndexFigures {
    let distinct_values = figures.distinct_values().min(figures.nodes);
    let examples = figures.examples.into_iter().map(|example| IndexFailure {
        uri: example.uri,
        text: example.text,
    });
    IndexFigures {
        kind: kind.to_owned(),
        name: name.to_owned(),
        line,
        nodes: figures.nodes,
        distinct_values,
        bytes: figures.bytes,
        failures: figures.failures,
        examples: examples.collect(),
    }
}

fn warning(figures: &IndexFigures) -> Option<String> {
    let IndexFigures {
        kind,
        name,
        line,
        nodes,
        failures,
        ..
    } = figures;
    let rule = format!("line {line}: [[{kind}]] {name:?}");
    if *failures == 0 {
        return (*nodes == 0).then(|| format!("{rule} matches nothing"));
    }
    let examples = figures
        .examples
        .iter()
        .map(|example| format!("{:?} in {}", example.text, example.uri));
    let examples = examples.collect::<Vec<_>>().join(", ");
    let fault = if kind == "field" {
        "has no value for"
    } else {
        "cannot convert"
    };
    Some(format!(
        "{rule} {fault} {failures} of {} nodes: {examples}",
        nodes.max(failures)
    ))
}
