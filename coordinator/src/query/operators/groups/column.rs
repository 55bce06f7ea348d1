//! One column of merged groups: a key, or what is kept of other values.

use std::cmp::Ordering;

use foldhash::HashMap;
use tamarack_proto::shard::{Candidate, ColumnPage, Fold, GroupColumn};
use tamarack_xquery::Result;
use tamarack_xquery::value::{Atomic, Comparer, Item, Sequence, SequenceBuilder, sorted_indexes};

use super::dictionary::{Dictionary, UNSEEN, entry_of};
use crate::query::pages::Order;

/// About what a value in one of the lists takes, with its entry in any table.
const LISTED_BYTES: usize = 64;

#[derive(Clone, Copy)]
pub struct Total {
    pub sum: f64,
    pub count: u64,
    has_double: bool,
}

pub struct RankedNode {
    keys: Vec<Option<Atomic>>,
    /// The index of its shard among the request's.
    pub shard: usize,
    pub node: Candidate,
}

pub enum Column {
    Key(Dictionary, Vec<u32>),
    Sum(Vec<Total>),
    Extreme {
        better: Ordering,
        best: Vec<Option<(Order, Atomic)>>,
        /// Those that are not like the best, with their groups. In the end the best are here too.
        values: Vec<(u32, Order, Atomic)>,
    },
    Distinct {
        dictionary: Dictionary,
        /// By a group and a code, the index in `values`.
        indexes: HashMap<u64, u32>,
        values: Vec<(u32, Order, u32)>,
    },
    First(Vec<Vec<RankedNode>>, usize),
}

/// A page's column, and where its groups belong.
pub struct Incoming<'page> {
    pub page: &'page ColumnPage,
    pub shard: usize,
    /// For each of the page's groups, its number here, or [`UNSEEN`] if it is another partition's.
    pub numbers: &'page [u32],
}

impl Incoming<'_> {
    /// Each listed value that belongs here: its index, and its group.
    fn values(&self) -> impl Iterator<Item = (usize, u32)> {
        let groups = self.page.groups.iter().map(|&it| self.numbers[it as usize]);
        groups.enumerate().filter(|(_, group)| *group != UNSEEN)
    }

    fn order(&self, index: usize) -> Order {
        (self.page.places.get(index).copied().unwrap_or_default()).order()
    }

    fn decode(&self, index: usize) -> impl Iterator<Item = Result<Option<Atomic>>> {
        Atomic::decode_all(entry_of(self.page, self.page.codes[index]))
    }
}

/// Whether the page's lists agree with each other, and with its number of groups.
pub fn is_sound(page: &ColumnPage, fold: Fold, groups: usize) -> bool {
    let are_below = |numbers: &[u32], end: usize| numbers.iter().all(|&it| (it as usize) < end);
    let has_its_lists = match fold {
        Fold::Unspecified => page.codes.len() == groups,
        Fold::Sum | Fold::CountAndSum => {
            [page.sums.len(), page.counts.len(), page.has_double.len()] == [groups; 3]
        }
        Fold::First => [page.codes.len(), page.nodes.len()] == [page.groups.len(); 2],
        _ => page.codes.len() == page.groups.len(),
    };
    has_its_lists
        && page.ends.is_sorted()
        && page
            .ends
            .last()
            .is_none_or(|&end| end as usize <= page.entries.len())
        && are_below(&page.codes, page.ends.len())
        && are_below(&page.groups, groups)
}

fn order_of(row: &RankedNode) -> Order {
    row.node.place.unwrap_or_default().order()
}

fn cut(rows: &mut Vec<RankedNode>, asked: &GroupColumn, comparer: Comparer<'_>) -> Result<()> {
    if rows.len() as u64 <= asked.limit {
        return Ok(());
    }
    let order = sorted_indexes(rows.len(), |left, right| {
        let (left, right) = (&rows[left], &rows[right]);
        for (key, (left, right)) in asked.keys.iter().zip(left.keys.iter().zip(&right.keys)) {
            match comparer.order_by(left.as_ref(), right.as_ref(), key.empty_greatest)? {
                Ordering::Equal => {}
                order => {
                    return Ok(if key.descending {
                        order.reverse()
                    } else {
                        order
                    });
                }
            }
        }
        let order = order_of(left).cmp(&order_of(right));
        Ok(if asked.from_end {
            order.reverse()
        } else {
            order
        })
    })?;
    let mut all: Vec<_> = rows.drain(..).map(Some).collect();
    let first = order.into_iter().take(asked.limit as usize);
    rows.extend(first.filter_map(|index| all[index].take()));
    Ok(())
}

/// Those of some values, sorted by their groups, that are of one.
fn of_group<T>(values: &[(u32, Order, T)], group: u32) -> impl Iterator<Item = &T> {
    let own = values[values.partition_point(|it| it.0 < group)..].iter();
    own.take_while(move |it| it.0 == group).map(|it| &it.2)
}

pub fn decode_into(entry: &[u8], items: &mut SequenceBuilder) -> Result<()> {
    let mut values = Atomic::decode_all(entry).filter_map(Result::transpose);
    values.try_for_each(|value| items.push(value?.into()))
}

impl Column {
    pub fn new(fold: Fold) -> Self {
        let extreme = |better| Self::Extreme {
            better,
            best: Vec::new(),
            values: Vec::new(),
        };
        match fold {
            Fold::Unspecified => Self::Key(Dictionary::default(), Vec::new()),
            Fold::Sum | Fold::CountAndSum => Self::Sum(Vec::new()),
            Fold::Least => extreme(Ordering::Less),
            Fold::Greatest => extreme(Ordering::Greater),
            Fold::Distinct => Self::Distinct {
                dictionary: Dictionary::default(),
                indexes: HashMap::default(),
                values: Vec::new(),
            },
            Fold::First => Self::First(Vec::new(), 0),
        }
    }

    pub fn bytes_in_memory(&self) -> usize {
        match self {
            Self::Key(dictionary, codes) => dictionary.bytes_in_memory() + 4 * codes.len(),
            Self::Sum(totals) => size_of_val(totals.as_slice()),
            Self::Extreme { best, values, .. } => LISTED_BYTES * (best.len() + values.len()),
            Self::Distinct {
                dictionary, values, ..
            } => dictionary.bytes_in_memory() + LISTED_BYTES * values.len(),
            Self::First(_, nodes) => 3 * LISTED_BYTES * nodes,
        }
    }

    /// Folds a page in. There are so many `groups` by now. Keys have been dealt with.
    pub fn absorb(
        &mut self,
        incoming: &Incoming<'_>,
        groups: usize,
        (asked, comparer): (&GroupColumn, Comparer<'_>),
    ) -> Result<()> {
        let page = incoming.page;
        match self {
            Self::Key(..) => {}
            Self::Sum(totals) => {
                let none = Total {
                    sum: -0.0,
                    count: 0,
                    has_double: false,
                };
                totals.resize(groups, none);
                for (index, &group) in incoming.numbers.iter().enumerate() {
                    if let Some(total) = totals.get_mut(group as usize) {
                        total.sum += page.sums[index];
                        total.count += page.counts[index];
                        total.has_double |= page.has_double[index];
                    }
                }
            }
            Self::Extreme {
                better,
                best,
                values,
            } => {
                best.resize(groups, None);
                for (index, group) in incoming.values() {
                    let Some(value) = incoming.decode(index).next().transpose()?.flatten() else {
                        continue;
                    };
                    let (place, best) = (incoming.order(index), &mut best[group as usize]);
                    let other = best.as_ref().map_or(&value, |(_, other)| other);
                    let wins = |order: Ordering| {
                        (best.as_ref())
                            .is_none_or(|it| order == *better || order.is_eq() && place < it.0)
                    };
                    match comparer.order_if_alike(&value, other).map(wins) {
                        Some(true) => *best = Some((place, value)),
                        Some(false) => {}
                        None => values.push((group, place, value)),
                    }
                }
            }
            Self::Distinct {
                dictionary,
                indexes,
                values,
            } => {
                let own: Vec<_> = incoming.values().map(|(index, _)| index as u32).collect();
                for ((index, group), code) in
                    incoming.values().zip(dictionary.translate(page, &own))
                {
                    let (pair, place) = (
                        u64::from(group) << 32 | u64::from(code),
                        incoming.order(index),
                    );
                    let known = *indexes.entry(pair).or_insert(values.len() as u32);
                    match values.get_mut(known as usize) {
                        Some(known) => known.1 = known.1.min(place),
                        None => values.push((group, place, code)),
                    }
                }
            }
            Self::First(rankings, nodes) => {
                rankings.resize_with(groups, Vec::new);
                for (index, group) in incoming.values() {
                    let rows = &mut rankings[group as usize];
                    *nodes -= rows.len();
                    rows.push(RankedNode {
                        keys: incoming.decode(index).collect::<Result<_>>()?,
                        shard: incoming.shard,
                        node: page.nodes[index],
                    });
                    if rows.len() as u64 / 4 >= asked.limit {
                        cut(rows, asked, comparer)?;
                    }
                    *nodes += rows.len();
                }
            }
        }
        Ok(())
    }

    /// Puts each group's values in document order.
    pub fn finish(&mut self, asked: &GroupColumn, comparer: Comparer<'_>) -> Result<()> {
        match self {
            Self::Key(..) | Self::Sum(_) => {}
            Self::Extreme { best, values, .. } => {
                let best = (0..).zip(best.drain(..));
                values.extend(best.filter_map(|(group, it)| it.map(|it| (group, it.0, it.1))));
                values.sort_by_key(|it| (it.0, it.1));
            }
            Self::Distinct { values, .. } => values.sort_unstable_by_key(|it| (it.0, it.1)),
            Self::First(rankings, _) => {
                for rows in rankings {
                    cut(rows, asked, comparer)?;
                    rows.sort_unstable_by_key(order_of);
                }
            }
        }
        Ok(())
    }

    /// A key's encoded values.
    #[inline]
    pub fn key(&self, group: u32) -> &[u8] {
        match self {
            Self::Key(dictionary, codes) => dictionary.get(codes[group as usize]),
            _ => &[],
        }
    }

    pub fn total(&self, group: u32) -> Option<Total> {
        match self {
            Self::Sum(totals) => Some(totals[group as usize]),
            _ => None,
        }
    }

    pub fn nodes(&self, group: u32) -> &[RankedNode] {
        match self {
            Self::First(rankings, _) => &rankings[group as usize],
            _ => &[],
        }
    }

    /// A group's atomic values, for which the aggregate gives what it would for all of them.
    pub fn values(&self, group: u32) -> Result<Sequence> {
        let mut items = SequenceBuilder::default();
        match self {
            Self::Key(..) => decode_into(self.key(group), &mut items)?,
            Self::Sum(totals) => match totals[group as usize] {
                Total { count: 0, .. } => {}
                total if total.has_double => items.push(total.sum.into())?,
                total => items.push((total.sum as i64).into())?,
            },
            Self::Extreme { values, .. } => {
                of_group(values, group).try_for_each(|it| items.push(Item::from(it.clone())))?
            }
            Self::Distinct {
                dictionary, values, ..
            } => of_group(values, group)
                .try_for_each(|&code| decode_into(dictionary.get(code), &mut items))?,
            Self::First(..) => {}
        }
        Ok(items.finish())
    }
}
