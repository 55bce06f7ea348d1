//! Giving new numbers to runs of old ones.

use std::ops::Range;

use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

/// Ascending ranges of old numbers, each with what is added to them, wrapping. Other numbers are
/// dropped.
#[derive(Clone, Default)]
pub(crate) struct Renumbering {
    pub starts: Vec<u32>,
    pub ends: Vec<u32>,
    pub shifts: Vec<u32>,
}

impl Renumbering {
    pub fn push(&mut self, old: Range<u32>, new_start: u32) {
        let shift = new_start.wrapping_sub(old.start);
        match self.ends.last_mut() {
            _ if old.is_empty() => {}
            Some(end) if *end == old.start && self.shifts.last() == Some(&shift) => *end = old.end,
            _ => {
                self.starts.push(old.start);
                self.ends.push(old.end);
                self.shifts.push(shift);
            }
        }
    }

    pub fn len(&self) -> usize {
        self.starts.len()
    }

    /// Each range as it will be, with its shift.
    pub fn runs(&self) -> impl Iterator<Item = (Range<u32>, u32)> {
        (0..self.len()).map(|run| {
            let shift = self.shifts[run];
            let [start, end] = [self.starts[run], self.ends[run]].map(|it| it.wrapping_add(shift));
            (start..end, shift)
        })
    }

    #[inline]
    pub fn get(&self, old: u32) -> Option<u32> {
        let run = self.ends.partition_point(|&end| end <= old);
        (*self.starts.get(run)? <= old).then(|| old.wrapping_add(self.shifts[run]))
    }

    /// The least old number whose new one is at least this. The new numbers must ascend too.
    pub fn old_from(&self, new: u32) -> u32 {
        let run = self.runs().find(|(run, _)| new < run.end);
        run.map_or(u32::MAX, |(run, shift)| {
            new.max(run.start).wrapping_sub(shift)
        })
    }

    /// Keeps, as they are, the numbers that this one does not give.
    pub fn gaps(&self) -> Renumbering {
        let (mut gaps, mut next) = (Renumbering::default(), 0);
        for (run, _) in self.runs() {
            gaps.push(next..run.start, next);
            next = run.end;
        }
        gaps.push(next..u32::MAX, next);
        gaps
    }

    /// This one, and then another.
    pub fn then(&self, next: &Renumbering) -> Renumbering {
        let mut both = Renumbering::default();
        for (own, shift) in self.runs() {
            let first = next.ends.partition_point(|&end| end <= own.start);
            for run in (first..next.len()).take_while(|&run| next.starts[run] < own.end) {
                let [start, end] = [own.start.max(next.starts[run]), own.end.min(next.ends[run])];
                let old = start.wrapping_sub(shift)..end.wrapping_sub(shift);
                both.push(old, start.wrapping_add(next.shifts[run]));
            }
        }
        both
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        varint::put_len(out, self.len());
        for (run, shift) in self.runs() {
            for number in [run.start.wrapping_sub(shift), run.len() as u32, run.start] {
                varint::put(out, number);
            }
        }
    }

    /// The old numbers and the new ones must both ascend.
    pub fn decode(input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        let (mut renumbering, mut ends) = (Self::default(), [0, 0]);
        for _ in 0..input.count()? {
            let (old, len, new) = (input.u32()?, input.u32()?, input.u32()?);
            if old < ends[0] || new < ends[1] || old.max(new).checked_add(len).is_none() {
                return Err(ReadError::damaged("a renumbering is malformed"));
            }
            ends = [old + len, new + len];
            renumbering.push(old..old + len, new);
        }
        Ok(renumbering)
    }
}
