//! Conversions: which of them apply to a node, and the values that they give for its text.

use tamarack_document::{Kind, Node, NodeTest, Pattern, PatternTarget, ReadError};
use tamarack_xquery::Result;
use tamarack_xquery::value::{Atomic, AtomicType, Converted};

use crate::expression::Expression;
use crate::value_parser::ValueParser;

pub struct Conversion {
    pub line: u32,
    /// The pattern as it is written.
    pub text: String,
    pub pattern: Pattern,
    pub(crate) using: Option<Expression>,
    pub(crate) parser: ValueParser,
    /// Everything that determines the conversion's results.
    pub(crate) definition: String,
}

impl Conversion {
    fn convert(&self, text: &str) -> Result<Option<Atomic>> {
        let text = Atomic::untyped(text);
        let Some(using) = &self.using else {
            return Ok(self.parser.read(&text));
        };
        let outcome = using.values(text.into(), 0);
        match (outcome.values.as_slice(), outcome.error) {
            (_, Some(error)) if !error.is_catchable() => Err(error.without_span()),
            ([only], None) => Ok(self.parser.read(only)),
            _ => Ok(None),
        }
    }

    /// A rule for `*` or `@*` tries all text, and ignores text that it cannot read.
    pub fn is_for_a_name(&self) -> bool {
        matches!(self.pattern.own, NodeTest::Name(..) | NodeTest::Local(..))
    }
}

/// The most specific first.
#[derive(Default)]
pub struct Conversions {
    all: Vec<Conversion>,
    /// Equal for conversions that give the same values.
    pub digest: u64,
}

/// The indexes of the conversions that apply to a node, in the order in which they are tried.
pub type ConversionRules = Vec<usize>;

impl Conversions {
    pub(crate) fn new(mut all: Vec<Conversion>) -> Conversions {
        all.sort_by_key(|conversion| std::cmp::Reverse(conversion.pattern.specificity()));
        let digest =
            crate::digest(all.iter().map(|conversion| conversion.definition.as_str())) as u64;
        Conversions { all, digest }
    }

    pub fn all(&self) -> &[Conversion] {
        &self.all
    }

    /// A text node has the rules of its parent.
    pub fn rules_for(&self, node: &impl PatternTarget) -> Result<ConversionRules, ReadError> {
        let mut rules = ConversionRules::new();
        if self.all.is_empty() {
            return Ok(rules);
        }
        let parent = node
            .passes(&NodeTest::Kind(Kind::Text))
            .then(|| node.parent_target())
            .transpose()?
            .flatten();
        for (index, conversion) in self.all.iter().enumerate() {
            if conversion
                .pattern
                .matches(parent.as_ref().unwrap_or(node))?
            {
                rules.push(index);
            }
        }
        Ok(rules)
    }

    pub(crate) fn of_node(&self, node: &Node) -> Result<Option<Converted>> {
        match self.rules_for(node)?.as_slice() {
            [] => Ok(None),
            rules => self.convert(rules, &node.string_value()?),
        }
    }

    /// Text that no rule reads may still be in the form of XML Schema.
    pub fn convert(&self, rules: &[usize], text: &str) -> Result<Option<Converted>> {
        let rules = || rules.iter().map(|&index| &self.all[index]);
        let mut value = rules()
            .find_map(|rule| rule.convert(text).transpose())
            .transpose()?;
        if value.is_none() {
            let Some(named) = rules().find(|rule| rule.is_for_a_name()) else {
                return Ok(None);
            };
            value = named
                .parser
                .read_as_schema(text)
                .filter(|value| value.as_text().is_none());
        }
        let text = text.into();
        Ok(Some(Converted { text, value }))
    }

    pub(crate) fn mix_numbers(&self) -> bool {
        let has = |kind| {
            self.all
                .iter()
                .any(|conversion| conversion.parser.target.primitive() == kind)
        };
        has(AtomicType::Double) && has(AtomicType::Decimal)
    }
}
