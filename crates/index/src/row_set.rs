//! Sets of one path's nodes, each node named by its row: its rank among the nodes of that path.

use std::ops::Range;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RowSet {
    Range(Range<u32>),
    /// Ascending.
    List(Vec<u32>),
}

impl Default for RowSet {
    fn default() -> Self {
        Self::List(Vec::new())
    }
}

/// Rows that are closer together than this are sorted by setting a bit for each.
const SPAN_OF_A_DENSE_ROW: usize = 32;

/// Where the runs between removed rows are this long, they are copied whole.
const ROWS_IN_A_LONG_RUN: usize = 4;

/// A bit for each row of a range.
pub(crate) struct RowBits {
    first: u32,
    words: Vec<u64>,
}

impl RowBits {
    pub fn within(rows: Range<u32>) -> Self {
        Self {
            first: rows.start,
            words: vec![0; rows.len() / 64 + 1],
        }
    }

    pub fn of(rows: &RowSet) -> Self {
        let mut bits = Self::within(rows.bounds());
        match rows {
            RowSet::Range(rows) => rows.clone().for_each(|row| bits.insert(row)),
            RowSet::List(rows) => rows.iter().for_each(|&row| bits.insert(row)),
        }
        bits
    }

    /// A row outside the range may be left out.
    #[inline]
    pub fn insert(&mut self, row: u32) {
        let index = row.wrapping_sub(self.first) as usize;
        if let Some(word) = self.words.get_mut(index / 64) {
            *word |= 1 << (index % 64);
        }
    }

    #[inline]
    pub fn contains(&self, row: u32) -> bool {
        let index = row.wrapping_sub(self.first) as usize;
        (self.words.get(index / 64)).is_some_and(|word| word >> (index % 64) & 1 == 1)
    }

    fn append_to(&self, rows: &mut Vec<u32>) {
        for (index, &word) in (0..).zip(&self.words) {
            let (first, mut left) = (self.first.wrapping_add(64 * index), word);
            rows.extend((0..word.count_ones()).map(|_| {
                let bit = left.trailing_zeros();
                left &= left - 1;
                first + bit
            }));
        }
    }
}

/// The first index from `from` on whose number is at least `wanted`. The cost grows with the
/// logarithm of the distance, so a run of ascending searches is never worse than a merge.
#[inline]
pub fn gallop(list: &[u32], from: usize, wanted: u32) -> usize {
    let mut low = from;
    let mut stride = 1;
    while list
        .get(low + stride - 1)
        .is_some_and(|&found| found < wanted)
    {
        low += stride;
        stride *= 2;
    }
    let high = list.len().min(low + stride - 1);
    low + list[low..high].partition_point(|&found| found < wanted)
}

/// The part of an ascending list that lies in a range.
fn part_within<'list>(list: &'list [u32], range: &Range<u32>) -> &'list [u32] {
    let list = &list[list.partition_point(|&row| row < range.start)..];
    &list[..list.partition_point(|&row| row < range.end)]
}

impl RowSet {
    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Self::Range(rows) => rows.len(),
            Self::List(rows) => rows.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The row at an index of the set.
    #[inline]
    pub fn get(&self, index: usize) -> u32 {
        match self {
            Self::Range(rows) => rows.start + index as u32,
            Self::List(rows) => rows[index],
        }
    }

    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = u32> + ExactSizeIterator + '_ {
        (0..self.len()).map(|index| self.get(index))
    }

    /// How many of the rows are before this one.
    pub(crate) fn rank(&self, row: u32) -> usize {
        match self {
            Self::Range(rows) => (rows.start..rows.end.min(row)).len(),
            Self::List(rows) => rows.partition_point(|&other| other < row),
        }
    }

    /// The first of the rows that is not before this one.
    pub(crate) fn first_from(&self, row: u32) -> Option<u32> {
        let index = self.rank(row);
        (index < self.len()).then(|| self.get(index))
    }

    /// The shortest range that has all the rows.
    pub(crate) fn bounds(&self) -> Range<u32> {
        match self.len() {
            0 => 0..0,
            len => self.get(0)..self.get(len - 1) + 1,
        }
    }

    /// The rows at some indexes of the set.
    pub fn part(&self, indexes: Range<usize>) -> Self {
        match self {
            Self::Range(_) => Self::Range(self.get(indexes.start)..self.get(indexes.end)),
            Self::List(rows) => Self::List(rows[indexes].to_vec()),
        }
    }

    /// The set cut into runs of at most so many rows.
    pub fn runs(&self, most: usize) -> impl Iterator<Item = Self> + '_ {
        let starts = (0..self.len()).step_by(most);
        starts.map(move |start| self.part(start..self.len().min(start + most)))
    }

    /// Each row after a wrapping addition, which must keep them in order.
    pub(crate) fn shifted(mut self, shift: u32) -> Self {
        match &mut self {
            Self::Range(rows) => {
                *rows = rows.start.wrapping_add(shift)..rows.end.wrapping_add(shift)
            }
            Self::List(rows) => (rows.iter_mut()).for_each(|row| *row = row.wrapping_add(shift)),
        }
        self
    }

    /// Adds the rows to a list.
    pub(crate) fn append_to(&self, list: &mut Vec<u32>) {
        match self {
            Self::Range(rows) => list.extend(rows.clone()),
            Self::List(rows) => list.extend_from_slice(rows),
        }
    }

    /// The rows of which `keep` is true.
    #[inline]
    pub fn filtered(&self, mut keep: impl FnMut(u32) -> bool) -> Self {
        let mut kept = Vec::new();
        match self {
            Self::Range(rows) => self.append_where(rows.clone().map(keep), &mut kept),
            Self::List(rows) => self.append_where(rows.iter().map(|&row| keep(row)), &mut kept),
        }
        Self::List(kept)
    }

    /// Appends the rows for which `keep` has true, taken in turn.
    #[inline]
    pub(crate) fn append_where(&self, keep: impl Iterator<Item = bool>, into: &mut Vec<u32>) {
        let start = into.len();
        into.resize(start + self.len(), 0);
        // Writing every row and advancing only past kept ones avoids a branch that cannot be
        // predicted.
        let (room, mut count) = (&mut into[start..], 0);
        let put = |(row, is_kept): (u32, bool)| {
            room[count] = row;
            count += usize::from(is_kept);
        };
        match self {
            Self::Range(rows) => rows.clone().zip(keep).for_each(put),
            Self::List(rows) => rows.iter().copied().zip(keep).for_each(put),
        }
        into.truncate(start + count);
    }

    pub fn from_unsorted(mut rows: Vec<u32>) -> Self {
        // Without an early exit, this loop is compiled to vector instructions.
        let pairs = rows.iter().zip(rows.get(1..).unwrap_or_default());
        if !pairs.fold(true, |so_far, (low, high)| so_far & (low < high)) {
            let widen =
                |(least, greatest): (u32, u32), &row: &u32| (least.min(row), greatest.max(row));
            let (least, greatest) = rows.iter().fold((u32::MAX, 0), widen);
            if ((greatest - least) as usize) < rows.len() * SPAN_OF_A_DENSE_ROW {
                let mut bits = RowBits::within(least..greatest.saturating_add(1));
                rows.drain(..).for_each(|row| bits.insert(row));
                bits.append_to(&mut rows);
                return Self::List(rows);
            }
            // The stable sort merges runs that are in order already, which these mostly are.
            rows.sort();
            rows.dedup();
        }
        Self::List(rows)
    }

    /// A range if the rows have no gap, which makes the next step quicker.
    pub(crate) fn from_ascending(rows: Vec<u32>) -> Self {
        let list = Self::List(rows);
        match list.bounds() {
            bounds if bounds.len() == list.len() => Self::Range(bounds),
            _ => list,
        }
    }

    /// Appends the rows that are also in an ascending list.
    pub(crate) fn append_common(&self, list: &[u32], into: &mut Vec<u32>) {
        let rows = match (self, list) {
            (_, []) => return,
            (Self::Range(rows), _) => return into.extend_from_slice(part_within(list, rows)),
            (Self::List(rows), [first, ..]) => {
                part_within(rows, &(*first..list[list.len() - 1] + 1))
            }
        };
        let (short, long) = match rows.len() < list.len() {
            true => (rows, list),
            false => (list, rows),
        };
        let mut at = 0;
        into.extend(short.iter().copied().filter(|&row| {
            at = gallop(long, at, row);
            long.get(at) == Some(&row)
        }));
    }

    pub fn intersect(self, other: &Self) -> Self {
        let bounds = self.bounds();
        let mut common = Vec::new();
        match (&self, other) {
            (_, Self::Range(rows)) if rows.start <= bounds.start && bounds.end <= rows.end => {
                return self;
            }
            (Self::Range(_), Self::Range(rows)) => {
                let start = bounds.start.max(rows.start);
                return Self::Range(start..bounds.end.min(rows.end).max(start));
            }
            (Self::List(list), set) | (set, Self::List(list)) => {
                set.append_common(list, &mut common);
            }
        }
        Self::List(common)
    }

    pub(crate) fn into_list(self) -> Vec<u32> {
        match self {
            Self::Range(rows) => rows.collect(),
            Self::List(rows) => rows,
        }
    }

    pub fn union(self, other: Self) -> Self {
        let (own, theirs) = (self.bounds(), other.bounds());
        let joined = own.start.min(theirs.start)..own.end.max(theirs.end);
        match (self, other) {
            (only, empty) | (empty, only) if empty.is_empty() => only,
            (Self::Range(rows), _) | (_, Self::Range(rows)) if rows == joined => Self::Range(rows),
            (Self::Range(_), Self::Range(_)) if joined.len() <= own.len() + theirs.len() => {
                Self::Range(joined)
            }
            (left, right) => {
                let mut rows = left.into_list();
                rows.append(&mut right.into_list());
                match own.end <= theirs.start {
                    true => Self::List(rows),
                    false => Self::from_unsorted(rows),
                }
            }
        }
    }

    pub fn except(self, other: &Self) -> Self {
        match other {
            _ if other.is_empty() => self,
            Self::Range(removed) => self.outside(std::slice::from_ref(removed)),
            Self::List(removed) if removed.len() * ROWS_IN_A_LONG_RUN < self.len() => {
                let (mut kept, mut done) = (Vec::with_capacity(self.len()), 0);
                for &row in removed.iter().chain([&u32::MAX]) {
                    let end = match &self {
                        Self::Range(_) => self.rank(row),
                        Self::List(rows) => gallop(rows, done, row),
                    };
                    match &self {
                        Self::Range(_) => kept.extend(self.get(done)..self.get(end)),
                        Self::List(rows) => kept.extend_from_slice(&rows[done..end]),
                    }
                    done = end + usize::from(end < self.len() && self.get(end) == row);
                }
                Self::List(kept)
            }
            Self::List(removed) => {
                let mut at = 0;
                self.filtered(|row| {
                    at = gallop(removed, at, row);
                    removed.get(at) != Some(&row)
                })
            }
        }
    }

    /// The rows outside all of some ascending ranges.
    pub fn outside(self, ranges: &[Range<u32>]) -> Self {
        let bounds = self.bounds();
        match ranges {
            [] => return self,
            [only] if only.start <= bounds.start && bounds.end <= only.end => {
                return Self::default();
            }
            _ => {}
        }
        let mut ranges = ranges.iter().peekable();
        self.filtered(|row| {
            while ranges.next_if(|range| range.end <= row).is_some() {}
            !ranges.peek().is_some_and(|range| range.contains(&row))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn galloping_finds_what_a_binary_search_does() {
        let list: Vec<u32> = (0..40).map(|number| number * 3).collect();
        for from in 0..=list.len() {
            for wanted in 0..125 {
                let expected = list.partition_point(|&found| found < wanted).max(from);
                assert_eq!(gallop(&list, from, wanted), expected);
            }
        }
    }

    #[test]
    fn ranges_and_lists_combine_as_sets_do() {
        let ranges = (0..5).flat_map(|start| (start..6).map(move |end| RowSet::Range(start..end)));
        let list = |bits: u32| RowSet::Range(0..5).filtered(|row| bits >> row & 1 == 1);
        let sets: Vec<RowSet> = ranges.chain((0..32).map(list)).collect();
        let bits = |set: &RowSet| {
            assert!(set.iter().is_sorted_by(|low, high| low < high));
            set.iter().map(|row| 1 << row).sum::<u32>()
        };
        for (left, right) in sets.iter().flat_map(|it| sets.iter().zip([it; 60])) {
            let (own, theirs) = (bits(left), bits(right));
            assert_eq!(bits(&left.clone().union(right.clone())), own | theirs);
            assert_eq!(bits(&left.clone().intersect(right)), own & theirs);
            assert_eq!(bits(&left.clone().except(right)), own & !theirs);
        }
    }
}
