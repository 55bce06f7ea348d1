//! Asking every shard of a collection what a specification makes of it.

use std::collections::BTreeMap;

use tamarack_proto::shard::{
    CloseRequest, Figures, Holder, InspectRequest, InspectResponse, Inspection, Lease, OpenRequest,
    SpecificationText, Subject, View,
};
use tamarack_proto::v1::PathCount;
use tamarack_proto::{PathTree, ShardService};
use tonic::Status;

use crate::catalog::{Collection, ReadPoint};
use crate::collections::{Collections, all_succeeded};
use crate::commit::open_all;

/// By subject and name.
pub type Survey = BTreeMap<(Subject, String), Figures>;

/// It sees every write that was acknowledged before it was opened.
pub struct Inspector<'shards> {
    shards: &'shards dyn ShardService,
    leases: Vec<Lease>,
    pub documents: u64,
}

impl<'shards> Inspector<'shards> {
    pub fn open(
        collections: &'shards Collections,
        collection: &Collection,
        source: Option<&SpecificationText>,
    ) -> Result<Self, Status> {
        let (_, point) = collections.catalog.sync(0)?;
        Self::open_at(collections, collection, source, point, None)
    }

    /// With a prepared transaction, it sees the version as that would leave it.
    pub fn open_at(
        collections: &'shards Collections,
        collection: &Collection,
        source: Option<&SpecificationText>,
        point: ReadPoint,
        transaction: Option<u64>,
    ) -> Result<Self, Status> {
        let request = |number| OpenRequest {
            shard: Some(collection.shard_id(number)),
            specification: source.cloned(),
            version: point.version,
            doubt: point.doubt,
            view: transaction
                .map_or(View::Unspecified, |_| View::Outcome)
                .into(),
            ignored: Vec::from_iter(transaction),
            ..OpenRequest::default()
        };
        let opened = open_all(collections, (0..collection.shards).map(request).collect());
        let inspector = Inspector {
            shards: &*collections.shards,
            leases: opened
                .iter()
                .flatten()
                .filter_map(|opened| opened.lease)
                .collect(),
            documents: opened.iter().flatten().map(|opened| opened.documents).sum(),
        };
        all_succeeded(opened).map(|_| inspector)
    }

    fn ask(
        &self,
        inspection: Inspection,
        field: &str,
        hashes: &[u64],
    ) -> Result<Vec<InspectResponse>, Status> {
        let ask = |&lease: &Lease| {
            self.shards.inspect(InspectRequest {
                lease: Some(lease),
                inspection: inspection.into(),
                field: field.to_owned(),
                hashes: hashes.to_vec(),
                ..InspectRequest::default()
            })
        };
        let replies: Vec<_> = self.leases.iter().map(ask).collect();
        replies.into_iter().map(|reply| reply()).collect()
    }

    pub fn survey(&self, inspection: Inspection) -> Result<Survey, Status> {
        let mut survey = Survey::new();
        for figures in self
            .ask(inspection, "", &[])?
            .into_iter()
            .flat_map(|response| response.figures)
        {
            survey
                .entry((figures.subject(), figures.name.clone()))
                .or_default()
                .absorb(figures);
        }
        Ok(survey)
    }

    pub fn paths(&self) -> Result<Vec<PathCount>, Status> {
        let mut tree = PathTree::default();
        for response in self.ask(Inspection::Paths, "", &[])? {
            tree.add(response.paths);
        }
        Ok(tree.into_list())
    }

    /// From the first to the last, once for each node that has it.
    pub fn hashes(&self, field: &str, first: u64, last: u64) -> Result<Vec<u64>, Status> {
        let responses = self.ask(Inspection::Hashes, field, &[first, last])?;
        Ok(responses
            .into_iter()
            .flat_map(|response| response.hashes)
            .collect())
    }

    /// In document order.
    pub fn holders(&self, field: &str, hashes: &[u64]) -> Result<Vec<Holder>, Status> {
        let responses = self.ask(Inspection::Holders, field, hashes)?;
        let mut holders: Vec<_> = responses
            .into_iter()
            .flat_map(|response| response.holders)
            .collect();
        holders.sort_by_key(|holder| (holder.sequence_number, holder.record));
        Ok(holders)
    }
}

impl Drop for Inspector<'_> {
    fn drop(&mut self) {
        for &lease in &self.leases {
            drop(self.shards.close(CloseRequest { lease: Some(lease) }));
        }
    }
}
