//! A folder of files, loaded into a real node behind a coordinator.

use std::path::Path;
use std::sync::Arc;

use tamarack_coordinator::Coordinator;
use tamarack_node::{Node, Settings};
use tamarack_proto::v1::index_service_server::IndexService;
use tamarack_proto::v1::tamarack_service_server::TamarackService;
use tamarack_proto::v1::{
    ApplyIndexesRequest, ExplainRequest, ExplainResponse, FilePiece, LoadOptions, LoadRequest,
    PutModulesRequest, QueryError, QueryRequest,
};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tokio_stream::StreamExt;
use tonic::Request;

/// Small enough that the cases cross the edges of fragments, pages, blocks and windows.
pub const TINY_BLOCKS: tamarack_node::BuildSettings = tamarack_node::BuildSettings {
    fragment_bytes: 64,
    page_bytes: 32,
    block_length: 5,
    coded_bytes: 200,
    window_bytes: 4096,
};

pub struct Database {
    coordinator: Coordinator,
    runtime: Runtime,
    _folder: TempDir,
}

pub struct Answer {
    /// The items, or the code of the error.
    pub items: Result<Vec<String>, String>,
    pub documents_read: u64,
}

impl Database {
    pub fn empty(settings: Settings) -> Database {
        let folder = tempfile::tempdir().unwrap();
        let node =
            Node::open_with(&folder.path().join("shards"), settings, Arc::default()).unwrap();
        Database {
            coordinator: Coordinator::open(&folder.path().join("coordinator"), Arc::new(node))
                .unwrap(),
            runtime: Runtime::new().unwrap(),
            _folder: folder,
        }
    }

    pub fn load(files: &str, split: &str, shards: u32, settings: Settings) -> Database {
        let files = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(files)).unwrap();
        let mut pieces: Vec<_> = files
            .map(|file| {
                let file = file.unwrap();
                FilePiece {
                    uri: file.file_name().into_string().unwrap(),
                    data: std::fs::read(file.path()).unwrap().into(),
                    last: true,
                    ..FilePiece::default()
                }
            })
            .collect();
        pieces.sort_by_key(|piece| piece.uri.clone());
        let database = Database::empty(settings);
        database.add(pieces, split, shards);
        database
    }

    pub fn add(&self, pieces: Vec<FilePiece>, split: &str, shards: u32) {
        let options = Some(LoadOptions {
            shards,
            split: split.to_owned(),
            ..LoadOptions::default()
        });
        self.runtime.block_on(async {
            let mut responses = self
                .coordinator
                .load_stream(tokio_stream::once(Ok(LoadRequest {
                    options,
                    pieces,
                    ..LoadRequest::default()
                })));
            while let Some(response) = responses.try_next().await.unwrap() {
                assert_eq!(response.problems, []);
            }
        });
    }

    pub fn apply(&self, specification: String) {
        let request = Request::new(ApplyIndexesRequest {
            specification,
            ..ApplyIndexesRequest::default()
        });
        self.runtime.block_on(async {
            let responses = self
                .coordinator
                .apply_indexes(request)
                .await
                .unwrap()
                .into_inner();
            responses.collect::<Result<Vec<_>, _>>().await.unwrap();
        });
    }

    pub fn put_module(&self, text: &str) {
        let request = Request::new(PutModulesRequest {
            texts: vec![text.to_owned()],
        });
        self.runtime.block_on(async {
            let responses = self
                .coordinator
                .put_modules(request)
                .await
                .unwrap()
                .into_inner();
            responses.collect::<Result<Vec<_>, _>>().await.unwrap();
        });
    }

    pub fn ask(&self, text: &str, no_index: bool) -> Answer {
        let request = QueryRequest {
            text: text.to_owned(),
            no_index,
            ..QueryRequest::default()
        };
        match self.query(request) {
            Ok((items, documents_read)) => Answer {
                items: Ok(items),
                documents_read,
            },
            Err(error) => Answer {
                items: Err(error.code),
                documents_read: 0,
            },
        }
    }

    /// The items, and the number of documents read.
    pub fn query(&self, request: QueryRequest) -> Result<(Vec<String>, u64), QueryError> {
        let text = request.text.clone();
        self.runtime.block_on(async {
            let responses = self.coordinator.query(Request::new(request)).await;
            let mut responses = responses.unwrap().into_inner();
            let (mut items, mut documents_read) = (Vec::new(), 0);
            while let Some(response) = responses.next().await {
                let response = response.map_err(|status| {
                    QueryError::from_status(&status).unwrap_or_else(|| panic!("{text}: {status}"))
                })?;
                items.extend(response.items.into_iter().map(|item| item.text));
                documents_read = response.stats.unwrap_or_default().documents_read;
            }
            Ok((items, documents_read))
        })
    }

    pub fn explain(&self, text: &str, analyze: bool) -> ExplainResponse {
        let query = Some(QueryRequest {
            text: text.to_owned(),
            ..QueryRequest::default()
        });
        let explained = self.runtime.block_on(
            self.coordinator
                .explain(Request::new(ExplainRequest { query, analyze })),
        );
        explained
            .unwrap_or_else(|status| panic!("{text}: {status}"))
            .into_inner()
    }
}
