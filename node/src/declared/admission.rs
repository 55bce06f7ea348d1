//! Whether a write may be applied under what has been declared.
//!
//! Below feature level 3 there are no transactions, and unique keys are *claimed*. A writer claims
//! its keys on every shard, then looks for their holders, and then writes. Of two that want one key,
//! the later claim reaches the earlier writer's shard either before its write, which is then
//! refused, or after it, and then finds the key held.

use prost::Message;
use tamarack_proto::Refusal;
use tamarack_proto::shard::{Claim, Claims, WriteRequest};

use super::{Declared, NOTE, decode};
use crate::edit::Edit;
use crate::error::{NodeError, Result};
use crate::store::Notes;

const CLAIMS_NOTE: &[u8] = b"claims";
/// Part of the stored format: replicas that remembered different numbers would diverge.
const REMEMBERED_HASHES: usize = 1024;

/// Gives the notes that a write changes, unless it is refused.
pub fn admit(edit: &Edit<'_>, request: &WriteRequest, has_documents: bool) -> Result<Notes> {
    let mut notes = Notes::new();
    let needs_epoch = has_documents || request.parts > 0 || request.claim.is_some();
    if !needs_epoch && request.declare.is_none() {
        return Ok(notes);
    }
    let mut epoch = Declared::epoch_in(&edit.notes).unwrap_or(edit.epoch);
    if let Some(later) = request.declare.as_ref().filter(|it| it.epoch > epoch) {
        epoch = later.epoch;
        notes.insert(NOTE.to_vec(), Some(later.encode_to_vec()));
    }
    if needs_epoch && request.epoch != epoch {
        return Err(NodeError::Refused(Refusal::OtherEpoch));
    }
    if request.claim.is_some() || request.guard.is_some() {
        let mut claims: Claims = decode(edit.note(CLAIMS_NOTE)?)?;
        if (request.guard.as_ref()).is_some_and(|guard| is_overtaken(guard, &claims)) {
            return Err(NodeError::Refused(Refusal::ClaimedByAnother));
        }
        if let Some(claim) = &request.claim {
            remember(claim, &mut claims);
            notes.insert(CLAIMS_NOTE.to_vec(), Some(claims.encode_to_vec()));
        }
    }
    Ok(notes)
}

fn is_overtaken(guard: &Claim, claims: &Claims) -> bool {
    let later = claims
        .recent
        .iter()
        .filter(|claim| claim.sequence_number > guard.sequence_number);
    let mut hashes = later.flat_map(|claim| &claim.hashes);
    claims.floor > guard.sequence_number
        || hashes.any(|hash| guard.hashes.binary_search(hash).is_ok())
}

fn remember(claim: &Claim, claims: &mut Claims) {
    claims.recent.push(claim.clone());
    let mut hashes: usize = claims
        .recent
        .iter()
        .map(|claim| claim.hashes.len().max(1))
        .sum();
    while hashes > REMEMBERED_HASHES {
        let oldest = claims.recent.remove(0);
        hashes -= oldest.hashes.len().max(1);
        claims.floor = claims.floor.max(oldest.sequence_number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_claim_overtakes_a_write_that_shares_a_key_or_that_it_may_have() {
        let claim = |sequence_number, hashes: std::ops::Range<u64>| Claim {
            sequence_number,
            hashes: hashes.collect(),
        };
        let mut claims = Claims::default();
        remember(&claim(20, 5..8), &mut claims);
        assert!(is_overtaken(&claim(10, 7..9), &claims));
        assert!(!is_overtaken(&claim(10, 8..9), &claims));
        assert!(!is_overtaken(&claim(20, 5..8), &claims));
        remember(&claim(30, 100..2000), &mut claims);
        assert_eq!(claims.recent, []);
        assert!(is_overtaken(&claim(20, 5..8), &claims));
        assert!(!is_overtaken(&claim(30, 100..2000), &claims));
    }
}
