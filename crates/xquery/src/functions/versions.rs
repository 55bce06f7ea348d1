//! The version and the time of the commit that last wrote a node's document.

use super::call::{Call, Flags};
use super::registry::Registry;
use crate::error::{Code, Result};
use crate::value::{Atomic, AtomicType, Moment, Sequence};

pub(super) fn register(registry: &mut Registry) {
    let reads_versions = |flags: &mut Flags| flags.reads_versions = true;
    registry
        .add("tk:version(node()?) as xs:integer?", |call| {
            Ok(Sequence::optional(version(call)?))
        })
        .flag(reads_versions);
    registry
        .add("tk:modified(node()?) as xs:dateTimeStamp?", modified)
        .flag(reads_versions);
}

/// In microseconds since 1970.
fn version(call: &Call) -> Result<Option<i64>> {
    let Some(node) = call.node(0) else {
        return Ok(None);
    };
    let version = node.tree().version()?.map(i64::try_from).transpose();
    version.map_err(|_| Code::FOAR0002.error("the document's version is out of range"))
}

fn modified(call: &mut Call) -> Result<Sequence> {
    let moment = version(call)?
        .and_then(|microseconds| Moment::from_local(i128::from(microseconds) * 1000, Some(0)));
    Ok(Sequence::optional(moment.map(|moment| {
        Atomic::Moment(AtomicType::DateTimeStamp, moment)
    })))
}
