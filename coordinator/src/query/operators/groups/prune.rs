//! Dropping the groups that the rest of the query would, before any item is made of them.
//!
//! The query still tests and sorts those that are left.

use std::cmp::Reverse;
use std::mem::discriminant;

use tamarack_planner::{Grouping, MemberKind};
use tamarack_xquery::value::{Atomic, Collation, EncodedValue, Item, Sequence};

use super::table::Group;
use crate::query::operators::arguments::indexes;

/// A member of the groups, by its column if it has one.
type Measure = Option<usize>;

/// Counts and sums are whole, and too small to be rounded.
fn number((partition, group): Group<'_>, measure: Measure) -> i64 {
    match measure.and_then(|column| partition.columns[column].total(group)) {
        Some(total) => total.sum as i64,
        None => partition.weights[group as usize] as i64,
    }
}

/// Keeps so many of the least, and any that tie with them.
fn keep_least<'table, T: Ord + Copy>(
    groups: &mut Vec<Group<'table>>,
    count: usize,
    rank: impl Fn(Group<'table>) -> T,
) {
    if (1..groups.len()).contains(&count) {
        let mut ranks: Vec<T> = groups.iter().copied().map(&rank).collect();
        let worst = *ranks.select_nth_unstable(count - 1).1;
        groups.retain(|&group| rank(group) <= worst);
    }
}

fn keep_first<'table, T: Ord + Copy>(
    groups: &mut Vec<Group<'table>>,
    (count, descending): (usize, bool),
    rank: impl Fn(Group<'table>) -> T,
) {
    match descending {
        true => keep_least(groups, count, |group| Reverse(rank(group))),
        false => keep_least(groups, count, rank),
    }
}

/// Stops at the first test that cannot be made exactly. `columns` has each member's column.
pub fn prune<'table>(
    groups: &mut Vec<Group<'table>>,
    (grouping, columns): (&Grouping, &[Measure]),
    arguments: &[Sequence],
) -> Option<()> {
    for &(member, (comparison, argument)) in &grouping.having {
        let bound = match arguments[argument].as_single()? {
            Item::Atomic(Atomic::Integer(bound)) if bound.unsigned_abs() < 1 << 53 => *bound as f64,
            Item::Atomic(Atomic::Double(bound)) if !bound.is_nan() => *bound,
            _ => return None,
        };
        let order = |group| (number(group, columns[member]) as f64).partial_cmp(&bound);
        groups.retain(|&group| comparison.holds(order(group)));
    }
    let top = grouping.top.as_ref()?;
    let wanted = (
        indexes(&top.bounds, arguments).ok()?.end,
        top.order.descending,
    );
    let measure = columns[top.member];
    if !matches!(grouping.members[top.member].kind, MemberKind::Key(_)) {
        keep_first(groups, wanted, |group| number(group, measure));
        return Some(());
    }
    let column = measure.filter(|_| matches!(top.order.collation, Collation::Codepoint))?;
    let key =
        |(partition, group): Group<'table>| EncodedValue::of(partition.columns[column].key(group));
    let first = key(*groups.first()?);
    let is_plain = |key: EncodedValue<'table>| {
        discriminant(&key) == discriminant(&first)
            && !matches!(key, EncodedValue::Absent | EncodedValue::Other)
    };
    (groups.iter().all(|&group| is_plain(key(group)))).then(|| keep_first(groups, wanted, key))
}
