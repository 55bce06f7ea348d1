//! The namespace bindings of the open elements: a stack, with a hash table of those not shadowed.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::error::excerpt;
use crate::XML_NAMESPACE;

const XMLNS_NAMESPACE: &str = "http://www.w3.org/2000/xmlns/";
/// Each distinct name holds a copy of its namespace, so a long URI would be stored many times.
const MOST_URI_BYTES: usize = 2048;

/// The prefix and the URI lie end to end in the text.
struct Binding {
    start: usize,
    middle: usize,
    end: usize,
    hash: u64,
    shadowed: Option<usize>,
}

#[derive(Default)]
pub(super) struct Namespaces {
    text: String,
    bindings: Vec<Binding>,
    innermost: HashTable<usize>,
    hasher: RandomState,
    /// Changes whenever the bindings do, so that what was resolved can be remembered until then.
    version: u64,
}

impl Namespaces {
    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn len(&self) -> usize {
        self.bindings.len()
    }

    /// The empty prefix is the default namespace.
    pub fn bind(&mut self, prefix: &str, uri: &str) -> Result<(), String> {
        check_binding(prefix, uri)?;
        if prefix == "xml" {
            return Ok(());
        }
        let hash = self.hasher.hash_one(prefix);
        let Namespaces {
            text,
            bindings,
            innermost,
            ..
        } = self;
        let index = bindings.len();
        let same = |&other: &usize| text[bindings[other].start..bindings[other].middle] == *prefix;
        let shadowed = innermost
            .find_mut(hash, same)
            .map(|slot| std::mem::replace(slot, index));
        if shadowed.is_none() {
            innermost.insert_unique(hash, index, |&other| bindings[other].hash);
        }
        let start = text.len();
        text.extend([prefix, uri]);
        bindings.push(Binding {
            start,
            middle: start + prefix.len(),
            end: text.len(),
            hash,
            shadowed,
        });
        self.version += 1;
        Ok(())
    }

    #[inline]
    pub fn truncate(&mut self, length: usize) {
        while self.bindings.len() > length {
            self.pop();
        }
    }

    fn pop(&mut self) {
        let Some(binding) = self.bindings.pop() else {
            return;
        };
        let index = self.bindings.len();
        if let Ok(mut entry) = self
            .innermost
            .find_entry(binding.hash, |&other| other == index)
        {
            match binding.shadowed {
                Some(shadowed) => *entry.get_mut() = shadowed,
                None => drop(entry.remove()),
            }
        }
        self.text.truncate(binding.start);
        self.version += 1;
    }

    /// The empty prefix always resolves, to the empty string if there is no default namespace.
    pub fn resolve(&self, prefix: &str) -> Option<&str> {
        match (self.innermost_of(prefix), prefix) {
            (Some(index), _) => Some(self.binding(index).1),
            (None, "") => Some(""),
            (None, "xml") => Some(XML_NAMESPACE),
            (None, _) => None,
        }
    }

    /// The prefixes and URIs of the bindings after the first `length`.
    pub fn since(&self, length: usize) -> impl Iterator<Item = (&str, &str)> {
        (length..self.len()).map(|index| self.binding(index))
    }

    /// Outermost first.
    pub fn in_scope(&self) -> impl Iterator<Item = (&str, &str)> {
        let visible = |&index: &usize| self.innermost_of(self.binding(index).0) == Some(index);
        let bindings = (0..self.len())
            .filter(visible)
            .map(|index| self.binding(index));
        bindings.filter(|(_, uri)| !uri.is_empty())
    }

    fn innermost_of(&self, prefix: &str) -> Option<usize> {
        let same = |&index: &usize| self.binding(index).0 == prefix;
        self.innermost
            .find(self.hasher.hash_one(prefix), same)
            .copied()
    }

    fn binding(&self, index: usize) -> (&str, &str) {
        let Binding {
            start, middle, end, ..
        } = self.bindings[index];
        (&self.text[start..middle], &self.text[middle..end])
    }
}

fn check_binding(prefix: &str, uri: &str) -> Result<(), String> {
    if (prefix == "xml") != (uri == XML_NAMESPACE) {
        Err(format!(
            "the prefix xml and the namespace {XML_NAMESPACE} go only with each other"
        ))
    } else if prefix == "xmlns" || uri == XMLNS_NAMESPACE {
        Err(format!(
            "the prefix xmlns and the namespace {XMLNS_NAMESPACE} cannot be declared"
        ))
    } else if uri.is_empty() && !prefix.is_empty() {
        Err(format!(
            "the prefix '{}' cannot be bound to the empty string",
            excerpt(prefix)
        ))
    } else if uri.len() > MOST_URI_BYTES {
        Err(format!(
            "a namespace URI passes the limit of {MOST_URI_BYTES} bytes"
        ))
    } else {
        Ok(())
    }
}
