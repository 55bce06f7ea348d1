//! The updating expressions. Each checks its operands, and gives items that hold its primitives.

use tamarack_document::{Kind, Node, QName};

use super::constructors::{
    attribute_name, check_comment, check_element_name, check_instruction, name_text, with_prefix,
};
use super::machine::{CONTINUE, Machine, STOP, Scope};
use super::tree_writer::TreeWriter;
use crate::error::{Code, Result};
use crate::limits;
use crate::program::{Construction, Op, Update, UpdateKind};
use crate::syntax::InsertPosition;
use crate::update::{Attribute, Edit, Primitive, fixed_binding};
use crate::value::{Atomic, Item, Sequence, SequenceBuilder, lexical};

/// What the target of one kind of update must be.
struct TargetRule {
    kinds: &'static [Kind],
    code: Code,
    message: &'static str,
}

const INTO: TargetRule = TargetRule {
    kinds: &[Kind::Element, Kind::Document],
    code: Code::XUTY0005,
    message: "nodes are inserted into one element or document",
};

const BESIDE: TargetRule = TargetRule {
    kinds: &[
        Kind::Element,
        Kind::Text,
        Kind::Comment,
        Kind::ProcessingInstruction,
    ],
    code: Code::XUTY0006,
    message: "nodes are inserted beside one element, text node, comment or processing instruction",
};

const REPLACE: TargetRule = TargetRule {
    kinds: &[
        Kind::Element,
        Kind::Attribute,
        Kind::Text,
        Kind::Comment,
        Kind::ProcessingInstruction,
    ],
    code: Code::XUTY0008,
    message: "`replace` takes one element, attribute, text node, comment or processing instruction",
};

const RENAME: TargetRule = TargetRule {
    kinds: &[Kind::Element, Kind::Attribute, Kind::ProcessingInstruction],
    code: Code::XUTY0012,
    message: "`rename` takes one element, attribute or processing instruction",
};

/// The nodes to insert, or to put in the place of another.
struct NewNodes {
    attributes: Vec<Attribute>,
    /// A document that has the other nodes as its children.
    children: Node,
    /// Whether an attribute came after one of those.
    has_late_attribute: bool,
}

impl NewNodes {
    fn has_children(&self) -> bool {
        self.children.row().size() > 1
    }
}

/// The result of [`Machine::first_two`], in words.
pub(super) fn describe(items: &[Item]) -> String {
    match items {
        [] => "an empty sequence".to_owned(),
        [only] => only.describe(),
        _ => "several items".to_owned(),
    }
}

fn pending(target: Node, edit: Edit) -> Item {
    Primitive::Edit(target, edit).into_item()
}

impl Machine<'_> {
    pub fn update(&mut self, update: &Update, scope: &Scope<'_>) -> Result<Sequence> {
        let edit = |target, edit| Ok(Sequence::one(pending(target, edit)));
        match &update.kind {
            UpdateKind::Insert(position, source) => self.insert(update, *position, source, scope),
            UpdateKind::Delete => self.delete(&update.target, scope),
            UpdateKind::Replace(replacement) => {
                let target = self.target(&update.target, &REPLACE, scope)?;
                let nodes = self.new_nodes(replacement, &update.construction, scope)?;
                let replacement = replacement_of(&target, nodes)?;
                edit(target, replacement)
            }
            UpdateKind::ReplaceValue(value) => {
                let target = self.target(&update.target, &REPLACE, scope)?;
                let mut text = String::new();
                self.append_values(value, &mut text, scope)?;
                let value = checked_value(&target, &text)?.into();
                edit(target, Edit::ReplaceValue(value))
            }
            UpdateKind::Rename(name) => {
                let target = self.target(&update.target, &RENAME, scope)?;
                let name = self.new_name(&target, name, &update.construction, scope)?;
                edit(target, Edit::Rename(name))
            }
        }
    }

    /// Enough of the items to tell whether there is just one.
    pub fn first_two(&mut self, op: &Op, scope: &Scope<'_>) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        let _ = self.push(op, scope, &mut |_, item| {
            items.push(item);
            Ok(if items.len() < 2 { CONTINUE } else { STOP })
        })?;
        Ok(items)
    }

    fn target(&mut self, op: &Op, rule: &TargetRule, scope: &Scope<'_>) -> Result<Node> {
        let error = match self.first_two(op, scope)?.as_slice() {
            [Item::Node(node)] if rule.kinds.contains(&node.kind()) => return Ok(node.clone()),
            [] => Code::XUDY0027.error("the target of this update is an empty sequence"),
            found => (rule.code).error(format!("{}, not {}", rule.message, describe(found))),
        };
        Err(op.span.locate(error))
    }

    fn new_nodes(
        &mut self,
        op: &Op,
        construction: &Construction,
        scope: &Scope<'_>,
    ) -> Result<NewNodes> {
        let (mut attributes, mut has_late_attribute) = (Vec::new(), false);
        let mut writer = TreeWriter::default();
        writer.start_document();
        let mut add = |item: &Item| match item.as_node().map(|node| (node, node.name())) {
            Some((node, Some(name))) if node.kind() == Kind::Attribute => {
                has_late_attribute |= !writer.is_empty_document();
                writer.follows_value = false;
                attributes.push(Attribute {
                    name: name.clone(),
                    value: node.value().into(),
                });
                limits::bulk_step(node.value().len())
            }
            Some((node, _)) if node.kind() == Kind::Namespace => {
                Err(Code::XPTY0004.error("an update cannot add a namespace node"))
            }
            Some((node, _)) => {
                limits::steps(node.row().size() as usize)?;
                writer.item(item, construction)
            }
            None => writer.item(item, construction),
        };
        self.for_each(op, scope, |_, item| match &item {
            Item::Array(array) => array.flattened()?.iter().try_for_each(|item| add(&item)),
            _ => add(&item),
        })?;
        Ok(NewNodes {
            attributes,
            children: writer.finish(None)?,
            has_late_attribute,
        })
    }

    fn insert(
        &mut self,
        update: &Update,
        position: InsertPosition,
        source: &Op,
        scope: &Scope<'_>,
    ) -> Result<Sequence> {
        let nodes = self.new_nodes(source, &update.construction, scope)?;
        if nodes.has_late_attribute {
            let error =
                Code::XUTY0004.error("attributes must come before the other nodes to insert");
            return Err(source.span.locate(error));
        }
        let is_beside = matches!(position, InsertPosition::Before | InsertPosition::After);
        let target = self.target(
            &update.target,
            if is_beside { &BESIDE } else { &INTO },
            scope,
        )?;
        let parent = match is_beside {
            true => target.parent()?.ok_or_else(|| {
                Code::XUDY0029.error("nothing can be inserted beside a node that has no parent")
            })?,
            false => target.clone(),
        };
        let mut items = Vec::new();
        if nodes.has_children() {
            items.push(pending(target, Edit::Insert(position, nodes.children)));
        }
        if !nodes.attributes.is_empty() {
            if parent.kind() != Kind::Element {
                let code = if is_beside {
                    Code::XUDY0030
                } else {
                    Code::XUTY0022
                };
                return Err(code.error("a document cannot have attributes"));
            }
            check_attribute_prefixes(&parent, &nodes.attributes)?;
            items.push(pending(parent, Edit::InsertAttributes(nodes.attributes)));
        }
        Ok(items.into())
    }

    fn delete(&mut self, targets: &Op, scope: &Scope<'_>) -> Result<Sequence> {
        let mut items = SequenceBuilder::default();
        self.for_each(targets, scope, |_, item| match item {
            Item::Node(node) if node.row().parent_distance() == 0 => Ok(()),
            Item::Node(node) => items.push(pending(node, Edit::Delete)),
            _ => {
                Err(Code::XUTY0007.error(format!("`delete` takes nodes, not {}", item.describe())))
            }
        })?;
        Ok(items.finish())
    }

    fn new_name(
        &mut self,
        target: &Node,
        op: &Op,
        construction: &Construction,
        scope: &Scope<'_>,
    ) -> Result<QName> {
        match target.kind() {
            Kind::Element => {
                let name = self.computed_name(op, &construction.statics, true, scope)?;
                check_element_name(&name)?;
                check_prefixes(target, [(name.prefix(), name.namespace())])?;
                Ok(name)
            }
            Kind::Attribute => {
                let name = self.computed_name(op, &construction.statics, false, scope)?;
                let name = with_prefix(attribute_name(name)?);
                if let Some(element) = target.parent()? {
                    check_prefixes(&element, fixed_binding(&name))?;
                }
                Ok(name)
            }
            _ => instruction_name(self.atomic(op, scope)?),
        }
    }
}

fn replacement_of(target: &Node, nodes: NewNodes) -> Result<Edit> {
    let Some(parent) = target.parent()? else {
        return Err(Code::XUDY0009.error("a node that has no parent cannot be replaced"));
    };
    match target.kind() {
        Kind::Attribute if nodes.has_children() => {
            Err(Code::XUTY0011.error("an attribute can be replaced only with attributes"))
        }
        Kind::Attribute => {
            check_attribute_prefixes(&parent, &nodes.attributes)?;
            Ok(Edit::ReplaceAttribute(nodes.attributes))
        }
        _ if nodes.attributes.is_empty() => Ok(Edit::ReplaceChild(nodes.children)),
        _ => Err(Code::XUTY0010.error("only an attribute can be replaced with attributes")),
    }
}

fn checked_value<'v>(target: &Node, value: &'v str) -> Result<&'v str> {
    match (target.kind(), target.name()) {
        (Kind::Comment, _) => check_comment(value).map(|()| value),
        (Kind::ProcessingInstruction, Some(name)) => {
            check_instruction(name.local(), value)?;
            Ok(value.trim_start_matches(lexical::is_whitespace))
        }
        _ => Ok(value),
    }
}

fn instruction_name(value: Option<Atomic>) -> Result<QName> {
    let name = match value {
        Some(Atomic::QName(name)) if name.namespace().is_empty() => name,
        Some(Atomic::QName(name)) => {
            return Err(Code::XUDY0025.error(format!(
                "a processing instruction cannot be named `{name}` in the namespace {}",
                name.namespace()
            )));
        }
        value => QName::unqualified(lexical::trim(&name_text(value)?)),
    };
    check_instruction(name.local(), "")?;
    Ok(name)
}

fn check_attribute_prefixes(element: &Node, attributes: &[Attribute]) -> Result<()> {
    let bindings = attributes.iter().filter_map(|it| fixed_binding(&it.name));
    check_prefixes(element, bindings)
}

/// Checks that no prefix is bound to another namespace on the element.
fn check_prefixes<'b>(
    element: &Node,
    bindings: impl IntoIterator<Item = (&'b str, &'b str)>,
) -> Result<()> {
    for (prefix, uri) in bindings {
        let in_scope = element.namespaces_in_scope()?;
        limits::steps(in_scope.len())?;
        if let Some((_, other)) = in_scope.iter().find(|it| it.0 == prefix && it.1 != uri) {
            return Err(Code::XUDY0023.error(match prefix {
                "" => format!("the default namespace here is {other}, not that of the new name"),
                _ => format!("the prefix `{prefix}` is already bound to {other} here"),
            }));
        }
    }
    Ok(())
}
