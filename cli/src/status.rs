//! The command `status`.

use indicatif::DecimalBytes;
use serde_json::{Value, json};
use tamarack_proto::v1::{Collection, ListMembersResponse, Member, ReplicaState, Role, ShardState};

use crate::arguments::Target;
use crate::collections::narrow;
use crate::connection::Location;
use crate::failure::{Failure, Outcome};
use crate::output::Output;
use crate::terminal::counted;

pub fn status(target: &Target, as_json: bool) -> Outcome {
    let (listed, cluster) = Location::required(target)?.run_existing(async |connection| {
        Ok((
            connection.list_collections().await,
            connection.list_members().await?,
        ))
    })?;
    // Without a majority of coordinators, the members are still worth showing.
    let version = listed
        .as_ref()
        .ok()
        .map(|listed| listed.version)
        .filter(|&it| it > 0);
    let (collections, failure) = match listed {
        Ok(listed) => (narrow(listed.collections, target)?, None),
        Err(status) if cluster.members.is_empty() => return Err(status.into()),
        Err(status) => (Vec::new(), Some(status.into())),
    };
    let failure = failure.or_else(|| fault(&cluster, &collections).map(Failure::Fault));
    let mut output = Output::new();
    let printed = match as_json {
        true => (output
            .line(&report(&cluster, &collections, version, failure.is_none()).to_string()))
        .and_then(|()| output.flush()),
        false => print_tables(&mut output, &cluster.members, &collections),
    };
    failure.map_or(printed, Err)
}

fn fault(cluster: &ListMembersResponse, collections: &[Collection]) -> Option<String> {
    let shards = collections.iter().flat_map(|collection| &collection.shards);
    let faulty = shards.filter(|shard| !shard.fault.is_empty()).count() as u64;
    let is_running_node = |member: &Member| !member.coordinator && member.away_seconds == 0;
    if faulty > 0 {
        Some(format!("{} cannot be used", counted(faulty, "shard")))
    } else if !cluster.cluster.is_empty() && !cluster.members.iter().any(is_running_node) {
        Some("no node is running".to_owned())
    } else {
        None
    }
}

fn role_name(role: Role) -> Option<&'static str> {
    match role {
        Role::Unspecified => None,
        Role::Leader => Some("leader"),
        Role::Follower => Some("follower"),
        Role::Learner => Some("learner"),
    }
}

fn kind(member: &Member) -> &'static str {
    if member.coordinator {
        "coordinator"
    } else {
        "node"
    }
}

fn print_tables(output: &mut Output, members: &[Member], collections: &[Collection]) -> Outcome {
    let heading = |names: &[&str]| names.iter().map(ToString::to_string).collect::<Vec<_>>();
    let mut rows = vec![heading(&[
        "collection",
        "shard",
        "documents",
        "segments",
        "on disk",
        "health",
    ])];
    if !members.is_empty() {
        let mut table = vec![heading(&[
            "member", "kind", "address", "zone", "replicas", "leading", "state",
        ])];
        table.extend(members.iter().map(member_row));
        output.table(&table, 4..6)?;
        output.line("")?;
        rows[0].insert(5, "replicas".to_owned());
    }
    for collection in collections {
        rows.extend(collection.shards.iter().map(|shard| {
            let mut row = shard_row(&collection.name, shard);
            if !members.is_empty() {
                let replicas: Vec<String> = shard.replicas.iter().map(replica_cell).collect();
                row.insert(5, replicas.join(", "));
            }
            row
        }));
    }
    output.table(&rows, 1..5)
}

fn member_row(member: &Member) -> Vec<String> {
    let mut state = match member.away_seconds {
        0 => role_name(member.role()).unwrap_or("up").to_owned(),
        seconds => format!("away for {seconds} s"),
    };
    if member.draining {
        state += if member.drained {
            ", drained"
        } else {
            ", draining"
        };
    }
    let of_node = |count: u32| {
        if member.coordinator {
            String::new()
        } else {
            count.to_string()
        }
    };
    vec![
        member.id.clone(),
        kind(member).to_owned(),
        member.url.clone(),
        member.zone.escape_debug().to_string(),
        of_node(member.replicas),
        of_node(member.leaders),
        state,
    ]
}

fn shard_row(collection: &str, shard: &ShardState) -> Vec<String> {
    let health = match shard.fault.as_str() {
        "" if shard.moving => "ok, moving",
        "" if shard.replicas.iter().any(|it| !it.fault.is_empty()) => "ok, short of a replica",
        "" => "ok",
        fault => fault,
    };
    let progress = match shard.old_segments {
        0 => String::new(),
        old => format!(", {} left to rewrite", counted(old.into(), "old segment")),
    };
    vec![
        collection.to_owned(),
        shard.number.to_string(),
        shard.documents.to_string(),
        shard.segments.to_string(),
        DecimalBytes(shard.disk_bytes).to_string(),
        format!("{health}{progress}"),
    ]
}

fn replica_cell(replica: &ReplicaState) -> String {
    let role = role_name(replica.role()).filter(|_| replica.role() != Role::Follower);
    let notes = [
        role.map(str::to_owned),
        (replica.lag > 0).then(|| format!("{} behind", replica.lag)),
        replica.leaving.then(|| "leaving".to_owned()),
        Some(replica.fault.clone()).filter(|fault| !fault.is_empty()),
    ];
    let notes: Vec<String> = notes.into_iter().flatten().collect();
    match notes.is_empty() {
        true => replica.member.clone(),
        false => format!("{} ({})", replica.member, notes.join("; ")),
    }
}

fn unless_empty(text: &str) -> Option<&str> {
    (!text.is_empty()).then_some(text)
}

fn report(
    cluster: &ListMembersResponse,
    collections: &[Collection],
    version: Option<u64>,
    is_healthy: bool,
) -> Value {
    let collection = |collection: &Collection| {
        let shards: Value = collection.shards.iter().map(shard_json).collect();
        json!({ "name": collection.name, "shards": shards, "history_seconds": collection.history_seconds })
    };
    json!({
        "healthy": is_healthy,
        "version": version,
        "cluster": unless_empty(&cluster.cluster),
        "feature_level": (cluster.feature_level > 0).then_some(cluster.feature_level),
        "members": cluster.members.iter().map(member_json).collect::<Value>(),
        "collections": collections.iter().map(collection).collect::<Value>(),
    })
}

fn member_json(member: &Member) -> Value {
    json!({
        "id": member.id,
        "kind": kind(member),
        "url": member.url,
        "zone": unless_empty(&member.zone),
        "role": role_name(member.role()),
        "away_seconds": member.away_seconds,
        "draining": member.draining,
        "drained": member.drained,
        "replicas": member.replicas,
        "leading": member.leaders,
    })
}

fn shard_json(shard: &ShardState) -> Value {
    let replica = |replica: &ReplicaState| {
        json!({
            "member": replica.member,
            "role": role_name(replica.role()),
            "lag": replica.lag,
            "leaving": replica.leaving,
            "fault": unless_empty(&replica.fault),
        })
    };
    json!({
        "number": shard.number,
        "documents": shard.documents,
        "segments": shard.segments,
        "old_segments": shard.old_segments,
        "disk_bytes": shard.disk_bytes,
        "fault": unless_empty(&shard.fault),
        "moving": shard.moving,
        "replicas": shard.replicas.iter().map(replica).collect::<Value>(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_segments_are_in_the_table_only_while_there_are_any() {
        for (old_segments, health) in [
            (0, "ok"),
            (1, "ok, 1 old segment left to rewrite"),
            (7, "ok, 7 old segments left to rewrite"),
        ] {
            let shard = ShardState {
                old_segments,
                ..ShardState::default()
            };
            assert_eq!(shard_row("notes", &shard)[5], health);
            assert_eq!(shard_json(&shard)["old_segments"], old_segments);
        }
    }
}
