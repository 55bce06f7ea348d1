//! Index specifications and stored modules: parsing them, and computing the conversions and fields
//! that they declare for a node.
//!
//! A specification's conversions and fields give the same values with and without indexes. So this
//! crate works on nodes and text, and knows nothing of segments, shards or plans.

mod conversion;
mod dates;
mod document;
mod expression;
mod field;
mod locale;
mod modules;
mod numbers;
mod pattern;
mod section;
mod suggestion;
mod term;
mod value_parser;

use std::sync::{Arc, LazyLock};

use tamarack_document::{Annotation, Node, Pattern, ReadError};
use tamarack_xquery::value::{Converted, Declarations, FieldView, Sequence, annotation, no_field};
use tamarack_xquery::{Result, stack_size};
use xxhash_rust::xxh3::Xxh3;

pub use conversion::{Conversion, ConversionRules, Conversions};
pub use document::evaluation_rules;
pub use expression::Expression;
pub use field::{Field, FieldShape, UniqueKey};
pub use modules::Modules;
pub use section::SpecificationError;
pub use suggestion::{Proposal, propose_conversion, quoted};

const CACHED_SPECIFICATIONS: usize = 256;

/// Limits on the strings and words that are indexed. Those outside the limits are found by
/// scanning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IndexLimits {
    /// In bytes.
    pub string_max: Option<u32>,
    /// In characters.
    pub word_min: Option<u32>,
    pub word_max: Option<u32>,
}

pub struct TextRule {
    pub line: u32,
    /// The pattern as it is written.
    pub text: String,
    pub pattern: Pattern,
    /// The same, with the prefixes that it may use.
    definition: String,
    pub is_indexed: Option<bool>,
    pub is_inline: Option<bool>,
}

#[derive(Default)]
pub struct Specification {
    pub limits: IndexLimits,
    pub conversions: Conversions,
    /// The most specific first.
    pub text_rules: Vec<TextRule>,
    /// Those of them that say whether an element never ends a word, in the same order.
    pub inline_rules: Vec<(Pattern, bool)>,
    pub fields: Vec<Field>,
    /// The namespaces of the stored modules that it needs, directly or through others. Ascending.
    pub modules: Vec<String>,
}

impl Specification {
    /// Recent results are cached, so reading the same text again costs only a hash of the text.
    pub fn read(text: &str, modules: &Modules) -> Result<Arc<Specification>, SpecificationError> {
        static CACHE: LazyLock<quick_cache::sync::Cache<u128, Arc<Specification>>> =
            LazyLock::new(|| quick_cache::sync::Cache::new(CACHED_SPECIFICATIONS));
        let key = digest(std::iter::once(text).chain(modules.texts()));
        if let Some(known) = CACHE.get(&key) {
            return Ok(known);
        }
        let read = on_deep_stack(|| document::read(text, modules));
        let read = Arc::new(read.map_err(|error| SpecificationError::at(0, error.message()))??);
        CACHE.insert(key, Arc::clone(&read));
        Ok(read)
    }

    pub fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    /// The annotation for the trees of the collection's documents; `None` if it would change
    /// nothing.
    pub fn annotation(self: &Arc<Self>) -> Option<Annotation> {
        let is_idle = self.conversions.all().is_empty()
            && self.fields.is_empty()
            && self.inline_rules.is_empty();
        (!is_idle).then(|| annotation(DocumentDeclarations(Arc::clone(self))))
    }

    /// Whether one sort key may be a double for some nodes, and an exact number for others.
    pub fn mixes_numbers(&self) -> bool {
        self.conversions.mix_numbers() || self.fields.iter().any(Field::may_mix_numbers)
    }
}

struct DocumentDeclarations(Arc<Specification>);

impl Declarations for DocumentDeclarations {
    fn convert(&self, node: &Node) -> Result<Option<Converted>> {
        self.0.conversions.of_node(node)
    }

    fn field(&self, node: &Node, name: &str, view: FieldView) -> Result<Sequence> {
        let field = self.0.field(name).ok_or_else(|| no_field(name))?;
        field.of_node(node, view)
    }

    fn has_inline_elements(&self) -> bool {
        !self.0.inline_rules.is_empty()
    }

    fn is_inline(&self, element: &Node) -> Result<bool, ReadError> {
        for (pattern, is_inline) in &self.0.inline_rules {
            if pattern.matches(element)? {
                return Ok(*is_inline);
            }
        }
        Ok(false)
    }
}

/// Runs `work` where XQuery can be compiled and evaluated, whatever the caller's own stack.
pub fn on_deep_stack<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(stack_size());
        let thread = thread.name("declared".into()).spawn_scoped(scope, work);
        let failure =
            |error| tamarack_xquery::Error::limit(format!("cannot start a thread: {error}"));
        let outcome = thread.map_err(failure)?.join();
        Ok(outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// Part of the stored format, because fields' records are named by this digest.
fn digest<'text>(texts: impl IntoIterator<Item = &'text str>) -> u128 {
    let mut hasher = Xxh3::new();
    for text in texts {
        hasher.update(&(text.len() as u64).to_le_bytes());
        hasher.update(text.as_bytes());
    }
    hasher.digest128()
}
