//! Numbering distinct terms as they come, and sorting them afterwards.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::terms::Terms;

/// The start of a term, packed into a number that sorts as terms do. Most words fit whole, so that
/// finding one touches nothing but the table.
///
/// ```text
/// | first 11 bytes, padded with zeros | length, or 12 if longer: 1 byte | number: 4 bytes |
/// ```
type PackedPrefix = u128;

const PACKED_BYTES: usize = 11;
const NUMBER_MASK: PackedPrefix = u32::MAX as PackedPrefix;

/// Packs the first `len` bytes. It is quickest if more bytes follow them.
#[inline]
fn packed_prefix(bytes: &[u8], len: usize) -> PackedPrefix {
    let first = bytes.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; size_of::<PackedPrefix>()];
        padded[..bytes.len()].copy_from_slice(bytes);
        padded
    });
    let kept = !(PackedPrefix::MAX >> (8 * len.min(PACKED_BYTES)));
    PackedPrefix::from_be_bytes(first) & kept | (len.min(PACKED_BYTES + 1) as PackedPrefix) << 32
}

fn is_whole(prefix: PackedPrefix) -> bool {
    usize::from((prefix >> 32) as u8) <= PACKED_BYTES
}

#[derive(Default)]
pub struct Interner {
    /// A long term has its hash here in place of its first bytes, so growing reads no term.
    table: HashTable<PackedPrefix>,
    hasher: RandomState,
    pub terms: Terms,
}

impl Interner {
    #[inline]
    pub fn intern(&mut self, term: &[u8]) -> u32 {
        self.intern_start(term, term.len())
    }

    pub fn clear(&mut self) {
        self.table.clear();
        self.terms.clear();
    }

    /// Interns the first `len` bytes.
    #[inline(always)]
    pub fn intern_start(&mut self, bytes: &[u8], len: usize) -> u32 {
        if len > PACKED_BYTES {
            return self.intern_long(&bytes[..len]);
        }
        let prefix = packed_prefix(bytes, len);
        let same = |slot: &PackedPrefix| slot & !NUMBER_MASK == prefix;
        match self.table.find(self.hasher.hash_one(prefix), same) {
            Some(&slot) => slot as u32,
            None => self.insert(prefix, &bytes[..len]),
        }
    }

    fn intern_long(&mut self, term: &[u8]) -> u32 {
        let prefix = PackedPrefix::from(self.hasher.hash_one(term)) << 64
            | (PACKED_BYTES as PackedPrefix + 1) << 32;
        let same = |&slot: &PackedPrefix| {
            slot & !NUMBER_MASK == prefix && self.terms.get(slot as u32 as usize) == term
        };
        match self.table.find(self.hasher.hash_one(prefix), same) {
            Some(&slot) => slot as u32,
            None => self.insert(prefix, term),
        }
    }

    #[inline(never)]
    fn insert(&mut self, prefix: PackedPrefix, term: &[u8]) -> u32 {
        let id = self.terms.len() as u32;
        self.terms.push(term);
        let hash = |slot: &PackedPrefix| self.hasher.hash_one(slot & !NUMBER_MASK);
        self.table
            .insert_unique(hash(&prefix), prefix | PackedPrefix::from(id), hash);
        id
    }

    /// The terms' numbers, in the order of the terms. They are sorted by their prefixes, those with
    /// the same prefix by the next bytes, and so on.
    pub fn sorted(&self) -> Vec<u32> {
        let mut prefixes: Vec<PackedPrefix> = (0..self.terms.len() as PackedPrefix).collect();
        let mut unsorted = vec![(&mut prefixes[..], 0)];
        while let Some((run, skipped)) = unsorted.pop() {
            for prefix in run.iter_mut() {
                let (bytes, len) = self.terms.get_with_rest(*prefix as u32 as usize);
                *prefix = packed_prefix(&bytes[skipped..], len - skipped) | *prefix & NUMBER_MASK;
            }
            run.sort_unstable();
            let ties = run.chunk_by_mut(|left, right| left >> 32 == right >> 32);
            let ties = ties.filter(|tie| tie.len() > 1 && !is_whole(tie[0]));
            unsorted.extend(ties.map(|tie| (tie, skipped + PACKED_BYTES)));
        }
        prefixes.iter().map(|&prefix| prefix as u32).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_are_told_apart_and_sorted_at_every_length() {
        let mut terms: Vec<Vec<u8>> = vec![Vec::new()];
        for len in 1..36 {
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
