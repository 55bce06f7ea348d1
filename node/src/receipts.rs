//! What a replica remembers of its latest writes, so that one that comes again is not applied again.
//!
//! ```text
//! 'w'                                 the window: how many writes there were, and the floor
//! 'o'  the write's name               its outcome
//! 'n'  its number: 8 bytes, big-endian  its name and sequence number
//! ```
//!
//! The *floor* is the highest sequence number among the forgotten writes. A write at or below it might be one
//! of those, and is refused. So no clock is needed, and no delay can make a write apply twice.

use prost::Message;
use tamarack_document::ReadError;
use tamarack_proto::shard::{WriteOutcome, WriteRequest};
use tonic::Status;

use crate::error::Result;
use crate::store::{Notes, Store};

/// Part of the stored format: replicas that remembered different numbers would diverge.
pub const REMEMBERED_WRITES: u64 = 100_000;
const WINDOW_KEY: &[u8] = b"w";

#[derive(Message)]
struct Window {
    #[prost(uint64, tag = "1")]
    writes: u64,
    #[prost(uint64, optional, tag = "2")]
    floor: Option<u64>,
}

#[derive(Message)]
struct Stub {
    #[prost(bytes, tag = "1")]
    name: Vec<u8>,
    #[prost(uint64, tag = "2")]
    sequence_number: u64,
}

/// Also the key of its outcome.
pub fn name_of(write: &WriteRequest) -> Vec<u8> {
    match write.request_id.as_str() {
        "" => [&b"ot"[..], &write.sequence_number.to_be_bytes()].concat(),
        id => [b"oi", id.as_bytes()].concat(),
    }
}

fn stub_key(number: u64) -> Vec<u8> {
    [&b"n"[..], &number.to_be_bytes()].concat()
}

pub fn refusal(status: &Status) -> WriteOutcome {
    WriteOutcome {
        response: None,
        refusal_code: status.code().into(),
        refusal: status.message().to_owned(),
    }
}

/// The stored receipts, with the changes that the next commit will make.
pub struct Receipts<'store> {
    store: &'store Store,
    capacity: u64,
    window: Window,
    changes: Notes,
}

impl<'store> Receipts<'store> {
    pub fn read(store: &'store Store, capacity: u64) -> Result<Self> {
        let mut receipts = Self {
            store,
            capacity,
            window: Window::default(),
            changes: Notes::new(),
        };
        receipts.window = receipts.get(WINDOW_KEY)?.unwrap_or_default();
        Ok(receipts)
    }

    fn get<M: Message + Default>(&self, key: &[u8]) -> Result<Option<M>> {
        let bytes = match self.changes.get(key) {
            Some(changed) => changed.clone(),
            None => self.store.note(key)?,
        };
        let message = bytes.map(|bytes| M::decode(&bytes[..])).transpose();
        Ok(message.map_err(|_| ReadError::damaged("the receipt of a write is malformed"))?)
    }

    /// The outcome of a write that is not to be applied.
    pub fn recall(&self, write: &WriteRequest) -> Result<Option<WriteOutcome>> {
        let is_too_old = Some(write.sequence_number) <= self.window.floor;
        let cause =
            "the write was delayed for so long that the shard cannot tell whether it has it";
        let outcome = self.get(&name_of(write))?;
        Ok(outcome.or_else(|| is_too_old.then(|| refusal(&Status::aborted(cause)))))
    }

    /// Makes room for a write, whose outcome is to be recorded before the commit.
    pub fn admit(&mut self, write: &WriteRequest) -> Result<()> {
        if let Some(oldest) = self.window.writes.checked_sub(self.capacity) {
            let stub: Stub = self.get(&stub_key(oldest))?.unwrap_or_default();
            self.window.floor = self.window.floor.max(Some(stub.sequence_number));
            self.changes
                .extend([(stub.name, None), (stub_key(oldest), None)]);
        }
        let stub = Stub {
            name: name_of(write),
            sequence_number: write.sequence_number,
        };
        let key = stub_key(self.window.writes);
        self.changes.insert(key, Some(stub.encode_to_vec()));
        self.window.writes += 1;
        Ok(())
    }

    pub fn record(&mut self, write: &WriteRequest, outcome: &WriteOutcome) {
        self.changes
            .insert(name_of(write), Some(outcome.encode_to_vec()));
    }

    pub fn into_notes(mut self) -> Notes {
        let window = self.window.encode_to_vec();
        self.changes.insert(WINDOW_KEY.to_vec(), Some(window));
        self.changes
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use tamarack_durable::Watermarks;

    use super::*;
    use crate::store::shared_options;

    #[test]
    fn a_write_that_may_have_been_forgotten_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        Store::create(folder.path(), &shared_options(), Notes::new()).unwrap();
        let watermark = Arc::<Watermarks>::default().of(folder.path());
        let store = Store::open(folder.path(), &shared_options(), watermark).unwrap();
        let write = |sequence_number| WriteRequest {
            sequence_number,
            ..WriteRequest::default()
        };
        for sequence_number in [10, 30, 20, 40] {
            let mut receipts = Receipts::read(&store, 2).unwrap();
            assert_eq!(receipts.recall(&write(sequence_number)).unwrap(), None);
            receipts.admit(&write(sequence_number)).unwrap();
            receipts.record(&write(sequence_number), &WriteOutcome::default());
            store
                .commit(std::iter::empty(), receipts.into_notes())
                .unwrap();
        }
        let receipts = Receipts::read(&store, 2).unwrap();
        let is_refused = |sequence_number| {
            let outcome = receipts.recall(&write(sequence_number)).unwrap();
            outcome.map(|outcome| outcome.refusal_code != 0)
        };
        let expected = [
            Some(true),
            Some(false),
            Some(true),
            Some(true),
            None,
            Some(false),
        ];
        assert_eq!([10, 20, 25, 30, 35, 40].map(is_refused), expected);
    }
}
