//! The real engine in this process, called through the public API.

use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tamarack_coordinator::Coordinator;
use tamarack_document::reader::Limits;
use tamarack_node::{Node, Settings};
use tamarack_proto::v1::index_service_server::IndexService;
use tamarack_proto::v1::tamarack_service_server::TamarackService;
use tamarack_proto::v1::{
    ApplyIndexesRequest, Change, ChangesRequest, DeleteRequest, ExplainRequest, ExplainResponse,
    FilePiece, GetRequest, Item, ListCollectionsRequest, LoadOptions, LoadRequest,
    PutModulesRequest, PutRequest, QueryError, QueryRequest, RevertRequest,
};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tokio_stream::{Stream, StreamExt};
use tonic::{Request, Response, Status};

use crate::history::{Event, File, History};

/// A query that takes longer is taken to hang.
const QUERY_TIMEOUT: Duration = Duration::from_secs(120);

pub type Fallible<T> = Result<T, Box<dyn Error + Send + Sync>>;

/// The outcome of a query.
#[derive(Debug)]
pub enum Answer {
    Items {
        items: Vec<Item>,
        documents_read: u64,
    },
    /// The query is at fault.
    Error(QueryError),
    /// The engine is at fault.
    Fault(String),
}

pub struct Database {
    /// Absent only while the database is being reopened.
    engine: Option<(Coordinator, Arc<Node>)>,
    runtime: Runtime,
    settings: Settings,
    shards: u32,
    folder: TempDir,
}

impl Database {
    /// An empty database with a history's settings.
    pub fn create(history: &History, shards: u32) -> Fallible<Self> {
        let mut database = Self {
            engine: None,
            runtime: tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()?,
            settings: Settings {
                segments: history.segments,
                tiers: history.tiers,
                ..Settings::default()
            },
            shards,
            folder: tempfile::tempdir()?,
        };
        database.open()?;
        Ok(database)
    }

    fn open(&mut self) -> Fallible<()> {
        let _context = self.runtime.enter();
        let folder = self.folder.path();
        let node = Arc::new(Node::open_with(
            &folder.join("shards"),
            self.settings,
            Arc::default(),
        )?);
        let limits = Limits {
            splice_bytes: 1,
            ..Limits::default()
        };
        let coordinator = Coordinator::open(&folder.join("coordinator"), node.clone())?;
        self.engine = Some((coordinator.with_limits(limits), node));
        Ok(())
    }

    fn close(&mut self) {
        let Some((coordinator, node)) = self.engine.take() else {
            return;
        };
        drop(coordinator);
        // A worker may hold the node for a moment after its last reply.
        self.runtime.block_on(async {
            let released = async {
                while Arc::strong_count(&node) > 1 {
                    tokio::time::sleep(Duration::from_millis(1)).await;
                }
            };
            tokio::time::timeout(QUERY_TIMEOUT, released).await.ok()
        });
    }

    fn coordinator(&self) -> &Coordinator {
        &self.engine.as_ref().expect("the database is open").0
    }

    pub fn apply(&mut self, event: &Event) -> Fallible<()> {
        match event {
            Event::Load {
                collection,
                split,
                files,
            } => {
                let options = LoadOptions {
                    collection: (*collection).to_owned(),
                    shards: self.shards,
                    split: (*split).to_owned(),
                    // So both kinds of load are compared.
                    atomic: self.shards.is_multiple_of(2),
                    ..LoadOptions::default()
                };
                self.runtime.block_on(self.load(options, files))?;
            }
            Event::Put(file) => self.put(&file.uri, file.xml.to_string())?,
            Event::Delete(uri) => self.delete(uri)?,
            Event::Declare {
                module,
                specification,
            } => self.runtime.block_on(self.declare(module, specification))?,
            Event::Update(_) | Event::Revert(_) => {
                return Err("this event needs both databases".into());
            }
            Event::Reopen => {
                self.close();
                self.open()?;
            }
        }
        Ok(())
    }

    pub fn put(&self, uri: &str, xml: String) -> Fallible<()> {
        let request = PutRequest {
            uri: uri.to_owned(),
            xml: xml.into(),
            ..PutRequest::default()
        };
        Ok(self
            .runtime
            .block_on(self.coordinator().put(Request::new(request)))
            .map(drop)?)
    }

    pub fn delete(&self, uri: &str) -> Fallible<()> {
        let request = DeleteRequest {
            uris: vec![uri.to_owned()],
            ..DeleteRequest::default()
        };
        Ok(self
            .runtime
            .block_on(self.coordinator().delete(Request::new(request)))
            .map(drop)?)
    }

    pub fn get(&self, uri: &str, version: u64) -> Fallible<String> {
        let request = GetRequest {
            uri: uri.to_owned(),
            as_of: version.to_string(),
            ..GetRequest::default()
        };
        let pieces = self.gather(self.coordinator().get(Request::new(request)))?;
        Ok(pieces.into_iter().map(|piece| piece.xml).collect())
    }

    pub fn version(&self) -> Fallible<u64> {
        let call = self
            .coordinator()
            .list_collections(Request::new(ListCollectionsRequest {}));
        Ok(self.runtime.block_on(call)?.get_ref().version)
    }

    pub fn revert(&self, version: u64) -> Fallible<()> {
        let request = RevertRequest {
            to: version.to_string(),
            ..RevertRequest::default()
        };
        Ok(self
            .runtime
            .block_on(self.coordinator().revert(Request::new(request)))
            .map(drop)?)
    }

    pub fn changes(&self) -> Fallible<Vec<Change>> {
        let request = ChangesRequest::default();
        let pages = self.gather(self.coordinator().changes(Request::new(request)))?;
        Ok(pages.into_iter().flat_map(|page| page.changes).collect())
    }

    fn gather<T>(
        &self,
        call: impl Future<Output = Result<Response<impl Stream<Item = Result<T, Status>>>, Status>>,
    ) -> Result<Vec<T>, Status> {
        self.runtime
            .block_on(async { call.await?.into_inner().collect().await })
    }

    async fn declare(&self, module: &str, specification: &str) -> Result<(), Status> {
        let request = Request::new(PutModulesRequest {
            texts: vec![module.to_owned()],
        });
        let responses = self.coordinator().put_modules(request).await?.into_inner();
        responses.collect::<Result<Vec<_>, _>>().await?;
        let request = Request::new(ApplyIndexesRequest {
            specification: specification.to_owned(),
            ..ApplyIndexesRequest::default()
        });
        let responses = self
            .coordinator()
            .apply_indexes(request)
            .await?
            .into_inner();
        responses.collect::<Result<Vec<_>, _>>().await.map(drop)
    }

    async fn load(&self, options: LoadOptions, files: &[File]) -> Fallible<()> {
        let pieces = files.iter().map(|file| FilePiece {
            uri: file.uri.clone(),
            data: file.xml.to_string().into(),
            last: true,
            ..FilePiece::default()
        });
        let is_atomic = options.atomic;
        let request = LoadRequest {
            options: Some(options),
            pieces: pieces.collect(),
            commit: is_atomic,
        };
        let requests = tokio_stream::once(Ok(request));
        let mut responses = self.coordinator().load_stream(requests);
        while let Some(response) = responses.try_next().await? {
            if let Some(problem) = response.problems.first() {
                return Err(format!("{}: {}", problem.uri, problem.cause).into());
            }
        }
        Ok(())
    }

    pub fn query(&self, request: QueryRequest) -> Answer {
        let run = async {
            let responses = self.coordinator().query(Request::new(request)).await?;
            let mut responses = responses.into_inner();
            let mut items = Vec::new();
            while let Some(response) = responses.next().await.transpose()? {
                items.extend(response.items);
                if let Some(stats) = response.stats {
                    let documents_read = stats.documents_read;
                    return Ok(Answer::Items {
                        items,
                        documents_read,
                    });
                }
            }
            Err(Status::internal("the result ended without its figures"))
        };
        self.finish(run).unwrap_or_else(|answer| answer)
    }

    pub fn explain(&self, request: QueryRequest) -> Result<ExplainResponse, Answer> {
        let request = Request::new(ExplainRequest {
            query: Some(request),
            analyze: false,
        });
        Ok(self
            .finish(self.coordinator().explain(request))?
            .into_inner())
    }

    fn finish<T>(&self, call: impl Future<Output = Result<T, Status>>) -> Result<T, Answer> {
        let outcome = self
            .runtime
            .block_on(async { tokio::time::timeout(QUERY_TIMEOUT, call).await })
            .map_err(|_| Answer::Fault("it did not end".to_owned()))?;
        outcome.map_err(|status| match QueryError::from_status(&status) {
            Some(error) => Answer::Error(error),
            None => Answer::Fault(status.to_string()),
        })
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Items { items, .. } => {
                write!(out, "{} items", items.len())?;
                items
                    .iter()
                    .take(20)
                    .try_for_each(|item| write!(out, "\n    {} {:?}", item.r#type, item.text))
            }
            Self::Error(error) => write!(out, "{}: {}", error.code, error.message),
            Self::Fault(cause) => write!(out, "a fault: {cause}"),
        }
    }
}
