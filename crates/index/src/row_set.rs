//! Sets of one path's nodes, each node named by its row: its rank among the nodes of that path.

use std::ops::Range;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RowSet {
    /// Every row of a path, which has this many.
    All(u32),
    /// Ascending.
    List(Vec<u32>),
}

impl Default for RowSet {
    fn default() -> Self {
        Self::List(Vec::new())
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

impl RowSet {
    pub fn len(&self) -> usize {
        match self {
            Self::All(count) => *count as usize,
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
            Self::All(_) => index as u32,
            Self::List(rows) => rows[index],
        }
    }

    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = u32> + ExactSizeIterator + '_ {
        (0..self.len()).map(|index| self.get(index))
    }

    /// The set cut into runs of at most so many rows.
    pub fn into_runs(self, most: usize) -> Vec<Self> {
        if self.len() <= most {
            return vec![self];
        }
        let rows: Vec<u32> = self.iter().collect();
        rows.chunks(most)
            .map(|run| Self::List(run.to_vec()))
            .collect()
    }

    /// The rows of which `keep` is true.
    #[inline]
    pub fn filtered(&self, mut keep: impl FnMut(u32) -> bool) -> Self {
        // Writing every row and advancing only past kept ones avoids a branch that cannot be
        // predicted.
        let mut kept = vec![0; self.len()];
        let mut count = 0;
        for row in self.iter() {
            kept[count] = row;
            count += usize::from(keep(row));
        }
        kept.truncate(count);
        Self::List(kept)
    }

    pub fn from_unsorted(mut rows: Vec<u32>) -> Self {
        // The stable sort merges runs that are in order already, which these mostly are.
        rows.sort();
        rows.dedup();
        Self::List(rows)
    }

    /// The rows that are also in an ascending list.
    pub fn within(&self, list: &[u32]) -> Self {
        let Self::List(rows) = self else {
            return Self::List(list.to_vec());
        };
        let (short, long) = if rows.len() < list.len() {
            (rows.as_slice(), list)
        } else {
            (list, rows.as_slice())
        };
        let mut at = 0;
        let in_both = short.iter().copied().filter(|&row| {
            at = gallop(long, at, row);
            long.get(at) == Some(&row)
        });
        Self::List(in_both.collect())
    }

    pub fn intersect(self, other: &Self) -> Self {
        match other {
            Self::All(_) => self,
            Self::List(rows) => self.within(rows),
        }
    }

    pub fn union(self, other: Self) -> Self {
        match (self, other) {
            (all @ Self::All(_), _) | (_, all @ Self::All(_)) => all,
            (only, empty) | (empty, only) if empty.is_empty() => only,
            (Self::List(mut left), Self::List(right)) => {
                left.extend(right);
                Self::from_unsorted(left)
            }
        }
    }

    pub fn except(self, other: &Self) -> Self {
        match other {
            Self::All(_) => Self::default(),
            Self::List(removed) if removed.is_empty() => self,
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
        if ranges.is_empty() {
            return self;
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
}
