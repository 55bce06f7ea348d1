//! The call `Verify`: one shard's files, or the metadata's.

use std::sync::Arc;
use std::time::Duration;

use tamarack_consensus::ClusterMember;
use tamarack_proto::shard::DescribeRequest;
use tamarack_proto::v1::{Finding, VerifyRequest};
use tonic::Status;

use super::Coordinator;
use crate::blocking::blocking;

/// A coordinator's files are small.
const TIMEOUT: Duration = Duration::from_secs(60);

fn finding(server: String, problem: Option<String>) -> Finding {
    Finding {
        server,
        problem: problem.unwrap_or_default(),
        replaced: false,
    }
}

impl Coordinator {
    pub(super) async fn verify_parts(
        &self,
        request: VerifyRequest,
    ) -> Result<Vec<Finding>, Status> {
        if let Some(number) = request.shard {
            return self.verify_shard(request, number).await;
        }
        let mut findings = self.verify_metadata(request.this_server_only).await?;
        if request.collection.is_empty() {
            return Ok(findings);
        }
        let (collections, name) = (Arc::clone(&self.collections), request.collection.clone());
        let shards = blocking(move || {
            collections.catalog.refresh()?;
            Ok(collections.find(&name)?.shards)
        });
        for number in 0..shards.await? {
            for mut finding in self.verify_shard(request.clone(), number).await? {
                if !finding.problem.is_empty() {
                    finding.problem = format!("shard {number}: {}", finding.problem);
                }
                findings.push(finding);
            }
        }
        Ok(findings)
    }

    async fn verify_shard(
        &self,
        request: VerifyRequest,
        number: u32,
    ) -> Result<Vec<Finding>, Status> {
        if request.this_server_only && self.cluster.is_some() {
            let message = "this_server_only is for the metadata: shards are on the nodes";
            return Err(Status::invalid_argument(message));
        }
        let collections = Arc::clone(&self.collections);
        let (id, shard_count) = blocking(move || {
            collections.catalog.refresh()?;
            let collection = collections.find(&request.collection)?;
            if number >= collection.shards {
                return Err(Status::not_found("the collection has no such shard"));
            }
            Ok((collection.shard_id(number), collection.shards))
        })
        .await?;
        let (shards, shard) = (Arc::clone(&self.collections.shards), Some(id));
        let Some(cluster) = &self.cluster else {
            let request = DescribeRequest {
                shard,
                replica: 0,
                inspect: true,
                shards: shard_count,
            };
            let problem = blocking(move || shards.describe(request)()).await.err();
            let problem = problem.map(|status| status.message().to_owned());
            return Ok(vec![finding(String::new(), problem)]);
        };
        let collections = Arc::clone(&self.collections);
        let mark = blocking(move || collections.mark(id)).await.ok();
        Ok(cluster.verify(id, mark, request.repair).await)
    }

    async fn verify_metadata(&self, this_server_only: bool) -> Result<Vec<Finding>, Status> {
        let url = (self.cluster.as_ref()).map_or(String::new(), |it| it.own().member.url.clone());
        let catalog = Arc::clone(&self.collections.catalog);
        let checked = blocking(move || Ok(catalog.check_files())).await?;
        let mut findings = vec![finding(url, checked.err().map(|error| error.to_string()))];
        let others = self.ask_the_others(this_server_only, TIMEOUT, |mut other| async move {
            let request = VerifyRequest {
                this_server_only: true,
                ..VerifyRequest::default()
            };
            other.verify(request).await
        });
        for (url, answer) in others.await {
            match answer {
                Ok(answer) => findings.extend(answer.findings),
                Err(status) => findings.push(finding(url, Some(status.message().to_owned()))),
            }
        }
        Ok(findings)
    }
}
