//! What the shards are asked for, in place of one expression of the query.
//!
//! An operator's arguments are expressions of the query, evaluated on the coordinator. They are
//! known here by their indexes, and travel as the parameters of its requests.

use tamarack_document::{Axis, Kind};
use tamarack_filter::{self as api, Expression, Fold, step};
use tamarack_xquery::functions::Aggregate;
use tamarack_xquery::syntax::{Expr, SetOperator, Span};
use tamarack_xquery::tuples::SortOrder;
use tamarack_xquery::value::{Collation, Comparison};

use crate::note::Note;
use crate::operator_builder::{Cost, cost_of_steps};

pub struct Operator {
    pub source: NodeSource,
    pub action: Action,
    pub join: Option<Join>,
    /// Where in the query an error of the residual is reported.
    pub span: Span,
    /// Whether its items may be new nodes, which differ from one run to the next.
    pub constructs: bool,
    /// Whether its items are the query's result, and nothing else is.
    pub is_result: bool,
    /// Whether it may skip an error that the fallback would raise.
    pub may_skip_errors: bool,
    /// Whether its fallback asks a map, which is the quicker way once it has run often enough.
    pub stands_for_a_map: bool,
    pub summary: OperatorSummary,
}

/// What `explain` says of an operator.
pub struct OperatorSummary {
    pub nodes: Expr,
    pub tests: Vec<Note>,
    pub is_exact: bool,
    pub outputs: Vec<Expr>,
    pub is_batched: bool,
}

/// A set of stored nodes of one collection.
#[derive(Clone, Debug, PartialEq)]
pub struct NodeSource {
    pub start: Start,
    pub steps: Vec<api::Step>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Start {
    /// The documents of the collection that an argument names, or of the query's own.
    Collection(Option<usize>),
    Document(usize),
    /// The nodes of an argument that is a deferred set.
    Set(usize),
    /// Some of another source's nodes, by their positions in document order.
    Slice(Box<NodeSource>, Positions<usize>),
    /// Sets that the coordinator combines.
    Combined(SetOperator, Box<[NodeSource; 2]>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Positions<Number> {
    /// The positions that are within all of the bounds.
    Bounded(Vec<PositionBound<Number>>),
    /// The position `last() - n`.
    FromEnd(u64),
}

/// How a position compares with a number.
pub type PositionBound<Number> = (Comparison, Number);

pub enum Action {
    Count,
    Exists,
    /// As `tk:word-count`.
    WordCount,
    /// The residual's items for each node, in document order.
    Items(Expression),
    CountItems(Expression),
    /// An array of the outputs' items for each node, in document order. There are at least two.
    Columns(Vec<Expression>),
    Aggregate {
        aggregate: Aggregate,
        collation: Collation,
        needs_order: bool,
        output: Expression,
    },
    /// An array of the members for each group.
    Groups(Grouping),
    /// In the order of the first outputs, the items of the one after those, or an array of several.
    Sort {
        keys: Vec<SortOrder>,
        outputs: Vec<Expression>,
    },
    /// The first nodes in the order of the keys. An output after the keys may give each node's
    /// number of items, which is otherwise one. Nodes whose items all lie before the bounds are
    /// skipped, and the result starts with the number of skipped items.
    Top {
        keys: Vec<SortOrder>,
        outputs: Vec<Expression>,
        bounds: Vec<PositionBound<usize>>,
    },
    /// As `tk:search-counts`.
    SearchCounts(SearchArguments),
    /// The item of each node that matches a search, from the best score down. With bounds, the number
    /// 1 stands for each node before them, unless only the slice is given.
    Rank {
        search: SearchArguments,
        /// The argument that `tk:bm25` would be given.
        counts: usize,
        bounds: Option<Vec<PositionBound<usize>>>,
        is_only_the_slice: bool,
        output: Expression,
    },
    /// As `tk:facet`, with this argument for its path.
    Facet {
        path: usize,
    },
}

/// The arguments with a search string, and with its options as text.
pub struct SearchArguments {
    pub text: usize,
    pub options: Option<usize>,
}

/// What is kept of each group. In a logical plan, the outputs and the numbers are expressions.
pub struct Grouping<Output = Expression, Number = usize> {
    /// The keys come first.
    pub members: Vec<Member<Output, Number>>,
    /// Whether the groups must come in the order of their first nodes.
    pub needs_order: bool,
    /// Comparisons of counts and sums, by their members. A group that fails one may be left out.
    pub having: Vec<(usize, PositionBound<Number>)>,
    pub top: Option<TopGroups<Number>>,
}

#[derive(Clone, PartialEq)]
pub struct Member<Output = Expression, Number = usize> {
    pub kind: MemberKind<Number>,
    /// One, unless the kind says otherwise.
    pub outputs: Vec<Output>,
}

#[derive(Clone, PartialEq)]
pub enum MemberKind<Number = usize> {
    Key(Collation),
    /// The number of the group's nodes. It has no output.
    Count,
    /// Values with the same sum, least or greatest as all of the output's.
    Folded(Fold),
    /// The output's values, perhaps without repeats.
    Distinct {
        needs_order: bool,
    },
    /// The output's items, in document order.
    All,
    /// At least the nodes that sort up to the end of the bounds, in document order. It has an output
    /// for each key.
    First {
        keys: Vec<SortOrder>,
        bounds: Vec<PositionBound<Number>>,
        from_end: bool,
    },
}

/// The groups are sorted first by a key, a count or a sum, and only those within bounds are wanted.
#[derive(Clone)]
pub struct TopGroups<Number> {
    pub member: usize,
    pub order: SortOrder,
    pub bounds: Vec<PositionBound<Number>>,
}

impl Action {
    /// What is evaluated for every node.
    pub fn outputs(&self) -> Vec<Expression> {
        match self {
            Action::Items(output)
            | Action::CountItems(output)
            | Action::Aggregate { output, .. } => vec![output.clone()],
            Action::Columns(outputs)
            | Action::Sort { outputs, .. }
            | Action::Top { outputs, .. } => outputs.clone(),
            Action::Groups(grouping) => {
                (grouping.members.iter().flat_map(|it| it.outputs.clone())).collect()
            }
            _ => Vec::new(),
        }
    }
}

/// A sort join, as another way to get the source's nodes, for an operator that runs many times with
/// only one argument changing: the keys of a table of nodes are fetched once, sorted, and searched
/// for that argument.
pub struct Join {
    pub table: NodeSource,
    pub key: Expression,
    /// How the key is compared with the argument.
    pub comparison: Comparison,
    pub is_general: bool,
    pub probe: usize,
    /// The arguments on which the table depends.
    pub fixed: Vec<usize>,
    /// The steps from the table's matching nodes to the source's nodes.
    pub steps: Vec<api::Step>,
    /// Whether the source itself makes a quick lookup of each probe.
    pub is_indexed: bool,
}

impl NodeSource {
    pub fn new(start: Start) -> NodeSource {
        NodeSource {
            start,
            steps: Vec::new(),
        }
    }

    /// The collection or document in which all of the nodes lie.
    pub fn origin(&self) -> &Start {
        match &self.start {
            Start::Slice(inner, _) => inner.origin(),
            Start::Combined(_, operands) => operands[0].origin(),
            origin => origin,
        }
    }

    pub fn kind(&self) -> Option<Kind> {
        let start = match &self.start {
            Start::Slice(inner, _) => inner.kind(),
            Start::Combined(..) | Start::Set(_) => None,
            _ => Some(Kind::Document),
        };
        kind_after(start, &self.steps)
    }

    /// Whether selecting its nodes takes more than lookups and steps.
    pub fn is_slow(&self) -> bool {
        matches!(self.start, Start::Slice(..) | Start::Combined(..))
            || cost_of_steps(&self.steps).any(|it| it > Cost::Lookup)
    }

    pub fn has_lookup(&self) -> bool {
        cost_of_steps(&self.steps).any(|it| it == Cost::Lookup)
    }

    /// Whether it is certain that none of the nodes is an ancestor of another.
    pub fn cannot_nest(&self) -> bool {
        let starts_non_nested = match &self.start {
            Start::Slice(inner, _) => inner.cannot_nest(),
            Start::Combined(..) | Start::Set(_) => false,
            _ => true,
        };
        self.kind().is_some_and(|kind| kind != Kind::Element)
            || (starts_non_nested && self.steps.iter().all(is_single_level))
    }
}

/// How the shards may fold the values of an aggregate.
pub fn fold_of(aggregate: Aggregate, collation: &Collation) -> Option<Fold> {
    match (aggregate, collation) {
        (Aggregate::Sum | Aggregate::Average, _) => Some(Fold::Sum),
        (Aggregate::Minimum, Collation::Codepoint) => Some(Fold::Least),
        (Aggregate::Maximum, Collation::Codepoint) => Some(Fold::Greatest),
        _ => None,
    }
}

pub fn axis_of(step: &api::AxisStep) -> Option<Axis> {
    Axis::ALL.into_iter().find(|axis| axis.name() == step.axis)
}

/// Whether the step goes one level down, or stays.
pub fn is_single_level(step: &api::Step) -> bool {
    matches!(&step.kind, Some(step::Kind::Axis(step))
        if matches!(axis_of(step), Some(Axis::Child | Axis::Attribute | Axis::Itself)))
}

/// Whether the step stays within the node that it starts from.
pub fn is_downward(step: &api::Step) -> bool {
    match &step.kind {
        Some(step::Kind::Set(set)) => set
            .operands
            .iter()
            .flat_map(|path| &path.steps)
            .all(is_downward),
        Some(step::Kind::Axis(own)) => {
            is_single_level(step)
                || matches!(
                    axis_of(own),
                    Some(Axis::Descendant | Axis::DescendantOrSelf)
                )
        }
        None => false,
    }
}

/// The kind of all the nodes that steps reach from nodes of some kind, if that is known.
pub fn kind_after(start: Option<Kind>, steps: &[api::Step]) -> Option<Kind> {
    steps
        .iter()
        .fold(start, |kind, step| match step.kind.as_ref()? {
            step::Kind::Axis(step) => match step.test.as_ref()?.kind {
                Some(number) => Kind::from_number(number),
                None => kind.filter(|_| axis_of(step) == Some(Axis::Itself)),
            },
            step::Kind::Set(set) => {
                let mut kinds = set
                    .operands
                    .iter()
                    .map(|path| kind_after(kind, &path.steps));
                let first = kinds.next()?;
                first.filter(|_| kinds.all(|other| other == first))
            }
        })
}
