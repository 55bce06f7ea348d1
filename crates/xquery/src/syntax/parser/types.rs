//! Sequence types and kind tests.

use tamarack_document::QName;

use super::Parser;
use crate::error::{Code, Result};
use crate::syntax::types::{ItemType, KindTest, Occurrence, SequenceType};
use crate::value::lexical::{collapse, is_ncname};

impl Parser<'_> {
    /// Reads `as` and a type, if they come next.
    pub(super) fn type_declaration(&mut self) -> Result<Option<SequenceType>> {
        self.eat("as").then(|| self.sequence_type()).transpose()
    }

    pub(super) fn sequence_type(&mut self) -> Result<SequenceType> {
        if self.eat("empty-sequence ( )") {
            return Ok(SequenceType::Empty);
        }
        let item = self.item_type()?;
        let occurrence = self.eat_one_of(&[
            ("?", Occurrence::ZeroOrOne),
            ("*", Occurrence::ZeroOrMore),
            ("+", Occurrence::OneOrMore),
        ]);
        Ok(SequenceType::Items(
            item,
            occurrence.unwrap_or(Occurrence::One),
        ))
    }

    pub(super) fn item_type(&mut self) -> Result<ItemType> {
        self.nested(|parser| {
            if parser.at_kind_test() {
                return Ok(ItemType::Node(parser.kind_test()?));
            }
            if parser.at("%") || parser.at("function (") {
                return parser.function_test();
            }
            let item = if parser.eat("item (") {
                ItemType::Any
            } else if parser.eat("map ( *") {
                ItemType::AnyMap
            } else if parser.eat("array ( *") {
                ItemType::AnyArray
            } else if parser.eat("map (") {
                let key = parser.element_name()?;
                parser.expect(",")?;
                ItemType::Map(key, Box::new(parser.sequence_type()?))
            } else if parser.eat("array (") {
                ItemType::Array(Box::new(parser.sequence_type()?))
            } else if parser.eat("(") {
                parser.item_type()?
            } else {
                return Ok(ItemType::Atomic(parser.element_name()?));
            };
            parser.expect(")")?;
            Ok(item)
        })
    }

    fn function_test(&mut self) -> Result<ItemType> {
        let start = self.token_start();
        let annotations = self.annotations(false)?;
        let test = self.plain_function_test()?;
        Ok(self.asserted(test, &annotations, start))
    }

    fn plain_function_test(&mut self) -> Result<ItemType> {
        self.expect("function (")?;
        if self.eat("* )") {
            return Ok(ItemType::AnyFunction);
        }
        let parameters = self.list_until(")", Self::sequence_type)?;
        self.expect("as")?;
        Ok(ItemType::Function(
            parameters,
            Box::new(self.sequence_type()?),
        ))
    }

    pub(super) fn kind_test(&mut self) -> Result<KindTest> {
        let start = self.token_start();
        let keyword = self.ncname()?;
        self.expect("(")?;
        let test = match keyword {
            "text" => KindTest::Text,
            "comment" => KindTest::Comment,
            "namespace-node" => KindTest::Namespace,
            "processing-instruction" => KindTest::ProcessingInstruction(self.target()?),
            "document-node" => {
                let has_element = self.at("element (") || self.at("schema-element (");
                KindTest::Document(
                    has_element
                        .then(|| self.kind_test())
                        .transpose()?
                        .map(Box::new),
                )
            }
            "element" => {
                let default_namespace = self.namespaces.default_element().to_owned();
                let (name, type_name) = self.name_and_type(&default_namespace)?;
                let nillable = type_name.is_some() && self.eat("?");
                KindTest::Element {
                    name,
                    type_name,
                    nillable,
                }
            }
            "attribute" => {
                let (name, type_name) = self.name_and_type("")?;
                KindTest::Attribute { name, type_name }
            }
            "schema-element" | "schema-attribute" => {
                let name = self.element_name()?;
                self.defer(
                    Code::XPST0008,
                    format!("no schema declares `{name}`"),
                    start,
                );
                KindTest::AnyNode
            }
            _ => KindTest::AnyNode,
        };
        self.expect(")")?;
        Ok(test)
    }

    fn target(&mut self) -> Result<Option<String>> {
        let start = self.token_start();
        if self.at(")") {
            return Ok(None);
        }
        if !self.at_string_literal() {
            return Ok(Some(self.ncname()?.to_owned()));
        }
        let target = collapse(&self.string_literal()?).into_owned();
        if !is_ncname(&target) {
            self.defer(
                Code::XPTY0004,
                format!("`{target}` is not a name without a colon"),
                start,
            );
        }
        Ok(Some(target))
    }

    fn name_and_type(&mut self, default_namespace: &str) -> Result<(Option<QName>, Option<QName>)> {
        if self.at(")") {
            return Ok((None, None));
        }
        let name = if self.eat("*") {
            None
        } else {
            Some(self.name(default_namespace)?)
        };
        Ok((
            name,
            self.eat(",").then(|| self.element_name()).transpose()?,
        ))
    }
}
