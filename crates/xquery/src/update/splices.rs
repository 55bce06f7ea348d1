//! A few edits of a large document as splices, found without reading the rest of it.
//!
//! The rewriter builds a skeleton of the new tree, in which one row stands for each run of siblings
//! that stays. What lies between the rows that stay is then compared with the old tree.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use tamarack_document::{Builder, Kind, Node, Splice};

use super::edits::TreeEdits;
use super::rewriter::Rewriter;
use crate::error::Result;

/// Of the targets and their ancestors, for each splice that is allowed. A shard indexes each by itself.
const NODES_FOR_A_SPLICE: usize = 8;
/// Of the skeleton, in memory.
const MOST_BYTES: usize = 4 << 20;

/// Gives nothing if there would be more than `most`, or the edits are too large for splices to pay.
pub(super) fn splices_of(
    old: &Node,
    edits: &TreeEdits<'_>,
    most: usize,
    inherits_namespaces: bool,
) -> Result<Option<Vec<Splice>>> {
    if edits.touched_nodes() > most * NODES_FOR_A_SPLICE {
        return Ok(None);
    }
    let mut rewriter = Rewriter::new(inherits_namespaces);
    rewriter.kept = Some(Vec::new());
    rewriter.write(old, edits)?;
    if rewriter.builder.rows().bytes_in_memory() > MOST_BYTES {
        return Ok(None);
    }
    let kept: HashMap<_, _> = rewriter.kept.into_iter().flatten().collect();
    let (skeleton, mut splices) = (rewriter.builder.finish()?, Vec::new());
    // Each open container, with the first of its old nodes and of its new ones that are not dealt with.
    let mut open = vec![(old.clone(), skeleton.clone(), 1, 1)];
    while let Some((parent, new_parent, old_start, start)) = open.pop() {
        let (mut end, new_end) = (start, end_of(&new_parent));
        while end < new_end && !kept.contains_key(&end) {
            end = end_of(&skeleton.tree().node(end)?);
        }
        let next = kept.get(&end).filter(|_| end < new_end);
        let removed = old_start..next.map_or(end_of(&parent), |next| next.start);
        splices.extend(splice(&parent, removed, &skeleton, start..end)?);
        let Some(next) = next else {
            continue;
        };
        let child = skeleton.tree().node(end)?;
        if child.kind() == Kind::Element {
            let old_child = old.tree().node(next.start)?;
            open.push((parent, new_parent, end_of(&old_child), end_of(&child)));
            open.push((old_child, child, next.end, end + 1));
        } else {
            open.push((parent, new_parent, next.end, end + 1));
        }
    }
    let removed: usize = splices.iter().map(|it| it.removed.len()).sum();
    let pays = splices.len() <= most && removed <= old.row().size() as usize / 2;
    Ok((pays && splices.iter().all(|it| it.parent > 0)).then_some(splices))
}

fn end_of(node: &Node) -> u32 {
    node.pre() + node.row().size()
}

/// Leaves out the attributes and text at either end that are as they were.
fn splice(
    parent: &Node,
    mut removed: Range<u32>,
    skeleton: &Node,
    mut inserted: Range<u32>,
) -> Result<Option<Splice>> {
    let (old, new) = (parent.tree(), skeleton.tree());
    let first_inserted = inserted.start;
    let are_same = |old_pre: u32, new_pre: u32| -> Result<_> {
        let (one, other) = (old.node(old_pre)?, new.node(new_pre)?);
        let describe = |node: &Node| {
            let prefix = node.name().map(|name| name.prefix().to_owned());
            (node.kind(), prefix, node.is_id(), node.is_idrefs())
        };
        Ok(!one.kind().is_container()
            && old_pre - one.row().parent_distance() == parent.pre()
            && new_pre - other.row().parent_distance() < first_inserted
            && describe(&one) == describe(&other)
            && (one.name(), one.value()) == (other.name(), other.value()))
    };
    let have_more = |one: &Range<u32>, other: &Range<u32>| !one.is_empty() && !other.is_empty();
    while have_more(&removed, &inserted) && are_same(removed.start, inserted.start)? {
        (removed.start, inserted.start) = (removed.start + 1, inserted.start + 1);
    }
    while have_more(&removed, &inserted) && are_same(removed.end - 1, inserted.end - 1)? {
        (removed.end, inserted.end) = (removed.end - 1, inserted.end - 1);
    }
    if removed.is_empty() && inserted.is_empty() {
        return Ok(None);
    }
    let mut builder = Builder::new();
    builder.start_document();
    builder.copy_siblings(new, inserted)?;
    Ok(Some(Splice {
        parent: parent.pre(),
        removed,
        inserted: Arc::clone(&builder.finish()?.fragment().table),
    }))
}
