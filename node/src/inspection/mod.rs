//! The call `Inspect`: what a lease's specification makes of its snapshot.

mod changes;
mod holders;
mod paths;
mod survey;

use tamarack_proto::shard::{InspectRequest, InspectResponse, Inspection};

use crate::error::{NodeError, Result};
use crate::lease::Lease;

/// The thread needs a deep stack.
pub fn inspect(lease: &Lease, request: &InspectRequest) -> Result<InspectResponse> {
    let specification = lease.specification.clone().unwrap_or_default();
    let mut response = InspectResponse::default();
    let holders = || holders::Holders::new(lease, &specification, &request.field);
    match (request.inspection(), request.hashes.as_slice()) {
        (Inspection::Hashes, &[first, last]) => response.hashes = holders()?.hashes(first, last)?,
        (Inspection::Changes, _) => {
            let after = request.after.clone().unwrap_or_default();
            response.changes = changes::page(lease, &after, request.version)?;
        }
        (Inspection::Paths, _) => response.paths = paths::count(lease)?,
        (Inspection::Holders, hashes) => response.holders = holders()?.of(hashes)?,
        (kind @ (Inspection::Rules | Inspection::All | Inspection::Faults), _) => {
            response.figures = survey::survey(lease, &specification, kind)?;
        }
        _ => return Err(NodeError::bad_request("nothing is asked")),
    }
    Ok(response)
}
