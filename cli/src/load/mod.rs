//! The command `load`.
//!
//! The client finds the files, unpacks them and streams their bytes, from a thread of its own and
//! through a short queue, so memory does not grow with the input. The coordinator parses them.

mod archive;
pub mod compression;
mod decoders;
pub mod external;
pub mod inputs;
mod progress;
pub mod selection;
mod sender;

use std::sync::Arc;

use tamarack_proto::v1::{LoadOptions, LoadRequest};
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;

use crate::arguments::LoadArguments;
use crate::connection::{Connection, Location};
use crate::failure::{Failure, Outcome};
use crate::folder::IfMissing;
use crate::memory::{forgo_huge_pages, release_freed_memory_of_a_long_load};
use progress::Progress;
use selection::Selection;
use sender::Sender;

const QUEUED_REQUESTS: usize = 4;

pub fn load(arguments: LoadArguments) -> Outcome {
    let LoadArguments {
        paths,
        split,
        reading,
        target,
        ..
    } = &arguments;
    forgo_huge_pages();
    release_freed_memory_of_a_long_load();
    let place = Location::required(target)?;
    let selection = Selection::new(&arguments.include)?;
    let progress = Arc::new(Progress::new(arguments.report.as_deref())?);
    let stdin_uri = arguments.stdin_uri.as_deref().unwrap_or("stdin");
    let inputs = inputs::find(paths, stdin_uri, &selection, &progress);
    if inputs.is_empty() || (arguments.atomic && progress.has_failures()) {
        return progress.conclude();
    }
    let options = LoadOptions {
        collection: target.collection().to_owned(),
        shards: arguments.layout.shards.unwrap_or(0),
        replicas: arguments.layout.replicas.unwrap_or(0),
        split: split.as_ref().map(ToString::to_string).unwrap_or_default(),
        encoding: reading
            .encoding
            .map_or("", |encoding| encoding.name())
            .to_owned(),
        external_files: reading.dtd,
        atomic: arguments.atomic,
        indexes: arguments
            .indexes
            .as_deref()
            .map(crate::failure::read_text)
            .transpose()?
            .unwrap_or_default(),
    };
    let (queue, requests) = mpsc::channel(QUEUED_REQUESTS);
    let sender = Sender::new(queue, options, reading, selection, Arc::clone(&progress));
    let loaded = place.run(
        IfMissing::Create,
        reading.limits.limits(),
        async |connection| {
            progress.show_bar(|| inputs.iter().map(inputs::Input::size).sum());
            let sending = std::thread::spawn(move || sender.send_all(&inputs));
            // After an error the thread is left alone: it may be waiting for standard input.
            follow(connection, requests, &progress).await?;
            sending
                .join()
                .map_err(|_| Failure::Fault("not every file was sent".to_owned()))
        },
    );
    match loaded {
        Ok(()) => progress.conclude(),
        Err(failure) => Err(progress.abandon(failure)),
    }
}

async fn follow(
    connection: &mut Connection,
    requests: mpsc::Receiver<LoadRequest>,
    progress: &Progress,
) -> Outcome {
    let mut responses = connection.load(ReceiverStream::new(requests)).await?;
    while let Some(response) = responses.try_next().await? {
        progress.note_response(&response);
        if response.done {
            return Ok(());
        }
    }
    Err(Failure::Fault(
        "the server ended the load before it was done".to_owned(),
    ))
}
