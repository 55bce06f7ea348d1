//! Which segments are merged together.
//!
//! Some segments are merged once together they are many times as large as the largest of them. So
//! each merge that a document takes part in multiplies the size of its segment, and few merges
//! lead to gigabytes. Sizes are those of the live documents in memory.

use std::ops::Range;

#[derive(Clone, Copy, Debug)]
pub struct Tiers {
    /// A segment is small below this size.
    pub small_bytes: u64,
    /// How many times as large as its largest input the result of a merge is, at least. For small
    /// segments it is two thirds of this, as merging those is cheap. For medium ones it is five
    /// thirds, as a load makes them and has to pay for their merges.
    pub growth: u64,
    /// No merge makes a larger segment.
    pub most_bytes: u64,
}

impl Default for Tiers {
    fn default() -> Self {
        Self {
            small_bytes: 12 << 20,
            growth: 12,
            most_bytes: 8 << 30,
        }
    }
}

/// Jobs of one lane run one at a time, so a long one keeps no shorter one waiting. A job's lane is
/// that of its largest segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    Small,
    Medium,
    Large,
}

impl Lane {
    /// A merge holds a few blocks of each input.
    pub fn most_inputs(self) -> usize {
        match self {
            Lane::Small => 128,
            _ => 32,
        }
    }
}

impl Tiers {
    pub fn lane_of(self, bytes: u64) -> Lane {
        match bytes {
            _ if bytes < self.small_bytes => Lane::Small,
            _ if bytes < self.small_bytes * self.growth => Lane::Medium,
            _ => Lane::Large,
        }
    }

    /// Whether a segment is too large to gain much by a merge.
    pub fn is_full(self, bytes: u64) -> bool {
        bytes > self.most_bytes / 3
    }

    /// Of segments with these ascending sizes, those to merge in a lane. A shard that is at rest has
    /// the time for merges that gain less.
    pub fn choose(self, sizes: &[u64], lane: Lane, is_at_rest: bool) -> Option<Range<usize>> {
        // Below this, a segment's fixed costs outweigh its contents, and all count as one size.
        let tiny = (self.small_bytes / 768).max(1);
        let growth = match lane {
            _ if is_at_rest => self.growth / 3,
            Lane::Small => self.growth * 2 / 3,
            Lane::Medium => self.growth * 5 / 3,
            Lane::Large => self.growth,
        };
        (0..sizes.len()).rev().find_map(|last| {
            let largest = sizes[last];
            if self.lane_of(largest) != lane || self.is_full(largest) {
                return None;
            }
            let mut group = (last + 1).saturating_sub(lane.most_inputs())..last + 1;
            let counted: u64 = sizes[group.clone()].iter().map(|it| tiny.max(*it)).sum();
            let mut total: u64 = sizes[group.clone()].iter().sum();
            while total > self.most_bytes {
                total -= sizes[group.start];
                group.start += 1;
            }
            (counted >= growth.max(2) * largest.max(tiny)).then_some(group)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The most segments at any time, the largest, and how many times each byte was written.
    fn load(batches: u64, batch_bytes: impl Fn(u64) -> u64) -> (usize, u64, f64) {
        let (tiers, mut sizes) = (Tiers::default(), Vec::new());
        let (mut most, mut written) = (0, 0);
        for batch in 0..batches {
            sizes.push(batch_bytes(batch));
            written += batch_bytes(batch);
            for lane in [Lane::Small, Lane::Medium, Lane::Large] {
                sizes.sort_unstable();
                if let Some(group) = tiers.choose(&sizes, lane, false) {
                    let merged = sizes.drain(group).sum();
                    sizes.push(merged);
                    written += merged;
                }
            }
            most = sizes.len().max(most);
        }
        let (largest, total) = (sizes.iter().max().unwrap(), sizes.iter().sum::<u64>());
        (most, *largest, written as f64 / total as f64)
    }

    #[test]
    fn a_bulk_load_ends_in_segments_of_gigabytes_and_is_written_three_times() {
        let (most, largest, times) = load(1200, |batch| (25 + batch % 5) << 20);
        assert!(most < 48, "{most}");
        assert!((3 << 30..=Tiers::default().most_bytes).contains(&largest));
        assert!(times <= 3.0, "{times}");
    }

    #[test]
    fn single_writes_leave_few_segments() {
        let (most, _, times) = load(100_000, |batch| 500 + batch * 7919 % 2000);
        assert!(most < 48 && times < 9.0, "{most}, {times}");
    }

    #[test]
    fn a_few_segments_of_one_size_are_merged_only_at_rest() {
        let choose = |is_at_rest| Tiers::default().choose(&[30 << 20; 5], Lane::Medium, is_at_rest);
        assert_eq!([false, true].map(choose), [None, Some(0..5)]);
    }

    #[test]
    fn a_merge_takes_only_what_fits_the_largest_size() {
        let sizes = [1 << 30; 13];
        assert_eq!(
            Tiers::default().choose(&sizes, Lane::Large, false),
            Some(5..13)
        );
        assert_eq!(
            Tiers::default().choose(&[3 << 30; 13], Lane::Large, false),
            None
        );
    }
}
