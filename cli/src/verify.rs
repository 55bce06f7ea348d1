//! The command `verify`.

use tamarack_proto::v1::VerifyRequest;

use crate::arguments::Target;
use crate::collections::covered;
use crate::connection::Location;
use crate::failure::{Failure, Outcome};
use crate::output::Output;
use crate::terminal::counted;

pub fn verify(target: &Target, repair: bool) -> Outcome {
    Location::required(target)?.run_existing(async |connection| {
        let mut parts = Vec::new();
        if target.only_collection().is_none() {
            parts.push(("the metadata".to_owned(), VerifyRequest::default()));
        }
        for collection in covered(connection, target).await? {
            parts.extend(collection.shards.iter().map(|shard| {
                let request = VerifyRequest {
                    collection: collection.name.clone(),
                    shard: Some(shard.number),
                    repair,
                    this_server_only: false,
                };
                (
                    format!("shard {} of {:?}", shard.number, collection.name),
                    request,
                )
            }));
        }
        let (mut output, mut problems) = (Output::new(), 0);
        for (name, request) in parts {
            for finding in connection.verify(request).await?.findings {
                let place = match finding.server.as_str() {
                    "" => name.clone(),
                    server => format!("{name} on {server}"),
                };
                problems += u64::from(!finding.problem.is_empty());
                let line = match (finding.problem.as_str(), finding.replaced) {
                    ("", _) => format!("{place}: ok"),
                    (problem, true) => format!("{place}: {problem}; it is being replaced"),
                    (problem, false) if repair => {
                        format!("{place}: {problem}; it cannot be repaired")
                    }
                    (problem, false) => format!("{place}: {problem}"),
                };
                // The exit status is the verdict, so it must not depend on who is still reading.
                output.line(&line).and_then(|()| output.flush()).ok();
            }
        }
        match problems {
            0 => Ok(()),
            _ => Err(Failure::Fault(format!(
                "found {}",
                counted(problems, "problem")
            ))),
        }
    })
}
