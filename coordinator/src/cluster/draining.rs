//! Marking a member to be emptied. The healer does the rest.

use tamarack_proto::cluster::{Member, member_name};
use tamarack_proto::v1::{DrainRequest, DrainResponse};
use tonic::Status;

use super::Cluster;
use super::member_reports::ClusterView;
use crate::catalog::State;

/// Of two members with one address, the one that answers there.
fn find(catalog: &State, view: &ClusterView, name: &str) -> Result<usize, Status> {
    let address = |url: &str| {
        url.trim_start_matches("http://")
            .trim_end_matches('/')
            .to_owned()
    };
    let is_named =
        |member: &Member| member_name(member.id) == name || address(&member.url) == address(name);
    let named = catalog
        .members
        .iter()
        .enumerate()
        .filter(|(_, member)| is_named(member));
    let found = named.max_by_key(|(_, member)| view.is_alive(member.id));
    found.map(|(index, _)| index).ok_or_else(|| {
        let name: String = name.chars().take(200).collect();
        Status::not_found(format!(
            "no member has the id or address {name:?}; `tamarack status` lists them"
        ))
    })
}

fn check_can_leave(catalog: &State, member: &Member) -> Result<(), Status> {
    let stays = |other: &&Member| !other.draining && other.id != member.id;
    if member.coordinator {
        return match catalog.coordinators().filter(stays).count() {
            0 => Err(Status::failed_precondition(
                "it is the last coordinator; start another first",
            )),
            _ => Ok(()),
        };
    }
    let nodes = catalog.nodes().filter(stays).count();
    for collection in &catalog.collections {
        for placement in &collection.placements {
            let copies = placement.staying().count();
            if copies > nodes && placement.staying().any(|it| it.member == member.id) {
                return Err(Status::failed_precondition(format!(
                    "the collection {:?} needs a node for each of its {copies} replicas, and {nodes} \
                     would be left; start another node first",
                    collection.name
                )));
            }
        }
    }
    Ok(())
}

impl Cluster {
    pub(crate) async fn drain(&self, request: &DrainRequest) -> Result<DrainResponse, Status> {
        self.change(|catalog| {
            let index = find(catalog, &self.view(), &request.member)?;
            if !request.undo {
                check_can_leave(catalog, &catalog.members[index])?;
            }
            let member = &mut catalog.members[index];
            let was_draining = std::mem::replace(&mut member.draining, !request.undo);
            catalog.coordinator_epoch +=
                u64::from(member.coordinator && was_draining != member.draining);
            Ok(DrainResponse {
                member: member_name(member.id),
            })
        })
        .await
    }
}
