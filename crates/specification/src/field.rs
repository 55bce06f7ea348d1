//! Fields: their values for a node, and when two values are the same unique key.

use tamarack_document::{Axis, Kind, Node, NodeTest, Pattern, PatternTarget, ReadError};
use tamarack_xquery::value::{
    Array, Atomic, AtomicType, FieldView, Item, Sequence, Timezone, cast, deferred,
};
use tamarack_xquery::{Code, Result};
use xxhash_rust::xxh3::xxh3_64;

use crate::expression::Expression;
use crate::term;
use crate::value_parser::ValueParser;

/// The most combinations of values that a compound field's parts may give for one node.
const MOST_COMBINATIONS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldShape {
    /// The field has one part: the value of each node that the field is on.
    Multipath,
    Computed,
    Compound,
}

pub struct Field {
    pub name: String,
    pub line: u32,
    pub shape: FieldShape,
    /// The field is on the nodes that match any of these patterns.
    pub on: Vec<Pattern>,
    pub parts: Vec<Expression>,
    /// One for each part, or none.
    pub(crate) parsers: Vec<ValueParser>,
    pub is_unique: bool,
    /// Equal for fields that have the same term for every node.
    pub fingerprint: u64,
    /// Equal for fields that also derive the same values from their terms.
    pub digest: u64,
}

/// One value of a unique key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UniqueKey {
    /// Equal just for values that are the same key.
    pub canonical: String,
    /// The value as messages show it.
    pub shown: String,
}

impl UniqueKey {
    pub fn hash(&self) -> u64 {
        xxh3_64(self.canonical.as_bytes())
    }

    fn of(values: &[&Atomic]) -> UniqueKey {
        let canonical = |value: &&Atomic| match value {
            Atomic::Moment(kind, moment) => format!("{}:{}", kind.primitive(), moment.instant(0)),
            _ if value.is_numeric() => {
                let exact = cast(value, AtomicType::Decimal).unwrap_or_else(|_| (*value).clone());
                format!("number:{exact}")
            }
            _ if value.as_text().is_some() => format!("text:{value}"),
            _ => format!("{}:{value}", value.atomic_type().primitive()),
        };
        let shown = |value: &&Atomic| match value.as_text() {
            Some(text) => format!("{:?}", &text[..text.floor_char_boundary(200)]),
            None => value.to_string(),
        };
        UniqueKey {
            canonical: values.iter().map(canonical).collect::<Vec<_>>().join("\0"),
            shown: values.iter().map(shown).collect::<Vec<_>>().join(", "),
        }
    }
}

/// Every way to take one value of each part. A part without values is left out of every
/// combination.
fn combinations(parts: &[Vec<Atomic>]) -> Result<Vec<Vec<Option<&Atomic>>>> {
    let count = parts.iter().fold(1usize, |count, values| {
        count.saturating_mul(values.len().max(1))
    });
    if count > MOST_COMBINATIONS && parts.len() > 1 {
        return Err(Code::XPDY0130.error(format!(
            "the parts of one node have {count} combinations, and {MOST_COMBINATIONS} is the limit"
        )));
    }
    let combination = |mut number: usize| {
        let mut chosen = vec![None; parts.len()];
        for (slot, values) in chosen
            .iter_mut()
            .zip(parts)
            .rev()
            .filter(|(_, values)| !values.is_empty())
        {
            *slot = Some(&values[number % values.len()]);
            number /= values.len();
        }
        chosen
    };
    let is_blank = parts.iter().all(Vec::is_empty);
    Ok((0..count).filter(|_| !is_blank).map(combination).collect())
}

impl Field {
    /// Whether the field has stored data of its own. The automatic indexes cover a multipath field,
    /// unless it is unique.
    pub fn is_stored(&self) -> bool {
        self.shape != FieldShape::Multipath || self.is_unique
    }

    /// Whether this field can cause a document to be refused.
    pub fn is_checked(&self) -> bool {
        self.shape == FieldShape::Compound || self.is_unique
    }

    pub(crate) fn may_mix_numbers(&self) -> bool {
        self.parts.iter().any(Expression::has_alternatives)
    }

    pub fn is_on(&self, node: &impl PatternTarget) -> Result<bool, ReadError> {
        let mut verdicts = self.on.iter().map(|pattern| pattern.matches(node));
        verdicts
            .find(|verdict| !matches!(verdict, Ok(false)))
            .unwrap_or(Ok(false))
    }

    /// The nodes at or below one that the field is on, in document order.
    pub fn nodes_within(&self, top: &Node) -> Result<Vec<Node>, ReadError> {
        let has_attributes = self
            .on
            .iter()
            .any(|pattern| pattern.kind() == Kind::Attribute);
        let (mut nodes, mut below) = (Vec::new(), top.walk(Axis::DescendantOrSelf));
        let test = match self.on.as_slice() {
            [only] if !has_attributes => &only.own,
            _ => &NodeTest::Any,
        };
        while let Some(node) = below.next_matching(test)? {
            if node.kind().is_container() && self.is_on(&node)? {
                nodes.push(node.clone());
            }
            for attribute in node.attributes().take_while(|_| has_attributes) {
                let attribute = attribute?;
                nodes.extend(self.is_on(&attribute)?.then_some(attribute));
            }
        }
        Ok(nodes)
    }

    /// The thread needs a deep stack.
    pub fn term(&self, node: &Node, timezone: Timezone) -> Result<String> {
        term::encode(
            self.parts
                .iter()
                .map(|part| part.values(node.clone().into(), timezone)),
        )
    }

    pub(crate) fn of_node(&self, node: &Node, view: FieldView) -> Result<Sequence> {
        match view {
            FieldView::Key if self.shape == FieldShape::Multipath => Ok(self
                .nodes_within(node)?
                .into_iter()
                .map(Item::from)
                .collect()),
            FieldView::Key if !self.is_on(node)? => Ok(Sequence::empty()),
            FieldView::Key => self.of_term(&self.term(node, 0)?, view),
            FieldView::Computed(_, timezone) => self.of_term(&self.term(node, timezone)?, view),
        }
    }

    pub fn of_term(&self, term: &str, view: FieldView) -> Result<Sequence> {
        if let FieldView::Computed(part, _) = view {
            let missing =
                || Code::XPST0008.error(format!("the field {:?} has no such part", self.name));
            let outcome = term::decode(term).nth(part).ok_or_else(missing)?;
            let values = outcome.values.into_iter().map(Item::from);
            return Ok(values.chain(outcome.error.as_ref().map(deferred)).collect());
        }
        let parts = self.values(term, |_| None);
        if self.shape != FieldShape::Compound {
            return Ok(parts.into_iter().flatten().map(Item::from).collect());
        }
        let array = |chosen: Vec<Option<&Atomic>>| {
            let members = chosen
                .into_iter()
                .map(|value| Sequence::optional(value.cloned()));
            Item::from(Array::new(members.collect()))
        };
        Ok(combinations(&parts)?.into_iter().map(array).collect())
    }

    /// Each part's values, of its declared type. `instead` is asked about text that does not
    /// convert.
    fn values(
        &self,
        term: &str,
        mut instead: impl FnMut(&Atomic) -> Option<Atomic>,
    ) -> Vec<Vec<Atomic>> {
        let mut typed = |part: usize, given: Atomic| {
            let value = given.clone().into_value();
            let typed = match self.parsers.get(part) {
                Some(parser) if parser.target == AtomicType::String => {
                    Some(Atomic::string(given.clone().into_value_or_text().to_text()))
                }
                Some(parser) => value.and_then(|value| parser.read(&value)),
                None => value,
            };
            typed.or_else(|| instead(&given))
        };
        let parts = term::decode(term).enumerate().map(|(part, outcome)| {
            let values = outcome.error.is_none().then_some(outcome.values);
            values
                .into_iter()
                .flatten()
                .filter_map(|value| typed(part, value))
                .collect()
        });
        parts.collect()
    }

    /// Why the field lacks a value that it should have, if it does.
    pub fn failure(&self, term: &str) -> Option<String> {
        let mut failure = term::decode(term)
            .find_map(|outcome| outcome.error)
            .map(|error| error.to_string());
        self.values(term, |value| {
            failure.get_or_insert_with(|| value.to_string());
            None
        });
        failure
    }

    /// A node's keys, or why it has too many. A node that lacks a part has no key, and text that
    /// does not convert is a key as it stands.
    pub fn unique_keys(&self, term: &str) -> Result<Vec<UniqueKey>> {
        let parts = self.values(term, |value| Some(Atomic::string(value.to_text())));
        let complete = |chosen: Vec<Option<&Atomic>>| {
            Some(UniqueKey::of(
                &chosen.into_iter().collect::<Option<Vec<_>>>()?,
            ))
        };
        let mut unique_keys: Vec<_> = combinations(&parts)?
            .into_iter()
            .filter_map(complete)
            .collect();
        unique_keys.sort_by(|one, other| one.canonical.cmp(&other.canonical));
        unique_keys.dedup_by(|one, other| one.canonical == other.canonical);
        Ok(unique_keys)
    }
}
