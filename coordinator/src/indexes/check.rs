//! Whether a collection's documents allow its next specification.
//!
//! By now every shard refuses writes that do not heed that specification, so no new fault can
//! arise.

use std::collections::BTreeMap;

use tamarack_proto::shard::{Inspection, Subject};
use tamarack_specification::Field;
use tonic::Status;

use crate::catalog::Collection;
use crate::collections::Collections;
use crate::commit::wait_for_prepared;
use crate::inspector::Inspector;
use crate::specifications::read;

/// Keys are fetched in slices of about this many, by their hashes.
const HASHES_AT_ONCE: u64 = 2_000_000;
/// The share of all hashes from which their number is estimated.
const SAMPLED_SLICES: u64 = 256;
/// A refusal travels in a gRPC status, which holds a few kilobytes.
const DUPLICATES_LISTED: usize = 10;
const HOLDERS_LISTED: usize = 3;
const LONGEST_REFUSAL: usize = 2500;

/// What is wrong, for people, if anything is.
pub fn faults(
    collections: &Collections,
    collection: &Collection,
) -> Result<Option<String>, Status> {
    let declared = &collection.declared;
    let [current, next] =
        [&declared.current, &declared.next].map(|source| source.as_ref().map(read).transpose());
    let (current, next) = (current?.unwrap_or_default(), next?.unwrap_or_default());
    let is_new = |field: &&Field| {
        !current
            .fields
            .iter()
            .any(|old| old.digest == field.digest && old.is_unique >= field.is_unique)
    };
    let new: Vec<&Field> = next
        .fields
        .iter()
        .filter(is_new)
        .filter(|field| field.is_stored())
        .collect();
    if new.is_empty() {
        return Ok(None);
    }
    // What was prepared under the earlier specification may still commit.
    wait_for_prepared(collections, collection)?;
    let inspector = Inspector::open(collections, collection, declared.next.as_ref())?;
    let (survey, mut lines) = (inspector.survey(Inspection::Faults)?, Vec::new());
    for field in new {
        let whole = format!(
            "line {}: in the collection {:?}, the field {:?}",
            field.line, collection.name, field.name
        );
        match survey
            .get(&(Subject::Field, field.name.clone()))
            .filter(|figures| figures.failures > 0)
        {
            Some(figures) => {
                lines.push(format!("{whole} cannot be built"));
                lines.extend(
                    figures
                        .examples
                        .iter()
                        .map(|example| format!("  {}: {}", example.uri, example.text)),
                );
            }
            None if field.is_unique => lines.extend(duplicates(&inspector, field, &whole)?),
            None => {}
        }
    }
    let mut faults = lines.join("\n");
    faults.truncate(faults.floor_char_boundary(LONGEST_REFUSAL));
    Ok((!faults.is_empty()).then_some(faults))
}

fn duplicates(
    inspector: &Inspector<'_>,
    field: &Field,
    whole: &str,
) -> Result<Vec<String>, Status> {
    let sampled = inspector
        .hashes(&field.name, 0, u64::MAX / SAMPLED_SLICES)?
        .len() as u64;
    let slices = u128::from(sampled * SAMPLED_SLICES / HASHES_AT_ONCE + 1);
    let start = |slice: u128| (slice << 64) / slices;
    // Of each value that several nodes have, the first few.
    let (mut listed, mut unlisted) = (BTreeMap::new(), 0);
    for slice in 0..slices {
        let mut hashes = inspector.hashes(
            &field.name,
            start(slice) as u64,
            (start(slice + 1) - 1) as u64,
        )?;
        hashes.sort_unstable();
        for same in hashes.chunk_by(PartialEq::eq).filter(|same| same.len() > 1) {
            if listed.len() >= DUPLICATES_LISTED {
                unlisted += 1;
                continue;
            }
            let mut holders = inspector.holders(&field.name, &same[..1])?;
            holders.sort_by(|one, other| one.canonical.cmp(&other.canonical));
            for equal in holders
                .chunk_by(|one, other| one.canonical == other.canonical)
                .filter(|equal| equal.len() > 1)
            {
                let mut uris: Vec<_> = equal
                    .iter()
                    .take(HOLDERS_LISTED)
                    .map(|holder| holder.uri.clone())
                    .collect();
                uris.extend(
                    (equal.len() > HOLDERS_LISTED)
                        .then(|| format!("and {} more", equal.len() - HOLDERS_LISTED)),
                );
                listed.insert(
                    equal[0].canonical.clone(),
                    format!("  {}: {}", equal[0].shown, uris.join(", ")),
                );
            }
        }
    }
    let count = listed.len() + unlisted;
    let heading = (count > 0)
        .then(|| format!("{whole} is not unique; values that occur more than once: {count}"));
    Ok(heading.into_iter().chain(listed.into_values()).collect())
}
