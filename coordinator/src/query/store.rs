//! A shard under a query's lease, and its documents as trees that fetch fragments as they go.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use tamarack_document::encoding::{decode_names, decode_table};
use tamarack_document::varint::Decoder;
use tamarack_document::{Annotation, Fragment, ReadError, Store, Tree, TreeOrder};
use tamarack_proto::shard::{
    Bindings, Change, EvaluateRequest, EvaluateResponse, Filter, FilterRequest, FilterResponse,
    InspectRequest, Inspection, Lease, OpenRequest, ReadRequest, ReadResponse, StoredDocument,
};
use tamarack_proto::versions::FIRST_VERSION;
use tamarack_proto::{Pages, ShardService};
use tamarack_xquery::{Error, Result};
use tonic::Status;

use super::reads::ReadFilters;

/// The first failure of a shard, kept whole for the client while an error ends the query.
#[derive(Clone, Default)]
pub struct Fault(Rc<RefCell<Option<Status>>>);

impl Fault {
    pub fn record(&self, status: Status) -> Error {
        let error = Error::storage(status.message());
        self.0.borrow_mut().get_or_insert(status);
        error
    }

    pub fn take(&self) -> Option<Status> {
        self.0.take()
    }
}

/// A filter for each of some shards of one snapshot.
pub type Filters = Vec<(Rc<Shard>, Filter)>;

pub struct Shard {
    service: Arc<dyn ShardService>,
    pub lease: Lease,
    pub fault: Fault,
    /// Only in a transaction: what the lease was asked for with, and what has been read under it.
    pub reads: Option<(OpenRequest, RefCell<ReadFilters>)>,
    annotation: Option<Annotation>,
    segments: RefCell<HashMap<u64, Rc<Segment>>>,
    /// Those of several fragments, so that each fragment is fetched once.
    large_documents: RefCell<HashMap<TreeOrder, Rc<Tree>>>,
}

impl Shard {
    pub fn new(
        service: Arc<dyn ShardService>,
        lease: Lease,
        fault: Fault,
        annotation: Option<Annotation>,
    ) -> Shard {
        Shard {
            service,
            lease,
            fault,
            reads: None,
            annotation,
            segments: RefCell::default(),
            large_documents: RefCell::default(),
        }
    }

    fn note_read(&self, filter: Option<&Filter>, bindings: &[Bindings]) {
        if let Some((_, filters)) = &self.reads {
            filters.borrow_mut().note(filter, bindings);
        }
    }

    /// The next changes after one, up to a version. Calling the result waits for them.
    pub fn changes(
        &self,
        after: Change,
        version: u64,
    ) -> impl FnOnce() -> Result<Vec<Change>> + use<> {
        let reply = self.service.inspect(InspectRequest {
            lease: Some(self.lease),
            inspection: Inspection::Changes.into(),
            after: Some(after),
            version,
            ..InspectRequest::default()
        });
        let fault = self.fault.clone();
        move || {
            reply()
                .map(|it| it.changes)
                .map_err(|status| fault.record(status))
        }
    }

    /// Sends the request. Calling the result waits for the reply.
    pub fn filter(
        &self,
        request: FilterRequest,
    ) -> impl FnOnce() -> Result<FilterResponse> + use<> {
        self.note_read(request.filter.as_ref(), &request.bindings);
        let reply = self.service.filter(FilterRequest {
            lease: Some(self.lease),
            ..request
        });
        let fault = self.fault.clone();
        move || reply().map_err(|status| fault.record(status))
    }

    pub fn evaluate(&self, request: EvaluateRequest) -> Pages<EvaluateResponse> {
        self.note_read(request.filter.as_ref(), &request.bindings);
        self.service.evaluate(EvaluateRequest {
            lease: Some(self.lease),
            ..request
        })
    }

    pub fn tree(&self, document: &StoredDocument) -> Rc<Tree> {
        let order = TreeOrder {
            collection: self.lease.shard.unwrap_or_default().collection,
            sequence_number: document.sequence_number,
            record: document.record,
        };
        let make = || {
            let cuts = (!document.cuts.is_empty()).then(|| document.cuts.as_slice().into());
            Tree::stored(order, self.segment(document.segment), document.number, cuts)
        };
        match document.cuts.is_empty() {
            true => make(),
            false => Rc::clone(
                self.large_documents
                    .borrow_mut()
                    .entry(order)
                    .or_insert_with(make),
            ),
        }
    }

    fn segment(&self, id: u64) -> Rc<Segment> {
        let make = || {
            Rc::new(Segment {
                service: Arc::clone(&self.service),
                lease: self.lease,
                id,
                fault: self.fault.clone(),
                annotation: self.annotation.clone(),
            })
        };
        Rc::clone(self.segments.borrow_mut().entry(id).or_insert_with(make))
    }
}

struct Segment {
    service: Arc<dyn ShardService>,
    lease: Lease,
    id: u64,
    fault: Fault,
    annotation: Option<Annotation>,
}

impl Segment {
    fn read(&self, document: u32, fragment: Option<u32>) -> Result<ReadResponse, ReadError> {
        let request = ReadRequest {
            lease: Some(self.lease),
            segment: self.id,
            document,
            fragment,
        };
        self.service.read(request)()
            .map_err(|status| ReadError::new(self.fault.record(status).message()))
    }
}

impl Store for Segment {
    fn fragment(&self, document: u32, index: u32) -> Result<Fragment, ReadError> {
        let read = self.read(document, Some(index))?;
        let names = Arc::new(decode_names(&mut Decoder::new(&read.names))?);
        let table = decode_table(&mut Decoder::new(&read.rows), names)?;
        Ok(Fragment::of_table(Arc::new(table), read.first_node))
    }

    fn uri(&self, document: u32) -> Result<Arc<str>, ReadError> {
        Ok(self.read(document, None)?.uri.into())
    }

    fn version(&self, document: u32) -> Result<Option<u64>, ReadError> {
        // A node of release 0.1 gives none.
        Ok(Some(self.read(document, None)?.version.max(FIRST_VERSION)))
    }

    fn bytes(&self, document: u32) -> Result<Option<u64>, ReadError> {
        Ok(Some(self.read(document, None)?.bytes))
    }

    fn annotation(&self) -> Option<&Annotation> {
        self.annotation.as_ref()
    }
}
