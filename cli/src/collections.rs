//! The commands `collections` and `status`.

use indicatif::DecimalBytes;
use tamarack_document::reader::Limits;
use tamarack_proto::v1::{Collection, CreateCollectionRequest, DeleteCollectionRequest};

use crate::arguments::{CollectionAction, Target};
use crate::connection::Place;
use crate::database::IfMissing;
use crate::failure::{Failure, Outcome};
use crate::terminal::{Output, counted};

pub fn collections(target: &Target, action: Option<CollectionAction>) -> Outcome {
    let place = Place::required(target)?;
    match action {
        Some(CollectionAction::Create { name, shards }) => {
            let request = CreateCollectionRequest {
                collection: name,
                shards: shards.unwrap_or(0),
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
            let mut output = Output::new();
            for collection in describe(&place)? {
                output.line(&collection.name)?;
            }
            output.flush()
        }
    }
}

pub fn status(target: &Target) -> Outcome {
    let heading = [
        "collection",
        "shard",
        "documents",
        "segments",
        "on disk",
        "health",
    ];
    let mut rows = vec![heading.map(str::to_owned)];
    let mut faulty = 0;
    for collection in describe(&Place::required(target)?)? {
        for shard in collection.shards {
            faulty += u64::from(!shard.fault.is_empty());
            rows.push([
                collection.name.clone(),
                shard.number.to_string(),
                shard.documents.to_string(),
                shard.segments.to_string(),
                DecimalBytes(shard.disk_bytes).to_string(),
                if shard.fault.is_empty() {
                    "ok".to_owned()
                } else {
                    shard.fault
                },
            ]);
        }
    }
    let printed = Output::new().table(&rows);
    if faulty > 0 {
        return Err(Failure::Fault(format!(
            "{} cannot be used",
            counted(faulty, "shard")
        )));
    }
    printed
}

fn describe(place: &Place) -> Outcome<Vec<Collection>> {
    place.run_existing(async |connection| Ok(connection.list_collections().await?.collections))
}
