//! Sequence types with their names resolved, and the subtype relation between them.
//!
//! There are no schemas: every element is an `xs:untyped` and every attribute an
//! `xs:untypedAtomic`.

use std::sync::Arc;

use tamarack_document::{Kind, Node, NodeTest};

use super::{ItemClass, Shape};
use crate::error::{Code, Result};
use crate::functions::ValueType;
use crate::syntax::namespaces::XS;
use crate::syntax::{self, KindTest, Occurrence, SequenceType};
use crate::value::AtomicType;

#[derive(Clone, Debug)]
pub(crate) struct Type {
    /// Absent for `empty-sequence()`.
    pub item: Option<ItemType>,
    pub allows_none: bool,
    pub allows_many: bool,
    /// The type as it was written, for messages.
    pub written: Arc<SequenceType>,
}

#[derive(Clone, Debug)]
pub(crate) enum ItemType {
    Any,
    Atomic(AtomicType),
    Node(NodeType),
    AnyFunction,
    Function(Arc<Signature>),
    /// A function test that updating functions match too, and whether only they do.
    Updating(Box<ItemType>, bool),
    Map(AtomicType, Box<Type>),
    Array(Box<Type>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct NodeType {
    pub test: NodeTest,
    /// What the one element of a document must be.
    pub root_element: Option<Box<NodeType>>,
    pub annotation: AnnotationTest,
}

/// What a test asks of a node's type annotation.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum AnnotationTest {
    Any,
    /// A type that every node here has, and whether it may be nilled.
    Satisfied(String, bool),
    /// A type that only a validated node could have.
    Unsatisfiable(String),
}

#[derive(Debug)]
pub(crate) struct Signature {
    pub parameters: Vec<Type>,
    pub result: Type,
    /// Whether it is that of a declared or inline function that gives pending updates.
    pub is_updating: bool,
}

impl Type {
    /// `item()*`.
    pub fn any() -> Self {
        Self {
            item: Some(ItemType::Any),
            allows_none: true,
            allows_many: true,
            written: Arc::new(SequenceType::Items(
                syntax::ItemType::Any,
                Occurrence::ZeroOrMore,
            )),
        }
    }

    pub fn resolve(written: &SequenceType) -> Result<Self> {
        let (item, occurrence) = match written {
            SequenceType::Empty => (None, Occurrence::ZeroOrOne),
            SequenceType::Items(item, occurrence) => (Some(ItemType::resolve(item)?), *occurrence),
        };
        Ok(Self {
            item,
            allows_none: matches!(occurrence, Occurrence::ZeroOrOne | Occurrence::ZeroOrMore),
            allows_many: matches!(occurrence, Occurrence::OneOrMore | Occurrence::ZeroOrMore),
            written: Arc::new(written.clone()),
        })
    }

    pub fn declared(written: Option<&SequenceType>) -> Result<Self> {
        written.map_or_else(|| Ok(Self::any()), Self::resolve)
    }

    pub fn parse(text: &str) -> Result<Self> {
        Self::resolve(&syntax::parse_sequence_type(text)?)
    }

    #[inline]
    pub fn is_any(&self) -> bool {
        matches!(self.item, Some(ItemType::Any)) && self.allows_none && self.allows_many
    }

    pub fn shape(&self) -> Shape {
        let items = match self.item {
            Some(ItemType::Node(_)) => ItemClass::Nodes,
            Some(ItemType::Atomic(kind)) => ItemClass::of_atomic(kind),
            _ => ItemClass::Unknown,
        };
        Shape::of(items, !self.allows_many)
    }

    pub fn is_subtype_of(&self, other: &Self) -> bool {
        // No value is an `xs:error`, so a sequence of them can only be empty.
        let is_void = matches!(self.item, None | Some(ItemType::Atomic(AtomicType::Error)));
        if self.allows_none && !other.allows_none {
            return false;
        }
        match (&self.item, &other.item) {
            _ if is_void => true,
            (Some(own), Some(wanted)) => {
                (!self.allows_many || other.allows_many) && own.is_subtype_of(wanted)
            }
            _ => false,
        }
    }
}

impl ItemClass {
    pub fn of_atomic(kind: AtomicType) -> Self {
        if kind.is_numeric() || kind == AtomicType::AnyAtomic {
            Self::Atomics
        } else {
            Self::NonNumbers
        }
    }
}

impl ItemType {
    /// The signature of a function test that has one.
    pub fn signature(&self) -> Option<&Arc<Signature>> {
        match self {
            Self::Function(signature) => Some(signature),
            Self::Updating(test, _) => test.signature(),
            _ => None,
        }
    }

    fn resolve(written: &syntax::ItemType) -> Result<Self> {
        let atomic = |name: &tamarack_document::QName| {
            let kind = AtomicType::from_local_name(name.local()).filter(|_| name.namespace() == XS);
            kind.ok_or_else(|| Code::XPST0051.error(format!("there is no atomic type `{name}`")))
        };
        Ok(match written {
            syntax::ItemType::Any => Self::Any,
            syntax::ItemType::Atomic(name) => Self::Atomic(atomic(name)?),
            syntax::ItemType::Node(test) => Self::Node(NodeType::resolve(test)?),
            syntax::ItemType::AnyFunction => Self::AnyFunction,
            syntax::ItemType::Function(parameters, result) => Self::Function(Arc::new(Signature {
                parameters: parameters
                    .iter()
                    .map(Type::resolve)
                    .collect::<Result<_>>()?,
                result: Type::resolve(result)?,
                is_updating: false,
            })),
            syntax::ItemType::Updating { test, is_required } => {
                Self::Updating(Box::new(Self::resolve(test)?), *is_required)
            }
            syntax::ItemType::AnyMap => Self::Map(AtomicType::AnyAtomic, Box::new(Type::any())),
            syntax::ItemType::Map(key, value) => {
                Self::Map(atomic(key)?, Box::new(Type::resolve(value)?))
            }
            syntax::ItemType::AnyArray => Self::Array(Box::new(Type::any())),
            syntax::ItemType::Array(member) => Self::Array(Box::new(Type::resolve(member)?)),
        })
    }

    fn is_subtype_of(&self, other: &Self) -> bool {
        match (self, other) {
            (_, Self::Any) => true,
            (Self::Updating(own, is_certain), Self::Updating(wanted, is_required)) => {
                (*is_certain || !is_required) && own.is_subtype_of(wanted)
            }
            (own, Self::Updating(wanted, false)) => own.is_subtype_of(wanted),
            (Self::Atomic(own), Self::Atomic(wanted)) => own.is_subtype_of(*wanted),
            (Self::Node(own), Self::Node(wanted)) => own.is_subtype_of(wanted),
            (
                Self::AnyFunction | Self::Function(_) | Self::Map(..) | Self::Array(_),
                Self::AnyFunction,
            ) => true,
            (Self::Function(own), Self::Function(wanted)) => own.is_subtype_of(wanted),
            (Self::Map(key, value), Self::Map(wanted_key, wanted_value)) => {
                key.is_subtype_of(*wanted_key) && value.is_subtype_of(wanted_value)
            }
            (Self::Array(member), Self::Array(wanted)) => member.is_subtype_of(wanted),
            (Self::Map(_, value), Self::Function(wanted)) => {
                wanted.takes_one(AtomicType::AnyAtomic)
                    && wanted.result.allows_none
                    && value.is_subtype_of(&wanted.result)
            }
            (Self::Array(member), Self::Function(wanted)) => {
                wanted.takes_one(AtomicType::Integer) && member.is_subtype_of(&wanted.result)
            }
            _ => false,
        }
    }
}

impl Signature {
    pub fn of_builtin<'t>(
        parameters: impl Iterator<Item = &'t ValueType>,
        result: &ValueType,
    ) -> Result<Self> {
        Ok(Self {
            parameters: parameters
                .map(|parameter| Type::parse(parameter.text))
                .collect::<Result<_>>()?,
            result: Type::parse(result.text)?,
            is_updating: false,
        })
    }

    pub fn is_subtype_of(&self, other: &Self) -> bool {
        self.parameters.len() == other.parameters.len()
            && self.result.is_subtype_of(&other.result)
            && other
                .parameters
                .iter()
                .zip(&self.parameters)
                .all(|(given, taken)| given.is_subtype_of(taken))
    }

    /// Whether the only argument is always a single value of this type.
    pub fn takes_one(&self, kind: AtomicType) -> bool {
        matches!(self.parameters.as_slice(),
            [Type { item: Some(ItemType::Atomic(given)), allows_none: false, allows_many: false, .. }] if given.is_subtype_of(kind))
    }
}

impl NodeType {
    pub fn resolve(written: &KindTest) -> Result<Self> {
        let named = |kind, name: &Option<_>| {
            name.clone()
                .map_or(NodeTest::Kind(kind), |name| NodeTest::Name(kind, name))
        };
        let mut resolved = Self {
            test: NodeTest::Any,
            root_element: None,
            annotation: AnnotationTest::Any,
        };
        resolved.test = match written {
            KindTest::AnyNode => NodeTest::Any,
            KindTest::Text => NodeTest::Kind(Kind::Text),
            KindTest::Comment => NodeTest::Kind(Kind::Comment),
            KindTest::Namespace => NodeTest::Kind(Kind::Namespace),
            KindTest::ProcessingInstruction(target) => named(
                Kind::ProcessingInstruction,
                &target.as_deref().map(tamarack_document::QName::unqualified),
            ),
            KindTest::Document(element) => {
                resolved.root_element = element
                    .as_deref()
                    .map(Self::resolve)
                    .transpose()?
                    .map(Box::new);
                NodeTest::Kind(Kind::Document)
            }
            KindTest::Element {
                name,
                type_name,
                nillable,
            } => {
                resolved.annotation = AnnotationTest::resolve(
                    type_name.as_ref(),
                    *nillable,
                    &["anyType", "untyped"],
                )?;
                named(Kind::Element, name)
            }
            KindTest::Attribute { name, type_name } => {
                let met = ["anyType", "anySimpleType", "anyAtomicType", "untypedAtomic"];
                resolved.annotation = AnnotationTest::resolve(type_name.as_ref(), true, &met)?;
                named(Kind::Attribute, name)
            }
        };
        Ok(resolved)
    }

    /// Whether `test` alone decides.
    pub fn is_plain(&self) -> bool {
        self.root_element.is_none() && !matches!(self.annotation, AnnotationTest::Unsatisfiable(_))
    }

    pub fn matches(&self, node: &Node) -> Result<bool> {
        if !self.test.matches(node.kind(), node.name())
            || matches!(self.annotation, AnnotationTest::Unsatisfiable(_))
        {
            return Ok(false);
        }
        let Some(wanted) = &self.root_element else {
            return Ok(true);
        };
        let mut found = false;
        for child in node.children() {
            let child = child?;
            match child.kind() {
                Kind::Element if !found && wanted.matches(&child)? => found = true,
                Kind::Element | Kind::Text => return Ok(false),
                _ => {}
            }
        }
        Ok(found)
    }

    fn is_subtype_of(&self, other: &Self) -> bool {
        let test_implies = match (&self.test, &other.test) {
            (_, NodeTest::Any) => true,
            (NodeTest::Name(own, _), NodeTest::Kind(wanted)) => own == wanted,
            (own, wanted) => own == wanted,
        };
        let root_implies = match (&self.root_element, &other.root_element) {
            (Some(own), Some(wanted)) => own.is_subtype_of(wanted),
            (_, wanted) => wanted.is_none(),
        };
        test_implies && root_implies && self.annotation.implies(&other.annotation)
    }
}

impl AnnotationTest {
    fn resolve(
        name: Option<&tamarack_document::QName>,
        nillable: bool,
        met: &[&str],
    ) -> Result<Self> {
        const NOT_ATOMIC: [&str; 6] = [
            "anyType",
            "anySimpleType",
            "untyped",
            "NMTOKENS",
            "IDREFS",
            "ENTITIES",
        ];
        let Some(name) = name else {
            return Ok(Self::Any);
        };
        let local = name.local();
        if name.namespace() != XS
            || (AtomicType::from_local_name(local).is_none() && !NOT_ATOMIC.contains(&local))
        {
            return Err(Code::XPST0008.error(format!("there is no type `{name}`")));
        }
        Ok(match local {
            "anyType" if nillable => Self::Any,
            _ if met.contains(&local) => Self::Satisfied(local.to_owned(), nillable),
            _ => Self::Unsatisfiable(local.to_owned()),
        })
    }

    fn implies(&self, other: &Self) -> bool {
        let (own, wanted) = match (self, other) {
            (_, Self::Any) => return true,
            (Self::Any, _) | (Self::Satisfied(_, true), Self::Satisfied(_, false)) => return false,
            (
                Self::Satisfied(own, _) | Self::Unsatisfiable(own),
                Self::Satisfied(wanted, _) | Self::Unsatisfiable(wanted),
            ) => (own, wanted),
        };
        match (
            AtomicType::from_local_name(own),
            AtomicType::from_local_name(wanted),
        ) {
            (Some(own), Some(wanted)) => own.is_subtype_of(wanted),
            (Some(_), None) if wanted == "anySimpleType" => true,
            _ => own == wanted || wanted == "anyType",
        }
    }
}
