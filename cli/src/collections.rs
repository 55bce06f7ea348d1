//! The command `collections`, and which collections the other commands cover.

use tamarack_document::reader::Limits;
use tamarack_proto::v1::{
    Collection, CreateCollectionRequest, DeleteCollectionRequest, UpdateCollectionRequest,
};

use crate::arguments::{CollectionAction, Target};
use crate::connection::{Connection, Location};
use crate::failure::{Failure, Outcome};
use crate::folder::IfMissing;
use crate::output::Output;

pub fn collections(target: &Target, action: Option<CollectionAction>) -> Outcome {
    let place = Location::required(target)?;
    match action {
        Some(CollectionAction::Create { name, layout }) => {
            let request = CreateCollectionRequest {
                collection: name,
                shards: layout.shards.unwrap_or(0),
                replicas: layout.replicas.unwrap_or(0),
            };
            place.run(IfMissing::Create, Limits::default(), async |connection| {
                Ok(connection.create_collection(request).await?)
            })
        }
        Some(CollectionAction::Set { name, history }) => {
            let request = UpdateCollectionRequest {
                collection: name,
                history_seconds: history.map(|it| it.as_secs()),
            };
            place.run_existing(async |connection| Ok(connection.update_collection(request).await?))
        }
        Some(CollectionAction::Delete { name }) => {
            let request = DeleteCollectionRequest { collection: name };
            place.run_existing(async |connection| Ok(connection.delete_collection(request).await?))
        }
        None => {
            let listed =
                place.run_existing(async |connection| covered(connection, target).await)?;
            let mut output = Output::new();
            for collection in listed {
                output.line(&collection.name)?;
            }
            output.flush()
        }
    }
}

/// All collections, or just the one that `--collection` names.
pub async fn covered(connection: &mut Connection, target: &Target) -> Outcome<Vec<Collection>> {
    narrow(connection.list_collections().await?.collections, target)
}

pub fn narrow(mut collections: Vec<Collection>, target: &Target) -> Outcome<Vec<Collection>> {
    if let Some(name) = target.only_collection() {
        collections.retain(|collection| collection.name == name);
        if collections.is_empty() {
            return Err(Failure::Fault(format!("there is no collection '{name}'")));
        }
    }
    Ok(collections)
}
