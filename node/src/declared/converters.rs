//! A specification as the index asks about it: what it makes of the terms of a path.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use foldhash::quality::FixedState;
use tamarack_document::{Annotation, Node, ReadError};
use tamarack_index::{
    ConvertedKeys, FieldConverter, FieldUse, KeyConverter, KeyConverters, Operand, SegmentPath,
};
use tamarack_specification::{ConversionRules, FieldShape, Specification};
use tamarack_xquery::Result;
use tamarack_xquery::value::{
    Atomic, Converted, Declarations, FieldView, Item, Sequence, annotation,
};

use crate::operand::operand_of;

pub fn converters(
    specification: &Arc<Specification>,
    is_utc: bool,
) -> Option<Arc<dyn KeyConverters>> {
    Some(Arc::new(DeclaredConverter {
        annotation: specification.annotation()?,
        specification: Arc::clone(specification),
        is_utc,
    }))
}

/// For the cache of one process.
pub fn id_of(key: impl Hash) -> u64 {
    FixedState::default().hash_one(key)
}

struct DeclaredConverter {
    specification: Arc<Specification>,
    annotation: Annotation,
    /// Fields are stored as they are in UTC.
    is_utc: bool,
}

impl KeyConverters for DeclaredConverter {
    fn annotation(&self) -> &Annotation {
        &self.annotation
    }

    fn of_values(&self, path: SegmentPath<'_>) -> Result<Option<Arc<dyn KeyConverter>>, ReadError> {
        let rules = self.specification.conversions.rules_for(&path)?;
        let specification = Arc::clone(&self.specification);
        Ok((!rules.is_empty()).then(|| {
            Arc::new(PathValues {
                specification,
                rules,
            }) as _
        }))
    }

    fn of_field(
        &self,
        used: &FieldUse,
        path: SegmentPath<'_>,
    ) -> Result<Option<FieldConverter>, ReadError> {
        let fields = &self.specification.fields;
        let index = fields
            .iter()
            .position(|field| field.name == used.name && field.shape != FieldShape::Multipath);
        let Some(index) = index else {
            return Ok(None);
        };
        let is_on = fields[index].is_on(&path)?;
        if used.is_computed && !(is_on && self.is_utc) {
            return Ok(None);
        }
        Ok(Some(FieldConverter {
            fingerprint: is_on.then_some(fields[index].fingerprint),
            converter: Arc::new(FieldTerms {
                specification: Arc::clone(&self.specification),
                index,
                used: used.clone(),
            }),
        }))
    }
}

fn key_of(value: Atomic) -> Option<Operand> {
    operand_of(value, false, true)
}

#[derive(Clone)]
struct PathValues {
    specification: Arc<Specification>,
    rules: ConversionRules,
}

impl Declarations for PathValues {
    fn convert(&self, stand_in: &Node) -> Result<Option<Converted>> {
        self.specification
            .conversions
            .convert(&self.rules, stand_in.value())
    }
}

impl KeyConverter for PathValues {
    fn id(&self) -> u64 {
        id_of((self.specification.conversions.digest, &self.rules))
    }

    fn annotation(self: Arc<Self>) -> Annotation {
        annotation(Self::clone(&self))
    }

    fn is_strict(&self) -> bool {
        false
    }

    /// Strings are compared with the text, so that is a key too.
    fn convert(&self, term: &str) -> ConvertedKeys {
        let Ok(converted) = self.specification.conversions.convert(&self.rules, term) else {
            return ConvertedKeys::Unsure;
        };
        match converted.and_then(|converted| converted.value) {
            None => ConvertedKeys::Plain,
            Some(value) => key_of(value).map_or(ConvertedKeys::Unsure, |key| {
                ConvertedKeys::Keys(vec![key, Operand::Text(term.to_owned())])
            }),
        }
    }
}

#[derive(Clone)]
struct FieldTerms {
    specification: Arc<Specification>,
    index: usize,
    used: FieldUse,
}

impl Declarations for FieldTerms {
    fn field(&self, stand_in: &Node, _name: &str, view: FieldView) -> Result<Sequence> {
        self.specification.fields[self.index].of_term(stand_in.value(), view)
    }
}

impl FieldTerms {
    /// Nothing if there is an error, or a value that has no key or compares leniently.
    fn keys(&self, term: &str) -> Option<Vec<Operand>> {
        let FieldUse {
            part, is_computed, ..
        } = self.used;
        let view = if is_computed {
            FieldView::Computed(part?, 0)
        } else {
            FieldView::Key
        };
        let mut keys = Vec::new();
        for item in self.specification.fields[self.index]
            .of_term(term, view)
            .ok()?
            .iter()
        {
            let values = match (item, part) {
                (Item::Array(_), _) if is_computed => return None,
                (Item::Array(parts), Some(part)) => parts.members().get(part)?.clone(),
                (Item::Array(parts), None) => parts.flattened().ok()?,
                (_, Some(_)) if !is_computed => return None,
                (value, _) => value.into(),
            };
            for value in values.iter() {
                let value = value
                    .as_atomic()
                    .filter(|value| !matches!(value, Atomic::Converted(_)))?;
                keys.push(key_of(value.clone())?);
            }
        }
        Some(keys)
    }
}

impl KeyConverter for FieldTerms {
    fn id(&self) -> u64 {
        id_of((
            self.specification.fields[self.index].digest,
            self.used.part,
            self.used.is_computed,
        ))
    }

    fn annotation(self: Arc<Self>) -> Annotation {
        annotation(Self::clone(&self))
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn convert(&self, term: &str) -> ConvertedKeys {
        self.keys(term)
            .map_or(ConvertedKeys::Unsure, ConvertedKeys::Keys)
    }
}
