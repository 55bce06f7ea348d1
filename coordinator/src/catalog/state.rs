//! The catalog as a state machine: the same commands lead to the same state, with no I/O.
//!
//! ```text
//! Prepare ─► unlisted ─ Publish ─► listed ─ Withdraw ─► unlisted ─ Forget ─► gone
//! ```
//!
//! A collection's shards are made and removed while it is unlisted. So whatever a crash leaves
//! half done is unlisted, and can be removed.

use tamarack_proto::cluster::Collection;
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
    },
    Withdraw {
        id: u64,
    },
    Forget {
        id: u64,
    },
    ReserveSources {
        count: u64,
    },
}

impl Command {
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
                    placements: Vec::new(),
                });
            }
            Command::Publish { id } => {
                let index = position(&state.unlisted, id)?;
                check_free(state, &state.unlisted[index].name)?;
                state.collections.push(state.unlisted.remove(index));
            }
            Command::Withdraw { id } => {
                let index = position(&state.collections, id)?;
                state.unlisted.push(state.collections.remove(index));
            }
            Command::Forget { id } => state.unlisted.retain(|collection| collection.id != id),
            Command::ReserveSources { count } => state.sources_end += count,
        }
        Ok(())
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
