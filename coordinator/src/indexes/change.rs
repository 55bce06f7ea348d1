//! Changing specifications and modules while queries and writes go on.
//!
//! The catalog holds all there is to know of a change, and each step can be repeated. So whoever
//! finds one under way can drive it to its end, and several may do so at once.

use std::sync::Arc;
use std::time::Duration;

use tamarack_proto::cluster::{Change, Phase};
use tamarack_proto::shard::{DescribeRequest, Module, SpecificationText};
use tamarack_proto::v1::ChangeProgress;
use tamarack_proto::{Feature, NEARLY_FULL};
use tamarack_specification::{Specification, SpecificationError};
use tonic::{Code, Status};

use super::check;
use crate::catalog::{Collection, Command, State, name_or_default};
use crate::collections::{Collections, Layout, all_succeeded, on_every_shard};
use crate::epochs::{declare, is_changing};
use crate::inspector::Inspector;
use crate::specifications::{modules_of, read};

/// The time between two looks at the shards doubles, from the first to the second.
const POLL_INTERVALS: (Duration, Duration) = (Duration::from_millis(2), Duration::from_millis(100));

pub type Report<'call> = &'call dyn Fn(ChangeProgress);

/// The text with just those of the modules that it needs.
pub fn text_with_modules(
    text: &str,
    modules: &[Module],
) -> Result<SpecificationText, SpecificationError> {
    let specification = Specification::read(text, &modules_of(modules))?;
    let needed = modules
        .iter()
        .filter(|module| specification.modules.contains(&module.namespace));
    Ok(SpecificationText {
        text: text.to_owned(),
        modules: needed.cloned().collect(),
    })
}

fn checked_text(text: &str, state: &State) -> Result<SpecificationText, Status> {
    text_with_modules(text, &state.modules)
        .map_err(|mistake| Status::invalid_argument(mistake.to_string()))
}

/// That the text has no mistake, and that every member can read it.
fn check_text(collections: &Collections, text: &str, state: &State) -> Result<(), Status> {
    let specification = read(&checked_text(text, state)?)?;
    if specification.inline_rules.is_empty() || collections.catalog.allows(Feature::InlineElements)
    {
        return Ok(());
    }
    Err(Status::failed_precondition(
        "the cluster's feature level is too low for inline: upgrade every member first",
    ))
}

fn check_expected(state: &State, name: &str, expected: Option<&str>) -> Result<(), Status> {
    let name = name_or_default(name);
    let entry = state.collections.iter().find(|entry| entry.name == name);
    let source = entry.and_then(|entry| entry.declared.as_ref()?.current.as_ref());
    let in_force = source.map_or("", |source| source.text.as_str());
    if expected.is_some_and(|expected| expected != in_force) {
        return Err(Status::failed_precondition(format!(
            "the specification of the collection '{name}' has changed since it was fetched"
        )));
    }
    Ok(())
}

/// Creates the collection if it is missing, unless the specification has a mistake or the one in
/// force is not the `expected` one.
pub fn apply(
    collections: &Collections,
    name: &str,
    text: &str,
    expected: Option<&str>,
    report: Report<'_>,
) -> Result<Arc<Collection>, Status> {
    collections.catalog.refresh()?;
    resume(collections, report)?;
    let state = collections.catalog.state();
    check_text(collections, text, &state)?;
    check_expected(&state, name, expected)?;
    let id = collections.find_or_create(name, Layout::default())?.id;
    make(collections, report, |state| {
        // The change begins only at this revision of the catalog, so no other can come between.
        check_expected(state, name, expected)?;
        Ok((
            vec![(id, checked_text(text, state)?)],
            state.modules.clone(),
        ))
    })?;
    collections.find(name)
}

/// For a load: finds or creates the collection, and gives it the specification if it has nothing
/// yet.
pub fn declare_if_new(
    collections: &Collections,
    name: &str,
    layout: Layout,
    text: &str,
) -> Result<Arc<Collection>, Status> {
    if text.is_empty() {
        return collections.find_or_create(name, layout);
    }
    let in_specification = |status: Status| {
        Status::invalid_argument(format!("in the index specification, {}", status.message()))
    };
    check_text(collections, text, &collections.catalog.state()).map_err(in_specification)?;
    let collection = collections.find_or_create(name, layout)?;
    match collection.declared.current.is_none()
        && Inspector::open(collections, &collection, None)?.documents == 0
    {
        true => apply(collections, name, text, None, &|_| {}),
        false => Ok(collection),
    }
}

/// `prepare` gives the next sources and modules. It is asked again if the catalog has moved on.
pub fn make(
    collections: &Collections,
    report: Report<'_>,
    prepare: impl Fn(&State) -> Result<(Vec<(u64, SpecificationText)>, Vec<Module>), Status>,
) -> Result<(), Status> {
    loop {
        collections.catalog.refresh()?;
        let state = collections.catalog.state();
        if is_changing(&state) {
            resume(collections, report)?;
            continue;
        }
        let (revision, (next, modules)) = (state.revision, prepare(&state)?);
        match collections.catalog.apply(Command::BeginChange {
            revision,
            next,
            modules,
        }) {
            Err(status) if status.code() == Code::Aborted => continue,
            outcome => outcome?,
        };
        return match drive(collections, revision, report)? {
            Some(change) if change.refusal.is_empty() => Ok(()),
            Some(change) => Err(Status::failed_precondition(change.refusal)),
            None => Err(Status::unavailable(
                "another change has followed, so the outcome of this one is not known",
            )),
        };
    }
}

/// Drives the change that is under way to its end, if there is one.
pub fn resume(collections: &Collections, report: Report<'_>) -> Result<(), Status> {
    let latest = collections
        .catalog
        .state()
        .change
        .as_ref()
        .map(|change| change.id);
    latest.map_or(Ok(()), |id| drive(collections, id, report).map(drop))
}

/// Gives the change as it has ended, unless a later one has taken its place.
fn drive(collections: &Collections, id: u64, report: Report<'_>) -> Result<Option<Change>, Status> {
    let mut decided = None;
    loop {
        let state = collections.catalog.state();
        let Some(change) = state.change.as_ref().filter(|change| change.id == id) else {
            return Ok(decided);
        };
        let concerned = state
            .collections
            .iter()
            .filter(|collection| change.collections.contains(&collection.id));
        let concerned: Vec<Collection> = concerned.map(Collection::from).collect();
        let step = match change.phase() {
            Phase::Unspecified => return Ok(Some(change.clone())),
            Phase::Building => build(collections, &concerned, report)
                .map(|refusal| Command::DecideChange { id, refusal }),
            Phase::Tidying => {
                decided = Some(change.clone());
                wait_for_shards(collections, &concerned, "tidying", report)
                    .map(|()| Command::FinishChange { id })
            }
        };
        match step {
            Ok(command) => drop(collections.catalog.apply(command)?),
            Err(status) => {
                // A collection may have been removed, or another driver may have moved on.
                collections.catalog.refresh()?;
                if collections.catalog.state().revision == state.revision {
                    return Err(status);
                }
            }
        }
    }
}

/// Gives the reason to refuse the change, which is empty if there is none.
fn build(
    collections: &Collections,
    concerned: &[Collection],
    report: Report<'_>,
) -> Result<String, Status> {
    wait_for_shards(collections, concerned, "building", report)?;
    report(ChangeProgress {
        stage: "checking".to_owned(),
        ..ChangeProgress::default()
    });
    let mut faults = Vec::new();
    for collection in concerned {
        faults.extend(check::faults(collections, collection)?);
    }
    Ok(faults.join("\n"))
}

/// A cluster heals a replica whose disk is full, and the change then goes on.
fn stalled(collections: &Collections, of: &Collection, number: usize, fault: &str) -> Status {
    let message = format!("shard {number} of the collection {:?}: {fault}", of.name);
    match collections.catalog.is_shared() && fault.starts_with(NEARLY_FULL) {
        true => Status::unavailable(message),
        false => Status::internal(message),
    }
}

/// Returns once every segment has what the catalog declares.
fn wait_for_shards(
    collections: &Collections,
    concerned: &[Collection],
    stage: &str,
    report: Report<'_>,
) -> Result<(), Status> {
    concerned
        .iter()
        .try_for_each(|collection| declare(collections, collection))?;
    let (mut interval, longest) = POLL_INTERVALS;
    loop {
        let mut progress = ChangeProgress {
            stage: stage.to_owned(),
            ..ChangeProgress::default()
        };
        for collection in concerned {
            let described = on_every_shard(collection, |number| {
                let shard = Some(collection.shard_id(number));
                collections.shards.describe(DescribeRequest {
                    shard,
                    ..DescribeRequest::default()
                })
            });
            for (number, shard) in all_succeeded(described)?.into_iter().enumerate() {
                if shard.segments_ready < shard.segments && !shard.fault.is_empty() {
                    return Err(stalled(collections, collection, number, &shard.fault));
                }
                progress.segments += shard.segments;
                progress.segments_done += shard.segments_ready;
            }
        }
        let is_done = progress.segments_done == progress.segments;
        report(progress);
        if is_done {
            return Ok(());
        }
        std::thread::sleep(interval);
        interval = longest.min(interval * 2);
    }
}
