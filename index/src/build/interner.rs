//! Numbering distinct terms as they come, and sorting them afterwards.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::dictionary::Terms;

/// A term's length and first bytes. For most words that is all of it, so that finding one touches
/// nothing but the table.
#[derive(Clone, Copy)]
struct Slot {
    head: u64,
    len: u32,
    id: u32,
}

const HEAD_BYTES: usize = 8;

/// The first bytes, padded with zeros, as a number that sorts as they do.
#[inline]
fn head_of(term: &[u8]) -> u64 {
    if let Some(head) = term.first_chunk() {
        return u64::from_be_bytes(*head);
    }
    let len = term.len();
    if let (Some(first), Some(last)) = (term.first_chunk(), term.last_chunk()) {
        let (first, last) = (u32::from_be_bytes(*first), u32::from_be_bytes(*last));
        return u64::from(first) << 32 | u64::from(last) << (8 * (HEAD_BYTES - len));
    }
    let placed = |(index, byte): (usize, &u8)| u64::from(*byte) << (56 - 8 * index);
    term.iter().enumerate().map(placed).sum()
}

#[derive(Default)]
pub struct Interner {
    table: HashTable<Slot>,
    hasher: RandomState,
    pub terms: Terms,
}

impl Interner {
    #[inline]
    pub fn intern(&mut self, term: &[u8]) -> u32 {
        let (head, len) = (head_of(term), term.len() as u32);
        let is_short = term.len() <= HEAD_BYTES;
        let hash = if is_short {
            self.hasher.hash_one(head)
        } else {
            self.hasher.hash_one(term)
        };
        let same = |slot: &Slot| {
            slot.head == head
                && slot.len == len
                && (is_short || self.terms.get(slot.id as usize) == term)
        };
        match self.table.find(hash, same) {
            Some(slot) => slot.id,
            None => self.insert(hash, head, term),
        }
    }

    fn insert(&mut self, hash: u64, head: u64, term: &[u8]) -> u32 {
        let (id, len) = (self.terms.len() as u32, term.len() as u32);
        self.terms.push(term);
        let rehash = |slot: &Slot| match slot.len as usize {
            ..=HEAD_BYTES => self.hasher.hash_one(slot.head),
            _ => self.hasher.hash_one(self.terms.get(slot.id as usize)),
        };
        self.table
            .insert_unique(hash, Slot { head, len, id }, rehash);
        id
    }

    /// The terms' numbers, in the order of the terms.
    pub fn sorted(&self) -> Vec<u32> {
        let mut slots: Vec<Slot> = self.table.iter().copied().collect();
        let term = |slot: &Slot| self.terms.get(slot.id as usize);
        slots.sort_unstable_by(|left, right| {
            let by_head = left.head.cmp(&right.head);
            by_head.then_with(|| term(left).cmp(term(right)))
        });
        slots.into_iter().map(|slot| slot.id).collect()
    }
}

/// Term lists under construction, end to end, each with room for a number of entries known ahead.
pub struct Lists {
    entries: Vec<u32>,
    /// For each term, where its list starts and where it ends so far.
    spans: Vec<(u32, u32)>,
}

impl Lists {
    /// With room for each term as often as it comes.
    pub fn for_terms(terms: usize, occurrences: &[u32]) -> Self {
        let mut spans = vec![(0, 0); terms];
        for &term in occurrences {
            spans[term as usize].1 += 1;
        }
        let mut total = 0;
        for span in &mut spans {
            let count = span.1;
            *span = (total, total);
            total += count;
        }
        Self {
            entries: vec![0; total as usize],
            spans,
        }
    }

    #[inline]
    pub fn push(&mut self, term: u32, entry: u32) {
        let end = &mut self.spans[term as usize].1;
        self.entries[*end as usize] = entry;
        *end += 1;
    }

    pub fn get(&self, term: u32) -> &[u32] {
        let (start, end) = self.spans[term as usize];
        &self.entries[start as usize..end as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_are_told_apart_and_sorted_at_every_length() {
        let mut terms: Vec<Vec<u8>> = vec![Vec::new()];
        for len in 1..12 {
            for changed in 0..len {
                for byte in [0, b'b', 0xFF] {
                    let mut term = vec![b'a'; len];
                    term[changed] = byte;
                    terms.push(term);
                }
            }
        }
        let mut interner = Interner::default();
        for _ in 0..2 {
            for (id, term) in (0..).zip(&terms) {
                assert_eq!(interner.intern(term), id);
            }
        }
        let sorted: Vec<_> = interner
            .sorted()
            .iter()
            .map(|&id| &terms[id as usize])
            .collect();
        assert!(sorted.is_sorted());
    }
}
