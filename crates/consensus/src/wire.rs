//! openraft's types, and their conversion to and from the messages that are sent and stored.

use std::collections::{BTreeMap, BTreeSet};
use std::{fmt, io};

use bytes::Bytes;
use openraft::EntryPayload;
use openraft::impls::leader_id_adv::LeaderId;
use openraft::type_config::alias;
use tamarack_proto::raft as api;

openraft::declare_raft_types!(pub Types: D = Payload, R = Bytes, Node = PeerInfo);

pub type LogId = alias::LogIdOf<Types>;
pub type Vote = alias::VoteOf<Types>;
pub type Entry = alias::EntryOf<Types>;
pub type Membership = openraft::Membership<u64, PeerInfo>;
/// How much of the log a state machine has applied.
pub type Progress = alias::SnapshotMetaOf<Types>;

#[derive(Clone)]
pub struct Payload(pub Bytes);

impl fmt::Display for Payload {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} bytes", self.0.len())
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PeerInfo {
    pub member: u64,
    pub epoch: u64,
}

pub fn malformed(cause: impl fmt::Display) -> io::Error {
    let message = format!("a Raft record is malformed: {cause}");
    io::Error::new(io::ErrorKind::InvalidData, message)
}

pub fn payload_bytes(entry: &Entry) -> usize {
    match &entry.payload {
        EntryPayload::Normal(payload) => payload.0.len(),
        _ => 0,
    }
}

pub fn pack_id(id: LogId) -> api::LogId {
    api::LogId {
        term: id.leader_id.term,
        leader: id.leader_id.node_id,
        index: id.index,
    }
}

pub fn unpack_id(id: api::LogId) -> LogId {
    let leader = LeaderId {
        term: id.term,
        node_id: id.leader,
    };
    LogId::new(leader, id.index)
}

pub fn pack_vote(vote: Vote) -> api::Ballot {
    api::Ballot {
        term: vote.leader_id.term,
        leader: vote.leader_id.node_id,
        committed: vote.committed,
    }
}

pub fn unpack_vote(ballot: api::Ballot) -> Vote {
    match ballot.committed {
        true => Vote::new_committed(ballot.term, ballot.leader),
        false => Vote::new(ballot.term, ballot.leader),
    }
}

fn pack_membership(membership: &Membership) -> api::Membership {
    let voters = |peers: &BTreeSet<u64>| api::Voters {
        peers: peers.iter().copied().collect(),
    };
    let info = |(&peer, &PeerInfo { member, epoch })| api::Seat {
        peer,
        member,
        epoch,
    };
    api::Membership {
        voters: membership.get_joint_config().iter().map(voters).collect(),
        seats: membership.nodes().map(info).collect(),
    }
}

fn unpack_membership(membership: api::Membership) -> io::Result<Membership> {
    if membership.voters.is_empty() {
        return Ok(Membership::default());
    }
    let voters = membership.voters.into_iter();
    let voters = voters.map(|voters| voters.peers.into_iter().collect());
    let info = |info: api::Seat| {
        let (member, epoch) = (info.member, info.epoch);
        (info.peer, PeerInfo { member, epoch })
    };
    let seats: BTreeMap<_, _> = membership.seats.into_iter().map(info).collect();
    Membership::new(voters.collect(), seats).map_err(malformed)
}

pub fn pack_entry(entry: &Entry) -> api::Entry {
    let payload = match &entry.payload {
        EntryPayload::Blank => None,
        EntryPayload::Normal(payload) => Some(api::entry::Payload::Command(payload.0.clone())),
        EntryPayload::Membership(membership) => {
            Some(api::entry::Payload::Membership(pack_membership(membership)))
        }
    };
    api::Entry {
        id: Some(pack_id(entry.log_id)),
        payload,
    }
}

pub fn unpack_entry(entry: api::Entry) -> io::Result<Entry> {
    let payload = match entry.payload {
        None => EntryPayload::Blank,
        Some(api::entry::Payload::Command(bytes)) => EntryPayload::Normal(Payload(bytes)),
        Some(api::entry::Payload::Membership(membership)) => {
            EntryPayload::Membership(unpack_membership(membership)?)
        }
    };
    let id = entry.id.ok_or_else(|| malformed("an entry has no id"))?;
    Ok(Entry {
        log_id: unpack_id(id),
        payload,
    })
}

pub fn pack_progress(progress: &Progress) -> api::Progress {
    api::Progress {
        applied: progress.last_log_id.map(pack_id),
        membership_id: progress.last_membership.log_id().map(pack_id),
        membership: Some(pack_membership(progress.last_membership.membership())),
    }
}

pub fn unpack_progress(progress: api::Progress) -> io::Result<Progress> {
    let membership = unpack_membership(progress.membership.unwrap_or_default())?;
    let membership_id = progress.membership_id.map(unpack_id);
    Ok(Progress {
        last_log_id: progress.applied.map(unpack_id),
        last_membership: openraft::StoredMembership::new(membership_id, membership),
    })
}
