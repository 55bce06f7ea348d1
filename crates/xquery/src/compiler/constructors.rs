//! Node constructors.

use std::sync::Arc;

use tamarack_document::QName;

use super::Compiler;
use crate::error::Result;
use crate::program::{Construction, Element, ItemClass, Leaf, LeafKind, Name, Op, OpKind, Shape};
use crate::syntax::{ConstructorName, Content, DirectElement, Expr};
use crate::value::{Atomic, Text};

const ONE_NODE: Shape = Shape::one(ItemClass::Nodes);

impl Compiler {
    pub(super) fn construction(&mut self) -> Arc<Construction> {
        if let Some(construction) = &self.module.construction {
            return Arc::clone(construction);
        }
        let mut declared: Vec<(Text, Text)> = Vec::new();
        for (prefix, uri) in self.module.constructor_namespaces.iter().rev() {
            if prefix != "xml" && declared.iter().all(|(inner, _)| inner != prefix) {
                declared.push((prefix.into(), uri.into()));
            }
        }
        let construction = Construction {
            base_uri: self.module.statics.base_uri.as_deref().map(Arc::from),
            preserves_namespaces: !self.module.drops_namespaces,
            inherits_namespaces: !self.module.isolates_namespaces,
            declared,
            statics: self.statics(),
        };
        Arc::clone(self.module.construction.insert(Arc::new(construction)))
    }

    pub(super) fn direct_element(&mut self, element: &DirectElement) -> Result<Op> {
        if element.namespaces.is_empty() {
            return self.element_in_its_scope(element);
        }
        let (outer_statics, outer_construction) = (self.statics(), self.module.construction.take());
        let outer_length = self.module.constructor_namespaces.len();
        Arc::make_mut(&mut self.module.statics)
            .prefixes
            .0
            .extend_from_slice(&element.namespaces);
        self.module
            .constructor_namespaces
            .extend(element.namespaces.iter().rev().cloned());
        let op = self.element_in_its_scope(element);
        self.module.constructor_namespaces.truncate(outer_length);
        (self.module.statics, self.module.construction) = (outer_statics, outer_construction);
        op
    }

    fn element_in_its_scope(&mut self, element: &DirectElement) -> Result<Op> {
        let mut attributes = Vec::new();
        for (name, value) in &element.attributes {
            attributes.push((name.clone(), self.pieces(value)?));
        }
        let content = self.pieces(&element.content)?;
        let own_namespaces = element
            .namespaces
            .iter()
            .filter(|(prefix, _)| prefix != "xml")
            .count();
        Ok(self.element(
            Name::Fixed(element.name.clone()),
            attributes,
            own_namespaces,
            content,
        ))
    }

    fn pieces(&mut self, content: &[Content]) -> Result<Vec<Op>> {
        let mut pieces = Vec::new();
        for piece in content {
            let mut op = match piece {
                Content::Text(text) => self.constant(Atomic::string(text.as_str())),
                Content::Enclosed(inner) | Content::Nested(inner) => self.compile(inner)?,
            };
            if let (Content::Nested(_), OpKind::Element(element)) = (piece, &mut op.kind) {
                element.is_nested = true;
            }
            pieces.push(op);
        }
        Ok(pieces)
    }

    fn element(
        &mut self,
        name: Name,
        attributes: Vec<(QName, Vec<Op>)>,
        own_namespaces: usize,
        content: Vec<Op>,
    ) -> Op {
        let element = Element {
            name,
            attributes,
            content,
            is_nested: false,
            own_namespaces,
            construction: self.construction(),
        };
        self.op(OpKind::Element(Box::new(element)), ONE_NODE)
    }

    fn node_name(&mut self, name: &ConstructorName<QName>) -> Result<Name> {
        Ok(match name {
            ConstructorName::Fixed(name) => Name::Fixed(name.clone()),
            ConstructorName::Computed(name) => Name::Computed(self.compile(name)?),
        })
    }

    fn plain_name(&mut self, name: &ConstructorName<String>) -> Result<Op> {
        match name {
            ConstructorName::Fixed(name) => Ok(self.constant(Atomic::string(name.as_str()))),
            ConstructorName::Computed(name) => self.compile(name),
        }
    }

    pub(super) fn computed_element(
        &mut self,
        name: &ConstructorName<QName>,
        content: &Expr,
    ) -> Result<Op> {
        let (name, content) = (self.node_name(name)?, self.compile(content)?);
        Ok(self.element(name, Vec::new(), 0, vec![content]))
    }

    pub(super) fn document(&mut self, content: &Expr) -> Result<Op> {
        let kind = OpKind::Document(self.boxed(content)?, self.construction());
        Ok(self.op(kind, ONE_NODE))
    }

    fn leaf(&mut self, kind: LeafKind, content: &Expr) -> Result<Op> {
        let leaf = Leaf {
            kind,
            content: self.compile(content)?,
            construction: self.construction(),
        };
        Ok(self.op(OpKind::Leaf(Box::new(leaf)), ONE_NODE))
    }

    pub(super) fn text(&mut self, content: &Expr) -> Result<Op> {
        self.leaf(LeafKind::Text, content)
    }

    pub(super) fn comment(&mut self, content: &Expr) -> Result<Op> {
        self.leaf(LeafKind::Comment, content)
    }

    pub(super) fn attribute(
        &mut self,
        name: &ConstructorName<QName>,
        content: &Expr,
    ) -> Result<Op> {
        let name = self.node_name(name)?;
        self.leaf(LeafKind::Attribute(name), content)
    }

    pub(super) fn namespace(
        &mut self,
        prefix: &ConstructorName<String>,
        content: &Expr,
    ) -> Result<Op> {
        let prefix = self.plain_name(prefix)?;
        self.leaf(LeafKind::Namespace(prefix), content)
    }

    pub(super) fn processing_instruction(
        &mut self,
        target: &ConstructorName<String>,
        content: &Expr,
    ) -> Result<Op> {
        let target = self.plain_name(target)?;
        self.leaf(LeafKind::ProcessingInstruction(target), content)
    }
}
