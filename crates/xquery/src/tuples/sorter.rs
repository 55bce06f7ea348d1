//! A stable sort of tuples.
//!
//! Tuples that outgrow their budget are written out as they come. Only when all keys have been seen
//! is it known which type their numbers are compared as, so runs are sorted in a second pass, and
//! then merged.
//!
//! ```text
//! record = key...  (0 | 1  member)...                    a variable may be unset
//! ```

use std::ops::ControlFlow;

use tamarack_document::varint::Decoder;

use super::codec::{Codec, END, bytes_of_key};
use super::order::{KeyType, Order, SortOrder, compare_keys};
use super::spool::{Run, Spool};
use super::{Budget, Surroundings, Visited};
use crate::error::Result;
use crate::value::{Atomic, Sequence, check_item_count};

/// What a record of a run takes while the run is sorted, beside its bytes and its keys.
const ENTRY_BYTES: usize = 32;

type Visit<'visit> = &'visit mut dyn FnMut(&mut [Option<Sequence>]) -> Visited;

pub struct Sorter<'query> {
    orders: &'query [SortOrder],
    /// The number of a tuple's values.
    width: usize,
    surroundings: Surroundings<'query>,
    types: Vec<KeyType>,
    /// One tuple after another.
    keys: Vec<Option<Atomic>>,
    values: Vec<Option<Sequence>>,
    budget: Budget,
    codec: Codec,
    spool: Option<Spool>,
}

impl<'query> Sorter<'query> {
    /// There must be at least one key.
    pub fn new(
        orders: &'query [SortOrder],
        width: usize,
        surroundings: Surroundings<'query>,
    ) -> Self {
        Self {
            orders,
            width,
            surroundings,
            types: vec![KeyType::default(); orders.len()],
            keys: Vec::new(),
            values: Vec::new(),
            budget: Budget::default(),
            codec: Codec::default(),
            spool: None,
        }
    }

    /// Gives the next tuple its key with this number. Fails if that cannot be compared with others.
    #[inline]
    pub fn push_key(&mut self, column: usize, key: Option<Atomic>) -> Result<()> {
        let key = key.and_then(Atomic::into_value);
        if let Some(key) = &key {
            self.types[column].admit(key, &self.orders[column], self.surroundings.timezone)?;
        }
        self.budget.held += bytes_of_key(&key);
        self.keys.push(key);
        Ok(())
    }

    /// Ends a tuple whose keys have all been given.
    pub fn push_values(&mut self, values: impl Iterator<Item = Option<Sequence>>) -> Result<()> {
        let mut bytes = ENTRY_BYTES;
        for value in values {
            bytes += value.as_ref().map_or(0, |it| self.codec.bytes_of(it));
            self.values.push(value);
        }
        if self.budget.add(bytes) {
            self.spill()?;
        }
        check_item_count(self.keys.len().max(self.values.len()))
    }

    fn spill(&mut self) -> Result<()> {
        let spool = match (&mut self.spool, self.surroundings.scratch) {
            (Some(spool), _) => spool,
            (none, Some(scratch)) => none.insert(Spool::new(scratch)?),
            (None, None) => return Ok(()),
        };
        for (tuple, keys) in self.keys.chunks(self.orders.len()).enumerate() {
            spool.push(|out| {
                (keys.iter()).for_each(|key| Atomic::encode_optional(key.as_ref(), out));
                for value in &self.values[tuple * self.width..][..self.width] {
                    out.push(u8::from(value.is_some()));
                    if let Some(value) = value {
                        self.codec.write(value, out)?;
                        out.push(END);
                    }
                }
                Ok(())
            })?;
        }
        self.keys.clear();
        self.values.clear();
        self.budget.held = 0;
        spool.flush()
    }

    /// Visits the tuples' values in order.
    pub fn drain(mut self, visit: Visit<'_>) -> Visited {
        if self.spool.is_some() {
            self.spill()?;
            (self.keys, self.values) = Default::default();
        }
        if let Some(unsorted) = self.spool.take() {
            return self.drain_spool(unsorted, visit);
        }
        let timezone = self.surroundings.timezone;
        let mut order = Order::new(self.orders, &self.types, self.keys, timezone)?;
        while let Some(part) = order.next_part()? {
            for tuple in part {
                if visit(&mut self.values[tuple * self.width..][..self.width])?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    fn read_keys(&self, record: &[u8], keys: &mut Vec<Option<Atomic>>) -> Result<()> {
        for (key, kind) in Atomic::decode_all(record).zip(&self.types) {
            keys.push(key?.map(|key| kind.promote(key)).transpose()?);
        }
        Ok(())
    }

    fn sort_runs(&mut self, unsorted: &Spool, sorted: &mut Spool) -> Result<Vec<Run>> {
        let most = self.budget.most();
        let (mut reader, mut runs) = (unsorted.read(0..unsorted.end(), most / 8), Vec::new());
        let mut has_more = reader.advance()?;
        while has_more {
            let (mut keys, mut bytes, mut ends) = (Vec::new(), Vec::new(), vec![0]);
            let overhead = ENTRY_BYTES + self.orders.len() * size_of::<Option<Atomic>>();
            while has_more && 2 * bytes.len() + ends.len() * overhead < most {
                self.read_keys(reader.record(), &mut keys)?;
                bytes.extend_from_slice(reader.record());
                ends.push(bytes.len());
                has_more = reader.advance()?;
            }
            let (start, timezone) = (sorted.end(), self.surroundings.timezone);
            let mut order = Order::new(self.orders, &self.types, keys, timezone)?;
            while let Some(part) = order.next_part()? {
                for tuple in part {
                    sorted.push(|out| {
                        out.extend_from_slice(&bytes[ends[tuple]..ends[tuple + 1]]);
                        Ok(())
                    })?;
                }
            }
            runs.push(start..sorted.end());
        }
        sorted.flush().map(|()| runs)
    }

    fn drain_spool(mut self, unsorted: Spool, visit: Visit<'_>) -> Visited {
        let scratch = (self.surroundings.scratch).expect("tuples have been spilled there");
        let mut sorted = Spool::new(scratch)?;
        let runs = self.sort_runs(&unsorted, &mut sorted)?;
        drop(unsorted);
        let mut values = vec![None; self.width];
        sorted.merge(
            (&runs, self.budget.most()),
            |record, keys: &mut Vec<Option<Atomic>>| {
                keys.clear();
                self.read_keys(record, keys)
            },
            |left, right| compare_keys(self.orders, left, right, self.surroundings.timezone),
            |record| {
                let input = &mut Decoder::new(record);
                (self.orders.iter()).try_for_each(|_| Atomic::decode(input).map(drop))?;
                for value in &mut values {
                    let is_set = input.u32()? == 1;
                    *value = is_set.then(|| self.codec.read(input)).transpose()?;
                }
                visit(&mut values)
            },
        )
    }
}
