//! The command `compact`.

use indicatif::DecimalBytes;
use tamarack_proto::v1::CompactRequest;

use crate::arguments::Target;
use crate::collections::covered;
use crate::connection::Location;
use crate::failure::{Failure, Outcome};
use crate::output::Output;

/// A collection that fails does not keep the others from being compacted.
pub fn compact(target: &Target, name: Option<String>, forget_history: bool) -> Outcome {
    Location::required(target)?.run_existing(async |connection| {
        let names: Vec<String> = match name {
            Some(name) => vec![name],
            None => (covered(connection, target).await?.into_iter())
                .map(|collection| collection.name)
                .collect(),
        };
        let (mut output, mut failure) = (Output::new(), None::<Failure>);
        for name in names {
            let request = CompactRequest {
                collection: name.clone(),
                forget_history,
            };
            match connection.compact(request).await {
                Ok(sizes) => {
                    let before = DecimalBytes(sizes.disk_bytes_before);
                    let after = DecimalBytes(sizes.disk_bytes_after);
                    let line = format!("{name}: {before} on disk before, {after} after");
                    // The work goes on whether or not anyone is still reading.
                    output.line(&line).and_then(|()| output.flush()).ok();
                }
                Err(status) => {
                    if let Some(earlier) = failure.replace(status.into()) {
                        earlier.report();
                    }
                }
            }
        }
        failure.map_or(Ok(()), Err)
    })
}
