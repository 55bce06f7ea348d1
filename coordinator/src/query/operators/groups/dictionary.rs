//! Numbering the distinct entries of the shards' dictionaries.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use tamarack_proto::shard::ColumnPage;

pub const UNSEEN: u32 = u32::MAX;

#[derive(Default)]
pub struct Dictionary {
    /// Each entry's hash and code.
    table: HashTable<(u32, u32)>,
    hasher: RandomState,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

/// The page must have been checked.
#[inline]
pub fn entry_of(page: &ColumnPage, code: u32) -> &[u8] {
    let start = code.checked_sub(1).map_or(0, |it| page.ends[it as usize]);
    &page.entries[start as usize..page.ends[code as usize] as usize]
}

/// The table goes by the lowest and the highest bits of a hash.
#[inline]
fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Dictionary {
    #[inline]
    pub fn get(&self, code: u32) -> &[u8] {
        let start = code.checked_sub(1).map_or(0, |it| self.ends[it as usize]);
        &self.bytes[start..self.ends[code as usize]]
    }

    pub fn entries(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.ends.len() as u32).map(|code| self.get(code))
    }

    pub fn bytes_in_memory(&self) -> usize {
        self.bytes.len() + 24 * self.ends.len()
    }

    #[inline]
    fn intern(&mut self, entry: &[u8]) -> u32 {
        let hash = self.hasher.hash_one(entry) as u32;
        let is_same = |&(own, code): &(u32, u32)| own == hash && self.get(code) == entry;
        if let Some(&(_, code)) = self.table.find(widened(hash), is_same) {
            return code;
        }
        let code = self.ends.len() as u32;
        self.bytes.extend_from_slice(entry);
        self.ends.push(self.bytes.len());
        (self.table).insert_unique(widened(hash), (hash, code), |it| widened(it.0));
        code
    }

    /// Its own codes for some of a page's values.
    pub fn translate(&mut self, page: &ColumnPage, values: &[u32]) -> Vec<u32> {
        let mut known = vec![UNSEEN; page.ends.len()];
        let translate = |&value: &u32| {
            let code = page.codes[value as usize];
            let known = &mut known[code as usize];
            if *known == UNSEEN {
                *known = self.intern(entry_of(page, code));
            }
            *known
        };
        values.iter().map(translate).collect()
    }
}
