//! Sequence types and node tests.

use tamarack_document::QName;

use super::Printer;
use crate::syntax::types::{ItemType, KindTest, NameTest, Occurrence, SequenceType};

impl Printer {
    pub(super) fn type_declaration(&mut self, declared: Option<&SequenceType>) {
        if let Some(declared) = declared {
            self.push(" as ");
            self.sequence_type(declared);
        }
    }

    pub(super) fn sequence_type(&mut self, sequence_type: &SequenceType) {
        let SequenceType::Items(item, occurrence) = sequence_type else {
            return self.push("empty-sequence()");
        };
        // Without parentheses, the indicator would belong to the function's result.
        if matches!(item, ItemType::Function(..) | ItemType::Updating { .. })
            && *occurrence != Occurrence::One
        {
            self.push("(");
            self.item_type(item);
            self.push(")");
        } else {
            self.item_type(item);
        }
        self.push(match occurrence {
            Occurrence::One => "",
            Occurrence::ZeroOrOne => "?",
            Occurrence::ZeroOrMore => "*",
            Occurrence::OneOrMore => "+",
        });
    }

    pub(super) fn item_type(&mut self, item: &ItemType) {
        match item {
            ItemType::Any => self.push("item()"),
            ItemType::Atomic(name) => self.element_name(name),
            ItemType::Node(test) => self.kind_test(test),
            ItemType::AnyFunction => self.push("function(*)"),
            ItemType::Updating { test, is_required } => {
                self.push(match is_required {
                    true => r#"%updating("required") "#,
                    false => "%updating ",
                });
                self.item_type(test);
            }
            ItemType::AnyMap => self.push("map(*)"),
            ItemType::AnyArray => self.push("array(*)"),
            ItemType::Function(parameters, result) => {
                self.push("function(");
                self.separated(parameters, ", ", Self::sequence_type);
                self.push(") as ");
                self.sequence_type(result);
            }
            ItemType::Map(key, value) => {
                self.push("map(");
                self.element_name(key);
                self.push(", ");
                self.sequence_type(value);
                self.push(")");
            }
            ItemType::Array(member) => {
                self.push("array(");
                self.sequence_type(member);
                self.push(")");
            }
        }
    }

    pub(super) fn name_test(&mut self, test: &NameTest, is_of_elements: bool) {
        match test {
            NameTest::Any => self.push("*"),
            NameTest::Name(name) if is_of_elements => self.element_name(name),
            NameTest::Name(name) => self.plain_name(name),
            NameTest::Namespace(uri) => {
                self.braced_uri(uri);
                self.push("*");
            }
            NameTest::Local(local) => self.push(&format!("*:{local}")),
        }
    }

    pub(super) fn kind_test(&mut self, test: &KindTest) {
        match test {
            KindTest::AnyNode => self.push("node("),
            KindTest::Text => self.push("text("),
            KindTest::Comment => self.push("comment("),
            KindTest::Namespace => self.push("namespace-node("),
            KindTest::ProcessingInstruction(target) => {
                self.push("processing-instruction(");
                self.push(target.as_deref().unwrap_or(""));
            }
            KindTest::Document(element) => {
                self.push("document-node(");
                if let Some(element) = element {
                    self.kind_test(element);
                }
            }
            KindTest::Element {
                name,
                type_name,
                nillable,
            } => {
                self.push("element(");
                self.name_and_type(name, type_name, Self::element_name);
                if *nillable {
                    self.push("?");
                }
            }
            KindTest::Attribute { name, type_name } => {
                self.push("attribute(");
                self.name_and_type(name, type_name, Self::plain_name);
            }
        }
        self.push(")");
    }

    fn name_and_type(
        &mut self,
        name: &Option<QName>,
        type_name: &Option<QName>,
        print_name: fn(&mut Self, &QName),
    ) {
        match name {
            Some(name) => print_name(self, name),
            None if type_name.is_some() => self.push("*"),
            None => {}
        }
        if let Some(type_name) = type_name {
            self.push(", ");
            self.element_name(type_name);
        }
    }
}
