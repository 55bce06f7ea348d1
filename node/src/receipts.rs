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
use tamarack_proto::shard::{CommitStep, WriteOutcome, WriteRequest, WriteResponse};
use tonic::Status;

use crate::edit::Edit;
use crate::error::Result;
use crate::store::Store;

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

#[derive(Clone, Message)]
pub struct WriteId {
    /// Also the key of its outcome.
    #[prost(bytes, tag = "1")]
    name: Vec<u8>,
    #[prost(uint64, tag = "2")]
    sequence_number: u64,
}

const CLIENT_PREFIX: &[u8] = b"oi";

fn client_key(request_id: &str) -> Vec<u8> {
    [CLIENT_PREFIX, request_id.as_bytes()].concat()
}

impl WriteId {
    /// None for a write that can be applied again without harm. Without replicas, only clients
    /// repeat writes.
    pub fn of(write: &WriteRequest, has_replicas: bool) -> Option<Self> {
        let name = match (write.step(), write.request_id.as_str()) {
            (CommitStep::Finish | CommitStep::Abort | CommitStep::Abandon, _) => return None,
            // A leader that makes such a write has no sequence number for it.
            _ if !write.discards.is_empty() => return None,
            // A client's id names the step that commits.
            (CommitStep::Stage | CommitStep::Prepare, _) | (_, "") => {
                has_replicas.then(|| [&b"ot"[..], &write.sequence_number.to_be_bytes()].concat())?
            }
            (_, id) => client_key(id),
        };
        Some(Self {
            name,
            sequence_number: write.sequence_number,
        })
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

fn decode<M: Message + Default>(note: Option<Vec<u8>>) -> Result<Option<M>> {
    let message = note.map(|bytes| M::decode(&bytes[..])).transpose();
    Ok(message.map_err(|_| ReadError::damaged("the receipt of a write is malformed"))?)
}

/// The response to the commit that has a client's id.
pub fn of_request(store: &Store, request_id: &str) -> Result<Option<WriteResponse>> {
    let outcome: Option<WriteOutcome> = decode(store.note(&client_key(request_id))?)?;
    Ok(outcome.and_then(|it| it.response))
}

/// The outcome of a write that is not to be applied.
pub fn recall(
    edit: &Edit<'_>,
    id: Option<&WriteId>,
    write: &WriteRequest,
) -> Result<Option<WriteOutcome>> {
    if write.step() == CommitStep::Prepare
        && !write.request_id.is_empty()
        && let Some(outcome) = decode(edit.note(&client_key(&write.request_id))?)?
    {
        return Ok(Some(outcome));
    }
    let Some(id) = id else {
        return Ok(None);
    };
    if let Some(outcome) = decode(edit.note(&id.name)?)? {
        return Ok(Some(outcome));
    }
    let window: Window = decode(edit.note(WINDOW_KEY)?)?.unwrap_or_default();
    let cause = "the write was delayed for so long that the shard cannot tell whether it has it";
    Ok((Some(id.sequence_number) <= window.floor).then(|| refusal(&Status::aborted(cause))))
}

/// Forgets the oldest write, if there are `capacity` already.
pub fn record(
    edit: &mut Edit<'_>,
    id: &WriteId,
    outcome: &WriteOutcome,
    capacity: u64,
) -> Result<()> {
    let mut window: Window = decode(edit.note(WINDOW_KEY)?)?.unwrap_or_default();
    if let Some(number) = window.writes.checked_sub(capacity) {
        let oldest: WriteId = decode(edit.note(&id_key(number))?)?.unwrap_or_default();
        window.floor = window.floor.max(Some(oldest.sequence_number));
        edit.notes
            .extend([(oldest.name, None), (id_key(number), None)]);
    }
    edit.notes
        .insert(id_key(window.writes), Some(id.encode_to_vec()));
    window.writes += 1;
    edit.notes
        .insert(WINDOW_KEY.to_vec(), Some(window.encode_to_vec()));
    edit.notes
        .insert(id.name.clone(), Some(outcome.encode_to_vec()));
    Ok(())
}

/// Takes the answers out of the receipts up to a version, as those may quote documents.
pub fn forget_answers(edit: &mut Edit<'_>, version: u64) -> Result<()> {
    for (key, note) in edit.store.notes_with_prefix(b"o")? {
        let mut outcome: WriteOutcome = decode(Some(note))?.unwrap_or_default();
        let is_due = |it: &&mut WriteResponse| it.version <= version && !it.answer.is_empty();
        if let Some(response) = outcome.response.as_mut().filter(is_due) {
            response.answer.clear();
            edit.notes.insert(key, Some(outcome.encode_to_vec()));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resources::Resources;
    use crate::testing::delete;

    #[test]
    fn a_write_that_may_have_been_forgotten_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let (resources, path) = (Resources::for_test(folder.path()), folder.path().join("0"));
        resources.create(&path, Default::default()).unwrap();
        let shard = resources.open(&path).unwrap();
        let id = |number| WriteId::of(&delete(number), true).unwrap();
        for number in [10, 30, 20, 40] {
            let keep = |edit: &mut Edit<'_>| record(edit, &id(number), &WriteOutcome::default(), 2);
            shard.edit(keep).unwrap();
        }
        let is_refused = |number| {
            let outcome = shard.edit(|edit| recall(edit, Some(&id(number)), &delete(number)));
            outcome.unwrap().map(|outcome| outcome.refusal_code != 0)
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
