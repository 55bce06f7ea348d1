//! Maps, which keep their entries in the order of insertion.
//!
//! A map is a flat hash table, as fast to build and read as any. Changing a large table that is
//! shared would mean copying it, so such changes go into a persistent trie laid over the table: a
//! fold of `map:put` takes logarithmic time per step.

use std::rc::Rc;

use foldhash::fast::RandomState;
use indexmap::IndexMap;
use rpds::HashTrieMap;

use super::{Atomic, Key, Sequence, release};

/// Up to this size, copying a table is cheaper than laying changes over it.
const SMALL: usize = 16;

type Entry = (Atomic, Sequence);

#[derive(Clone, Debug, Default)]
pub struct Map {
    table: Rc<Table>,
    overlay: Option<Rc<Overlay>>,
}

#[derive(Clone, Debug, Default)]
struct Table(IndexMap<Key, Entry, RandomState>);

#[derive(Clone, Debug)]
struct Overlay {
    changes: HashTrieMap<Key, Change>,
    size: usize,
    next_rank: usize,
}

#[derive(Debug)]
struct Change {
    /// The entry's place in the order. Entries of the table are ranked by their index.
    rank: usize,
    /// `None` hides the table's entry.
    entry: Option<Entry>,
}

impl Drop for Table {
    fn drop(&mut self) {
        release::without_recursion(std::mem::take(&mut self.0));
    }
}

impl Drop for Change {
    fn drop(&mut self) {
        release::without_recursion(self.entry.take());
    }
}

impl Map {
    pub fn new() -> Map {
        Map::default()
    }

    pub fn len(&self) -> usize {
        self.overlay
            .as_ref()
            .map_or(self.table.0.len(), |overlay| overlay.size)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, key: &Atomic) -> Option<&Sequence> {
        self.find(&Key::of(key)).map(|(_, entry)| &entry.1)
    }

    /// Adds or replaces an entry, and tells whether the key is new. Clones are not affected.
    pub fn insert(&mut self, key: Atomic, value: Sequence) -> bool {
        let reduced = Key::of(&key);
        if let Some(table) = self.changeable_table() {
            return table.0.insert(reduced, (key, value)).is_none();
        }
        let known_rank = self.find(&reduced).map(|(rank, _)| rank);
        let overlay = self.changeable_overlay();
        let rank = known_rank.unwrap_or(overlay.next_rank);
        overlay.changes.insert_mut(
            reduced,
            Change {
                rank,
                entry: Some((key, value)),
            },
        );
        if known_rank.is_none() {
            overlay.size += 1;
            overlay.next_rank += 1;
        }
        known_rank.is_none()
    }

    /// Removes an entry, if there is one. Clones are not affected.
    pub fn remove(&mut self, key: &Atomic) {
        let key = Key::of(key);
        let Some((rank, _)) = self.find(&key) else {
            return;
        };
        if self.overlay.is_none() && self.len() <= SMALL {
            Rc::make_mut(&mut self.table).0.shift_remove(&key);
            return;
        }
        let is_in_table = self.table.0.contains_key(&key);
        let overlay = self.changeable_overlay();
        overlay.size -= 1;
        if is_in_table {
            overlay
                .changes
                .insert_mut(key, Change { rank, entry: None });
        } else {
            overlay.changes.remove_mut(&key);
        }
    }

    /// The entries, in the order in which their keys were first inserted.
    pub fn iter(&self) -> impl Iterator<Item = (&Atomic, &Sequence)> {
        let mut added = Vec::new();
        if let Some(overlay) = &self.overlay {
            added.extend(
                overlay
                    .changes
                    .values()
                    .filter(|change| change.rank >= self.table.0.len()),
            );
            added.sort_unstable_by_key(|change| change.rank);
        }
        let kept = self
            .table
            .0
            .iter()
            .enumerate()
            .filter_map(|(rank, (key, entry))| match self.change(key) {
                Some(change) => change.entry.as_ref().filter(|_| change.rank == rank),
                None => Some(entry),
            });
        let added = added.into_iter().filter_map(|change| change.entry.as_ref());
        kept.chain(added).map(|(key, value)| (key, value))
    }

    fn change(&self, key: &Key) -> Option<&Change> {
        self.overlay.as_ref()?.changes.get(key)
    }

    fn find(&self, key: &Key) -> Option<(usize, &Entry)> {
        match self.change(key) {
            Some(change) => Some((change.rank, change.entry.as_ref()?)),
            None => self
                .table
                .0
                .get_full(key)
                .map(|(rank, _, entry)| (rank, entry)),
        }
    }

    fn changeable_table(&mut self) -> Option<&mut Table> {
        let is_cheap = Rc::strong_count(&self.table) == 1 || self.len() <= SMALL;
        (self.overlay.is_none() && is_cheap).then(|| Rc::make_mut(&mut self.table))
    }

    fn changeable_overlay(&mut self) -> &mut Overlay {
        let size = self.table.0.len();
        let empty = || {
            Rc::new(Overlay {
                changes: HashTrieMap::new(),
                size,
                next_rank: size,
            })
        };
        Rc::make_mut(self.overlay.get_or_insert_with(empty))
    }
}

impl FromIterator<(Atomic, Sequence)> for Map {
    fn from_iter<Source: IntoIterator<Item = (Atomic, Sequence)>>(source: Source) -> Map {
        let entries = source.into_iter().map(|entry| (Key::of(&entry.0), entry));
        Map {
            table: Rc::new(Table(entries.collect())),
            overlay: None,
        }
    }
}
