//! The values of tuples as bytes, and an estimate of the memory that writing them out frees.
//!
//! What has no bytes of its own, or is likely shared by many tuples, is *pinned*: it stays in memory
//! and is written as a number.
//!
//! ```text
//! part = 0  value | 1  node | 2  value of a stand-in | 3  number of the pin
//!      | 4  count  member... | 5  count  (key  member)...            an array, a map
//! member = part...  6
//! ```

use tamarack_document::varint::{self, Decoder};
use tamarack_document::{NodeShelf, ReadError, TreeOrder};

use crate::error::Result;
use crate::value::{Array, Atomic, Item, Map, Sequence, SequenceBuilder, stand_ins};

const ATOMIC: u8 = 0;
const NODE: u8 = 1;
const STAND_IN: u8 = 2;
const PINNED: u8 = 3;
const ARRAY: u8 = 4;
const MAP: u8 = 5;
pub(super) const END: u8 = 6;

/// A longer map, array or shared sequence is pinned, and so is one that is nested deeper.
const LONGEST_COPY: usize = 256;
const DEEPEST_COPY: usize = 4;
/// Text up to this length lies within its item.
const INLINE_TEXT_BYTES: usize = 23;
const CONTAINER_BYTES: usize = 96;

#[derive(Default)]
pub(super) struct Codec {
    nodes: NodeShelf,
    pinned: Vec<Sequence>,
    /// The tree that was counted last. The nodes of one tree mostly come together.
    counted: Option<TreeOrder>,
}

fn is_pinned(value: &Sequence) -> bool {
    value.len() > LONGEST_COPY && value.is_shared()
}

fn is_copied(length: usize, depth: usize) -> bool {
    length <= LONGEST_COPY && depth < DEEPEST_COPY
}

#[inline]
pub(super) fn bytes_of_key(key: &Option<Atomic>) -> usize {
    size_of::<Option<Atomic>>() + key.as_ref().map_or(0, bytes_of_text)
}

#[inline]
fn bytes_of_text(value: &Atomic) -> usize {
    let length = value.as_text().map_or(0, |text| text.len());
    if length > INLINE_TEXT_BYTES {
        length
    } else {
        0
    }
}

impl Codec {
    #[inline]
    pub fn bytes_of(&mut self, value: &Sequence) -> usize {
        match value.as_single() {
            Some(Item::Atomic(only)) => size_of::<Sequence>() + bytes_of_text(only),
            _ => self.bytes_within(value, 0),
        }
    }

    fn bytes_within(&mut self, value: &Sequence, depth: usize) -> usize {
        let items = value.as_slice().filter(|_| !is_pinned(value));
        let mut bytes = size_of::<Sequence>();
        for item in items.unwrap_or_default() {
            let mut within = |member| self.bytes_within(member, depth + 1);
            bytes += size_of::<Item>();
            bytes += match item {
                Item::Atomic(value) => bytes_of_text(value),
                Item::Array(array) if is_copied(array.len(), depth) => {
                    CONTAINER_BYTES + array.members().iter().map(within).sum::<usize>()
                }
                Item::Map(map) if is_copied(map.len(), depth) => {
                    let entries = map.iter().map(|(_, it)| CONTAINER_BYTES + within(it));
                    CONTAINER_BYTES + entries.sum::<usize>()
                }
                Item::Node(node) if node.tree().is_of_stand_ins() => node.value().len(),
                Item::Node(node) => match self.counted.replace(node.tree().order()) {
                    Some(same) if same == node.tree().order() => 0,
                    _ => NodeShelf::bytes_freed(node),
                },
                _ => 0,
            };
        }
        bytes
    }

    /// Writes a sequence's parts, but not the [`END`]. So the bytes of several can be joined.
    pub fn write(&mut self, value: &Sequence, out: &mut Vec<u8>) -> Result<()> {
        self.write_within(value, 0, out)
    }

    fn write_within(&mut self, value: &Sequence, depth: usize, out: &mut Vec<u8>) -> Result<()> {
        let Some(items) = value.as_slice().filter(|_| !is_pinned(value)) else {
            self.pin(value.clone(), out);
            return Ok(());
        };
        for item in items {
            match item {
                Item::Atomic(value) => {
                    out.push(ATOMIC);
                    value.encode(out);
                }
                Item::Node(node) if node.tree().is_of_stand_ins() => {
                    out.push(STAND_IN);
                    item.atomize_one()?.encode(out);
                }
                Item::Node(node) => {
                    out.push(NODE);
                    self.nodes.put(node, out);
                }
                Item::Array(array) if is_copied(array.len(), depth) => {
                    out.push(ARRAY);
                    varint::put_len(out, array.len());
                    for member in array.members() {
                        self.write_within(member, depth + 1, out)?;
                        out.push(END);
                    }
                }
                Item::Map(map) if is_copied(map.len(), depth) => {
                    out.push(MAP);
                    varint::put_len(out, map.len());
                    for (key, member) in map.iter() {
                        key.encode(out);
                        self.write_within(member, depth + 1, out)?;
                        out.push(END);
                    }
                }
                _ => self.pin(item.clone().into(), out),
            }
        }
        Ok(())
    }

    fn pin(&mut self, value: Sequence, out: &mut Vec<u8>) {
        out.push(PINNED);
        varint::put_len(out, self.pinned.len());
        self.pinned.push(value);
    }

    /// Reads parts up to an [`END`] or the end of the input.
    pub fn read(&self, input: &mut Decoder<'_>) -> Result<Sequence> {
        let damaged = || ReadError::damaged("a scratch file has an unknown item");
        let value = |input: &mut Decoder<'_>| -> Result<Atomic> {
            Ok(Atomic::decode(input)?.ok_or_else(damaged)?)
        };
        let mut items = SequenceBuilder::default();
        while !input.is_empty() {
            items.append(match u8::try_from(input.u32()?) {
                Ok(END) => break,
                Ok(ATOMIC) => value(input)?.into(),
                Ok(NODE) => self.nodes.take(input)?.into(),
                Ok(STAND_IN) => stand_ins([value(input)?]).node(0)?.into(),
                Ok(PINNED) => {
                    (self.pinned.get(input.u64()? as usize).cloned()).ok_or_else(damaged)?
                }
                Ok(ARRAY) => {
                    let members = (0..input.count()?).map(|_| self.read(input));
                    Array::new(members.collect::<Result<_>>()?).into()
                }
                Ok(MAP) => {
                    let entries =
                        (0..input.count()?).map(|_| Ok((value(input)?, self.read(input)?)));
                    entries.collect::<Result<Map>>()?.into()
                }
                _ => return Err(damaged().into()),
            })?;
        }
        Ok(items.finish())
    }
}
