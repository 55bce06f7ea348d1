//! A start tag: scanning it, completing it from the DTD, and adding it to the tree.
//!
//! The whole tag is scanned before anything is built, because a namespace may be declared after
//! its use, and because a tag cut short by the window's end is scanned again.

use std::ops::Range;

use super::cursor::Cursor;
use super::dtd::{DeclaredType, Dtd, collapse_spaces};
use super::entities::{Entities, LESS_THAN_IN_ATTRIBUTE};
use super::error::{Fault, Scan, ScanError, excerpt, refuse};
use super::namespaces::Namespaces;
use super::options::Options;
use super::symbols::{Symbol, Symbols};
use crate::{AttributeType, Builder};

struct Attribute {
    symbol: usize,
    offset: usize,
    value: Value,
    declared: AttributeType,
}

enum Value {
    /// In the text being scanned, which needed no change.
    Verbatim(Range<usize>),
    /// In the tag's own buffer.
    Normalized(Range<usize>),
}

impl Value {
    #[inline]
    fn get<'a>(&self, scanned: &'a str, normalized: &'a str) -> &'a str {
        match self {
            Value::Verbatim(range) => &scanned[range.clone()],
            Value::Normalized(range) => &normalized[range.clone()],
        }
    }
}

/// The start tag scanned last. Its memory is used again for the next.
#[derive(Default)]
pub(super) struct Tag {
    symbols: Symbols,
    /// Counts tags from 1. Marking symbols with it finds a repeated attribute in constant time.
    number: u64,
    name: usize,
    offset: usize,
    pub is_empty: bool,
    attributes: Vec<Attribute>,
    normalized: String,
    /// Which attributes have a prefix or declare a namespace. Most tags have none.
    namespaced: Vec<usize>,
}

impl Tag {
    pub fn name(&self) -> &Symbol {
        &self.symbols.symbols[self.name]
    }

    /// To be called when the builder's names are replaced.
    pub fn forget_names(&mut self) {
        self.symbols = Symbols::default();
    }

    /// After `<`.
    #[inline]
    pub fn scan(&mut self, cursor: &mut Cursor, dtd: &mut Dtd, options: &Options) -> Scan<()> {
        self.symbols.clear_if_full();
        self.number += 1;
        self.attributes.clear();
        self.normalized.clear();
        self.namespaced.clear();
        self.offset = cursor.position;
        self.name = self
            .symbols
            .find_or_add(cursor.unchecked_name()?, self.offset)?;
        self.is_empty = loop {
            let has_space = cursor.skip_space();
            match cursor.peek()? {
                b'>' => break false,
                b'/' => {
                    cursor.position += 1;
                    break true;
                }
                _ if has_space => self.scan_attribute(cursor, &mut dtd.entities, options)?,
                _ => return cursor.unexpected("a space or the end of the tag"),
            }
        };
        cursor.expect(">")?;
        if !dtd.attribute_lists.is_empty() {
            self.apply_declarations(cursor.text, dtd, options)?;
        }
        Ok(())
    }

    #[inline]
    fn scan_attribute(
        &mut self,
        cursor: &mut Cursor,
        entities: &mut Entities,
        options: &Options,
    ) -> Scan<()> {
        let offset = cursor.position;
        let name = cursor.unchecked_name()?;
        let symbol = self.symbols.find_or_add(name, offset)?;
        cursor.equals_sign()?;
        let start = cursor.position + 1;
        let value = match cursor.rest() {
            [quote @ (b'"' | b'\''), rest @ ..]
                if let Some(length) = verbatim_length(rest, *quote) =>
            {
                cursor.position = start + length + 1;
                Value::Verbatim(start..start + length)
            }
            _ => self.scan_changed_value(cursor, entities, options)?,
        };
        if !self.add_attribute(symbol, offset, value) {
            return refuse(
                offset,
                format!("the attribute '{}' is given twice", excerpt(name)),
            );
        }
        Ok(())
    }

    fn scan_changed_value(
        &mut self,
        cursor: &mut Cursor,
        entities: &mut Entities,
        options: &Options,
    ) -> Scan<Value> {
        let offset = cursor.position + 1;
        let literal = match cursor.quoted() {
            // Without this, a missing quote would have the whole rest of the input read.
            Err(ScanError::Incomplete) if let Some(index) = memchr::memchr(b'<', cursor.rest()) => {
                return refuse(cursor.position + index, LESS_THAN_IN_ATTRIBUTE);
            }
            literal => literal?,
        };
        let start = self.normalized.len();
        entities.expand_attribute(literal, offset, options, &mut self.normalized)?;
        Ok(Value::Normalized(start..self.normalized.len()))
    }

    /// Does nothing, and says so, if the tag has an attribute of that name.
    #[inline]
    fn add_attribute(&mut self, symbol: usize, offset: usize, value: Value) -> bool {
        let name = &mut self.symbols.symbols[symbol];
        if std::mem::replace(&mut name.last_tag, self.number) == self.number {
            return false;
        }
        if name.declares_namespace || name.has_prefix() {
            self.namespaced.push(self.attributes.len());
        }
        self.attributes.push(Attribute {
            symbol,
            offset,
            value,
            declared: AttributeType::Plain,
        });
        true
    }

    fn apply_declarations(
        &mut self,
        scanned: &str,
        dtd: &mut Dtd,
        options: &Options,
    ) -> Result<(), Box<Fault>> {
        let Some(list) = dtd.attribute_lists.get(&self.name().text) else {
            return Ok(());
        };
        for (name, default) in &list.defaults {
            let symbol = self.symbols.find_or_add(name, 0).map_err(|mut fault| {
                fault.offset = self.offset;
                fault
            })?;
            let start = self.normalized.len();
            if self.add_attribute(
                symbol,
                self.offset,
                Value::Normalized(start..start + default.len()),
            ) {
                dtd.entities
                    .charge(name.len() + default.len(), self.offset, options)?;
                self.normalized.push_str(default);
            }
        }
        for attribute in &mut self.attributes {
            attribute.declared = match list.types.get(&self.symbols.symbols[attribute.symbol].text)
            {
                None | Some(DeclaredType::Text) => continue,
                Some(DeclaredType::Id) => AttributeType::Id,
                Some(DeclaredType::IdReferences) => AttributeType::IdRefs,
                Some(DeclaredType::OtherTokens) => AttributeType::Plain,
            };
            if let Some(collapsed) = collapse_spaces(attribute.value.get(scanned, &self.normalized))
            {
                let start = self.normalized.len();
                self.normalized.push_str(&collapsed);
                attribute.value = Value::Normalized(start..self.normalized.len());
            }
        }
        Ok(())
    }

    /// Binds the prefixes that the tag declares, and checks those of its attributes.
    #[inline]
    pub fn bind(&mut self, scanned: &str, namespaces: &mut Namespaces) -> Result<(), Box<Fault>> {
        if self.namespaced.is_empty() {
            return Ok(());
        }
        let Tag {
            symbols,
            attributes,
            namespaced,
            normalized,
            ..
        } = self;
        let name_of = |index: usize| &symbols.symbols[attributes[index].symbol];
        for &index in namespaced
            .iter()
            .filter(|&&index| name_of(index).declares_namespace)
        {
            let prefix = if name_of(index).has_prefix() {
                name_of(index).local()
            } else {
                ""
            };
            let Attribute { value, offset, .. } = &attributes[index];
            let bound = namespaces.bind(prefix, value.get(scanned, normalized));
            bound.map_err(|cause| Fault::new(*offset, cause))?;
        }
        namespaced.retain(|&index| !name_of(index).declares_namespace);
        let compare = |left: &usize, right: &usize| {
            let (left, right) = (name_of(*left), name_of(*right));
            let namespace = |name: &Symbol| namespaces.resolve(name.prefix());
            left.local()
                .cmp(right.local())
                .then_with(|| namespace(left).cmp(&namespace(right)))
        };
        namespaced.sort_unstable_by(compare);
        for pair in namespaced.windows(2) {
            if compare(&pair[0], &pair[1]).is_eq() {
                let (first, second) = (pair[0].min(pair[1]), pair[0].max(pair[1]));
                name_of(first).namespace(namespaces, attributes[first].offset)?;
                let cause = format!(
                    "the attributes '{}' and '{}' have the same name and namespace",
                    excerpt(&name_of(first).text),
                    excerpt(&name_of(second).text)
                );
                return Err(Fault::new(attributes[second].offset, cause));
            }
        }
        Ok(())
    }

    /// For a tag that is not built: checks its prefixes, and returns the element's namespace.
    pub fn resolve<'a>(&self, namespaces: &'a Namespaces) -> Result<&'a str, Box<Fault>> {
        for &index in &self.namespaced {
            let Attribute { symbol, offset, .. } = self.attributes[index];
            self.symbols.symbols[symbol].namespace(namespaces, offset)?;
        }
        self.name().namespace(namespaces, self.offset)
    }

    /// Starts the element, with `declarations` as its namespace declarations.
    #[inline]
    pub fn build<'a>(
        &mut self,
        scanned: &str,
        namespaces: &Namespaces,
        declarations: impl Iterator<Item = (&'a str, &'a str)>,
        builder: &mut Builder,
    ) -> Result<(), Box<Fault>> {
        let symbols = &mut self.symbols.symbols;
        let name = symbols[self.name].element_name(namespaces, builder.names_mut(), self.offset)?;
        builder.start_element(name);
        for (prefix, uri) in declarations {
            builder.namespace(prefix, uri);
        }
        for attribute in &self.attributes {
            let symbol = &mut symbols[attribute.symbol];
            if !symbol.declares_namespace {
                let name =
                    symbol.attribute_name(namespaces, builder.names_mut(), attribute.offset)?;
                let value = attribute.value.get(scanned, &self.normalized);
                builder.typed_attribute(name, value, attribute.declared);
            }
        }
        Ok(())
    }
}

/// The length of an attribute's value, if it ends within `bytes` and needs no normalization.
///
/// Values are short, so eight bytes are tested at a time in a register, with no call to `memchr`.
#[inline]
fn verbatim_length(bytes: &[u8], quote: u8) -> Option<usize> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    // Sets the top bit of the first byte that is less than `bound`, and of none before it.
    let below = |word: u64, bound: u8| word.wrapping_sub(ONES * u64::from(bound)) & !word;
    let equal = |word: u64, byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
    for (index, &chunk) in bytes.as_chunks::<8>().0.iter().enumerate() {
        let word = u64::from_le_bytes(chunk);
        let found = equal(word, quote) | equal(word, b'&') | equal(word, b'<') | below(word, b' ');
        let found = found & (ONES << 7);
        if found != 0 {
            let length = 8 * index + found.trailing_zeros() as usize / 8;
            return (bytes[length] == quote).then_some(length);
        }
    }
    None
}
