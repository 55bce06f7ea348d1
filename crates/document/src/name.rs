//! Qualified names, and the table that interns them so that a row holds only a number.

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::fast::FixedState;
use hashbrown::HashTable;

pub const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";

/// A name with its prefix. Equality and hashing ignore the prefix. Cheap to clone.
#[derive(Clone)]
pub struct QName(Arc<Parts>);

struct Parts {
    /// The hash of the namespace and the local name, so that one comparison rejects most unequal
    /// names.
    hash: u64,
    prefix: Box<str>,
    namespace: Box<str>,
    local: Box<str>,
}

fn hash_of(namespace: &str, local: &str) -> u64 {
    FixedState::default().hash_one((namespace, local))
}

/// Keeps empty strings, as most prefixes and namespaces are, away from `memcmp`. They point at no
/// memory, and its masked load from there costs a hundred cycles and more on AVX-512 processors.
#[inline]
fn same_text(left: &str, right: &str) -> bool {
    left.len() == right.len() && (left.is_empty() || left == right)
}

impl QName {
    /// An absent prefix or namespace is the empty string.
    pub fn new(prefix: &str, namespace: &str, local: &str) -> Self {
        Self(Arc::new(Parts {
            hash: hash_of(namespace, local),
            prefix: prefix.into(),
            namespace: namespace.into(),
            local: local.into(),
        }))
    }

    /// A name in no namespace.
    pub fn unqualified(local: &str) -> Self {
        Self::new("", "", local)
    }

    pub fn prefix(&self) -> &str {
        &self.0.prefix
    }

    pub fn namespace(&self) -> &str {
        &self.0.namespace
    }

    pub fn local(&self) -> &str {
        &self.0.local
    }

    pub fn is(&self, namespace: &str, local: &str) -> bool {
        same_text(self.local(), local) && same_text(self.namespace(), namespace)
    }
}

impl PartialEq for QName {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.0.hash == other.0.hash && self.is(other.namespace(), other.local())
    }
}

impl Eq for QName {}

impl Hash for QName {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0.hash);
    }
}

/// The name as it is written in XML: `prefix:local` or `local`.
impl fmt::Display for QName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.prefix().is_empty() {
            write!(out, "{}:", self.prefix())?;
        }
        out.write_str(self.local())
    }
}

impl fmt::Debug for QName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Q{{{}}}{self}", self.namespace())
    }
}

/// A name's index in a [`NameTable`].
pub type NameId = u32;

/// Distinct names, where names that differ only in prefix are distinct.
#[derive(Default)]
pub struct NameTable {
    names: Vec<QName>,
    /// Empty while there are so few names that a search through them is quicker.
    lookup: HashTable<NameId>,
}

const SEARCHED_IN_ORDER: usize = 8;

impl NameTable {
    /// Distinct names keep their indexes.
    pub fn of(names: &[QName]) -> Self {
        let mut table = Self::default();
        for name in names {
            table.intern_name(name);
        }
        table
    }

    pub fn intern(&mut self, prefix: &str, namespace: &str, local: &str) -> NameId {
        self.find(hash_of(namespace, local), prefix, namespace, local)
            .unwrap_or_else(|| self.push(QName::new(prefix, namespace, local)))
    }

    pub fn intern_name(&mut self, name: &QName) -> NameId {
        self.find(name.0.hash, name.prefix(), name.namespace(), name.local())
            .unwrap_or_else(|| self.push(name.clone()))
    }

    pub fn names(&self) -> &[QName] {
        &self.names
    }

    pub fn into_names(self) -> Vec<QName> {
        self.names
    }

    fn find(&self, hash: u64, prefix: &str, namespace: &str, local: &str) -> Option<NameId> {
        let same = |id: &NameId| {
            let name = &self.names[*id as usize];
            name.0.hash == hash && name.is(namespace, local) && same_text(name.prefix(), prefix)
        };
        if self.lookup.is_empty() {
            return (0..self.names.len() as NameId).find(same);
        }
        self.lookup.find(hash, same).copied()
    }

    fn push(&mut self, name: QName) -> NameId {
        self.names.push(name);
        let names = &self.names;
        if names.len() > SEARCHED_IN_ORDER {
            let hash = |id: &NameId| names[*id as usize].0.hash;
            for id in self.lookup.len() as NameId..names.len() as NameId {
                self.lookup.insert_unique(hash(&id), id, hash);
            }
        }
        names.len() as NameId - 1
    }
}
