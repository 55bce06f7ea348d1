//! The expression tree.
//!
//! The tree is made for pattern matching. Names are expanded, parentheses are gone, and forms
//! that merely abbreviate others are spelled out: `a//b` has a `descendant-or-self::node()` step,
//! `..` is `parent::node()`, `?a` is `.?a`, an arrow or a string constructor is a function call,
//! and a direct comment or processing instruction is the computed one.

use tamarack_document::{Axis, QName};

use super::full_text::Selection;
use super::module::Function;
use super::namespaces::FN;
use super::span::Span;
use super::types::{NameTest, NodeTest, SequenceType};
use super::update::{CopyModify, Update};
use crate::error::Result;
use crate::value::{Arithmetic, Atomic, AtomicType, Comparison, cast_text};

/// An expression and its place in the query. Equality ignores the place.
#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind
    }
}

impl Expr {
    pub fn new(kind: ExprKind, span: Span) -> Self {
        Self { kind, span }
    }

    /// The empty sequence, `()`.
    pub fn empty(span: Span) -> Self {
        Self::new(ExprKind::Sequence(Vec::new()), span)
    }

    pub fn string(text: impl Into<String>, span: Span) -> Self {
        Self::new(ExprKind::Literal(Literal::String(text.into())), span)
    }

    /// A call of a function in the `fn` namespace.
    pub fn call(local: &str, arguments: Vec<Expr>, span: Span) -> Self {
        let name = QName::new("", FN, local);
        Self::new(ExprKind::Call { name, arguments }, span)
    }

    /// The local name and the arguments, if this calls a function in the `fn` namespace.
    /// A partial application is not a call.
    pub fn as_call(&self) -> Option<(&str, &[Expr])> {
        match &self.kind {
            ExprKind::Call { name, arguments }
                if name.namespace() == FN && !arguments.iter().any(Expr::is_placeholder) =>
            {
                Some((name.local(), arguments))
            }
            _ => None,
        }
    }

    pub fn is_placeholder(&self) -> bool {
        matches!(self.kind, ExprKind::Placeholder)
    }

    /// Whether this is the step that `//` stands for.
    pub fn is_descendant_or_self_step(&self) -> bool {
        matches!(&self.kind, ExprKind::Step(step)
            if step.axis == Axis::DescendantOrSelf
                && step.test == NodeTest::ANY_NODE
                && step.predicates.is_empty())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum ExprKind {
    Literal(Literal),
    Variable(QName),
    ContextItem,
    /// A leading `/`: `/a` is `Path(Root, a)`.
    Root,
    /// `()` or `a, b, ...`; the parser never makes one with a single member.
    Sequence(Vec<Expr>),
    Range(Box<Expr>, Box<Expr>),
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    Negate(Box<Expr>),
    /// `+a`, which converts its operand to a number.
    Plus(Box<Expr>),
    Or(Box<Expr>, Box<Expr>),
    And(Box<Expr>, Box<Expr>),
    /// `=`, `!=`, `<` and so on.
    GeneralComparison(Comparison, Box<Expr>, Box<Expr>),
    /// `eq`, `ne`, `lt` and so on.
    ValueComparison(Comparison, Box<Expr>, Box<Expr>),
    NodeComparison(NodeComparison, Box<Expr>, Box<Expr>),
    /// `a || b`.
    Concatenate(Box<Expr>, Box<Expr>),
    Set(SetOperator, Box<Expr>, Box<Expr>),
    /// `left/right`, nested to the left.
    Path(Box<Expr>, Box<Expr>),
    /// `left ! right`.
    SimpleMap(Box<Expr>, Box<Expr>),
    Step(Step),
    /// A predicate on anything but a bare step: `(a)[1]` is a filter and `a[1]` is a step.
    Filter {
        base: Box<Expr>,
        predicate: Box<Expr>,
    },
    Call {
        name: QName,
        arguments: Vec<Expr>,
    },
    DynamicCall {
        function: Box<Expr>,
        arguments: Vec<Expr>,
    },
    /// `?` as an argument, which makes the call a partial application.
    Placeholder,
    /// `name#arity`.
    FunctionReference {
        name: QName,
        arity: usize,
    },
    InlineFunction(Box<Function>),
    /// `base?key`, or `base?*` without a key. A name as key is a string literal.
    Lookup {
        base: Box<Expr>,
        key: Option<Box<Expr>>,
    },
    Map(Vec<(Expr, Expr)>),
    SquareArray(Vec<Expr>),
    CurlyArray(Box<Expr>),
    Flwor {
        clauses: Vec<Clause>,
        result: Box<Expr>,
    },
    Quantified {
        quantifier: Quantifier,
        bindings: Vec<(Binding, Expr)>,
        condition: Box<Expr>,
    },
    If {
        condition: Box<Expr>,
        then: Box<Expr>,
        otherwise: Box<Expr>,
    },
    Switch {
        operand: Box<Expr>,
        cases: Vec<SwitchCase>,
        default: Box<Expr>,
    },
    /// The last case is the default, and has no types.
    Typeswitch {
        operand: Box<Expr>,
        cases: Vec<TypeswitchCase>,
    },
    Try {
        body: Box<Expr>,
        catches: Vec<Catch>,
    },
    InstanceOf(Box<Expr>, SequenceType),
    Treat(Box<Expr>, SequenceType),
    Castable(Box<Expr>, CastTarget),
    Cast(Box<Expr>, CastTarget),
    DirectElement(Box<DirectElement>),
    Element(ConstructorName<QName>, Box<Expr>),
    Attribute(ConstructorName<QName>, Box<Expr>),
    Namespace(ConstructorName<String>, Box<Expr>),
    ProcessingInstruction(ConstructorName<String>, Box<Expr>),
    Document(Box<Expr>),
    Text(Box<Expr>),
    Comment(Box<Expr>),
    ContainsText {
        source: Box<Expr>,
        selection: Box<Selection>,
    },
    /// The score of a `contains text`, from 0 to 1, as `let score` gives it.
    TextScore {
        source: Box<Expr>,
        selection: Box<Selection>,
    },
    Update(Box<Update>),
    CopyModify(Box<CopyModify>),
    /// Work that a planner hands to the host. The host is given the values of `arguments`; if one
    /// of them fails or the host declines, `fallback` is evaluated instead. Never made by the
    /// parser.
    Planned {
        operator: usize,
        arguments: Vec<Expr>,
        fallback: Box<Expr>,
    },
    /// Gives the items of `plan`, unless that evaluates [`Self::Decline`] before giving any, and then
    /// those of `written`. This kind and those below are never made by the parser either.
    Fallback {
        plan: Box<Expr>,
        written: Box<Expr>,
    },
    Decline,
    /// One item that stands for the value, which has no focus and is evaluated only if it is forced.
    Defer {
        value: Box<Expr>,
        /// Whether the value is a set of stored nodes, which the host may describe.
        is_set: bool,
    },
    /// The items that a deferred value stands for.
    Force(Box<Expr>),
}

/// Numbers keep their spelling, which has no sign, so that printing them loses nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Literal {
    String(String),
    Integer(String),
    Decimal(String),
    Double(String),
}

impl Literal {
    pub fn value(&self) -> Result<Atomic> {
        match self {
            Self::String(text) => Ok(Atomic::string(text.as_str())),
            Self::Integer(digits) => cast_text(digits, AtomicType::Integer),
            Self::Decimal(digits) => cast_text(digits, AtomicType::Decimal),
            Self::Double(digits) => cast_text(digits, AtomicType::Double),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeComparison {
    Is,
    Precedes,
    Follows,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantifier {
    Some,
    Every,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub axis: Axis,
    pub test: NodeTest,
    pub predicates: Vec<Expr>,
}

/// A variable where it is declared.
#[derive(Clone, Debug, PartialEq)]
pub struct Binding {
    pub name: QName,
    pub declared_type: Option<SequenceType>,
}

impl Binding {
    pub fn untyped(name: QName) -> Self {
        Self {
            name,
            declared_type: None,
        }
    }
}

/// One clause of a FLWOR expression. `for $a in x, $b in y` is two clauses.
#[derive(Clone, Debug, PartialEq)]
pub enum Clause {
    For {
        variable: Binding,
        allowing_empty: bool,
        position: Option<QName>,
        source: Expr,
    },
    Let {
        variable: Binding,
        value: Expr,
    },
    Window(Box<Window>),
    Where(Expr),
    GroupBy(Vec<GroupKey>),
    /// Always stable, whether or not the query says so.
    OrderBy(Vec<OrderKey>),
    Count(QName),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    pub sliding: bool,
    pub variable: Binding,
    pub source: Expr,
    pub start: WindowCondition,
    pub end: Option<WindowCondition>,
    pub only_end: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct WindowCondition {
    pub current: Option<QName>,
    pub position: Option<QName>,
    pub previous: Option<QName>,
    pub next: Option<QName>,
    pub when: Expr,
}

impl WindowCondition {
    pub fn variables(&self) -> [Option<&QName>; 4] {
        [&self.current, &self.position, &self.previous, &self.next].map(Option::as_ref)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct GroupKey {
    pub variable: Binding,
    pub value: Option<Expr>,
    pub collation: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OrderKey {
    pub value: Expr,
    pub descending: bool,
    /// Absent when the prolog decides.
    pub empty_greatest: Option<bool>,
    pub collation: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SwitchCase {
    pub values: Vec<Expr>,
    pub result: Expr,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TypeswitchCase {
    pub variable: Option<QName>,
    pub types: Vec<SequenceType>,
    pub result: Expr,
}

/// A catch clause. Its result also sees the variables `$err:code`, `$err:description` and so on.
#[derive(Clone, Debug, PartialEq)]
pub struct Catch {
    pub codes: Vec<NameTest>,
    pub result: Expr,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CastTarget {
    pub name: QName,
    pub allows_empty: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ConstructorName<Name> {
    Fixed(Name),
    Computed(Box<Expr>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct DirectElement {
    pub name: QName,
    /// The `xmlns` attributes, as prefix and URI. The default namespace has the empty prefix.
    pub namespaces: Vec<(String, String)>,
    pub attributes: Vec<(QName, Vec<Content>)>,
    /// Boundary whitespace that the prolog does not preserve is already gone.
    pub content: Vec<Content>,
}

/// A piece of a direct element's content, or of an attribute's value.
#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    Text(String),
    /// An expression in braces.
    Enclosed(Expr),
    /// A direct element written in place, to which `copy-namespaces` does not apply.
    Nested(Expr),
}
