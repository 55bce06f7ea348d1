//! Which nodes' entries in the indexes a splice may change.
//!
//! Beside the nodes that it replaces, those are:
//!
//! - its ancestors, whose values are gathered from below;
//! - the text just before it, from which a word may run on across markup;
//! - all within a parent that gains or loses text of its own, as that decides where words run on.

use std::ops::Range;

use tamarack_document::words::{MOST_PIECES, head, tail};
use tamarack_document::{Kind, PieceCursor, ReadError, SplicedDocument};

/// Of old numbers, ascending and with gaps between them. Each splice lies within one, or at its edge.
pub fn ranges(
    document: &SplicedDocument<'_>,
    has_inline_elements: bool,
) -> Result<Vec<Range<u32>>, ReadError> {
    let (containers, mut cursor) = (document.containers(), PieceCursor::new(document.old()));
    let mut changed: Vec<_> = (document.splices().iter())
        .map(|splice| splice.removed.clone())
        .collect();
    for (&number, container) in containers {
        if container.has_text != container.old.has_text() {
            changed.push(number..number + container.old.size());
        }
    }
    let mut stale: Vec<_> = containers.keys().map(|&it| it..it + 1).collect();
    for range in changed {
        let mut around = (containers.range(..range.start))
            .filter(|(number, it)| *number + it.old.size() >= range.start);
        if has_inline_elements || around.any(|(_, it)| it.has_text || it.old.has_text()) {
            add_word_before(range.start, &mut cursor, &mut stale)?;
        }
        stale.push(range);
    }
    stale.sort_by_key(|range| range.start);
    stale.dedup_by(|later, earlier| {
        let touches = later.start <= earlier.end;
        if touches {
            earlier.end = earlier.end.max(later.end);
        }
        touches
    });
    Ok(stale)
}

/// Adds the text nodes with the pieces of any word that is unfinished before a node.
fn add_word_before(
    node: u32,
    cursor: &mut PieceCursor<'_>,
    stale: &mut Vec<Range<u32>>,
) -> Result<(), ReadError> {
    let mut pieces = 0;
    for number in (0..node).rev() {
        let (row, text) = cursor.row(number)?;
        if row.kind() != Kind::Text {
            continue;
        } else if tail(text).is_none() {
            break;
        }
        stale.push(number..number + 1);
        pieces += 1;
        if pieces == MOST_PIECES || head(text) != Some(text) {
            break;
        }
    }
    Ok(())
}
