//! Passing over a segment that lacks the value which a filter looks up first.
//!
//! A key is in one segment of many. For the others, this asks a Bloom filter and follows no step.

use tamarack_document::{NodeTest, ReadError};

use crate::filter::{Comparison, Condition, Lookup, Operand, Step, Test};
use crate::reader::SegmentReader;
use crate::summary::ROOT;

/// With more paths of the name, the steps are the quicker way to find the right one.
const MOST_PATHS: usize = 4;

/// The test that is made first and that every result depends on, and the nodes that it is made on.
/// No error is skipped for its sake.
fn first_test(steps: &[Step]) -> Option<(&NodeTest, &Test)> {
    for step in steps {
        let Step::Axis {
            test, conditions, ..
        } = step
        else {
            return None;
        };
        let mut first = conditions.first();
        while let Some(condition) = first {
            first = match condition {
                Condition::All(parts) => Some(parts.first()?),
                Condition::Exists(steps) => return first_test(steps),
                Condition::Test(own) => return Some((test, own)),
                _ => return None,
            };
        }
    }
    None
}

/// Whether the steps are sure to reach no node.
pub fn is_ruled_out(
    reader: &SegmentReader,
    steps: &[Step],
    lookups: &[Option<Lookup>],
) -> Result<bool, ReadError> {
    let (segment, summary) = (reader.segment(), reader.segment().summary());
    let Some((nodes, test)) = first_test(steps) else {
        return Ok(false);
    };
    let text = match lookups.get(test.id) {
        Some(Some(Lookup::Compare(Comparison::Equal, operands)))
            if let [Operand::Text(text) | Operand::Untyped(text)] = operands.as_slice() =>
        {
            text.as_bytes()
        }
        _ => return Ok(false),
    };
    let is_indexed = text.len() <= segment.header().limits.longest_value;
    let paths = segment.paths_named(nodes, summary.below(ROOT));
    let Some(paths) = paths.filter(|it| is_indexed && it.len() <= MOST_PATHS) else {
        return Ok(false);
    };
    for &path in paths {
        if !summary.has_untyped_values(path)
            || summary.values(path).has_unknown
            || reader.converter_of(path)?.is_some()
            || segment.values(path).find(text)?.is_some()
        {
            return Ok(false);
        }
    }
    Ok(true)
}
