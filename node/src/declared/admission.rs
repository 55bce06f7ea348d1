//! Whether writes may be applied, and what they declare and claim.
//!
//! A writer claims its unique keys on every shard, then looks for their holders, and then writes.
//! Of two that want one key, the later claim reaches the earlier writer's shard either before its
//! write, which is then refused, or after it, and then finds the key held. A claim holds nothing
//! against later ones, so a writer that dies leaves no key stuck.

use prost::Message;
use tamarack_proto::Refusal;
use tamarack_proto::shard::{Claim, Claims, Declared, WriteRequest};

use super::{NOTE, note};
use crate::error::{NodeError, Result};
use crate::store::{Notes, Store};

const CLAIMS_NOTE: &[u8] = b"claims";
/// Part of the stored format: replicas that remembered different numbers would diverge.
const REMEMBERED_HASHES: usize = 1024;

struct Step {
    /// Absent for a write that may come under any declarations.
    epoch: Option<u64>,
    declare: Option<Declared>,
    claim: Option<Claim>,
    guard: Option<Claim>,
}

pub struct Admission(Vec<Step>);

impl Admission {
    pub fn of(requests: &mut [WriteRequest]) -> Admission {
        let step = |request: &mut WriteRequest| Step {
            epoch: (request.indexed_bytes() > 0 || request.claim.is_some())
                .then_some(request.epoch),
            declare: request.declare.take(),
            claim: request.claim.take(),
            guard: request.guard.take(),
        };
        Admission(requests.iter_mut().map(step).collect())
    }

    /// Takes the writes in order, and gives the notes that they change, unless any is refused.
    pub fn check(&self, store: &Store) -> Result<Notes> {
        let mut notes = Notes::new();
        let mut epoch = note::<Declared>(store, NOTE)?.epoch;
        let has_keys = self
            .0
            .iter()
            .any(|step| step.claim.is_some() || step.guard.is_some());
        let mut claims: Claims = if has_keys {
            note(store, CLAIMS_NOTE)?
        } else {
            Claims::default()
        };
        for step in &self.0 {
            if let Some(later) = step
                .declare
                .as_ref()
                .filter(|declared| declared.epoch > epoch)
            {
                epoch = later.epoch;
                notes.insert(NOTE.to_vec(), Some(later.encode_to_vec()));
            }
            if step.epoch.is_some_and(|own| own != epoch) {
                return Err(NodeError::Refused(Refusal::OtherEpoch));
            }
            if step
                .guard
                .as_ref()
                .is_some_and(|guard| is_overtaken(guard, &claims))
            {
                return Err(NodeError::Refused(Refusal::ClaimedByAnother));
            }
            if let Some(claim) = &step.claim {
                remember(claim, &mut claims);
                notes.insert(CLAIMS_NOTE.to_vec(), Some(claims.encode_to_vec()));
            }
        }
        Ok(notes)
    }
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
