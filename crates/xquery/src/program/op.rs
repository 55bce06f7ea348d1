//! The operations of a program.
//!
//! There are fewer of them than kinds of syntax: a step's predicates are filters, a quantifier is a
//! FLWOR tested for existence, and direct and computed constructors are one.

use std::sync::Arc;

use tamarack_document::{Axis, NodeTest, QName};

use super::{FocusUse, Shape, Type, ValueSet};
use crate::error::Code;
use crate::fulltext::FullText;
use crate::functions::{CallSite, StaticContext};
use crate::syntax::{InsertPosition, NameTest, NodeComparison, SetOperator, Span};
use crate::tuples::SortOrder;
use crate::value::{Arithmetic, Atomic, AtomicType, Collation, Comparison, Text};

#[derive(Debug)]
pub(crate) struct Op {
    pub kind: OpKind,
    pub shape: Shape,
    /// The parts of its own focus that the operation reads.
    pub focus: FocusUse,
    pub span: Span,
}

impl Op {
    pub fn is_variable(&self) -> bool {
        matches!(self.kind, OpKind::Local(_) | OpKind::Global(_))
    }
}

#[derive(Debug)]
pub(crate) enum OpKind {
    Constant(Atomic),
    /// No constants, or several.
    Constants(Vec<Atomic>),
    Local(Local),
    Global(usize),
    ContextItem,
    Position,
    Size,
    Root,
    Sequence(Vec<Op>),
    Range(Box<Op>, Box<Op>),
    Arithmetic(Arithmetic, Box<Op>, Box<Op>),
    Negate(Box<Op>),
    Plus(Box<Op>),
    Or(Box<Op>, Box<Op>),
    And(Box<Op>, Box<Op>),
    Not(Box<Op>),
    Exists(Box<Op>),
    Count(Box<Op>),
    Atomize(Box<Op>),
    GeneralComparison(Box<Compare>),
    ValueComparison(Box<Compare>),
    NodeComparison(NodeComparison, Box<Op>, Box<Op>),
    Concatenate(Vec<Op>),
    Set(SetOperator, Box<Op>, Box<Op>),
    Path(Box<Path>),
    SimpleMap(Box<Op>, Box<Op>),
    /// The matching nodes of an axis, nearest first.
    Step(Axis, NodeTest),
    Reverse(Box<Op>),
    Filter(Box<Filter>),
    /// The source, the first position and perhaps a length.
    Subsequence(Box<Op>, Box<Op>, Option<Box<Op>>),
    Collection(Option<Box<Op>>, Arc<StaticContext>),
    Builtin(Box<BuiltinCall>),
    /// `fn:index-of` by code points.
    IndexOf(Box<BuiltinCall>),
    /// A call of a declared function.
    Call(usize, Vec<Op>),
    DynamicCall(Box<Op>, Vec<Op>),
    PartialApplication(Box<Op>, Vec<Option<Op>>),
    FunctionReference(Box<Reference>),
    /// An inline function, with the variables that it captures.
    Closure(usize, Vec<Local>),
    Lookup(Box<Op>, Option<Box<Op>>),
    Map(Vec<(Op, Op)>),
    SquareArray(Vec<Op>),
    CurlyArray(Box<Op>),
    Flwor(Vec<Clause>, Box<Op>),
    Choice(Box<Choice>),
    Try(Box<Op>, Vec<Catch>),
    InstanceOf(Box<Op>, Box<Type>),
    /// Passes a value on if it has the type, and raises the code if not.
    Check(Box<Op>, Box<Type>, Code),
    /// Converts a value as an argument of the type.
    Convert(Box<Op>, Box<Type>),
    Castable(Box<Cast>),
    Cast(Box<Cast>),
    Element(Box<Element>),
    Document(Box<Op>, Arc<Construction>),
    Leaf(Box<Leaf>),
    ContainsText(Box<TextSearch>),
    TextScore(Box<TextSearch>),
    Update(Box<Update>),
    /// `invoke updating`.
    UpdatingCall(Box<Op>, Vec<Op>),
    CopyModify(Box<CopyModify>),
    Planned(Box<Planned>, Box<Op>),
    /// A plan, and the expression as it was written.
    Fallback(Box<[Op; 2]>),
    Decline,
    Defer(Box<Defer>),
    Force(Box<Op>),
}

/// A variable in the current frame. While the slot is unset, `definition` gives its value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Local {
    pub slot: usize,
    pub definition: Option<usize>,
}

#[derive(Debug)]
pub(crate) struct Compare {
    pub operator: Comparison,
    pub left: Op,
    pub right: Op,
    pub statics: Arc<StaticContext>,
    /// The right operand of `=`, if it is a long list of constants.
    pub constants: Option<ValueSet>,
}

impl Compare {
    pub fn can_hash(&self) -> bool {
        self.operator == Comparison::Equal
            && matches!(self.statics.default_collation, Collation::Codepoint)
    }
}

#[derive(Debug)]
pub(crate) struct Path {
    pub left: Op,
    pub right: Op,
    pub ordering: PathOrdering,
}

/// How a path brings its nodes into document order, from the cheapest way to the most costly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PathOrdering {
    /// The nodes are produced in order, or their order does not matter.
    AsProduced,
    /// The nodes are in order if left nodes inside an earlier one are skipped, which loses none.
    SkipNested,
    /// No node precedes the left node that it came from, so each left node releases those before
    /// it.
    ByLeftNode,
    /// Each node is in the tree of its left node, so a new tree releases all earlier ones.
    ByTree,
    AtTheEnd,
}

#[derive(Debug)]
pub(crate) struct Filter {
    pub base: Op,
    pub predicate: Op,
    pub predicate_kind: PredicateKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PredicateKind {
    /// The predicate is never a number.
    ByTruth,
    /// The predicate may be a number, which is then compared with the position.
    ByTruthOrPosition,
    /// The predicate has the same value for all items.
    Once,
    /// The predicate compares `position()`, on its left, with the same value for all items.
    ByPositionBound,
    Last,
}

#[derive(Debug)]
pub(crate) struct BuiltinCall {
    pub site: CallSite,
    pub arguments: Vec<Op>,
    pub statics: Arc<StaticContext>,
}

#[derive(Debug)]
pub(crate) struct Reference {
    pub name: QName,
    pub arity: usize,
    pub target: Target,
    pub statics: Arc<StaticContext>,
}

/// What a function's name and arity stand for.
#[derive(Clone, Debug)]
pub(crate) enum Target {
    Declared(usize),
    Builtin(Arc<CallSite>),
    Constructor(CastTarget),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum CastTarget {
    Atomic(AtomicType),
    /// `xs:NMTOKENS`, `xs:IDREFS` or `xs:ENTITIES`, by the type of their members.
    List(AtomicType),
}

#[derive(Debug)]
pub(crate) struct Cast {
    pub operand: Op,
    pub target: CastTarget,
    pub allows_empty: bool,
    pub statics: Arc<StaticContext>,
}

/// An expression that evaluates one of several branches.
#[derive(Debug)]
pub(crate) struct Choice {
    pub operand: Op,
    pub test: ChoiceTest,
    /// The last is taken when no other is.
    pub branches: Vec<Op>,
}

#[derive(Debug)]
pub(crate) enum ChoiceTest {
    If,
    /// The values that lead to each branch but the last.
    Switch(Vec<Vec<Op>>, Collation),
    /// The types that lead to each branch but the last, and the slot that all of them see the
    /// operand in.
    Typeswitch(Vec<Vec<Type>>, usize),
}

/// The local names of the variables that a catch clause sees, in the order of their slots.
pub(crate) const CATCH_VARIABLES: [&str; 7] = [
    "code",
    "description",
    "value",
    "module",
    "line-number",
    "column-number",
    "additional",
];

#[derive(Debug)]
pub(crate) struct Catch {
    pub codes: Vec<NameTest>,
    pub first_slot: usize,
    pub result: Op,
}

#[derive(Debug)]
pub(crate) struct TextSearch {
    pub source: Op,
    pub search: FullText,
    /// The words and numbers within the selection.
    pub operands: Vec<Op>,
}

#[derive(Debug)]
pub(crate) struct Planned {
    pub operator: usize,
    pub arguments: Vec<Op>,
}

#[derive(Debug)]
pub(crate) struct Defer {
    /// The expression as a function without parameters.
    pub function: usize,
    pub captured: Vec<Local>,
    /// The same in the current frame.
    pub in_place: Op,
    pub is_set: bool,
}

impl Defer {
    /// The operator that gives the set's nodes, if there is one.
    pub fn described(&self) -> Option<&Planned> {
        match &self.in_place.kind {
            OpKind::Planned(planned, _) if self.is_set => Some(planned),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub(crate) enum Clause {
    For(Box<For>),
    Let(Let),
    /// A `let` that the host answers for many tuples at once. Its definition is the fallback.
    PlannedLet(Let, Planned, Vec<SavedVariable>),
    Window(Box<Window>),
    Where(Op),
    GroupBy(Box<GroupBy>),
    OrderBy(Box<OrderBy>),
    Count(usize),
}

#[derive(Debug)]
pub(crate) struct For {
    pub slot: usize,
    pub declared_type: Option<Type>,
    pub allowing_empty: bool,
    pub position_slot: Option<usize>,
    pub source: Op,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Let {
    pub slot: usize,
    pub definition: usize,
    /// Whether the value must be computed here, rather than where it is first read.
    pub is_eager: bool,
}

/// A variable that a clause keeps with each tuple that it buffers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SavedVariable {
    pub variable: Local,
    /// Whether several tuples share one value, which must then be computed before it is kept.
    pub is_shared: bool,
}

#[derive(Debug)]
pub(crate) struct Window {
    pub sliding: bool,
    pub slot: usize,
    pub declared_type: Option<Type>,
    pub source: Op,
    pub start: WindowCondition,
    pub end: Option<WindowCondition>,
    pub only_end: bool,
}

#[derive(Debug)]
pub(crate) struct WindowCondition {
    /// For the current item, its position, the previous item and the next.
    pub slots: [Option<usize>; 4],
    pub when: Op,
}

#[derive(Debug)]
pub(crate) struct GroupBy {
    /// Each key, and the slot that it has afterwards.
    pub keys: Vec<(Op, usize)>,
    pub collations: Vec<Collation>,
    /// The other variables that are read later: each as it was, and the slot of its group's values.
    pub gathered: Vec<(Local, usize)>,
}

#[derive(Debug)]
pub(crate) struct OrderBy {
    pub keys: Vec<Op>,
    pub orders: Vec<SortOrder>,
    pub saved: Vec<SavedVariable>,
}

/// What constructors take from the static context.
#[derive(Debug)]
pub(crate) struct Construction {
    pub base_uri: Option<Arc<str>>,
    pub preserves_namespaces: bool,
    pub inherits_namespaces: bool,
    /// What the enclosing direct constructors declare, innermost first, each prefix once.
    pub declared: Vec<(Text, Text)>,
    pub statics: Arc<StaticContext>,
}

#[derive(Debug)]
pub(crate) enum Name {
    Fixed(QName),
    Computed(Op),
}

#[derive(Debug)]
pub(crate) struct Element {
    pub name: Name,
    /// The pieces of each value are joined with nothing between them.
    pub attributes: Vec<(QName, Vec<Op>)>,
    pub content: Vec<Op>,
    /// Whether it is written directly inside another element, and so is not a copy.
    pub is_nested: bool,
    /// How many of the declared namespaces, from the first on, are on this very element.
    pub own_namespaces: usize,
    pub construction: Arc<Construction>,
}

/// A constructor of a node that has a value and no children.
#[derive(Debug)]
pub(crate) struct Leaf {
    pub kind: LeafKind,
    pub content: Op,
    pub construction: Arc<Construction>,
}

#[derive(Debug)]
pub(crate) enum LeafKind {
    Text,
    Comment,
    Attribute(Name),
    Namespace(Op),
    ProcessingInstruction(Op),
}

#[derive(Debug)]
pub(crate) struct Update {
    pub target: Op,
    pub kind: UpdateKind,
    pub construction: Arc<Construction>,
}

#[derive(Debug)]
pub(crate) enum UpdateKind {
    Insert(InsertPosition, Op),
    Delete,
    Replace(Op),
    ReplaceValue(Op),
    Rename(Op),
}

#[derive(Debug)]
pub(crate) struct CopyModify {
    /// Each source, and the slot of its copy.
    pub copies: Vec<(Op, usize)>,
    pub updates: Op,
    pub result: Op,
    pub construction: Arc<Construction>,
}
