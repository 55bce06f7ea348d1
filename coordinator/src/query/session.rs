//! One query's view of the database: the shards of the collections that it names, as of one version.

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
use super::view::{Scope, Version, View};
use crate::catalog::{Collection, ReadPoint, State, name_or_default};
use crate::collections::missing_collection;
use crate::commit::{Reads, open_all};
use crate::specifications;

/// A collection, and those of its shards that have any documents. A transaction has the others too, as
/// they may get some.
pub struct Snapshot {
    pub collection: Arc<Collection>,
    pub shards: Vec<Rc<Shard>>,
}

pub struct Session<'call> {
    engine: &'call Engine,
    pub control: &'call Control,
    default_collection: &'call str,
    timezone_minutes: i32,
    pub budget: QueryBudget,
    /// One catalog for the whole query, and so one specification on every shard.
    catalog: OnceCell<(Arc<State>, ReadPoint)>,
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
            ..Session::as_of(call, &request.collection, &request.as_of)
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

    pub fn as_of<T>(call: &'call Call<T>, collection: &'call str, as_of: &str) -> Session<'call> {
        let mut session = Session::new(call, collection);
        session.view.version = Version::of(as_of);
        session
    }

    /// A session of the same version, which sees other documents.
    pub fn with_scope(&self, scope: Scope) -> Result<Session<'call>> {
        self.catalog()?;
        Ok(Session {
            catalog: self.catalog.clone(),
            snapshots: RefCell::default(),
            documents: RefCell::default(),
            fault: self.fault.clone(),
            view: View {
                scope,
                ..self.view.clone()
            },
            ..*self
        })
    }

    pub fn scratch_space(&self) -> ScratchSpace {
        let memory_limit = self.budget.options().memory_limit;
        ScratchSpace::new(Arc::clone(&self.engine.collections.catalog), memory_limit)
    }

    /// The same throughout the query. They are fetched when they are first needed.
    fn pinned(&self) -> Result<&(Arc<State>, ReadPoint)> {
        if let Some(pinned) = self.catalog.get() {
            return Ok(pinned);
        }
        let catalog = &self.engine.collections.catalog;
        let point = catalog.sync(0).and_then(|(_, latest)| {
            let version = self.view.version.resolve(latest.version)?;
            Ok(ReadPoint { version, ..latest })
        });
        let point = point.map_err(|status| self.fault.record(status))?;
        Ok(self.catalog.get_or_init(|| (catalog.state(), point)))
    }

    pub fn catalog(&self) -> Result<&State> {
        Ok(&self.pinned()?.0)
    }

    pub fn read_point(&self) -> Result<ReadPoint> {
        Ok(self.pinned()?.1)
    }

    /// What a transaction has read so far.
    pub fn take_reads(&self) -> Vec<Reads> {
        let snapshots = self.snapshots.borrow();
        let noted = snapshots
            .iter()
            .flat_map(|it| &it.shards)
            .filter_map(|it| it.reads.as_ref());
        let reads = noted.map(|(open, filters)| Reads {
            open: open.clone(),
            filters: filters.borrow_mut().take(),
            keys: None,
        });
        reads.filter(|it| !it.filters.is_empty()).collect()
    }

    /// Of the catalog, if the query has looked at it so far.
    pub fn revision_seen(&self) -> Option<u64> {
        self.catalog.get().map(|(catalog, _)| catalog.revision)
    }

    pub fn find(&self, name: &str) -> Result<Option<Rc<Snapshot>>> {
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
        let (catalog, point) = self.pinned()?;
        let viewed = self.view.request(point.version, &collection, catalog);
        let viewed = viewed.map_err(|status| self.fault.record(status))?;
        let request = |number| OpenRequest {
            shard: Some(collection.shard_id(number)),
            timezone_minutes: self.timezone_minutes,
            timeout_ms: self.budget.timeout_ms(),
            memory_bytes: self.budget.memory_bytes,
            doubt: point.doubt,
            specification: source.filter(|_| annotation.is_some()).cloned(),
            ..viewed.clone()
        };
        let opened = open_all(
            &self.engine.collections,
            self.view.shards(&collection).map(request).collect(),
        );
        self.control
            .leases
            .lock()
            .extend(opened.iter().flatten().filter_map(|opened| opened.lease));
        let mut shards = Vec::new();
        for (number, opened) in self.view.shards(&collection).zip(opened) {
            let of_shard = |status: Status| {
                let message = format!(
                    "shard {number} of the collection {name:?}: {}",
                    status.message()
                );
                match status.code() {
                    // It keeps its details.
                    tonic::Code::OutOfRange => status,
                    code => Status::new(code, message),
                }
            };
            let opened = self.view.admit(name, number, opened);
            let opened = opened.map_err(|status| self.fault.record(of_shard(status)))?;
            let is_transaction = self.view.is_transaction.get();
            if opened.documents > 0 || is_transaction {
                let (service, lease) = (
                    Arc::clone(&self.engine.collections.shards),
                    opened.lease.unwrap_or_default(),
                );
                let mut shard = Shard::new(service, lease, self.fault.clone(), annotation.clone());
                shard.reads = is_transaction.then(|| (request(number), RefCell::default()));
                shards.push(Rc::new(shard));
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
                .collections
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
        Ok(!self.engine.collections.catalog.is_shared() || catalog.allows(Feature::Lookups))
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
