//! The shards' pages of groups, merged by their keys' bytes.
//!
//! Many groups are split into partitions by the hash of one key, and each partition has a thread.

use std::hash::BuildHasher;
use std::mem::discriminant;
use std::num::NonZero;
use std::sync::LazyLock;

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use tamarack_proto::shard::{ColumnPage, Fold, Grouping, GroupsPage};
use tamarack_xquery::value::{Atomic, Collation, Comparer, EncodedValue, GroupIndex, Timezone};
use tamarack_xquery::{Error, Result};

use super::column::{Column, Incoming, is_sound};
use super::dictionary::{UNSEEN, entry_of};
use crate::query::pages::{Order, malformed};

/// Pages wait until they have so many groups and values, or there are no more.
const MERGED_AT_A_TIME: usize = 256 << 10;
/// Fewer than this are not worth a thread.
const FEWEST_FOR_A_THREAD: usize = 8 << 10;
/// Up to here, doubles hold every whole number.
const EXACT_BELOW: f64 = (1u64 << 53) as f64;

static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));

pub struct Partition {
    pub weights: Vec<u64>,
    /// Empty unless the groups' order is wanted.
    firsts: Vec<Order>,
    pub columns: Vec<Column>,
    /// For each key after the first: by the number of the keys before it and its own code, the number
    /// of them all.
    pairs: Vec<HashMap<u64, u32>>,
}

/// A partition, and a group's number in it.
pub type Group<'table> = (&'table Partition, u32);

pub struct Table<'request> {
    asked: &'request Grouping,
    timezone: Timezone,
    /// The columns that are keys.
    keys: Vec<usize>,
    /// The column whose hash picks a group's partition.
    dividing_key: usize,
    hasher: RandomState,
    partitions: Vec<Partition>,
    /// Each with the index of its shard.
    waiting: Vec<(usize, GroupsPage)>,
    waiting_size: usize,
    magnitude: f64,
}

impl Partition {
    fn len(&self) -> u32 {
        self.weights.len() as u32
    }

    /// The numbers here of some of a page's groups. Those that are new get their keys.
    fn number(&mut self, page: &GroupsPage, own: &[u32], keys: &[usize]) -> Vec<u32> {
        let (mut numbers, mut all_codes) = (vec![0; own.len()], Vec::new());
        for (index, &key) in keys.iter().enumerate() {
            let Column::Key(dictionary, _) = &mut self.columns[key] else {
                continue;
            };
            let codes = dictionary.translate(&page.columns[key], own);
            match index.checked_sub(1).map(|it| &mut self.pairs[it]) {
                None => numbers.clone_from(&codes),
                Some(pairs) => {
                    for (number, &code) in numbers.iter_mut().zip(&codes) {
                        let next = pairs.len() as u32;
                        let pair = u64::from(*number) << 32 | u64::from(code);
                        *number = *pairs.entry(pair).or_insert(next);
                    }
                }
            }
            all_codes.push(codes);
        }
        for (&key, codes) in keys.iter().zip(all_codes) {
            if let Column::Key(_, known) = &mut self.columns[key] {
                for (&number, code) in numbers.iter().zip(codes) {
                    if number as usize == known.len() {
                        known.push(code);
                    }
                }
            }
        }
        numbers
    }

    fn absorb(
        &mut self,
        table: &Table<'_>,
        shard: usize,
        page: &GroupsPage,
        own: &[u32],
    ) -> Result<()> {
        let mut numbers = vec![UNSEEN; page.weights.len()];
        for (&index, number) in own.iter().zip(self.number(page, own, &table.keys)) {
            let (index, group) = (index as usize, number as usize);
            let first = page.firsts.get(index).map(|place| place.order());
            numbers[index] = number;
            if group == self.weights.len() {
                self.weights.push(0);
                self.firsts.extend(first);
            } else if let Some(first) = first {
                self.firsts[group] = self.firsts[group].min(first);
            }
            self.weights[group] += page.weights[index];
        }
        let pages = page.columns.iter().zip(&table.asked.columns);
        for (column, (page, asked)) in self.columns.iter_mut().zip(pages) {
            let incoming = Incoming {
                page,
                shard,
                numbers: &numbers,
            };
            column.absorb(&incoming, self.weights.len(), (asked, table.comparer()))?;
        }
        Ok(())
    }

    fn bytes_in_memory(&self) -> usize {
        size_of_val(self.weights.as_slice())
            + size_of_val(self.firsts.as_slice())
            + self.pairs.iter().map(|it| 24 * it.len()).sum::<usize>()
            + (self.columns.iter().map(Column::bytes_in_memory)).sum::<usize>()
    }
}

impl<'request> Table<'request> {
    pub fn new(asked: &'request Grouping, timezone: Timezone) -> Self {
        let is_key = |&column: &usize| asked.columns[column].fold() == Fold::Unspecified;
        Self {
            asked,
            timezone,
            keys: (0..asked.columns.len()).filter(is_key).collect(),
            dividing_key: 0,
            hasher: RandomState::default(),
            partitions: Vec::new(),
            waiting: Vec::new(),
            waiting_size: 0,
            magnitude: 0.0,
        }
    }

    fn comparer(&self) -> Comparer<'static> {
        Comparer::new(&Collation::Codepoint, self.timezone)
    }

    /// Says whether the table is still of use: all sums are exact, and it fits in `most_bytes`.
    pub fn add(&mut self, shard: usize, page: GroupsPage, most_bytes: usize) -> Result<bool> {
        let groups = page.weights.len();
        let mut columns = page.columns.iter().zip(&self.asked.columns);
        if page.columns.len() != self.asked.columns.len()
            || page.firsts.len() != if self.asked.needs_order { groups } else { 0 }
            || !columns.all(|(page, asked)| is_sound(page, asked.fold(), groups))
        {
            return Err(malformed());
        }
        self.magnitude += page.columns.iter().map(|it| it.magnitude).sum::<f64>();
        let size_of = |it: &ColumnPage| it.groups.len() + it.entries.len() / 256;
        self.waiting_size += groups + page.columns.iter().map(size_of).sum::<usize>();
        self.waiting.push((shard, page));
        if self.waiting_size >= MERGED_AT_A_TIME.min(most_bytes / 256) {
            self.merge(false)?;
        }
        let bytes = self.partitions.iter().map(Partition::bytes_in_memory);
        Ok(self.magnitude < EXACT_BELOW && bytes.sum::<usize>() <= most_bytes)
    }

    fn divide(&mut self) {
        let entries = |key: &usize| {
            let pages = self
                .waiting
                .iter()
                .map(|(_, page)| page.columns[*key].ends.len());
            pages.sum::<usize>()
        };
        let key = self.keys.iter().copied().max_by_key(entries);
        let count = key.map_or(1, |_| {
            (self.waiting_size / FEWEST_FOR_A_THREAD).clamp(1, *CORES)
        });
        let partition = |_| Partition {
            weights: Vec::new(),
            firsts: Vec::new(),
            columns: (self.asked.columns.iter().map(|it| Column::new(it.fold()))).collect(),
            pairs: vec![HashMap::default(); self.keys.len().saturating_sub(1)],
        };
        self.partitions = (0..count).map(partition).collect();
        self.dividing_key = key.unwrap_or(0);
    }

    /// The page's groups that belong to one of so many partitions.
    fn groups_in(&self, page: &GroupsPage, partition: usize, count: usize) -> Vec<u32> {
        let all = 0..page.weights.len() as u32;
        if count == 1 {
            return all.collect();
        }
        let key = &page.columns[self.dividing_key];
        let is_own = |code| {
            let hash = self.hasher.hash_one(entry_of(key, code)) >> 32;
            (hash * count as u64) >> 32 == partition as u64
        };
        let are_own: Vec<bool> = (0..key.ends.len() as u32).map(is_own).collect();
        let (mut own, mut length) = (vec![0; all.len()], 0);
        for (group, &code) in all.zip(&key.codes) {
            own[length] = group;
            length += usize::from(are_own[code as usize]);
        }
        own.truncate(length);
        own
    }

    /// Takes in the pages that wait. After the last, the groups can be read.
    pub fn merge(&mut self, is_last: bool) -> Result<()> {
        if self.partitions.is_empty() {
            self.divide();
        }
        let mut partitions = std::mem::take(&mut self.partitions);
        let count = partitions.len();
        let work = |(index, partition): (usize, &mut Partition)| {
            for (shard, page) in &self.waiting {
                partition.absorb(self, *shard, page, &self.groups_in(page, index, count))?;
            }
            let columns = partition.columns.iter_mut().zip(&self.asked.columns);
            (columns.filter(|_| is_last))
                .try_for_each(|(it, asked)| it.finish(asked, self.comparer()))
        };
        std::thread::scope(|scope| {
            let mut all = partitions.iter_mut().enumerate();
            let own = all.next();
            let start = |part| std::thread::Builder::new().spawn_scoped(scope, move || work(part));
            let others: Vec<_> = all.map(start).collect();
            own.map_or(Ok(()), work)?;
            others.into_iter().try_for_each(|thread| {
                let failed = |it| Error::limit(format!("cannot start a thread: {it}"));
                let outcome = thread.map_err(failed)?.join();
                outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })?;
        self.partitions = partitions;
        self.waiting.clear();
        self.waiting_size = 0;
        Ok(())
    }

    /// In no order.
    pub fn groups(&self) -> Vec<Group<'_>> {
        let each = |it| (0..Partition::len(it)).map(move |group| (it, group));
        self.partitions.iter().flat_map(each).collect()
    }

    /// By their first nodes, if their places were asked for.
    pub fn sort(&self, groups: &mut [Group<'_>]) {
        if self.asked.needs_order {
            groups.sort_by_cached_key(|(partition, group)| partition.firsts[*group as usize]);
        }
    }

    fn entries(&self, column: usize) -> impl Iterator<Item = &[u8]> {
        let dictionaries = self
            .partitions
            .iter()
            .filter_map(move |it| match &it.columns[column] {
                Column::Key(dictionary, _) => Some(dictionary),
                _ => None,
            });
        dictionaries.flat_map(|dictionary| dictionary.entries())
    }

    /// Whether a key's values are all of one type in which only the same bytes are equal.
    pub fn has_plain_keys(&self, column: usize, collation: &Collation) -> bool {
        let values = self.entries(column).map(EncodedValue::of);
        let mut values = values.filter(|it| *it != EncodedValue::Absent);
        matches!(collation, Collation::Codepoint)
            && values.next().is_none_or(|first| {
                first != EncodedValue::Other
                    && values.all(|it| discriminant(&it) == discriminant(&first))
            })
    }

    /// Whether each value of a key is one atomic value at most, and equals no other.
    pub fn has_distinct_keys(&self, column: usize, collation: &Collation) -> Result<bool> {
        if self.has_plain_keys(column, collation) {
            return Ok(true);
        }
        let (comparer, mut index) = (
            Comparer::new(collation, self.timezone),
            GroupIndex::default(),
        );
        for entry in self.entries(column).collect::<HashSet<_>>() {
            let mut values = Atomic::decode_all(entry);
            let key = values
                .next()
                .transpose()?
                .flatten()
                .map(Atomic::into_value_or_text);
            if values.next().is_some() || !index.insert(&[key], |_| comparer).1 {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
