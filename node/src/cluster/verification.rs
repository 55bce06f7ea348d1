//! Checking one replica: its files, its indexes, and a digest to compare with the others.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use tamarack_consensus::on_disk;
use tamarack_durable::files;
use tamarack_proto::cluster::{InspectRequest, InspectResponse};
use tonic::Status;

use super::ClusterNode;
use super::replicas::RunningReplica;
use crate::verification;

impl ClusterNode {
    pub(super) async fn inspect_replica(
        &self,
        request: InspectRequest,
    ) -> Result<InspectResponse, Status> {
        let RunningReplica { group, machine } = self.replicas.get(request.replica)?;
        let marked = match request.mark {
            Some(sequence_number) => machine.marks.take(sequence_number).await,
            None => None,
        };
        let (own, catalog_path) = (Arc::clone(&self.own), self.catalog_path.clone());
        let inspected = on_disk(move || {
            group.check_log()?;
            machine.check()?;
            // Another replica would not mend these.
            let files = own.check().and_then(|()| files::read::<()>(&catalog_path));
            files.map_err(io::Error::other)?;
            Ok(marked.as_deref().map(verification::digest).transpose()?)
        });
        Ok(match inspected.await {
            Ok(digest) => InspectResponse {
                digest,
                ..InspectResponse::default()
            },
            Err(error) => InspectResponse {
                digest: None,
                fault: error.to_string(),
                damaged: error.kind() == ErrorKind::InvalidData,
            },
        })
    }
}
