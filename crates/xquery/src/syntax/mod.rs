//! XQuery as text and as a tree: [`parse`] reads it, and `Display` writes text that parses back to
//! the same tree. Planners rewrite the tree between the two.
//!
//! `expr`, `full_text`, `module` and `update` use each other because the grammar is recursive:
//! full-text selections, inline functions and updates contain expressions, and are parts of
//! expressions.

mod children;
mod expr;
mod full_text;
mod module;
pub mod namespaces;
mod operators;
mod parser;
mod printer;
mod span;
mod types;
mod update;

pub use expr::{
    Binding, CastTarget, Catch, Clause, ConstructorName, Content, DirectElement, Expr, ExprKind,
    GroupKey, Literal, NodeComparison, OrderKey, Quantifier, SetOperator, Step, SwitchCase,
    TypeswitchCase, Window, WindowCondition,
};
pub use full_text::{
    CaseOption, CountRange, MatchOptions, PositionFilter, Selection, StopWords, Thesauri, Unit,
    Words, WordsMode,
};
pub use module::{Declaration, DeclarationKind, Function, Module};
pub use namespaces::Namespaces;
pub use parser::{ParseSettings, parse, parse_sequence_type, parse_with};
pub use span::Span;
pub use types::{ItemType, KindTest, NameTest, NodeTest, Occurrence, SequenceType};
pub use update::{CopyModify, InsertPosition, Update};
