//! Counting the nodes of each path in a snapshot's live documents.

use tamarack_document::{Kind, ReadError};
use tamarack_index::{PathId, RowSet, SegmentReader, live_rows};
use tamarack_proto::PathTree;
use tamarack_proto::v1::PathCount;

use crate::lease::Lease;
use crate::snapshot::LiveSegment;

const ROWS_AT_A_TIME: usize = 1 << 20;

pub fn count(lease: &Lease) -> Result<Vec<PathCount>, ReadError> {
    let mut tree = PathTree::default();
    for (index, live) in lease.snapshot.segments.iter().enumerate() {
        let reader = &lease.reader(index);
        let (mut depths, mut paths) = (Vec::new(), Vec::new());
        // A segment numbers its paths in preorder.
        for path in reader.segment().paths() {
            let depth = (path.parent()).map_or(0, |parent| depths[parent.id as usize] + 1);
            depths.push(depth);
            if let (kind @ (Kind::Element | Kind::Attribute), Some(name)) =
                (path.kind(), path.name())
            {
                paths.push(PathCount {
                    depth,
                    attribute: kind == Kind::Attribute,
                    namespace: name.namespace().to_owned(),
                    local_name: name.local().to_owned(),
                    nodes: live_nodes(live, reader, path.id)?,
                });
            }
        }
        tree.add(paths);
    }
    Ok(tree.into_list())
}

pub fn live_nodes(
    live: &LiveSegment,
    reader: &SegmentReader,
    path: PathId,
) -> Result<u64, ReadError> {
    let segment = reader.segment();
    let all = RowSet::Range(0..segment.rows_of(path).unwrap_or(0));
    let count = |rows| Ok(live_rows(segment, &live.dead, path, rows)?.len() as u64);
    all.runs(ROWS_AT_A_TIME).map(count).sum()
}
