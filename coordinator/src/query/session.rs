//! One query's view of the database: a snapshot of each shard of the collections that it names.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use tamarack_document::Node;
use tamarack_proto::shard::{
    self as api, EvaluateMode, EvaluateRequest, FilterOutput, FilterRequest, OpenRequest, filter,
};
use tamarack_proto::v1::{QueryError, QueryRequest, QueryStats, Span};
use tamarack_xquery::error::ErrorKind;
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::value::Item;
use tamarack_xquery::{Code, Error, Result};
use tonic::Status;

use super::Engine;
use super::limits::{Allowance, QueryLimits};
use super::pages::Rows;
use super::responses::{Call, Control};
use super::store::{Fault, Shard};
use super::view::View;
use crate::catalog::{Collection, name_or_default};
use crate::collections::missing_collection;

/// A collection, and those of its shards that have any documents.
pub struct Snapshot {
    collection: Arc<Collection>,
    pub shards: Vec<Rc<Shard>>,
}

/// A filter for each of some shards of one snapshot.
pub type Filters = Vec<(Rc<Shard>, api::Filter)>;

pub struct Session<'call> {
    engine: &'call Engine,
    pub control: &'call Control,
    default_collection: &'call str,
    timezone_minutes: i32,
    pub allowance: Allowance,
    is_refreshed: Cell<bool>,
    snapshots: RefCell<Vec<Rc<Snapshot>>>,
    /// By the URIs that the query has asked for.
    documents: RefCell<HashMap<String, Option<Filters>>>,
    pub fault: Fault,
    pub view: View,
}

/// The residual that gives each node as it is.
pub fn each_node() -> api::Expression {
    api::Expression {
        text: format!("declare variable $Q{{{TK}}}node external; $Q{{{TK}}}node"),
        columns: Vec::new(),
        reads_node: true,
    }
}

impl<'call> Session<'call> {
    pub fn for_query<T>(
        call: &'call Call<T>,
        request: &'call QueryRequest,
        limits: QueryLimits,
    ) -> Session<'call> {
        let allowance = limits.allowance(request, call.start);
        call.control.describe(request, allowance.deadline);
        Session {
            timezone_minutes: request.timezone_minutes,
            allowance,
            ..Session::new(call, &request.collection)
        }
    }

    pub fn new<T>(call: &'call Call<T>, collection: &'call str) -> Session<'call> {
        Session {
            engine: &call.engine,
            control: &call.control,
            default_collection: name_or_default(collection),
            timezone_minutes: 0,
            allowance: Allowance::default(),
            is_refreshed: Cell::new(false),
            snapshots: RefCell::default(),
            documents: RefCell::default(),
            fault: Fault::default(),
            view: View::default(),
        }
    }

    fn find(&self, name: &str) -> Result<Option<Rc<Snapshot>>> {
        if let Some(known) = self
            .snapshots
            .borrow()
            .iter()
            .find(|known| known.collection.name == name)
        {
            return Ok(Some(Rc::clone(known)));
        }
        if !self.is_refreshed.replace(true) {
            self.engine
                .catalog
                .refresh()
                .map_err(|status| self.fault.record(status))?;
        }
        let Some(collection) = self.engine.catalog.get(name) else {
            return Ok(None);
        };
        let open = |number| {
            let shard = Some(collection.shard_id(number));
            self.engine.shards.open(OpenRequest {
                shard,
                timezone_minutes: self.timezone_minutes,
                timeout_ms: self.allowance.timeout_ms(),
                memory_bytes: self.allowance.memory_bytes,
                replica: 0,
                keep: self.view.keeps,
                version: self.view.version(name, number),
            })
        };
        let replies: Vec<_> = self.view.shards(&collection).map(open).collect();
        let opened: Vec<_> = replies.into_iter().map(|reply| reply()).collect();
        self.control
            .leases
            .lock()
            .extend(opened.iter().flatten().filter_map(|opened| opened.lease));
        let mut shards = Vec::new();
        for (number, opened) in self.view.shards(&collection).zip(opened) {
            let of_shard = |status: Status| {
                Status::new(
                    status.code(),
                    format!(
                        "shard {number} of the collection {name:?}: {}",
                        status.message()
                    ),
                )
            };
            let opened = opened.and_then(|opened| self.view.admit(name, number, opened));
            let opened = opened.map_err(|status| self.fault.record(of_shard(status)))?;
            if opened.documents > 0 {
                let service = Arc::clone(&self.engine.shards);
                shards.push(Rc::new(Shard::new(
                    service,
                    opened.lease.unwrap_or_default(),
                    self.fault.clone(),
                )));
            }
        }
        let snapshot = Rc::new(Snapshot { collection, shards });
        self.snapshots.borrow_mut().push(Rc::clone(&snapshot));
        Ok(Some(snapshot))
    }

    /// With no name, the query's own collection; that it is missing is no fault of the query.
    pub fn snapshot(&self, name: Option<&str>) -> Result<Rc<Snapshot>> {
        let wanted = name
            .filter(|name| !name.is_empty())
            .unwrap_or(self.default_collection);
        self.find(wanted)?.ok_or_else(|| {
            let names: Vec<_> = self
                .engine
                .catalog
                .all()
                .iter()
                .take(20)
                .map(|known| format!("{:?}", known.name))
                .collect();
            let others = match names.is_empty() {
                true => "nothing has been loaded yet".to_owned(),
                false => format!("there is {}", names.join(", ")),
            };
            let message = format!("there is no collection {wanted:?}; {others}");
            match name {
                Some(_) => Code::FODC0002.error(message),
                None => self.fault.record(missing_collection(wanted, &message)),
            }
        })
    }

    /// All documents of a collection.
    pub fn collection(&self, name: Option<&str>) -> Result<Filters> {
        let snapshot = self.snapshot(name)?;
        Ok(snapshot
            .shards
            .iter()
            .map(|shard| (Rc::clone(shard), api::Filter::default()))
            .collect())
    }

    /// The document with this URI in the query's own collection, or else at `collection/uri`.
    pub fn document(&self, uri: &str) -> Result<Option<Filters>> {
        if let Some(known) = self.documents.borrow().get(uri) {
            return Ok(known.clone());
        }
        let mut found = None;
        for (name, uri) in [(self.default_collection, uri)]
            .into_iter()
            .chain(uri.split_once('/'))
        {
            if found.is_none()
                && !name.is_empty()
                && let Some(snapshot) = self.find(name)?
            {
                found = snapshot.document(uri)?;
            }
        }
        self.documents
            .borrow_mut()
            .insert(uri.to_owned(), found.clone());
        Ok(found)
    }

    /// Gives up the leases, and tells what was read under them.
    pub fn finish(&self, results: u64) -> Result<QueryStats> {
        let mut stats = QueryStats {
            results,
            ..QueryStats::default()
        };
        for reply in self.control.close_leases() {
            let cost = reply()
                .map_err(|status| self.fault.record(status))?
                .cost
                .unwrap_or_default();
            stats.documents_read += cost.documents_read;
            stats.fragments_read += cost.fragments_read;
        }
        Ok(stats)
    }

    pub fn status_of(&self, error: &Error) -> Status {
        match error.kind() {
            ErrorKind::Storage => self
                .fault
                .take()
                .unwrap_or_else(|| Status::data_loss(error.message())),
            ErrorKind::Cancelled => Status::cancelled(error.message()),
            ErrorKind::Query | ErrorKind::Limit => {
                let span = error.span().map(|span| Span {
                    start: span.start as u32,
                    end: span.end as u32,
                });
                let (code, message) = (error.code_text(), error.message().to_owned());
                QueryError {
                    code,
                    message,
                    span,
                }
                .into_status()
            }
        }
    }
}

impl Snapshot {
    pub fn document(&self, uri: &str) -> Result<Option<Filters>> {
        let id = self.collection.shard_id(self.collection.shard_of(uri));
        let Some(shard) = self
            .shards
            .iter()
            .find(|shard| shard.lease.shard == Some(id))
        else {
            return Ok(None);
        };
        let values = vec![api::Atomic {
            r#type: "string".to_owned(),
            text: uri.to_owned(),
        }];
        let found = shard.filter(FilterRequest {
            filter: Some(api::Filter {
                start: Some(filter::Start::UriParameter(0)),
                path: None,
            }),
            bindings: vec![api::Bindings {
                parameters: vec![api::Parameter {
                    values,
                    stored: false,
                }],
            }],
            output: FilterOutput::Set.into(),
            ..FilterRequest::default()
        })()?;
        let set = found.set.filter(|set| !set.parts.is_empty());
        Ok(set.map(|set| {
            vec![(
                Rc::clone(shard),
                api::Filter {
                    start: Some(filter::Start::Given(set)),
                    path: None,
                },
            )]
        }))
    }
}

/// The nodes that filters without parameters select, in document order.
pub fn nodes(filters: Filters) -> Rows {
    Rows::start(
        filters,
        &EvaluateRequest {
            outputs: vec![each_node()],
            mode: EvaluateMode::Rows.into(),
            ..EvaluateRequest::default()
        },
    )
}

pub fn first_node(filters: Filters) -> Result<Option<Node>> {
    let Some(row) = nodes(filters).next()? else {
        return Ok(None);
    };
    Ok(match row.items(0).next().transpose()? {
        Some(Item::Node(node)) => Some(node),
        _ => None,
    })
}
