//! The stored modules and the index specifications of a backup.

use std::collections::BTreeMap;
use std::path::Path;

use tamarack_proto::v1::{ApplyIndexesRequest, Collection, GetIndexesRequest};
use tokio_stream::StreamExt;

use super::manifest::{Entry, specification_name};
use crate::connection::Connection;
use crate::failure::{Failure, Outcome};

pub struct Declarations {
    /// By their namespaces.
    pub modules: BTreeMap<String, String>,
    /// One for each collection.
    pub specifications: Vec<String>,
}

pub async fn stored_modules(connection: &mut Connection) -> Outcome<BTreeMap<String, String>> {
    let modules = connection.list_modules().await?.into_iter();
    Ok(modules.map(|it| (it.namespace, it.text)).collect())
}

impl Declarations {
    /// The modules are those that the specifications were in force with.
    pub async fn fetch(
        connection: &mut Connection,
        collections: &[Collection],
    ) -> Outcome<Declarations> {
        loop {
            let (modules, mut specifications) = (stored_modules(connection).await?, Vec::new());
            for collection in collections {
                let request = GetIndexesRequest {
                    collection: collection.name.clone(),
                    ..GetIndexesRequest::default()
                };
                specifications.push(connection.get_indexes(request).await?.specification);
            }
            if modules == stored_modules(connection).await? {
                return Ok(Declarations {
                    modules,
                    specifications,
                });
            }
        }
    }
}

/// A backup can have a unique key twice: if it is of release 0.1, or of a version from before the key
/// was declared. That must not cost the documents, which stay whatever happens here.
pub async fn declare(
    connection: &mut Connection,
    folder: &Path,
    modules: Vec<String>,
    entries: &[(usize, &Entry)],
) -> Outcome {
    let mut faults = Vec::new();
    if !modules.is_empty() {
        let put = async {
            let responses = connection.put_modules(modules).await?;
            responses.collect::<Result<Vec<_>, _>>().await
        };
        let refusal = put.await.err();
        faults.extend(refusal.map(|it| format!("the modules: {}", it.message())));
    }
    for &(index, entry) in entries {
        let path = folder.join(specification_name(index));
        let request = ApplyIndexesRequest {
            collection: entry.name.clone(),
            specification: crate::failure::read_text(&path)?,
            expected_specification: None,
        };
        if request.specification.is_empty() {
            continue;
        }
        let apply = async {
            let responses = connection.apply_indexes(request).await?;
            responses.collect::<Result<Vec<_>, _>>().await
        };
        let (refusal, name) = (apply.await.err(), &entry.name);
        faults
            .extend(refusal.map(|it| format!("{} for {name:?}: {}", path.display(), it.message())));
    }
    match faults.is_empty() {
        true => Ok(()),
        false => Err(Failure::Fault(format!(
            "every document is restored, but these are still to be applied:\n{}",
            faults.join("\n")
        ))),
    }
}
