//! The commands `changes` and `revert`.

use std::error::Error;
use std::time::{Duration, Instant};

use tamarack_proto::v1::{ChangeKind, ChangesRequest, RevertRequest};
use tokio_stream::StreamExt;
use tonic::{Code, Status};

use crate::arguments::Target;
use crate::connection::{Connection, Location};
use crate::failure::{Failure, Outcome};
use crate::output::Output;
use crate::terminal::{counted, say};

/// A follower that has lost its server tries again at this interval, for so long.
const RESUMING_INTERVAL: Duration = Duration::from_millis(500);
const LONGEST_OUTAGE: Duration = Duration::from_secs(300);

pub fn changes(target: &Target, since: Option<String>, follow: bool) -> Outcome {
    let place = Location::required(target)?;
    if follow && matches!(place, Location::Folder(_)) {
        return Err(Failure::Usage(
            "--follow needs a server: nothing else can change a folder while it is open".to_owned(),
        ));
    }
    let request = ChangesRequest {
        collection: target.collection().to_owned(),
        since: since.unwrap_or_default(),
        follow,
    };
    place.run_existing(async |connection| print_changes(connection, request).await)
}

/// A follower resumes after the last commit that it has printed whole.
pub async fn print_changes(connection: &mut Connection, mut request: ChangesRequest) -> Outcome {
    let mut lost_at = None::<Instant>;
    loop {
        let (status, has_answered) = match print_until_failure(connection, &mut request).await? {
            None => return Ok(()),
            Some(failure) => failure,
        };
        let is_outage = status.source().is_some()
            || matches!(status.code(), Code::Unavailable | Code::Cancelled);
        if has_answered && is_outage && request.follow {
            say(format_args!(
                "warning: the feed broke off, and is resumed after version {}",
                request.since
            ));
            lost_at = Some(Instant::now());
        }
        if !is_outage || lost_at.is_none_or(|it| it.elapsed() > LONGEST_OUTAGE) {
            return Err(status.into());
        }
        tokio::time::sleep(RESUMING_INTERVAL).await;
    }
}

/// Gives the server's failure, and whether it had answered before.
async fn print_until_failure(
    connection: &mut Connection,
    request: &mut ChangesRequest,
) -> Outcome<Option<(Status, bool)>> {
    let mut responses = match connection.changes(request.clone()).await {
        Ok(responses) => responses,
        Err(status) => return Ok(Some((status, false))),
    };
    let mut output = Output::new();
    while let Some(response) = responses.next().await {
        let response = match response {
            Ok(response) => response,
            Err(status) => return Ok(Some((status, true))),
        };
        for change in &response.changes {
            let line = serde_json::json!({
                "version": change.version,
                "time": change.time,
                "uri": change.uri,
                "change": if change.kind() == ChangeKind::Put { "put" } else { "delete" },
            });
            output.line(&line.to_string())?;
        }
        output.flush()?;
        request.since = response.through.to_string();
    }
    Ok(None)
}

pub fn revert(target: &Target, to: String) -> Outcome {
    let request = RevertRequest {
        collection: target.collection().to_owned(),
        to,
    };
    Location::required(target)?
        .run_existing(async |connection| print_revert(connection, request).await)
}

pub async fn print_revert(connection: &mut Connection, request: RevertRequest) -> Outcome {
    let reverted = connection.revert(request).await?;
    match reverted.version {
        0 => say("Nothing has changed since then."),
        version => say(format_args!(
            "Restored {} and removed {}, as version {version}.",
            counted(reverted.documents_restored, "document"),
            reverted.documents_removed
        )),
    }
    Ok(())
}
