//! A specification as the index asks about it: what it makes of the terms of a path.

use std::sync::Arc;

use tamarack_document::{Annotation, Node, Pattern, ReadError};
use tamarack_index::{
    ConvertedKeys, FieldConverter, FieldUse, KeyConverter, KeyConverters, Operand, SegmentPath,
};
use tamarack_specification::{ConversionRules, FieldShape, Specification, evaluation_rules};
use tamarack_xquery::Result;
use tamarack_xquery::value::{
    Atomic, Converted, Declarations, FieldView, Item, Sequence, annotation,
};
use xxhash_rust::xxh3::Xxh3;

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

/// Goes up when a release makes other keys of the same values, so that they are stored anew.
const KEY_RULES: u64 = 1;

/// Part of the stored format, because it names stored keys.
fn id_of(purpose: &str, numbers: impl IntoIterator<Item = u64>) -> u64 {
    let mut hasher = Xxh3::with_seed(KEY_RULES);
    hasher.update(evaluation_rules().as_bytes());
    hasher.update(purpose.as_bytes());
    (numbers.into_iter()).for_each(|number| hasher.update(&number.to_le_bytes()));
    hasher.digest()
}

/// The fingerprint of the part with the keys of a field, or else of the conversions.
pub fn key_part(specification: &Specification, field: Option<usize>) -> u64 {
    match field.map(|index| &specification.fields[index]) {
        Some(field) => id_of("keys", [field.digest, field.is_unique.into()]),
        None => id_of("conversions", [specification.conversions.digest]),
    }
}

/// `None` if no conversion applies to the path.
pub fn of_values(
    specification: &Arc<Specification>,
    path: SegmentPath<'_>,
) -> Result<Option<Arc<dyn KeyConverter>>, ReadError> {
    let rules = specification.conversions.rules_for(&path)?;
    let specification = Arc::clone(specification);
    Ok((!rules.is_empty()).then(|| {
        Arc::new(PathValues {
            specification,
            rules,
        }) as _
    }))
}

/// Converts the terms of a unique field to the hashes of their keys.
pub fn of_hashes(specification: &Arc<Specification>, index: usize) -> Arc<dyn KeyConverter> {
    let specification = Arc::clone(specification);
    Arc::new(Hashes {
        specification,
        index,
    })
}

/// For each way in which a field's terms can be looked up.
pub fn of_every_use(
    specification: &Arc<Specification>,
    index: usize,
) -> Vec<Arc<dyn KeyConverter>> {
    let (field, mut uses) = (&specification.fields[index], Vec::new());
    let parts = || (0..field.parts.len()).map(Some);
    if field.shape != FieldShape::Multipath {
        uses.push((None, false));
        uses.extend(parts().map(|part| (part, true)));
    }
    if field.shape == FieldShape::Compound {
        uses.extend(parts().map(|part| (part, false)));
    }
    let converter = |(part, is_computed)| {
        let name = field.name.clone();
        Arc::new(FieldTerms {
            specification: Arc::clone(specification),
            index,
            used: FieldUse {
                name,
                part,
                is_computed,
            },
        }) as _
    };
    let hashes = field.is_unique.then(|| of_hashes(specification, index));
    uses.into_iter().map(converter).chain(hashes).collect()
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

    fn inline_rules(&self) -> &[(Pattern, bool)] {
        &self.specification.inline_rules
    }

    fn of_values(&self, path: SegmentPath<'_>) -> Result<Option<Arc<dyn KeyConverter>>, ReadError> {
        of_values(&self.specification, path)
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
        let rules = self.rules.iter().map(|&rule| rule as u64);
        id_of(
            "values",
            rules.chain([self.specification.conversions.digest]),
        )
    }

    fn part(&self) -> u64 {
        key_part(&self.specification, None)
    }

    fn annotation(self: Arc<Self>) -> Annotation {
        annotation(Self::clone(&self))
    }

    fn is_strict(&self) -> bool {
        false
    }

    fn convert(&self, term: &str) -> ConvertedKeys {
        let Ok(converted) = self.specification.conversions.convert(&self.rules, term) else {
            return ConvertedKeys::Unsure;
        };
        match converted.and_then(|converted| converted.value) {
            None => ConvertedKeys::Plain,
            Some(value) => {
                key_of(value).map_or(ConvertedKeys::Unsure, |key| ConvertedKeys::Keys(vec![key]))
            }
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
        let digest = self.specification.fields[self.index].digest;
        let part = self.used.part.map_or(u64::MAX, |part| part as u64);
        id_of("field", [digest, part, self.used.is_computed.into()])
    }

    fn part(&self) -> u64 {
        key_part(&self.specification, Some(self.index))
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

struct Hashes {
    specification: Arc<Specification>,
    index: usize,
}

impl KeyConverter for Hashes {
    fn id(&self) -> u64 {
        id_of("hashes", [self.specification.fields[self.index].digest])
    }

    fn part(&self) -> u64 {
        key_part(&self.specification, Some(self.index))
    }

    /// No expression is evaluated on these terms.
    fn annotation(self: Arc<Self>) -> Annotation {
        Arc::new(())
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn convert(&self, term: &str) -> ConvertedKeys {
        let keys = self.specification.fields[self.index].unique_keys(term);
        let hashes = keys.iter().flatten().map(|key| Operand::hash(key.hash()));
        ConvertedKeys::Keys(hashes.collect())
    }
}
