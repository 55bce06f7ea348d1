//! A cache of the names seen in tags, as they are written.
//!
//! A name is checked and taken apart once, and resolved once for each state of the namespace
//! bindings. After that an occurrence costs one hash lookup. Nothing refers to a symbol from one
//! tag to the next, so the cache can be emptied between any two tags.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::characters::starts_name;
use super::cursor::check_name;
use super::error::{Fault, excerpt};
use super::namespaces::Namespaces;
use crate::{NameId, NameTable};

const MOST_SYMBOLS: usize = 1 << 16;

pub(super) struct Symbol {
    pub text: Box<str>,
    /// 0 if there is no prefix.
    local_start: usize,
    /// `xmlns`, or has that prefix.
    pub declares_namespace: bool,
    /// The last tag that had an attribute of this name.
    pub last_tag: u64,
    /// The name as an element or a prefixed attribute, for this version of the bindings.
    resolved: Option<(u64, NameId)>,
    /// The name as an attribute without a prefix, which is in no namespace.
    unqualified: Option<NameId>,
}

impl Symbol {
    pub fn has_prefix(&self) -> bool {
        self.local_start > 0
    }

    pub fn prefix(&self) -> &str {
        &self.text[..self.local_start.saturating_sub(1)]
    }

    pub fn local(&self) -> &str {
        &self.text[self.local_start..]
    }

    pub fn namespace<'a>(
        &self,
        namespaces: &'a Namespaces,
        offset: usize,
    ) -> Result<&'a str, Box<Fault>> {
        namespaces.resolve(self.prefix()).ok_or_else(|| {
            Fault::new(
                offset,
                format!("the prefix '{}' is not declared", excerpt(self.prefix())),
            )
        })
    }

    #[inline]
    pub fn element_name(
        &mut self,
        namespaces: &Namespaces,
        names: &mut NameTable,
        offset: usize,
    ) -> Result<NameId, Box<Fault>> {
        match self.resolved {
            Some((version, name)) if version == namespaces.version() => Ok(name),
            _ => {
                let namespace = self.namespace(namespaces, offset)?;
                let name = names.intern(self.prefix(), namespace, self.local());
                self.resolved = Some((namespaces.version(), name));
                Ok(name)
            }
        }
    }

    #[inline]
    pub fn attribute_name(
        &mut self,
        namespaces: &Namespaces,
        names: &mut NameTable,
        offset: usize,
    ) -> Result<NameId, Box<Fault>> {
        if self.has_prefix() {
            return self.element_name(namespaces, names, offset);
        }
        Ok(*self
            .unqualified
            .get_or_insert_with(|| names.intern("", "", &self.text)))
    }
}

#[derive(Default)]
pub(super) struct Symbols {
    pub symbols: Vec<Symbol>,
    lookup: HashTable<usize>,
    hasher: RandomState,
}

impl Symbols {
    /// The index of a name's symbol. `offset` is where the name stands.
    #[inline]
    pub fn find_or_add(&mut self, name: &str, offset: usize) -> Result<usize, Box<Fault>> {
        let hash = hash_of(&self.hasher, name);
        match self
            .lookup
            .find(hash, |&index| *self.symbols[index].text == *name)
        {
            Some(&index) => Ok(index),
            None => self.add(name, hash, offset),
        }
    }

    #[cold]
    fn add(&mut self, name: &str, hash: u64, offset: usize) -> Result<usize, Box<Fault>> {
        check_name(name, offset)?;
        let local_start = name.find(':').map_or(0, |colon| colon + 1);
        let local = &name[local_start..];
        if local_start == 1 || local.contains(':') || !local.starts_with(starts_name) {
            let cause = format!("'{}' is not of the form name or prefix:name", excerpt(name));
            return Err(Fault::new(offset, cause));
        }
        let Symbols {
            symbols,
            lookup,
            hasher,
        } = self;
        lookup.insert_unique(hash, symbols.len(), |&index| {
            hash_of(hasher, &symbols[index].text)
        });
        symbols.push(Symbol {
            text: name.into(),
            local_start,
            declares_namespace: name == "xmlns" || name.starts_with("xmlns:"),
            last_tag: 0,
            resolved: None,
            unqualified: None,
        });
        Ok(symbols.len() - 1)
    }

    #[inline]
    pub fn clear_if_full(&mut self) {
        if self.symbols.len() > MOST_SYMBOLS {
            *self = Symbols::default();
        }
    }
}

#[inline]
fn hash_of(hasher: &RandomState, name: &str) -> u64 {
    let mut state = hasher.build_hasher();
    state.write(name.as_bytes());
    state.finish()
}
