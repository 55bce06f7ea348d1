//! Looking things up in a [`Catalog`], as coordinators and nodes both must.

use crate::cluster::{Catalog, Collection, Member, Placement, Replica};
use crate::shard::{ShardId, SpecificationText};

/// A member's id as users see it.
pub fn member_name(id: u64) -> String {
    format!("{id:012x}")
}

impl Catalog {
    pub fn member(&self, id: u64) -> Option<&Member> {
        self.members.iter().find(|member| member.id == id)
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|member| !member.coordinator)
    }

    pub fn coordinators(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|member| member.coordinator)
    }

    /// Of listed and unlisted collections alike.
    pub fn placements(&self) -> impl Iterator<Item = (ShardId, &Placement)> {
        let collections = self.collections.iter().chain(&self.unlisted);
        collections.flat_map(|collection| {
            let ids = (0..).map(|number| collection.shard_id(number));
            ids.zip(&collection.placements)
        })
    }

    pub fn placement(&self, shard: ShardId) -> Option<&Placement> {
        let mut collections = self.collections.iter().chain(&self.unlisted);
        let collection = collections.find(|collection| collection.id == shard.collection)?;
        collection.placements.get(shard.number as usize)
    }

    /// With those that are leaving.
    pub fn replicas_on(&self, member: u64) -> impl Iterator<Item = &Replica> {
        let replicas = self.placements().flat_map(|(_, placed)| &placed.replicas);
        replicas.filter(move |replica| replica.member == member)
    }
}

impl Collection {
    /// Its index specification, if it has one.
    pub fn in_force(&self) -> Option<&SpecificationText> {
        self.declared.as_ref()?.current.as_ref()
    }

    pub fn shard_id(&self, number: u32) -> ShardId {
        ShardId {
            collection: self.id,
            number,
        }
    }
}

impl Placement {
    pub fn staying(&self) -> impl Iterator<Item = &Replica> {
        self.replicas.iter().filter(|replica| !replica.leaving)
    }
}
