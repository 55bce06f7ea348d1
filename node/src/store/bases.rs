//! Which segment a spliced one inherits records from. A base stays for as long as a live segment leads
//! to it, whether or not it is live itself.

use std::collections::BTreeMap;

use rocksdb::DB;
use tamarack_document::ReadError;

use super::{SegmentId, Store, keys};
use crate::error::Result;

/// Segments, each with its base. That has a lower id.
pub type Bases = BTreeMap<SegmentId, Option<SegmentId>>;

/// These segments, and all that they lead to.
pub(super) fn with_bases(
    database: &DB,
    segments: impl Iterator<Item = SegmentId>,
) -> Result<Bases> {
    let mut all = Bases::new();
    for segment in segments {
        let mut next = Some(segment);
        while let Some(id) = next.filter(|id| !all.contains_key(id)) {
            let decode = |bytes: Vec<u8>| {
                let base = bytes.try_into().ok().map(SegmentId::from_be_bytes);
                (base.filter(|&base| base < id))
                    .ok_or_else(|| ReadError::damaged("the base of a segment is malformed"))
            };
            next = database.get(keys::base(id))?.map(decode).transpose()?;
            all.insert(id, next);
        }
    }
    Ok(all)
}

impl Store {
    /// Durable once a later [`Self::commit`] is.
    pub fn set_base(&self, segment: SegmentId, base: SegmentId) -> Result<()> {
        (self.handle).write(|database| database.put(keys::base(segment), base.to_be_bytes()))
    }

    pub fn with_bases(&self, segments: impl Iterator<Item = SegmentId>) -> Result<Bases> {
        with_bases(&*self.handle.for_reading()?, segments)
    }
}
