//! Bringing a group's voters to be those that the catalog wants, a step at a time.
//!
//! Leaders hear of the catalog at different times, so one may hold an older target than its
//! predecessor acted on. Acting on it could give the group to a peer that has since been deleted.
//! So each target has an epoch, the first step writes that into the group's membership, and a
//! leader ignores any target older than the membership's. No step needs anything but the membership
//! and the target, so whoever leads next carries on.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use openraft::{ChangeMembers, EntryPayload, Precondition};

use crate::group::Group;
use crate::peer::Peer;
use crate::wire::{Membership, PeerInfo};

/// A step that takes longer goes on without its caller.
const STEP_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, PartialEq)]
enum Step {
    SyncWaiter,
    Wait,
    /// Adds the missing peers as learners, and gives every peer the new epoch.
    PeerInfo(BTreeMap<u64, PeerInfo>),
    Vote(Vec<BTreeSet<u64>>, BTreeMap<u64, PeerInfo>),
}

fn next_step(membership: &Membership, wanted: &[Peer], epoch: u64, in_step: &[u64]) -> Step {
    let mut seats: BTreeMap<_, _> = membership.nodes().map(|(&id, &info)| (id, info)).collect();
    let wanted_ids: BTreeSet<u64> = wanted.iter().map(|peer| peer.id).collect();
    let voters = match &membership.get_joint_config()[..] {
        [] => return Step::Wait,
        [voters] => voters.clone(),
        [.., next] => return Step::Vote(vec![next.clone()], seats),
    };
    if wanted.is_empty() || seats.values().any(|info| info.epoch > epoch) {
        return Step::Wait;
    }
    if seats.values().any(|info| info.epoch < epoch) {
        seats.values_mut().for_each(|info| info.epoch = epoch);
        seats.extend(
            wanted
                .iter()
                .map(|&Peer { id, member }| (id, PeerInfo { member, epoch })),
        );
        return Step::PeerInfo(seats);
    }
    if voters != wanted_ids {
        let mut newcomers = wanted_ids.difference(&voters);
        // Once the change has begun, nothing commits without a majority of the new voters.
        let present = wanted_ids
            .iter()
            .filter(|peer| in_step.contains(peer))
            .count();
        return match 2 * present > wanted_ids.len() && newcomers.all(|peer| in_step.contains(peer))
        {
            true => Step::Vote(vec![voters, wanted_ids], seats),
            false => Step::Wait,
        };
    }
    if seats.len() > voters.len() {
        seats.retain(|peer, _| voters.contains(peer));
        return Step::Vote(vec![voters], seats);
    }
    Step::SyncWaiter
}

impl Group {
    /// Takes the steps that can be taken now, if this peer leads. True means that the group has
    /// committed to having just these peers, and will never act on an earlier epoch.
    pub async fn reconfigure(&self, wanted: &[Peer], epoch: u64) -> bool {
        loop {
            let metrics = self.metrics();
            let stored = &metrics.membership_config;
            if !metrics.state.is_leader() || *stored != metrics.committed_membership_config {
                return false;
            }
            let mut in_step = self.in_step(&metrics);
            in_step.push(metrics.id);
            let unchanged = [Precondition::LastMembershipLogId {
                last_membership_log_id: *stored.log_id(),
            }];
            let raft = &self.raft;
            let is_taken = match next_step(stored.membership(), wanted, epoch, &in_step) {
                Step::SyncWaiter => return true,
                Step::Wait => return false,
                Step::PeerInfo(seats) => {
                    let seats = ChangeMembers::SetNodes(seats);
                    succeeds(raft.change_membership_if(seats, true, unchanged)).await
                }
                Step::Vote(voters, seats) => {
                    let Ok(next) = Membership::new(voters, seats) else {
                        return false;
                    };
                    succeeds(raft.append_membership(next, EntryPayload::Blank, unchanged)).await
                }
            };
            if !is_taken {
                return false;
            }
        }
    }
}

async fn succeeds<T, E>(step: impl Future<Output = Result<T, E>>) -> bool {
    matches!(tokio::time::timeout(STEP_TIMEOUT, step).await, Ok(Ok(_)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn peers(ids: &[u64]) -> Vec<Peer> {
        ids.iter().map(|&id| Peer { id, member: id }).collect()
    }

    fn group(ids: &[u64], epoch: u64) -> Membership {
        let seats = ids
            .iter()
            .map(|&member| (member, PeerInfo { member, epoch }));
        let voters = vec![ids.iter().copied().collect()];
        Membership::new(voters, seats.collect::<BTreeMap<_, _>>()).unwrap()
    }

    /// The membership once no step is left, and whether that is the end.
    fn follow(
        mut now: Membership,
        wanted: &[u64],
        epoch: u64,
        in_step: &[u64],
    ) -> (Membership, bool) {
        loop {
            now = match next_step(&now, &peers(wanted), epoch, in_step) {
                Step::SyncWaiter => return (now, true),
                Step::Wait => return (now, false),
                Step::PeerInfo(seats) => {
                    Membership::new(now.get_joint_config().clone(), seats).unwrap()
                }
                Step::Vote(voters, seats) => Membership::new(voters, seats).unwrap(),
            };
        }
    }

    #[test]
    fn a_newcomer_votes_only_once_it_has_caught_up() {
        let (waiting, is_done) = follow(group(&[1, 2, 3], 1), &[1, 2, 4], 2, &[1, 2]);
        assert!(!is_done);
        assert_eq!(waiting.voter_ids().collect::<Vec<_>>(), [1, 2, 3]);
        assert_eq!(waiting.learner_ids().collect::<Vec<_>>(), [4]);
        let moved = follow(waiting.clone(), &[1, 2, 4], 2, &[1, 4]);
        assert_eq!(moved, (group(&[1, 2, 4], 2), true));
        let called_off = follow(waiting, &[1, 2, 3], 3, &[]);
        assert_eq!(called_off, (group(&[1, 2, 3], 3), true));
    }

    #[test]
    fn a_voter_stays_while_the_others_would_have_no_majority() {
        let (kept, is_done) = follow(group(&[1, 2, 3], 1), &[1, 2], 2, &[1, 3]);
        assert_eq!((kept, is_done), (group(&[1, 2, 3], 2), false));
    }

    #[test]
    fn an_outdated_wish_is_ignored() {
        let outcome = follow(group(&[1], 3), &[4], 2, &[1, 4]);
        assert_eq!(outcome, (group(&[1], 3), false));
    }
}
