//! The spelling and precedence of operators, shared by the parser and the printer.

use super::expr::{Expr, ExprKind, NodeComparison, SetOperator};
use crate::value::{Arithmetic, Comparison};

/// From the loosest binding to the tightest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Precedence {
    Comma,
    Control,
    Or,
    And,
    Comparison,
    ContainsText,
    Concatenate,
    Range,
    Additive,
    Multiplicative,
    Union,
    Intersect,
    InstanceOf,
    Treat,
    Castable,
    Cast,
    Arrow,
    Unary,
    SimpleMap,
    Path,
    Step,
    Postfix,
}

impl Precedence {
    /// What the right operand of a binary operator of this precedence needs.
    pub fn tighter(self) -> Self {
        match self {
            Self::Or => Self::And,
            Self::And => Self::Comparison,
            Self::Comparison => Self::ContainsText,
            Self::Concatenate => Self::Range,
            Self::Range => Self::Additive,
            Self::Additive => Self::Multiplicative,
            Self::Multiplicative => Self::Union,
            Self::Union => Self::Intersect,
            Self::Intersect => Self::InstanceOf,
            _ => Self::Postfix,
        }
    }

    /// Whether `a op b op c` is allowed.
    pub fn chains(self) -> bool {
        !matches!(
            self,
            Self::Comparison
                | Self::ContainsText
                | Self::Range
                | Self::InstanceOf
                | Self::Treat
                | Self::Castable
                | Self::Cast
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum BinaryOperator {
    Or,
    And,
    General(Comparison),
    Value(Comparison),
    Node(NodeComparison),
    Concatenate,
    Range,
    Arithmetic(Arithmetic),
    Set(SetOperator),
}

/// A token stands before those that it starts with. The printer uses an operator's first spelling.
pub(super) const BINARY_OPERATORS: [(&str, BinaryOperator, Precedence); 29] = {
    use crate::value::Arithmetic::{Add, Divide, IntegerDivide, Modulo, Multiply, Subtract};
    use BinaryOperator::{And, Arithmetic, Concatenate, General, Node, Or, Range, Set, Value};
    use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
    use NodeComparison::{Follows, Is, Precedes};
    const COMPARES: Precedence = Precedence::Comparison;
    [
        ("or", Or, Precedence::Or),
        ("and", And, Precedence::And),
        ("is", Node(Is), COMPARES),
        ("<<", Node(Precedes), COMPARES),
        (">>", Node(Follows), COMPARES),
        ("=", General(Equal), COMPARES),
        ("!=", General(NotEqual), COMPARES),
        ("<=", General(LessOrEqual), COMPARES),
        ("<", General(Less), COMPARES),
        (">=", General(GreaterOrEqual), COMPARES),
        (">", General(Greater), COMPARES),
        ("eq", Value(Equal), COMPARES),
        ("ne", Value(NotEqual), COMPARES),
        ("le", Value(LessOrEqual), COMPARES),
        ("lt", Value(Less), COMPARES),
        ("ge", Value(GreaterOrEqual), COMPARES),
        ("gt", Value(Greater), COMPARES),
        ("||", Concatenate, Precedence::Concatenate),
        ("to", Range, Precedence::Range),
        ("+", Arithmetic(Add), Precedence::Additive),
        ("-", Arithmetic(Subtract), Precedence::Additive),
        ("*", Arithmetic(Multiply), Precedence::Multiplicative),
        ("div", Arithmetic(Divide), Precedence::Multiplicative),
        (
            "idiv",
            Arithmetic(IntegerDivide),
            Precedence::Multiplicative,
        ),
        ("mod", Arithmetic(Modulo), Precedence::Multiplicative),
        ("|", Set(SetOperator::Union), Precedence::Union),
        ("union", Set(SetOperator::Union), Precedence::Union),
        (
            "intersect",
            Set(SetOperator::Intersect),
            Precedence::Intersect,
        ),
        ("except", Set(SetOperator::Except), Precedence::Intersect),
    ]
};

impl BinaryOperator {
    pub fn apply(self, left: Expr, right: Expr) -> ExprKind {
        let (left, right) = (Box::new(left), Box::new(right));
        match self {
            Self::Or => ExprKind::Or(left, right),
            Self::And => ExprKind::And(left, right),
            Self::General(operator) => ExprKind::GeneralComparison(operator, left, right),
            Self::Value(operator) => ExprKind::ValueComparison(operator, left, right),
            Self::Node(operator) => ExprKind::NodeComparison(operator, left, right),
            Self::Concatenate => ExprKind::Concatenate(left, right),
            Self::Range => ExprKind::Range(left, right),
            Self::Arithmetic(operator) => ExprKind::Arithmetic(operator, left, right),
            Self::Set(operator) => ExprKind::Set(operator, left, right),
        }
    }

    /// The token and the precedence.
    pub fn spelling(self) -> (&'static str, Precedence) {
        let (token, _, precedence) = BINARY_OPERATORS
            .iter()
            .find(|(_, operator, _)| *operator == self)
            .expect("the table lists every operator");
        (token, *precedence)
    }

    /// The inverse of [`Self::apply`].
    pub fn of(kind: &ExprKind) -> Option<(Self, &Expr, &Expr)> {
        Some(match kind {
            ExprKind::Or(left, right) => (Self::Or, left, right),
            ExprKind::And(left, right) => (Self::And, left, right),
            ExprKind::GeneralComparison(operator, left, right) => {
                (Self::General(*operator), left, right)
            }
            ExprKind::ValueComparison(operator, left, right) => {
                (Self::Value(*operator), left, right)
            }
            ExprKind::NodeComparison(operator, left, right) => (Self::Node(*operator), left, right),
            ExprKind::Concatenate(left, right) => (Self::Concatenate, left, right),
            ExprKind::Range(left, right) => (Self::Range, left, right),
            ExprKind::Arithmetic(operator, left, right) => {
                (Self::Arithmetic(*operator), left, right)
            }
            ExprKind::Set(operator, left, right) => (Self::Set(*operator), left, right),
            _ => return None,
        })
    }
}

/// Names that start a kind test when a parenthesis follows.
pub(super) const KIND_TESTS: [&str; 10] = [
    "attribute",
    "comment",
    "document-node",
    "element",
    "namespace-node",
    "node",
    "processing-instruction",
    "schema-attribute",
    "schema-element",
    "text",
];

/// Whether a function of this name can be called only with a prefix.
pub(super) fn is_reserved_function_name(name: &str) -> bool {
    const OTHERS: [&str; 8] = [
        "array",
        "empty-sequence",
        "function",
        "if",
        "item",
        "map",
        "switch",
        "typeswitch",
    ];
    KIND_TESTS.contains(&name) || OTHERS.contains(&name)
}
