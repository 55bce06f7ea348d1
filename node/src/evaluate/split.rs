//! Cutting the slow tests off a filter's end, so that they can be made on a part of its nodes.

use std::sync::Arc;

use tamarack_document::{Axis, NodeTest};
use tamarack_index::{Condition, Step};
use tamarack_proto::shard::LookupKind;

use super::query::Query;

pub struct Split {
    pub quick: Arc<[Step]>,
    /// Keeps those of any nodes from `quick` that the whole filter selects.
    pub slow: [Step; 1],
}

fn is_slow(query: &Query, kinds: &[LookupKind], condition: &Condition) -> bool {
    let any = |parts: &[Condition]| parts.iter().any(|part| is_slow(query, kinds, part));
    match condition {
        Condition::All(parts) | Condition::Any(parts) | Condition::None(parts) => any(parts),
        Condition::Exists(steps) => steps
            .iter()
            .any(|step| matches!(step, Step::Axis { conditions, .. } if any(conditions))),
        Condition::Position { .. } => false,
        Condition::Test(test) => {
            let lookup = query.expressions[test.id].lookup;
            lookup.is_none_or(|lookup| kinds.contains(&lookup.kind()))
        }
    }
}

/// A test is slow if it has no lookup, or one of these kinds.
pub fn split(query: &Query, kinds: &[LookupKind]) -> Option<Split> {
    let Some(Step::Axis { conditions, .. }) = query.steps.last() else {
        return None;
    };
    let free = conditions
        .iter()
        .rposition(|condition| matches!(condition, Condition::Position { .. }))
        .map_or(0, |last| last + 1);
    let slow = free
        + conditions[free..]
            .iter()
            .position(|condition| is_slow(query, kinds, condition))?;
    let mut quick = query.steps.to_vec();
    let Some(Step::Axis { conditions, .. }) = quick.last_mut() else {
        return None;
    };
    let slow = Step::Axis {
        axis: Axis::Itself,
        test: NodeTest::Any,
        conditions: conditions.split_off(slow),
    };
    Some(Split {
        quick: quick.into(),
        slow: [slow],
    })
}
