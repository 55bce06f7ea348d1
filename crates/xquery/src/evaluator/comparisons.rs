//! General comparisons. One operand streams past the other, up to the first pair that matches.

use std::cell::OnceCell;

use foldhash::HashMap;

use super::machine::{CONTINUE, Machine, STOP, Scope};
use crate::error::Result;
use crate::limits;
use crate::program::{Compare, FEWEST_HASHED, Op, OpKind, ValueSet};
use crate::value::{Atomic, Item, Sequence, Text};

/// A sequence is hashed after this many linear searches, which cost about as much as hashing it.
const SEARCHES_BEFORE_HASHING: usize = 4;

/// Few comparisons with long operands are in progress at once, so a small cache is enough.
const MOST_CACHED_SEQUENCES: usize = 4;

/// The long sequences that `=` or `fn:index-of` has recently searched. Each is identified by the address of its
/// items, which stays unique for as long as the sequence is held here.
#[derive(Default)]
pub(super) struct ValueSets(Vec<CachedSequence>);

struct CachedSequence {
    values: Sequence,
    searches: usize,
    /// Each holds `None` if the values cannot be hashed.
    set: OnceCell<Option<ValueSet>>,
    positions: OnceCell<Option<HashMap<Text, Vec<usize>>>>,
}

fn text_of(item: &Item) -> Option<&Text> {
    match item {
        Item::Atomic(Atomic::String(text) | Atomic::Untyped(text)) => Some(text),
        _ => None,
    }
}

impl ValueSets {
    /// Counts a search of the values, and gives their entry if hashing them pays.
    fn searched(&mut self, values: &Sequence) -> Option<&CachedSequence> {
        let items = values.as_slice().filter(|it| it.len() >= FEWEST_HASHED)?;
        let is_same = |known: &CachedSequence| {
            (known.values.as_slice()).is_some_and(|known| std::ptr::eq(known, items))
        };
        let Some(index) = self.0.iter().position(is_same) else {
            if self.0.len() == MOST_CACHED_SEQUENCES {
                self.0.remove(0);
            }
            self.0.push(CachedSequence {
                values: values.clone(),
                searches: 1,
                set: OnceCell::new(),
                positions: OnceCell::new(),
            });
            return None;
        };
        let known = &mut self.0[index];
        known.searches += 1;
        (known.searches >= SEARCHES_BEFORE_HASHING).then_some(known)
    }

    /// Whether the item equals one of the values, if a hash set can tell.
    fn contains(&mut self, values: &Sequence, item: &Item) -> Result<Option<bool>> {
        let Some(known) = self.searched(values) else {
            return Ok(None);
        };
        if known.set.get().is_none() {
            let set = ValueSet::of(values.as_slice().unwrap_or_default())?;
            known.set.get_or_init(|| set);
        }
        let set = known.set.get().and_then(Option::as_ref);
        set.map_or(Ok(None), |set| set.contains(item))
    }

    /// The positions of the values that equal the item, if all are text and a hash table can tell.
    pub fn positions(&mut self, values: &Sequence, item: &Item) -> Result<Option<Sequence>> {
        let (Some(wanted), Some(known)) = (text_of(item), self.searched(values)) else {
            return Ok(None);
        };
        let table = known.positions.get_or_init(|| {
            let mut table: HashMap<Text, Vec<usize>> = HashMap::default();
            for (position, value) in (1..).zip(values.as_slice()?) {
                table
                    .entry(text_of(value)?.clone())
                    .or_default()
                    .push(position);
            }
            Some(table)
        });
        let Some(table) = table else {
            return Ok(None);
        };
        let positions = table.get(wanted).map_or(&[][..], Vec::as_slice);
        limits::bulk_step(positions.len())?;
        Ok(Some(positions.iter().copied().map(Item::from).collect()))
    }
}

impl Machine<'_> {
    /// The right operand is not evaluated if the left is empty.
    pub fn general_comparison(&mut self, compare: &Compare, scope: &Scope<'_>) -> Result<bool> {
        let Compare {
            left,
            right,
            statics,
            ..
        } = compare;
        let (operator, comparer) = (
            compare.operator,
            self.comparer(&statics.default_collation)
                .with_prefixes(&statics.prefixes),
        );
        match &right.kind {
            _ if matches!(left.kind, OpKind::Range(..)) => {
                let (left, right) = (self.evaluate(left, scope)?, self.evaluate(right, scope)?);
                comparer.general(operator, &left, &right)
            }
            OpKind::Constant(value) => self.any(left, scope, |_, item| {
                comparer.general_item(operator, item, value)
            }),
            OpKind::Constants(values) => self.any(left, scope, |_, item| {
                if let Some(set) = &compare.constants
                    && let Some(is_found) = set.contains(item)?
                {
                    return Ok(is_found);
                }
                for value in values {
                    if comparer.general_item(operator, item, value)? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }),
            _ if left.shape.at_most_one && !self.is_materialized(right, scope) => {
                self.any(left, scope, |machine, item| {
                    machine.any(right, scope, |_, other| {
                        comparer.general_items(operator, item, other)
                    })
                })
            }
            _ => {
                let mut held = None;
                self.any(left, scope, |machine, item| {
                    let others = match &held {
                        Some(others) => others,
                        None => &*held.insert(machine.evaluate(right, scope)?),
                    };
                    if others.len() >= FEWEST_HASHED {
                        if compare.can_hash()
                            && let Some(is_found) = machine.value_sets.contains(others, item)?
                        {
                            return Ok(is_found);
                        }
                        limits::steps(others.len())?;
                    }
                    comparer.general_any(operator, item, others)
                })
            }
        }
    }

    /// Whether any item passes a test.
    #[inline]
    pub fn any(
        &mut self,
        source: &Op,
        scope: &Scope<'_>,
        mut test: impl FnMut(&mut Self, &Item) -> Result<bool>,
    ) -> Result<bool> {
        if let OpKind::ContextItem = source.kind {
            return test(self, scope.item()?);
        }
        let flow = self.push(source, scope, &mut |machine, item| {
            Ok(if test(machine, &item)? {
                STOP
            } else {
                CONTINUE
            })
        })?;
        Ok(flow.is_break())
    }
}
