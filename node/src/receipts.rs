//! What a shard remembers of its latest writes, so that one that comes again is not applied again.
//!
//! ```text
//! 'w'                                 the window: how many writes there were, and the floor
//! 'o'  the write's name               its outcome
//! 'n'  its number: 8 bytes, big-endian  its name and sequence number
//! ```
//!
//! The *floor* is the highest sequence number among the forgotten writes. A write at or below it
//! might be one of those, and is refused. So no clock is needed, and no delay can make a write
//! apply twice.

use prost::Message;
use tamarack_document::ReadError;
use tamarack_proto::shard::{WriteOutcome, WriteRequest, WriteResponse};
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
pub struct WriteId {
    /// Also the key of its outcome.
    #[prost(bytes, tag = "1")]
    name: Vec<u8>,
    #[prost(uint64, tag = "2")]
    sequence_number: u64,
}

impl WriteId {
    pub fn of(write: &WriteRequest) -> Self {
        let name = match write.request_id.as_str() {
            "" => [&b"ot"[..], &write.sequence_number.to_be_bytes()].concat(),
            id => [b"oi", id.as_bytes()].concat(),
        };
        Self {
            name,
            sequence_number: write.sequence_number,
        }
    }
}

fn id_key(number: u64) -> Vec<u8> {
    [&b"n"[..], &number.to_be_bytes()].concat()
}

pub fn response_of(outcome: WriteOutcome) -> Result<WriteResponse, Status> {
    let refusal = || Status::new(outcome.refusal_code.into(), outcome.refusal);
    outcome.response.ok_or_else(refusal)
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
    changes: Notes,
}

impl<'store> Receipts<'store> {
    pub fn new(store: &'store Store, capacity: u64) -> Self {
        Self {
            store,
            capacity,
            changes: Notes::new(),
        }
    }

    fn get<M: Message + Default>(&self, key: &[u8]) -> Result<Option<M>> {
        let bytes = match self.changes.get(key) {
            Some(changed) => changed.clone(),
            None => self.store.note(key)?,
        };
        let message = bytes.map(|bytes| M::decode(&bytes[..])).transpose();
        Ok(message.map_err(|_| ReadError::damaged("the receipt of a write is malformed"))?)
    }

    /// Gives the outcome of a write that is not to be applied. For any other it makes room, and
    /// that one's outcome is to be recorded before the commit.
    pub fn claim(&mut self, id: &WriteId) -> Result<Option<WriteOutcome>> {
        if let Some(outcome) = self.get(&id.name)? {
            return Ok(Some(outcome));
        }
        let mut window: Window = self.get(WINDOW_KEY)?.unwrap_or_default();
        if Some(id.sequence_number) <= window.floor {
            return Ok(Some(refusal(&Status::aborted(
                "the write was delayed for so long that the shard cannot tell whether it has it",
            ))));
        }
        if let Some(number) = window.writes.checked_sub(self.capacity) {
            let oldest: WriteId = self.get(&id_key(number))?.unwrap_or_default();
            window.floor = window.floor.max(Some(oldest.sequence_number));
            self.changes
                .extend([(oldest.name, None), (id_key(number), None)]);
        }
        self.changes
            .insert(id_key(window.writes), Some(id.encode_to_vec()));
        window.writes += 1;
        self.changes
            .insert(WINDOW_KEY.to_vec(), Some(window.encode_to_vec()));
        Ok(None)
    }

    pub fn record(&mut self, id: &WriteId, outcome: &WriteOutcome) {
        self.changes
            .insert(id.name.clone(), Some(outcome.encode_to_vec()));
    }

    pub fn into_notes(self) -> Notes {
        self.changes
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use tamarack_durable::Watermarks;

    use super::*;
    use crate::store::Stores;

    #[test]
    fn a_write_that_may_have_been_forgotten_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let stores = Arc::new(Stores::new(0));
        Store::create(folder.path(), &stores, Notes::new()).unwrap();
        let watermark = Arc::<Watermarks>::default().of(folder.path());
        let store = Store::open(folder.path(), &stores, watermark).unwrap();
        let write = |sequence_number| WriteId::of(&crate::testing::delete(sequence_number));
        for sequence_number in [10, 30, 20, 40] {
            let mut receipts = Receipts::new(&store, 2);
            assert_eq!(receipts.claim(&write(sequence_number)).unwrap(), None);
            receipts.record(&write(sequence_number), &WriteOutcome::default());
            store
                .commit(std::iter::empty(), receipts.into_notes())
                .unwrap();
        }
        let is_refused = |sequence_number| {
            let outcome = Receipts::new(&store, 2)
                .claim(&write(sequence_number))
                .unwrap();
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
