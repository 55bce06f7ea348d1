//! Operators on single values and on sets of nodes, and the making and reading of maps and arrays.

use smol_str::SmolStrBuilder;
use tamarack_document::Node;

use super::machine::{Machine, Scope};
use crate::error::{Code, Result};
use crate::fulltext::Bound;
use crate::limits::{self, check_string_length};
use crate::program::{Compare, Op, OpKind, TextSearch};
use crate::syntax::{NodeComparison, SetOperator};
use crate::value::{
    Arithmetic, Array, Atomic, Item, Map, Sequence, SequenceBuilder, arithmetic, check_item_count,
};

impl Machine<'_> {
    #[inline]
    pub fn arithmetic(
        &mut self,
        operator: Arithmetic,
        left: &Op,
        right: &Op,
        scope: &Scope<'_>,
    ) -> Result<Option<Atomic>> {
        if let Some((left, right)) = self
            .materialized_value(left, scope)
            .zip(self.materialized_value(right, scope))
        {
            return arithmetic(operator, left, right, self.timezone).map(Some);
        }
        let Some(left) = self.atomic(left, scope)? else {
            return Ok(None);
        };
        if let Some(right) = self.materialized_value(right, scope) {
            return arithmetic(operator, &left, right, self.timezone).map(Some);
        }
        let right = self.atomic(right, scope)?;
        right
            .map(|right| arithmetic(operator, &left, &right, self.timezone))
            .transpose()
    }

    pub fn range(&mut self, first: &Op, last: &Op, scope: &Scope<'_>) -> Result<Sequence> {
        match (self.atomic(first, scope)?, self.atomic(last, scope)?) {
            (Some(first), Some(last)) => Sequence::range_between(&first, &last),
            _ => Ok(Sequence::EMPTY),
        }
    }

    pub fn concatenate(&mut self, pieces: &[Op], scope: &Scope<'_>) -> Result<Atomic> {
        let (mut text, mut length) = (SmolStrBuilder::new(), 0);
        for piece in pieces {
            if let Some(value) = self.atomic(piece, scope)? {
                let value = value.string_value();
                length += value.len();
                check_string_length(length)?;
                text.push_str(&value);
            }
        }
        Ok(Atomic::String(text.finish()))
    }

    #[inline]
    pub fn value_comparison(
        &mut self,
        compare: &Compare,
        scope: &Scope<'_>,
    ) -> Result<Option<bool>> {
        let comparer = self.comparer(&compare.statics.default_collation);
        if let Some((left, right)) = self
            .materialized_value(&compare.left, scope)
            .zip(self.materialized_value(&compare.right, scope))
        {
            return comparer.value(compare.operator, left, right).map(Some);
        }
        let Some(left) = self.atomic(&compare.left, scope)? else {
            return Ok(None);
        };
        if let Some(right) = self.materialized_value(&compare.right, scope) {
            return comparer.value(compare.operator, &left, right).map(Some);
        }
        let right = self.atomic(&compare.right, scope)?;
        right
            .map(|right| comparer.value(compare.operator, &left, &right))
            .transpose()
    }

    pub fn contains_text(&mut self, search: &TextSearch, scope: &Scope<'_>) -> Result<bool> {
        let (one, several);
        let operands: &[Sequence] = if let [only] = search.operands.as_slice() {
            one = [self.evaluate(only, scope)?];
            &one
        } else {
            several = self.evaluate_all(&search.operands, scope)?;
            &several
        };
        let mut bound = None;
        self.any(&search.source, scope, |_, item| match &mut bound {
            Some(bound) => Bound::matches(bound, item),
            none => none.insert(search.search.bind(operands)?).matches(item),
        })
    }

    /// The greatest score of any item.
    pub fn text_score(&mut self, search: &TextSearch, scope: &Scope<'_>) -> Result<Sequence> {
        let operands = self.evaluate_all(&search.operands, scope)?;
        let (bound, mut greatest) = (search.search.bind(&operands)?, 0f64);
        for item in &self.evaluate(&search.source, scope)? {
            greatest = greatest.max(bound.score(&item)?);
        }
        Ok(Sequence::one(Atomic::Double(greatest)))
    }

    pub fn node_comparison(
        &mut self,
        operator: NodeComparison,
        left: &Op,
        right: &Op,
        scope: &Scope<'_>,
    ) -> Result<Option<bool>> {
        let (Some(left), Some(right)) = (
            self.optional_node(left, scope)?,
            self.optional_node(right, scope)?,
        ) else {
            return Ok(None);
        };
        Ok(Some(match operator {
            NodeComparison::Is => left == right,
            NodeComparison::Precedes => left < right,
            NodeComparison::Follows => left > right,
        }))
    }

    fn optional_node(&mut self, op: &Op, scope: &Scope<'_>) -> Result<Option<Node>> {
        let mut items = self.evaluate(op, scope)?.into_iter();
        match (items.next(), items.next()) {
            (None, _) => Ok(None),
            (Some(Item::Node(node)), None) => Ok(Some(node)),
            _ => Err(op
                .span
                .locate(Code::XPTY0004.error("`is`, `<<` and `>>` compare single nodes"))),
        }
    }

    pub fn set_operation(
        &mut self,
        operator: SetOperator,
        left: &Op,
        right: &Op,
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let (mut nodes, mut others) = (self.nodes(left, scope)?, self.nodes(right, scope)?);
        if operator == SetOperator::Union {
            nodes.append(&mut others);
        } else {
            others.sort();
            nodes.retain(|node| {
                others.binary_search(node).is_ok() == (operator == SetOperator::Intersect)
            });
        }
        nodes.sort();
        nodes.dedup();
        Ok(nodes.into_iter().map(Item::Node).collect())
    }

    fn nodes(&mut self, op: &Op, scope: &Scope<'_>) -> Result<Vec<Node>> {
        let mut nodes = Vec::new();
        self.for_each(op, scope, |_, item| {
            let Item::Node(node) = item else {
                return Err(Code::XPTY0004.error(format!(
                    "`union`, `intersect` and `except` take nodes, not {}",
                    item.describe()
                )));
            };
            nodes.push(node);
            check_item_count(nodes.len())
        })?;
        Ok(nodes)
    }

    pub fn map(&mut self, entries: &[(Op, Op)], scope: &Scope<'_>) -> Result<Sequence> {
        let mut map = Map::new();
        for (key_op, value) in entries {
            let Some(key) = self.atomic(key_op, scope)? else {
                return Err(key_op
                    .span
                    .locate(Code::XPTY0004.error("a map's key cannot be the empty sequence")));
            };
            if !map.insert(key.clone(), self.evaluate(value, scope)?) {
                return Err(key_op
                    .span
                    .locate(Code::XQDY0137.error(format!("the map already has the key {key}"))));
            }
        }
        Ok(Sequence::one(map))
    }

    pub fn square_array(&mut self, members: &[Op], scope: &Scope<'_>) -> Result<Sequence> {
        Ok(Sequence::one(Array::new(
            self.evaluate_all(members, scope)?,
        )))
    }

    pub fn curly_array(&mut self, content: &Op, scope: &Scope<'_>) -> Result<Sequence> {
        let items = self.evaluate(content, scope)?;
        check_item_count(items.len())?;
        Ok(Sequence::one(Array::new(
            items.into_iter().map(Sequence::one).collect(),
        )))
    }

    pub fn lookup(&mut self, base: &Op, key: Option<&Op>, scope: &Scope<'_>) -> Result<Sequence> {
        if let (Some(container @ (Item::Map(_) | Item::Array(_))), Some(OpKind::Constant(key))) = (
            self.materialized_item(base, scope),
            key.map(|key| &key.kind),
        ) {
            return entry(container, key);
        }
        let containers = self.evaluate(base, scope)?;
        if containers.is_empty() {
            return Ok(containers);
        }
        let keys = key
            .map(|key| self.evaluate(key, scope)?.atomize())
            .transpose()?;
        let mut found = SequenceBuilder::default();
        for container in containers {
            limits::step()?;
            match (&container, &keys) {
                (Item::Map(map), None) => map
                    .iter()
                    .try_for_each(|(_, value)| found.append(value.clone()))?,
                (Item::Array(array), None) => array
                    .members()
                    .iter()
                    .try_for_each(|member| found.append(member.clone()))?,
                (Item::Map(_) | Item::Array(_), Some(keys)) => {
                    for key in keys {
                        limits::step()?;
                        found.append(entry(&container, &key.atomize_one()?)?)?;
                    }
                }
                _ => {
                    return Err(Code::XPTY0004.error(format!(
                        "`?` looks into a map or an array, not into {}",
                        container.describe()
                    )));
                }
            }
        }
        Ok(found.finish())
    }
}

/// What a map or an array holds under a key.
pub(super) fn entry(container: &Item, key: &Atomic) -> Result<Sequence> {
    Ok(match container {
        Item::Map(map) => map.get(key).cloned().unwrap_or_default(),
        Item::Array(array) => array.lookup(key)?.clone(),
        _ => Sequence::EMPTY,
    })
}
