//! Arrays: a window on a shared vector of members, so `array:tail` takes constant time.

use std::ops::Range;
use std::rc::Rc;

use super::{Atomic, AtomicType, Item, Sequence, SequenceBuilder, cast, release};
use crate::error::{Code, Result};
use crate::limits;

#[derive(Clone, Debug, Default)]
pub struct Array {
    shared: Rc<Members>,
    window: Range<usize>,
}

#[derive(Debug, Default)]
struct Members(Vec<Sequence>);

impl Drop for Members {
    fn drop(&mut self) {
        release::without_recursion(std::mem::take(&mut self.0));
    }
}

impl Array {
    pub fn new(members: Vec<Sequence>) -> Array {
        Array {
            window: 0..members.len(),
            shared: Rc::new(Members(members)),
        }
    }

    pub fn members(&self) -> &[Sequence] {
        &self.shared.0[self.window.clone()]
    }

    pub fn len(&self) -> usize {
        self.window.len()
    }

    pub fn is_empty(&self) -> bool {
        self.window.is_empty()
    }

    /// The member at a position from 1, or `FOAY0001`.
    pub fn get(&self, position: i64) -> Result<&Sequence> {
        Ok(&self.members()[self.index_of(position)?])
    }

    /// The member that `$array($key)` and `$array?($key)` give.
    pub fn lookup(&self, key: &Atomic) -> Result<&Sequence> {
        let position = match key {
            Atomic::Untyped(_) | Atomic::Converted(_) => {
                cast(key, AtomicType::Integer)?.as_integer()
            }
            _ => key.as_integer(),
        };
        match position {
            Some(position) => self.get(position.saturating_i64()),
            None => Err(Code::XPTY0004.error(format!(
                "an array is indexed by integers, not by an {}",
                key.atomic_type()
            ))),
        }
    }

    /// The index from 0 of a position from 1, or `FOAY0001`.
    pub(crate) fn index_of(&self, position: i64) -> Result<usize> {
        if position < 1 || position as usize > self.len() {
            return Err(Code::FOAY0001.error(format!(
                "an array of size {} has no position {position}",
                self.len()
            )));
        }
        Ok(position as usize - 1)
    }

    /// The members at these indexes from 0, which must exist.
    pub(crate) fn slice(&self, indexes: Range<usize>) -> Array {
        let start = self.window.start;
        Array {
            shared: self.shared.clone(),
            window: start + indexes.start..start + indexes.end,
        }
    }

    /// The items of all members, with arrays among them replaced likewise.
    pub fn flattened(&self) -> Result<Sequence> {
        let mut flat = SequenceBuilder::default();
        let mut pending: Vec<Sequence> = self.members().iter().rev().cloned().collect();
        while let Some(sequence) = pending.pop() {
            limits::step()?;
            let items = sequence.as_slice().unwrap_or_default();
            let nested = items
                .iter()
                .enumerate()
                .find_map(|(index, item)| match item {
                    Item::Array(array) => Some((index, array)),
                    _ => None,
                });
            let Some((index, array)) = nested else {
                flat.append(sequence)?;
                continue;
            };
            flat.append(sequence.slice(0..index))?;
            pending.push(sequence.slice(index + 1..items.len()));
            pending.extend(array.members().iter().rev().cloned());
        }
        Ok(flat.finish())
    }
}
