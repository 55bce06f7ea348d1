//! Comparing a shard's replicas, by opening their folders as databases of their own.

use std::fs;
use std::path::{Path, PathBuf};

use tamarack_proto::cluster::node_service_client::NodeServiceClient;
use tamarack_proto::cluster::{RecallRequest, Replica};

use super::rig::{Rig, eventually, pause};
use crate::harness::Scratch;

/// All that is stored, in document order, and then what each kind of index says of it.
const CONTENTS: &str = "
    collection() ! (document-uri(.) || ' ' || serialize(.)),
    count(/r), count(//value), sum(/entry), distinct-values(/r/@document), /r[value > 0]/value,
    count(/entry[. contains text '1.*' using wildcards])";

fn latest_generation(replica: &Path) -> PathBuf {
    let generations = fs::read_dir(replica).unwrap().filter_map(|entry| {
        let name = entry.unwrap().file_name();
        name.to_str()?.strip_prefix("shard-")?.parse::<u64>().ok()
    });
    replica.join(format!("shard-{}", generations.max().unwrap()))
}

/// By shard. None unless every replica has applied all of its log, and none is being moved.
async fn folders(rig: &Rig) -> Option<Vec<Vec<PathBuf>>> {
    let report = rig.settled().await;
    let mut replicas = report
        .shards()
        .flat_map(|shard| shard["replicas"].as_array().unwrap());
    replicas.all(|replica| replica["lag"] == 0).then_some(())?;
    let mut node = NodeServiceClient::new(rig.members[rig.nodes()[0]].channel());
    let catalog = node
        .recall(RecallRequest {})
        .await
        .ok()?
        .into_inner()
        .catalog?;
    let folder = |replica: &Replica| {
        let url = &catalog.member(replica.member)?.url;
        let member = rig.members.iter().find(|member| member.url == *url)?;
        Some(member.folder.join(format!("db/replicas/{}", replica.id)))
    };
    let placements = catalog.collections[0].placements.iter();
    placements
        .map(|it| {
            it.replicas
                .iter()
                .map(folder)
                .collect::<Option<_>>()
                .filter(|_| !it.moving)
        })
        .collect()
}

/// Stops the cluster, which must have one collection and get no more writes.
pub async fn assert_identical(mut rig: Rig) {
    let expected = rig.answer(CONTENTS).await;
    let mut earlier = None;
    let shards = eventually("the replicas to be at rest", async || {
        // The nodes' reports are up to half a second old.
        pause(600).await;
        let now = folders(&rig).await;
        let before = std::mem::replace(&mut earlier, now.clone());
        now.filter(|now| Some(now) == before.as_ref())
            .ok_or("they are not")
    });
    let shards = shards.await;
    for member in &mut rig.members {
        assert_eq!(member.exit_code(), None);
        assert!(!member.log().contains("panicked"));
        member.kill();
    }
    for copy in 0..3 {
        let database = Scratch::new();
        database.output(&[
            "collections",
            "create",
            "default",
            "--shards",
            &shards.len().to_string(),
        ]);
        for (number, replicas) in shards.iter().enumerate() {
            let place = database.path(&format!("db/shards/1-{number}"));
            fs::remove_dir_all(&place).unwrap();
            fs::rename(latest_generation(&replicas[copy]), place).unwrap();
        }
        assert_eq!(database.answer(CONTENTS), expected, "in copy {copy}");
    }
}
