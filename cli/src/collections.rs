//! The command `collections`.

use tamarack_document::reader::Limits;
use tamarack_proto::v1::{CreateCollectionRequest, DeleteCollectionRequest};

use crate::arguments::{CollectionAction, Target};
use crate::connection::Place;
use crate::failure::Outcome;
use crate::folder::IfMissing;
use crate::terminal::Output;

pub fn collections(target: &Target, action: Option<CollectionAction>) -> Outcome {
    let place = Place::required(target)?;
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
        Some(CollectionAction::Delete { name }) => {
            let request = DeleteCollectionRequest { collection: name };
            place.run_existing(async |connection| Ok(connection.delete_collection(request).await?))
        }
        None => {
            let listed =
                place.run_existing(async |connection| Ok(connection.list_collections().await?))?;
            let mut output = Output::new();
            for collection in listed.collections {
                output.line(&collection.name)?;
            }
            output.flush()
        }
    }
}
