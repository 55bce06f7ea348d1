//! What is certain about an expression's items, provided that it raises no error.

use tamarack_document::{Axis, Kind};
use tamarack_xquery::functions::{self, ItemKind};
use tamarack_xquery::syntax::namespaces::XS;
use tamarack_xquery::syntax::{
    Clause, Expr, ExprKind, ItemType, KindTest, Literal, NodeTest, Occurrence, SequenceType, Step,
};
use tamarack_xquery::value::{Arithmetic, AtomicType};

use super::facts::Facts;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ItemClass {
    /// There are no items.
    Nothing,
    Node(Option<Kind>),
    Atomic(AtomicType),
    /// Nodes and atomic values.
    Mixed,
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub struct StaticType {
    pub class: ItemClass,
    /// Whether there is exactly one item.
    pub is_one: bool,
}

impl ItemClass {
    fn or(self, other: ItemClass) -> ItemClass {
        match (self, other) {
            (ItemClass::Nothing, only) | (only, ItemClass::Nothing) => only,
            _ if self == other => self,
            (ItemClass::Node(_), ItemClass::Node(_)) => ItemClass::Node(None),
            (ItemClass::Atomic(left), ItemClass::Atomic(right))
                if left.is_numeric() && right.is_numeric() =>
            {
                ItemClass::Atomic(AtomicType::Numeric)
            }
            (ItemClass::Atomic(_), ItemClass::Atomic(_)) => {
                ItemClass::Atomic(AtomicType::AnyAtomic)
            }
            (ItemClass::Unknown, _) | (_, ItemClass::Unknown) => ItemClass::Unknown,
            _ => ItemClass::Mixed,
        }
    }
}

pub fn one(class: ItemClass) -> StaticType {
    StaticType {
        class,
        is_one: true,
    }
}

pub fn zero_or_more(class: ItemClass) -> StaticType {
    StaticType {
        class,
        is_one: false,
    }
}

fn atomic_named(name: &tamarack_document::QName) -> ItemClass {
    let kind = AtomicType::from_local_name(name.local());
    ItemClass::Atomic(kind.unwrap_or(AtomicType::AnyAtomic))
}

impl StaticType {
    pub fn declared(declared: Option<&SequenceType>) -> StaticType {
        let Some(SequenceType::Items(item, occurrence)) = declared else {
            return zero_or_more(ItemClass::Unknown);
        };
        let class = match item {
            ItemType::Atomic(name) => atomic_named(name),
            ItemType::Node(test) => ItemClass::Node(kind_of_test(test)),
            _ => ItemClass::Unknown,
        };
        StaticType {
            class,
            is_one: *occurrence == Occurrence::One,
        }
    }

    pub fn is_nodes(self) -> bool {
        matches!(self.class, ItemClass::Node(_))
    }

    pub fn is_atomic(self) -> bool {
        matches!(self.class, ItemClass::Atomic(_) | ItemClass::Nothing)
    }

    pub fn is(self, wanted: AtomicType) -> bool {
        matches!(self.class, ItemClass::Atomic(kind) if kind.is_subtype_of(wanted))
    }

    pub fn is_integer(self) -> bool {
        self.is_one && self.is(AtomicType::Integer)
    }

    pub fn has_no_children(self) -> bool {
        matches!(self.class, ItemClass::Node(Some(kind)) if !kind.is_container())
            || self.is_atomic()
    }

    /// Whether, as a predicate, the value is taken as a boolean and never as a position.
    pub fn is_never_number(self) -> bool {
        match self.class {
            ItemClass::Nothing | ItemClass::Node(_) => true,
            ItemClass::Atomic(kind) => !kind.is_numeric() && kind != AtomicType::AnyAtomic,
            ItemClass::Mixed | ItemClass::Unknown => false,
        }
    }

    fn or(self, other: StaticType) -> StaticType {
        StaticType {
            class: self.class.or(other.class),
            is_one: self.is_one && other.is_one,
        }
    }
}

fn kind_of_test(test: &KindTest) -> Option<Kind> {
    match test {
        KindTest::AnyNode => None,
        KindTest::Text => Some(Kind::Text),
        KindTest::Comment => Some(Kind::Comment),
        KindTest::Namespace => Some(Kind::Namespace),
        KindTest::ProcessingInstruction(_) => Some(Kind::ProcessingInstruction),
        KindTest::Document(_) => Some(Kind::Document),
        KindTest::Element { .. } => Some(Kind::Element),
        KindTest::Attribute { .. } => Some(Kind::Attribute),
    }
}

pub fn kind_of_step(step: &Step) -> Option<Kind> {
    match &step.test {
        NodeTest::Name(_) if step.axis == Axis::Attribute => Some(Kind::Attribute),
        NodeTest::Name(_) => Some(Kind::Element),
        NodeTest::Kind(test) => kind_of_test(test),
    }
}

impl Facts {
    pub fn type_of(&self, expr: &Expr) -> StaticType {
        let atomic = ItemClass::Atomic;
        let node = |kind| one(ItemClass::Node(Some(kind)));
        match &expr.kind {
            ExprKind::Literal(Literal::String(_)) | ExprKind::Concatenate(..) => {
                one(atomic(AtomicType::String))
            }
            ExprKind::Literal(Literal::Integer(_)) => one(atomic(AtomicType::Integer)),
            ExprKind::Literal(Literal::Decimal(_)) => one(atomic(AtomicType::Decimal)),
            ExprKind::Literal(Literal::Double(_)) => one(atomic(AtomicType::Double)),
            ExprKind::Variable(name) => self
                .variable(name)
                .map_or(zero_or_more(ItemClass::Unknown), |variable| variable.value),
            ExprKind::ContextItem => one(ItemClass::Unknown),
            ExprKind::Root => zero_or_more(ItemClass::Node(Some(Kind::Document))),
            ExprKind::Sequence(members) => {
                zero_or_more(members.iter().fold(ItemClass::Nothing, |class, member| {
                    class.or(self.type_of(member).class)
                }))
            }
            ExprKind::Range(..) => zero_or_more(atomic(AtomicType::Integer)),
            ExprKind::Arithmetic(operator, left, right) => {
                self.type_of_arithmetic(*operator, left, right)
            }
            ExprKind::Negate(operand) | ExprKind::Plus(operand) => {
                let operand = self.type_of(operand);
                let kind = if operand.is(AtomicType::Integer) {
                    AtomicType::Integer
                } else {
                    AtomicType::Numeric
                };
                StaticType {
                    class: atomic(kind),
                    is_one: operand.is_one && operand.class != ItemClass::Unknown,
                }
            }
            ExprKind::Or(..)
            | ExprKind::And(..)
            | ExprKind::GeneralComparison(..)
            | ExprKind::Quantified { .. }
            | ExprKind::InstanceOf(..)
            | ExprKind::Castable(..)
            | ExprKind::ContainsText { .. } => one(atomic(AtomicType::Boolean)),
            ExprKind::TextScore { .. } => one(atomic(AtomicType::Double)),
            ExprKind::ValueComparison(..) | ExprKind::NodeComparison(..) => {
                zero_or_more(atomic(AtomicType::Boolean))
            }
            ExprKind::Set(_, left, right) => {
                match self.type_of(left).class.or(self.type_of(right).class) {
                    nodes @ ItemClass::Node(_) => zero_or_more(nodes),
                    _ => zero_or_more(ItemClass::Node(None)),
                }
            }
            ExprKind::Path(left, right) | ExprKind::SimpleMap(left, right) => {
                let (left, right) = (self.type_of(left), (&right.kind, self.type_of(right)));
                match right {
                    (ExprKind::ContextItem, _) => zero_or_more(left.class),
                    (_, right) => StaticType {
                        is_one: left.is_one && right.is_one,
                        ..right
                    },
                }
            }
            ExprKind::Step(step) => zero_or_more(ItemClass::Node(kind_of_step(step))),
            ExprKind::Filter { base, .. } => zero_or_more(self.type_of(base).class),
            ExprKind::Call { .. } => self.type_of_call(expr),
            ExprKind::DynamicCall {
                function,
                arguments,
            } => match &function.kind {
                ExprKind::InlineFunction(function)
                    if !arguments.iter().any(Expr::is_placeholder) =>
                {
                    match &function.result_type {
                        None => self.type_of(&function.body),
                        declared => StaticType::declared(declared.as_ref()),
                    }
                }
                _ => zero_or_more(ItemClass::Unknown),
            },
            ExprKind::Flwor { clauses, result } => {
                let result = self.type_of(result);
                let is_once = clauses
                    .iter()
                    .all(|clause| matches!(clause, Clause::Let { .. }));
                StaticType {
                    is_one: is_once && result.is_one,
                    ..result
                }
            }
            ExprKind::If {
                then, otherwise, ..
            } => self.type_of(then).or(self.type_of(otherwise)),
            ExprKind::Switch { cases, default, .. } => {
                cases.iter().fold(self.type_of(default), |known, case| {
                    known.or(self.type_of(&case.result))
                })
            }
            ExprKind::Typeswitch { cases, .. } => {
                cases.iter().fold(one(ItemClass::Nothing), |known, case| {
                    known.or(self.type_of(&case.result))
                })
            }
            ExprKind::Try { body, catches } => {
                catches.iter().fold(self.type_of(body), |known, catch| {
                    known.or(self.type_of(&catch.result))
                })
            }
            ExprKind::Treat(operand, _) => self.type_of(operand),
            ExprKind::Cast(_, target) => StaticType {
                class: atomic_named(&target.name),
                is_one: !target.allows_empty
                    && AtomicType::from_local_name(target.name.local()).is_some(),
            },
            ExprKind::DirectElement(_) | ExprKind::Element(..) => node(Kind::Element),
            ExprKind::Attribute(..) => node(Kind::Attribute),
            ExprKind::Namespace(..) => node(Kind::Namespace),
            ExprKind::ProcessingInstruction(..) => node(Kind::ProcessingInstruction),
            ExprKind::Document(_) => node(Kind::Document),
            ExprKind::Comment(_) => node(Kind::Comment),
            ExprKind::Text(_) => zero_or_more(ItemClass::Node(Some(Kind::Text))),
            ExprKind::Planned {
                fallback: value, ..
            }
            | ExprKind::Fallback { written: value, .. }
            | ExprKind::Defer { value, .. } => self.type_of(value),
            ExprKind::Force(set) => match self.type_of(set).class {
                nodes @ ItemClass::Node(_) => zero_or_more(nodes),
                _ => zero_or_more(ItemClass::Node(None)),
            },
            ExprKind::FunctionReference { .. }
            | ExprKind::InlineFunction(_)
            | ExprKind::Map(_)
            | ExprKind::SquareArray(_)
            | ExprKind::CurlyArray(_) => one(ItemClass::Unknown),
            ExprKind::CopyModify(copy) => self.type_of(&copy.result),
            // Pending updates are items too, so an update is not known to give nothing.
            ExprKind::Update(_)
            | ExprKind::Placeholder
            | ExprKind::Decline
            | ExprKind::Lookup { .. } => zero_or_more(ItemClass::Unknown),
        }
    }

    fn type_of_arithmetic(&self, operator: Arithmetic, left: &Expr, right: &Expr) -> StaticType {
        let operands = [self.type_of(left), self.type_of(right)];
        let is_number =
            |operand: &StaticType| operand.is(AtomicType::Numeric) || operand.is_nodes();
        let kind = if operands
            .iter()
            .all(|operand| operand.is(AtomicType::Integer))
            && operator != Arithmetic::Divide
        {
            AtomicType::Integer
        } else if operands.iter().all(is_number) {
            AtomicType::Numeric
        } else {
            AtomicType::AnyAtomic
        };
        let is_one = operands
            .iter()
            .all(|operand| operand.is_one && operand.class != ItemClass::Unknown);
        StaticType {
            class: ItemClass::Atomic(kind),
            is_one,
        }
    }

    fn type_of_call(&self, call: &Expr) -> StaticType {
        let ExprKind::Call { name, arguments } = &call.kind else {
            return zero_or_more(ItemClass::Unknown);
        };
        if arguments.iter().any(Expr::is_placeholder) {
            return one(ItemClass::Unknown);
        }
        match call.as_call() {
            Some(("collection", _)) => return zero_or_more(ItemClass::Node(Some(Kind::Document))),
            Some(("error", _)) => return zero_or_more(ItemClass::Nothing),
            Some(("data", [first])) if self.type_of(first).is_atomic() => {
                return self.type_of(first);
            }
            Some(("exactly-one", [first])) => return one(self.type_of(first).class),
            Some((
                "zero-or-one" | "one-or-more" | "head" | "tail" | "subsequence" | "reverse"
                | "remove" | "sort" | "unordered",
                [first, ..],
            )) => {
                return zero_or_more(self.type_of(first).class);
            }
            _ => {}
        }
        if let (XS, [operand]) = (name.namespace(), arguments.as_slice()) {
            let operand = self.type_of(operand);
            let is_list = AtomicType::from_local_name(name.local()).is_none();
            return StaticType {
                class: atomic_named(name),
                is_one: operand.is_one && operand.class != ItemClass::Unknown && !is_list,
            };
        }
        let Some(builtin) = functions::lookup(name, arguments.len()) else {
            return self.result_of(name, arguments.len());
        };
        let class = match builtin.result.item {
            ItemKind::Atomic(kind) => ItemClass::Atomic(kind),
            ItemKind::Node(kind) => ItemClass::Node(kind),
            _ => ItemClass::Unknown,
        };
        StaticType {
            class,
            is_one: !builtin.result.allows_none && !builtin.result.allows_many,
        }
    }
}
