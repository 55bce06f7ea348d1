//! What a group replicates: a state machine that keeps its state on disk.

use std::io;
use std::path::Path;

use bytes::Bytes;
use prost::Message;
use tamarack_proto::raft as api;

use crate::wire::{self, Progress};

/// An entry of the log.
pub struct Command {
    /// Empty for an entry that only concerns Raft.
    pub data: Bytes,
    /// To be stored with the command's effects.
    pub progress: Vec<u8>,
    /// Of the leader that put it in the log.
    pub term: u64,
}

/// Every method may block. An error stops the peer, so what is a command's own fault must be an
/// answer instead, and the same on every peer.
pub trait Machine: Send + Sync + 'static {
    /// As last stored; empty at first.
    fn progress(&self) -> io::Result<Vec<u8>>;
    /// Gives an answer for each command, once their effects are synced.
    fn apply(&self, commands: Vec<Command>) -> io::Result<Vec<Bytes>>;
    /// Copies the state into a new folder with no folders in it, and gives the copy's progress.
    fn checkpoint(&self, folder: &Path) -> io::Result<Vec<u8>>;
    /// Replaces the state with a checkpoint, whose files are synced and may be moved.
    fn install(&self, folder: &Path) -> io::Result<()>;
}

pub fn decode_progress(bytes: &[u8]) -> io::Result<Progress> {
    wire::unpack_progress(api::Progress::decode(bytes).map_err(wire::malformed)?)
}
