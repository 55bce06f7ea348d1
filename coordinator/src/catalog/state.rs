//! The catalog as a state machine: the same commands lead to the same state, with no I/O.
//!
//! ```text
//! Prepare ─► unlisted ─ Publish ─► listed ─ Withdraw ─► unlisted ─ Forget ─► gone
//! ```
//!
//! A collection's shards are made and removed while it is unlisted. So whatever a crash leaves
//! half done is unlisted, and can be removed.
//!
//! ```text
//! BeginChange ─► building ─ DecideChange ─► tidying ─ FinishChange ─► over
//! ```
//!
//! Specifications and modules all change with the decision, or none does.

use tamarack_proto::cluster::{Change, Collection, Phase};
use tamarack_proto::shard::{Module, SpecificationText};
use tamarack_proto::versions;
use tonic::Status;

use super::State;

pub(crate) enum Command {
    Prepare {
        name: String,
        shards: u32,
        replicas: u32,
    },
    Publish {
        id: u64,
        version: u64,
    },
    Withdraw {
        id: u64,
    },
    Forget {
        id: u64,
    },
    ReserveSequenceNumbers {
        count: u64,
    },
    /// Sets the end of the versions that may have been given out. None of the new ones is below `first`.
    ReserveVersions {
        first: u64,
        end: u64,
    },
    SetHistory {
        id: u64,
        seconds: u64,
    },
    /// Refused with `Aborted` unless the catalog still has the revision that it was prepared for.
    BeginChange {
        revision: u64,
        next: Vec<(u64, SpecificationText)>,
        modules: Vec<Module>,
    },
    /// This and the next do nothing once somebody else has done the same.
    DecideChange {
        id: u64,
        refusal: String,
    },
    FinishChange {
        id: u64,
    },
}

impl Command {
    pub fn reserve_versions(end: u64) -> Command {
        let first = versions::now();
        Command::ReserveVersions { first, end }
    }

    /// A command that is refused changes nothing.
    pub fn apply_to(&self, state: &mut State) -> Result<(), Status> {
        match *self {
            Command::Prepare {
                ref name,
                shards,
                replicas,
            } => {
                check_free(state, name)?;
                state.last_id += 1;
                state.unlisted.push(Collection {
                    name: name.clone(),
                    id: state.last_id,
                    shards,
                    replicas,
                    ..Collection::default()
                });
            }
            Command::Publish { id, version } => {
                let index = position(&state.unlisted, id)?;
                check_free(state, &state.unlisted[index].name)?;
                state.collections.push(Collection {
                    created: version,
                    earliest: version.min(state.last_removal),
                    ..state.unlisted.remove(index)
                });
            }
            Command::Withdraw { id } => {
                let index = position(&state.collections, id)?;
                state.unlisted.push(state.collections.remove(index));
                state.last_removal = state.version_end;
            }
            Command::Forget { id } => state.unlisted.retain(|collection| collection.id != id),
            Command::ReserveSequenceNumbers { count } => {
                state.sequence_end += count;
                return Ok(());
            }
            Command::ReserveVersions { first, end } => {
                if state.first_version == 0 {
                    state.first_version = first;
                }
                state.version_end = end;
                return Ok(());
            }
            Command::SetHistory { id, seconds } => {
                let index = position(&state.collections, id)?;
                state.collections[index].history_seconds = Some(seconds);
                return Ok(());
            }
            Command::BeginChange {
                revision,
                ref next,
                ref modules,
            } => {
                if revision != state.revision {
                    return Err(Status::aborted("the catalog has changed meanwhile"));
                }
                begin(state, next, modules);
            }
            Command::DecideChange { id, ref refusal } => decide(state, id, refusal),
            Command::FinishChange { id } => {
                if let Some(change) = in_phase(&mut state.change, id, Phase::Tidying) {
                    change.set_phase(Phase::Unspecified);
                }
            }
        }
        state.revision += 1;
        Ok(())
    }
}

fn in_phase(change: &mut Option<Change>, id: u64, phase: Phase) -> Option<&mut Change> {
    change
        .as_mut()
        .filter(|change| change.id == id && change.phase() == phase)
}

fn begin(state: &mut State, next: &[(u64, SpecificationText)], modules: &[Module]) {
    for collection in &mut state.collections {
        if let Some((_, source)) = next.iter().find(|(id, _)| *id == collection.id) {
            let declared = collection.declared.get_or_insert_default();
            declared.epoch += 1;
            declared.next = Some(source.clone());
        }
    }
    state.change = Some(Change {
        id: state.revision,
        phase: Phase::Building.into(),
        collections: next.iter().map(|(id, _)| *id).collect(),
        modules: modules.to_vec(),
        refusal: String::new(),
    });
}

fn decide(state: &mut State, id: u64, refusal: &str) {
    let Some(change) = in_phase(&mut state.change, id, Phase::Building) else {
        return;
    };
    change.set_phase(Phase::Tidying);
    change.refusal = refusal.to_owned();
    let modules = std::mem::take(&mut change.modules);
    if refusal.is_empty() {
        state.modules = modules;
    }
    for declared in state
        .collections
        .iter_mut()
        .flat_map(|collection| &mut collection.declared)
    {
        if let Some(next) = declared.next.take() {
            declared.epoch += 1;
            if refusal.is_empty() {
                declared.current = Some(next).filter(|next| !next.text.is_empty());
            }
        }
    }
}

fn check_free(state: &State, name: &str) -> Result<(), Status> {
    if state.collections.iter().any(|other| other.name == name) {
        let message = format!("the collection '{name}' exists already");
        return Err(Status::already_exists(message));
    }
    Ok(())
}

fn position(collections: &[Collection], id: u64) -> Result<usize, Status> {
    let found = collections.iter().position(|other| other.id == id);
    found.ok_or_else(|| Status::not_found("the collection has been removed"))
}
