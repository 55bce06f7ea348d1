//! One query's view of the database: a snapshot of each shard of the collections that it names.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use tamarack_document::Node;
use tamarack_planner::Environment;
use tamarack_proto::Feature;
use tamarack_proto::shard::{
    self as api, EvaluateMode, EvaluateRequest, FilterOutput, FilterRequest, OpenRequest, filter,
};
use tamarack_proto::v1::{QueryError, QueryRequest, QueryStats, Span};
use tamarack_specification::{Modules, Specification};
use tamarack_xquery::error::ErrorKind;
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::value::Item;
use tamarack_xquery::{Code, Error, ModuleResolver, ModuleSource, Result};
use tonic::Status;

use super::Engine;
use super::control::Control;
use super::limits::{QueryBudget, QueryLimits};
use super::pages::Rows;
use super::responses::Call;
use super::scratch::ScratchSpace;
use super::store::{Fault, Filters, Shard};
use super::view::View;
use crate::catalog::{Collection, State, name_or_default};
use crate::collections::missing_collection;
use crate::specifications;

/// A collection, and those of its shards that have any documents.
pub struct Snapshot {
    collection: Arc<Collection>,
    pub shards: Vec<Rc<Shard>>,
}

pub struct Session<'call> {
    engine: &'call Engine,
    pub control: &'call Control,
    default_collection: &'call str,
    timezone_minutes: i32,
    pub budget: QueryBudget,
    /// One catalog for the whole query, and so one specification on every shard.
    catalog: OnceCell<Arc<State>>,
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
        reads_node: true,
        ..api::Expression::default()
    }
}

impl<'call> Session<'call> {
    pub fn for_query<T>(
        call: &'call Call<T>,
        request: &'call QueryRequest,
        limits: QueryLimits,
    ) -> Session<'call> {
        let budget = limits.budget(request, call.start);
        call.control.describe(request, budget.deadline);
        Session {
            timezone_minutes: request.timezone_minutes,
            budget,
            ..Session::new(call, &request.collection)
        }
    }

    pub fn new<T>(call: &'call Call<T>, collection: &'call str) -> Session<'call> {
        Session {
            engine: &call.engine,
            control: &call.control,
            default_collection: name_or_default(collection),
            timezone_minutes: 0,
            budget: QueryBudget::default(),
            catalog: OnceCell::new(),
            snapshots: RefCell::default(),
            documents: RefCell::default(),
            fault: Fault::default(),
            view: View::default(),
        }
    }

    pub fn scratch_space(&self) -> ScratchSpace {
        let memory_limit = self.budget.options().memory_limit;
        ScratchSpace::new(Arc::clone(&self.engine.catalog), memory_limit)
    }

    /// The same throughout the query. It is fetched when it is first needed.
    pub fn catalog(&self) -> Result<&State> {
        if self.catalog.get().is_none() {
            let refreshed = self.engine.catalog.refresh();
            refreshed.map_err(|status| self.fault.record(status))?;
        }
        Ok(self.catalog.get_or_init(|| self.engine.catalog.state()))
    }

    /// Of the catalog, if the query has looked at it so far.
    pub fn revision_seen(&self) -> Option<u64> {
        self.catalog.get().map(|catalog| catalog.revision)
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
        let entries = &self.catalog()?.collections;
        let Some(collection) = entries
            .iter()
            .find(|entry| entry.name == name)
            .map(|entry| Arc::new(Collection::from(entry)))
        else {
            return Ok(None);
        };
        let source = collection.declared.current.as_ref();
        let specification = source
            .map(specifications::read)
            .transpose()
            .map_err(|status| self.fault.record(status))?;
        let annotation = specification.and_then(|specification| specification.annotation());
        let open = |number| {
            let shard = Some(collection.shard_id(number));
            self.engine.shards.open(OpenRequest {
                shard,
                timezone_minutes: self.timezone_minutes,
                timeout_ms: self.budget.timeout_ms(),
                memory_bytes: self.budget.memory_bytes,
                replica: 0,
                keep: self.view.keeps,
                version: self.view.version(name, number),
                specification: source.filter(|_| annotation.is_some()).cloned(),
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
                    annotation.clone(),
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
        for (name, uri) in tamarack_planner::doc_uri::targets(uri, self.default_collection) {
            if found.is_none()
                && let Some(snapshot) = self.find(&name)?
            {
                found = snapshot.document(&uri)?;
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
            stats.index_bytes_read += cost.index_bytes_read;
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

impl Environment for Session<'_> {
    fn default_collection(&self) -> &str {
        self.default_collection
    }

    fn collection_names(&self) -> Result<Vec<&str>> {
        let entries = self.catalog()?.collections.iter();
        Ok(entries.map(|entry| entry.name.as_str()).collect())
    }

    fn specification(&self, collection: &str) -> Result<Option<Arc<Specification>>> {
        let mut entries = self.catalog()?.collections.iter();
        let entry = entries.find(|entry| entry.name == collection);
        let read = entry
            .and_then(|entry| entry.in_force())
            .map(specifications::read);
        (read.transpose()).map_err(|status| Error::storage(status.message()))
    }

    fn has_specifications(&self) -> Result<bool> {
        let mut entries = self.catalog()?.collections.iter();
        Ok(entries.any(|entry| entry.in_force().is_some()))
    }

    fn shards_are_current(&self) -> Result<bool> {
        let catalog = self.catalog()?;
        Ok(!self.engine.catalog.is_shared() || catalog.allows(Feature::Lookups))
    }

    fn stored_modules(&self) -> Result<Modules> {
        Ok(specifications::modules_of(&self.catalog()?.modules))
    }
}

impl ModuleResolver for Session<'_> {
    fn resolve(&self, namespace: &str, locations: &[String]) -> Result<Vec<ModuleSource>> {
        self.stored_modules()?.resolve(namespace, locations)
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
