//! Grouping tuples by their keys. Groups come in the order of their first tuples.
//!
//! Whenever the groups outgrow their budget, they are written out by the hashes of their keys, in
//! partitions. Each partition is then grouped by itself, and the partitions are merged by rank. One
//! group must fit in memory.
//!
//! ```text
//! record = rank  key...  (length  parts)...
//! ```

use std::ops::ControlFlow;

use tamarack_document::varint::{self, Decoder};

use super::codec::{Codec, bytes_of_key};
use super::spool::{Run, Spool};
use super::{Budget, Surroundings, Visited};
use crate::error::Result;
use crate::limits;
use crate::value::{
    Atomic, Collation, Comparer, GroupIndex, Sequence, SequenceBuilder, check_item_count,
};

const PARTITIONS: usize = 256;
/// What a group takes in the index, beside its keys.
const ENTRY_BYTES: usize = 48;

type Visit<'visit> = &'visit mut dyn FnMut(&mut [Option<Atomic>], &mut [Sequence]) -> Visited;

pub struct Grouper<'query> {
    collations: &'query [Collation],
    /// The number of a tuple's values.
    width: usize,
    surroundings: Surroundings<'query>,
    index: GroupIndex,
    /// One group after another.
    gathered: Vec<SequenceBuilder>,
    budget: Budget,
    codec: Codec,
    spilled: Option<Spilled>,
}

struct Spilled {
    spool: Spool,
    partitions: Vec<Vec<Run>>,
    /// A group is written out with the number of those before it, as its rank.
    groups: u64,
}

impl<'query> Grouper<'query> {
    /// There is a collation for each key.
    pub fn new(
        collations: &'query [Collation],
        width: usize,
        surroundings: Surroundings<'query>,
    ) -> Self {
        Self {
            collations,
            width,
            surroundings,
            index: GroupIndex::default(),
            gathered: Vec::new(),
            budget: Budget::default(),
            codec: Codec::default(),
            spilled: None,
        }
    }

    fn comparers(&self) -> impl Fn(usize) -> Comparer<'query> + Copy + use<'query> {
        let (collations, timezone) = (self.collations, self.surroundings.timezone);
        move |column| Comparer::new(&collations[column], timezone)
    }

    /// Adds a tuple. `value` gives its value with a number.
    pub fn push(
        &mut self,
        keys: &[Option<Atomic>],
        mut value: impl FnMut(usize) -> Result<Sequence>,
    ) -> Result<()> {
        let (group, is_new) = self.index.insert(keys, self.comparers());
        let mut bytes = 0;
        if is_new {
            (self.gathered).resize_with((group + 1) * self.width, SequenceBuilder::default);
            bytes += ENTRY_BYTES + self.width * size_of::<SequenceBuilder>();
            bytes += keys.iter().map(bytes_of_key).sum::<usize>();
            check_item_count(group + 1)?;
        }
        for column in 0..self.width {
            let value = value(column)?;
            bytes += self.codec.bytes_of(&value);
            self.gathered[group * self.width + column].append(value)?;
        }
        if self.budget.add(bytes) {
            self.spill()?;
        }
        Ok(())
    }

    fn spill(&mut self) -> Result<()> {
        let spilled = match (&mut self.spilled, self.surroundings.scratch) {
            (Some(spilled), _) => spilled,
            (none, Some(scratch)) => none.insert(Spilled {
                spool: Spool::new(scratch)?,
                partitions: vec![Vec::new(); PARTITIONS],
                groups: 0,
            }),
            (None, None) => return Ok(()),
        };
        let mut partition_of = vec![0; self.index.len()];
        for (hash, group) in self.index.hashes() {
            // The table itself goes by the lowest and the highest bits.
            partition_of[group] = (hash >> 40) as usize % PARTITIONS;
        }
        let mut partitions = vec![Vec::new(); PARTITIONS];
        for (group, partition) in partition_of.into_iter().enumerate() {
            partitions[partition].push(group);
        }
        let (keys, mut parts) = (self.index.take_keys(), Vec::new());
        for (groups, runs) in partitions.into_iter().zip(&mut spilled.partitions) {
            let start = spilled.spool.end();
            for group in groups {
                spilled.spool.push(|out| {
                    varint::put(out, spilled.groups + group as u64);
                    for key in &keys[group * self.collations.len()..][..self.collations.len()] {
                        Atomic::encode_optional(key.as_ref(), out);
                    }
                    for values in &mut self.gathered[group * self.width..][..self.width] {
                        parts.clear();
                        (self.codec).write(&std::mem::take(values).finish(), &mut parts)?;
                        varint::put_bytes(out, &parts);
                    }
                    Ok(())
                })?;
            }
            runs.extend(Some(start..spilled.spool.end()).filter(|run| !run.is_empty()));
        }
        spilled.groups += (keys.len() / self.collations.len()) as u64;
        self.gathered.clear();
        self.budget.held = 0;
        spilled.spool.flush()
    }

    /// Visits each group's keys and values.
    pub fn drain(mut self, visit: Visit<'_>) -> Visited {
        if self.spilled.is_some() {
            self.spill()?;
            (self.index, self.gathered) = Default::default();
        }
        if let Some(spilled) = self.spilled.take() {
            return self.drain_spilled(spilled, visit);
        }
        let (mut gathered, mut values) = (self.gathered.into_iter(), Vec::new());
        let mut keys = self.index.take_keys();
        drop(self.index);
        for keys in keys.chunks_mut(self.collations.len()) {
            limits::step()?;
            values.clear();
            values.extend((gathered.by_ref().take(self.width)).map(SequenceBuilder::finish));
            if visit(keys, &mut values)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Gives the rank.
    fn read_keys(&self, input: &mut Decoder<'_>, keys: &mut Vec<Option<Atomic>>) -> Result<u64> {
        let rank = input.u64()?;
        keys.clear();
        for _ in self.collations {
            keys.push(Atomic::decode(input)?);
        }
        Ok(rank)
    }

    /// Joins the records of each group, whose values are not decoded for that.
    fn group_partition(&mut self, from: &Spool, runs: Vec<Run>, to: &mut Spool) -> Result<Run> {
        // Each record's group, and where it starts.
        let (mut records, mut bytes, mut keys) = (Vec::new(), Vec::new(), Vec::new());
        for run in runs {
            let mut reader = from.read(run, self.budget.most() / 8);
            while reader.advance()? {
                self.read_keys(&mut Decoder::new(reader.record()), &mut keys)?;
                records.push((self.index.insert(&keys, self.comparers()).0, bytes.len()));
                bytes.extend_from_slice(reader.record());
            }
        }
        self.index.take_keys();
        records.sort_unstable();
        let (start, mut joined) = (to.end(), vec![Vec::new(); self.width]);
        for same in records.chunk_by(|left, right| left.0 == right.0) {
            to.push(|out| {
                for (index, &(_, start)) in same.iter().enumerate() {
                    let input = &mut Decoder::new(&bytes[start..]);
                    self.read_keys(input, &mut keys)?;
                    if index == 0 {
                        out.extend_from_slice(&bytes[start..bytes.len() - input.rest().len()]);
                    }
                    for parts in &mut joined {
                        parts.extend_from_slice(input.bytes()?);
                    }
                }
                for parts in &mut joined {
                    varint::put_bytes(out, parts);
                    parts.clear();
                }
                Ok(())
            })?;
        }
        Ok(start..to.end())
    }

    fn drain_spilled(mut self, spilled: Spilled, visit: Visit<'_>) -> Visited {
        let scratch = (self.surroundings.scratch).expect("groups have been spilled there");
        let (mut grouped, mut runs) = (Spool::new(scratch)?, Vec::new());
        for partition in spilled.partitions {
            runs.push(self.group_partition(&spilled.spool, partition, &mut grouped)?);
        }
        drop(spilled.spool);
        grouped.flush()?;
        let (mut keys, mut values) = (Vec::new(), vec![Sequence::EMPTY; self.width]);
        grouped.merge(
            (&runs, self.budget.most()),
            |record, rank: &mut u64| {
                *rank = Decoder::new(record).u64()?;
                Ok(())
            },
            u64::cmp,
            |record| {
                let input = &mut Decoder::new(record);
                self.read_keys(input, &mut keys)?;
                for value in &mut values {
                    *value = self.codec.read(&mut Decoder::new(input.bytes()?))?;
                }
                visit(&mut keys, &mut values)
            },
        )
    }
}
