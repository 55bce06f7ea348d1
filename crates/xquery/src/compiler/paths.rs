//! Paths, steps and predicates, and the choice of the cheapest way to keep nodes in document order.

use tamarack_document::{Axis, Kind};

use super::Compiler;
use crate::error::Result;
use crate::program::{
    Filter, FocusUse, ItemClass, NodeRegion, NodeType, Op, OpKind, Path, PathOrdering,
    PredicateKind, Shape, Type,
};
use crate::syntax::namespaces::FN;
use crate::syntax::{self, Expr, ExprKind, Literal, NameTest, Occurrence, SequenceType, Step};
use crate::value::{Collation, Comparison};

type RowTest = tamarack_document::NodeTest;

impl Compiler {
    pub(super) fn context_item(&mut self) -> Op {
        self.focus_use.item = true;
        let items = self.focus.map_or(ItemClass::Unknown, |focus| focus.items);
        self.op(
            OpKind::ContextItem,
            Shape::one(items).within(NodeRegion::Subtree),
        )
    }

    /// Where there may be no focus, `/` may be all the documents of the default collection.
    pub(super) fn root(&mut self) -> Op {
        self.focus_use.item = true;
        let shape = Shape {
            at_most_one: self.focus.is_some(),
            ..Shape::one(ItemClass::Nodes)
        };
        self.op(OpKind::Root, shape.within(NodeRegion::Tree))
    }

    pub(super) fn path(&mut self, left: &Expr, right: &Expr) -> Result<Op> {
        if let ExprKind::Path(base, slashes) = &left.kind
            && slashes.is_descendant_or_self_step()
            && let ExprKind::Step(step) = &right.kind
            && step.axis == Axis::Child
        {
            return self.descendant_path(base, slashes, step, right.span);
        }
        let left = self.compile(left)?;
        let right = self.compile_for_each(Shape::one(ItemClass::Nodes), right)?;
        Ok(self.join(left, right))
    }

    /// `base//step`, which is one walk over the descendants unless a predicate counts siblings.
    fn descendant_path(
        &mut self,
        base: &Expr,
        slashes: &Expr,
        step: &Step,
        span: syntax::Span,
    ) -> Result<Op> {
        let mut left = self.compile(base)?;
        let outer_use = std::mem::take(&mut self.focus_use);
        let mut right = self.step(step, true)?;
        right.span = self.place(span);
        self.focus_use = outer_use;
        if plain_axis(&right) != Some(Axis::Descendant) {
            let slashes = self.compile_for_each(Shape::one(ItemClass::Nodes), slashes)?;
            left = self.join(left, slashes);
        }
        Ok(self.join(left, right))
    }

    fn join(&self, left: Op, right: Op) -> Op {
        let (from, each) = (left.shape, right.shape);
        let is_local = each.region <= NodeRegion::Subtree;
        let comes_in_order = from.at_most_one
            || (from.is_ordered && (is_attribute_or_self(&right) || (is_local && from.is_flat)));
        let ordering = if each.items.is_atomic() || (each.is_ordered && comes_in_order) {
            PathOrdering::AsProduced
        } else if from.is_ordered && plain_axis(&right) == Some(Axis::Descendant) {
            PathOrdering::SkipNested
        } else if from.is_ordered && is_local {
            PathOrdering::ByLeftNode
        } else if from.is_ordered && each.region == NodeRegion::Tree {
            PathOrdering::ByTree
        } else {
            PathOrdering::AtTheEnd
        };
        let shape = Shape {
            at_most_one: from.at_most_one && each.at_most_one,
            items: each.items,
            is_ordered: true,
            is_flat: has_only_leaves(&right)
                || (each.is_flat && (from.at_most_one || (is_local && from.is_flat))),
            region: from.region.max(each.region),
        };
        self.op(
            OpKind::Path(Box::new(Path {
                left,
                right,
                ordering,
            })),
            shape,
        )
    }

    pub(super) fn simple_map(&mut self, left: &Expr, right: &Expr) -> Result<Op> {
        let left = self.boxed(left)?;
        let right = Box::new(self.compile_for_each(left.shape, right)?);
        let each = right
            .shape
            .within(left.shape.region.max(right.shape.region));
        let shape = if left.shape.at_most_one {
            each
        } else {
            each.repeated()
        };
        Ok(self.op(OpKind::SimpleMap(left, right), shape))
    }

    /// With `descends`, a child step becomes a descendant step if its predicates allow that.
    pub(super) fn step(&mut self, step: &Step, descends: bool) -> Result<Op> {
        self.focus_use.item = true;
        let nodes = Shape::one(ItemClass::Nodes);
        let (mut test, finer_test) = self.node_test(step)?;
        let mut predicates = Vec::from_iter(finer_test);
        let mut written = step.predicates.as_slice();
        if let (&RowTest::Kind(kind @ (Kind::Element | Kind::Attribute)), [first, rest @ ..]) =
            (&test, written)
            && matches!(self.module.statics.default_collation, Collation::Codepoint)
            && let Some(local) = required_local_name(first)
        {
            (test, written) = (RowTest::Local(kind, local.into()), rest);
        }
        for predicate in written {
            predicates.push(self.compile_for_each(nodes, predicate)?);
        }
        let axis = if descends && predicates.iter().all(ignores_positions) {
            Axis::Descendant
        } else {
            step.axis
        };
        let shape = step_shape(axis, &test);
        let mut op = self.op(OpKind::Step(axis, test), shape);
        for predicate in predicates {
            op = self.filter(op, predicate);
        }
        if axis.is_reverse() && !op.shape.at_most_one {
            let shape = Shape {
                is_ordered: true,
                ..op.shape
            };
            op = self.op(OpKind::Reverse(Box::new(op)), shape);
        }
        Ok(op)
    }

    /// The test of a node's row, and a predicate for anything that a row does not show.
    fn node_test(&self, step: &Step) -> Result<(RowTest, Option<Op>)> {
        let principal = if step.axis == Axis::Attribute {
            Kind::Attribute
        } else {
            Kind::Element
        };
        let written = match &step.test {
            syntax::NodeTest::Name(NameTest::Any) => return Ok((RowTest::Kind(principal), None)),
            syntax::NodeTest::Name(NameTest::Name(name)) => {
                return Ok((RowTest::Name(principal, name.clone()), None));
            }
            syntax::NodeTest::Name(NameTest::Local(local)) => {
                return Ok((RowTest::Local(principal, local.as_str().into()), None));
            }
            syntax::NodeTest::Name(NameTest::Namespace(uri)) => {
                return Ok((RowTest::Namespace(principal, uri.as_str().into()), None));
            }
            syntax::NodeTest::Kind(written) => written,
        };
        let node_type = NodeType::resolve(written)?;
        if node_type.is_plain() {
            return Ok((node_type.test, None));
        }
        let wanted = Type::resolve(&SequenceType::Items(
            syntax::ItemType::Node(written.clone()),
            Occurrence::One,
        ))?;
        let item = Box::new(self.op(OpKind::ContextItem, Shape::one(ItemClass::Nodes)));
        Ok((
            node_type.test,
            Some(self.op(OpKind::InstanceOf(item, Box::new(wanted)), Shape::BOOLEAN)),
        ))
    }

    pub(super) fn filter_expression(&mut self, base: &Expr, predicate: &Expr) -> Result<Op> {
        let base = self.compile(base)?;
        let predicate = self.compile_for_each(base.shape, predicate)?;
        Ok(self.filter(base, predicate))
    }

    pub(super) fn filter(&self, base: Op, mut predicate: Op) -> Op {
        allow_any_order(&mut predicate);
        let predicate_kind = match &predicate.kind {
            _ if predicate.focus.is_none() => PredicateKind::Once,
            OpKind::Size => PredicateKind::Last,
            OpKind::GeneralComparison(compare) | OpKind::ValueComparison(compare)
                if matches!(compare.left.kind, OpKind::Position)
                    && compare.right.focus.is_none() =>
            {
                PredicateKind::ByPositionBound
            }
            _ if is_never_a_number(&predicate) => PredicateKind::ByTruth,
            _ => PredicateKind::ByTruthOrPosition,
        };
        let picks_one = predicate_kind == PredicateKind::Last
            || matches!(&predicate.kind, OpKind::Constant(value) if value.is_numeric());
        let shape = if picks_one {
            base.shape.single()
        } else {
            base.shape
        };
        self.op(
            OpKind::Filter(Box::new(Filter {
                base,
                predicate,
                predicate_kind,
            })),
            shape,
        )
    }
}

/// The name in `local-name() = "name"`, which queries write where `*:name` would do.
fn required_local_name(predicate: &Expr) -> Option<&str> {
    let (ExprKind::GeneralComparison(Comparison::Equal, left, right)
    | ExprKind::ValueComparison(Comparison::Equal, left, right)) = &predicate.kind
    else {
        return None;
    };
    let (ExprKind::Call { name, arguments }, ExprKind::Literal(Literal::String(local))) =
        (&left.kind, &right.kind)
    else {
        return None;
    };
    let is_of_focus = matches!(
        arguments.as_slice(),
        [] | [Expr {
            kind: ExprKind::ContextItem,
            ..
        }]
    );
    (name.is(FN, "local-name") && is_of_focus).then_some(local)
}

fn step_shape(axis: Axis, test: &RowTest) -> Shape {
    let is_one_attribute = axis == Axis::Attribute && matches!(test, RowTest::Name(..));
    let at_most_one = is_one_attribute || matches!(axis, Axis::Itself | Axis::Parent);
    let has_siblings_only = matches!(
        axis,
        Axis::Child | Axis::Attribute | Axis::FollowingSibling | Axis::PrecedingSibling
    );
    Shape {
        at_most_one,
        items: ItemClass::Nodes,
        is_ordered: at_most_one || !axis.is_reverse(),
        is_flat: at_most_one || has_siblings_only || is_leaf_test(test),
        region: match axis {
            Axis::Itself
            | Axis::Attribute
            | Axis::Child
            | Axis::Descendant
            | Axis::DescendantOrSelf => NodeRegion::Subtree,
            _ => NodeRegion::Tree,
        },
    }
}

fn is_leaf_test(test: &RowTest) -> bool {
    matches!(test, RowTest::Kind(kind) | RowTest::Name(kind, _) if !kind.is_container())
}

fn has_only_leaves(op: &Op) -> bool {
    match &op.kind {
        OpKind::Step(axis, test) => *axis == Axis::Attribute || is_leaf_test(test),
        OpKind::Filter(filter) => has_only_leaves(&filter.base),
        _ => false,
    }
}

/// Whether this is one step that keeps the order of its context nodes even if they nest.
fn is_attribute_or_self(op: &Op) -> bool {
    match &op.kind {
        OpKind::ContextItem | OpKind::Step(Axis::Attribute | Axis::Itself, _) => true,
        OpKind::Filter(filter) => is_attribute_or_self(&filter.base),
        _ => false,
    }
}

fn is_never_a_number(op: &Op) -> bool {
    matches!(op.shape.items, ItemClass::Nodes | ItemClass::NonNumbers)
}

fn ignores_positions(predicate: &Op) -> bool {
    let FocusUse { position, size, .. } = predicate.focus;
    is_never_a_number(predicate) && !position && !size
}

/// The axis, if this is a step whose predicates ignore positions.
fn plain_axis(op: &Op) -> Option<Axis> {
    match &op.kind {
        OpKind::Step(axis, _) => Some(*axis),
        OpKind::Filter(filter) if ignores_positions(&filter.predicate) => plain_axis(&filter.base),
        _ => None,
    }
}

/// Lets a path of nodes give them in any order and more than once, for a consumer that only tests
/// whether a matching node exists.
pub(super) fn allow_any_order(op: &mut Op) {
    if op.shape.items != ItemClass::Nodes {
        return;
    }
    match &mut op.kind {
        OpKind::Path(path) if path.ordering != PathOrdering::SkipNested => {
            path.ordering = PathOrdering::AsProduced;
            op.shape = op.shape.repeated();
        }
        // It must reach an error no sooner than it would without a plan.
        OpKind::Planned(_, fallback) => {
            allow_any_order(fallback);
            op.shape = op.shape.repeated();
        }
        OpKind::Reverse(nearest_first) => {
            let placeholder = OpKind::Constants(Vec::new());
            op.kind = std::mem::replace(&mut nearest_first.kind, placeholder);
            op.shape = op.shape.repeated();
        }
        _ => {}
    }
}
