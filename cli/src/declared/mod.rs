//! The commands `index` and `module`.
//!
//! What `index show` and `index suggest` print is a specification that can be applied as it is, so
//! all that they have to add stands in comments.

mod calls;

use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressStyle};
use tamarack_document::reader::Limits;
use tamarack_proto::v1::{
    ApplyIndexesRequest, ChangeProgress, GetIndexesRequest, IndexDetail, IndexFigures,
    StoredModule, SuggestIndexesRequest,
};
use tokio_stream::StreamExt;
use tonic::{Code, Status};

use crate::arguments::{IndexAction, ModuleAction, Target};
use crate::collections::covered;
use crate::connection::{Location, Replies};
use crate::failure::{Failure, Outcome, read_text};
use crate::folder::IfMissing;
use crate::output::Output;
use crate::terminal::{counted, say};

/// Of the paths, those whose values take most room.
const PATHS_SHOWN: usize = 30;

pub fn index(action: IndexAction) -> Outcome {
    match action {
        IndexAction::Apply { file, target } => apply(&file, &target),
        IndexAction::Show { stats, target } => show(stats, &target),
        IndexAction::Suggest {
            mut queries,
            files,
            target,
        } => {
            queries.extend(read_all(&files)?);
            let collection = target.collection().to_owned();
            let request = SuggestIndexesRequest {
                collection,
                queries,
            };
            let advice = Location::required(&target)?
                .run_existing(async |connection| Ok(connection.suggest_indexes(request).await?))?;
            say(counted(advice.proposals.into(), "proposal"));
            print(&advice.specification, &[])
        }
    }
}

pub fn module(action: ModuleAction) -> Outcome {
    match &action {
        ModuleAction::Put { files, target } => {
            let texts = read_all(files)?;
            let last = Location::required(target)?.run(
                IfMissing::Create,
                Limits::default(),
                async |connection| {
                    let followed = follow(connection.put_modules(texts).await?, |response| {
                        response.progress.take()
                    })
                    .await;
                    followed.map_err(|status| match files.as_slice() {
                        [only] => about(only, status),
                        _ => status.into(),
                    })
                },
            )?;
            last.namespaces
                .iter()
                .for_each(|namespace| say(format_args!("Stored the module {namespace}")));
            Ok(())
        }
        ModuleAction::Get { namespace, target } => {
            let found = list_modules(target)?
                .into_iter()
                .find(|module| module.namespace == *namespace);
            let missing =
                || Failure::Fault(format!("there is no module with the namespace {namespace}"));
            print(&found.ok_or_else(missing)?.text, &[])
        }
        ModuleAction::List { target } => print(
            "",
            &list_modules(target)?
                .into_iter()
                .map(|module| module.namespace)
                .collect::<Vec<_>>(),
        ),
        ModuleAction::Delete { namespace, target } => {
            Location::required(target)?.run_existing(async |connection| {
                Ok(connection.delete_module(namespace.clone()).await?)
            })
        }
    }
}

/// With `--collection`, those that its specification needs.
fn list_modules(target: &Target) -> Outcome<Vec<StoredModule>> {
    Location::required(target)?.run_existing(async |connection| {
        let mut modules = connection.list_modules().await?;
        if let Some(name) = target.only_collection() {
            covered(connection, target).await?;
            modules.retain(|module| module.collections.iter().any(|user| user == name));
        }
        Ok(modules)
    })
}

fn read_all(files: &[PathBuf]) -> Outcome<Vec<String>> {
    files.iter().map(|file| read_text(file)).collect()
}

fn about(file: &Path, status: Status) -> Failure {
    match status.code() {
        Code::InvalidArgument | Code::FailedPrecondition => Failure::at(file, status.message()),
        _ => status.into(),
    }
}

fn print(text: &str, lines: &[String]) -> Outcome {
    let mut output = Output::new();
    output.text(text)?;
    output.text(if text.is_empty() || text.ends_with('\n') {
        ""
    } else {
        "\n"
    })?;
    lines.iter().try_for_each(|line| output.line(line))?;
    output.flush()
}

/// Gives the last response, which has no progress. A terminal gets a bar, and a log each stage.
async fn follow<T>(
    mut responses: Replies<T>,
    progress_of: fn(&mut T) -> Option<ChangeProgress>,
) -> Result<T, Status> {
    let bar = ProgressBar::new(0).with_finish(indicatif::ProgressFinish::AndClear);
    if let Ok(style) = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} segments") {
        bar.set_style(style);
    }
    while let Some(mut response) = responses.try_next().await? {
        let Some(ChangeProgress {
            stage,
            segments,
            segments_done,
        }) = progress_of(&mut response)
        else {
            return Ok(response);
        };
        if bar.is_hidden() && bar.message() != stage && segments_done < segments {
            say(format_args!(
                "{stage}: {segments_done} of {}",
                counted(segments.into(), "segment")
            ));
        }
        bar.set_length(segments.into());
        bar.set_position(segments_done.into());
        bar.set_message(stage);
    }
    Err(Status::unavailable(
        "the server broke off; the change goes on, and `index show` tells how it ends",
    ))
}

fn apply(file: &Path, target: &Target) -> Outcome {
    let request = ApplyIndexesRequest {
        collection: target.collection().to_owned(),
        specification: read_text(file)?,
        expected_specification: None,
    };
    let last = Location::required(target)?.run(
        IfMissing::Create,
        Limits::default(),
        async |connection| {
            let followed = follow(connection.apply_indexes(request).await?, |response| {
                response.progress.take()
            })
            .await;
            followed.map_err(|status| about(file, status))
        },
    )?;
    for warning in last.warnings {
        say(format_args!("warning: {}: {warning}", file.display()));
    }
    say(format_args!(
        "The specification is in force for the collection {:?}",
        target.collection()
    ));
    Ok(())
}

fn show(stats: bool, target: &Target) -> Outcome {
    let request = GetIndexesRequest {
        collection: target.collection().to_owned(),
        detail: if stats {
            IndexDetail::All
        } else {
            IndexDetail::Rules
        }
        .into(),
    };
    let shown = Location::required(target)?
        .run_existing(async |connection| Ok(connection.get_indexes(request).await?))?;
    let changing = shown
        .changing
        .then(|| "Another specification is being applied.".to_owned());
    let comments: Vec<_> = changing
        .into_iter()
        .chain(shown.warnings)
        .map(|line| format!("# {line}"))
        .collect();
    print(&shown.specification, &comments)?;
    if !stats {
        return Ok(());
    }
    let (mut paths, others): (Vec<_>, Vec<_>) = shown
        .indexes
        .iter()
        .partition(|index| index.line == 0 && !index.name.is_empty());
    paths.sort_by_key(|index| std::cmp::Reverse(index.bytes));
    let heading = [
        "# index",
        "bytes",
        "nodes",
        "distinct",
        "nodes a value",
        "for",
    ]
    .map(str::to_owned)
    .to_vec();
    let rows = others
        .into_iter()
        .chain(paths.into_iter().take(PATHS_SHOWN))
        .map(row);
    Output::new().table(
        &std::iter::once(heading).chain(rows).collect::<Vec<_>>(),
        1..5,
    )
}

fn row(index: &IndexFigures) -> Vec<String> {
    let selectivity = match index.distinct_values {
        0 => "-".to_owned(),
        distinct => format!("{:.1}", index.nodes as f64 / distinct as f64),
    };
    let [bytes, nodes, distinct] =
        [index.bytes, index.nodes, index.distinct_values].map(|figure| figure.to_string());
    vec![
        format!("# {}", index.kind),
        bytes,
        nodes,
        distinct,
        selectivity,
        index.name.replace(char::is_control, " "),
    ]
}
