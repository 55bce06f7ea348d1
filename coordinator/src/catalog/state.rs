//! The catalog as a state machine: the same commands lead to the same state, with no I/O.
//!
//! ```text
//! Prepare ─► unlisted ─ Publish ─► listed ─ Withdraw ─► unlisted ─ Forget ─► gone
//! ```
//!
//! A collection's shards are made and removed while it is unlisted. So whatever a crash leaves
//! half done is unlisted, and can be removed.

use tonic::Status;

#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Collection {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(uint64, tag = "2")]
    pub id: u64,
    #[prost(uint32, tag = "3")]
    pub shards: u32,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct State {
    /// Of the collection prepared last. Ids begin at 1.
    #[prost(uint64, tag = "1")]
    pub last_id: u64,
    /// No document has a source number from here on.
    #[prost(uint64, tag = "2")]
    pub sources_end: u64,
    #[prost(message, repeated, tag = "3")]
    pub collections: Vec<Collection>,
    #[prost(message, repeated, tag = "4")]
    pub unlisted: Vec<Collection>,
}

pub(crate) enum Command {
    Prepare { name: String, shards: u32 },
    Publish { id: u64 },
    Withdraw { id: u64 },
    Forget { id: u64 },
    ReserveSources { count: u64 },
}

impl State {
    /// A command that is refused changes nothing.
    pub fn apply(&mut self, command: Command) -> Result<(), Status> {
        match command {
            Command::Prepare { name, shards } => {
                self.check_free(&name)?;
                self.last_id += 1;
                let id = self.last_id;
                self.unlisted.push(Collection { name, id, shards });
            }
            Command::Publish { id } => {
                let index = position(&self.unlisted, id)?;
                self.check_free(&self.unlisted[index].name)?;
                self.collections.push(self.unlisted.remove(index));
            }
            Command::Withdraw { id } => {
                let index = position(&self.collections, id)?;
                self.unlisted.push(self.collections.remove(index));
            }
            Command::Forget { id } => self.unlisted.retain(|collection| collection.id != id),
            Command::ReserveSources { count } => self.sources_end += count,
        }
        Ok(())
    }

    fn check_free(&self, name: &str) -> Result<(), Status> {
        if self.collections.iter().any(|other| other.name == name) {
            let message = format!("the collection '{name}' exists already");
            return Err(Status::already_exists(message));
        }
        Ok(())
    }
}

fn position(collections: &[Collection], id: u64) -> Result<usize, Status> {
    let found = collections.iter().position(|other| other.id == id);
    found.ok_or_else(|| Status::not_found("the collection has been removed"))
}
