//! A request's filter and residual, checked and turned into what the index and the evaluator take.

use std::ops::Range;
use std::sync::Arc;

use roaring::RoaringBitmap;
use tamarack_document::{Axis, Kind, NodeTest, QName};
use tamarack_index::{
    Column, Condition, FieldUse, RowSet, Selection, SetOperation, Step, Test, TextSearch, UriKind,
    Word,
};
use tamarack_proto::shard::{self as api, LookupKind, condition, filter, step};

use super::Engine;
use super::bindings::lookup_of;
use super::compiled::Compiled;
use crate::error::{NodeError, Result};
use crate::lease::Lease;
use crate::snapshot::StoredSegment;

/// With more segments than this, even a lookup is worth sharing out.
const MOST_SEGMENTS_OF_A_LOOKUP: usize = 64;
/// Going through so many entries of term lists takes about as long as waking a thread.
const MOST_ENTRIES_OF_A_LOOKUP: u64 = 10_000;
const BINDINGS_IN_A_TASK: usize = 64;

pub enum Start {
    AllDocuments,
    UriParameter(usize),
    /// For each segment of the snapshot.
    Given(Vec<Selection>),
}

/// A test of the filter or an output of the residual.
pub struct Expression {
    pub program: Arc<Compiled>,
    pub lookup: Option<api::Lookup>,
    /// What the lookup is about, if not the node's own value.
    pub field: Option<FieldUse>,
    /// Likewise.
    pub uri: Option<UriKind>,
    first_parameter: usize,
}

impl Expression {
    /// Those of a request's parameters that it knows by their numbers from 0.
    pub fn parameters<'all>(&self, bindings: &'all api::Bindings) -> &'all [api::Parameter] {
        (bindings.parameters.get(self.first_parameter..)).unwrap_or_default()
    }
}

pub struct Query {
    pub engine: Arc<Engine>,
    pub lease: Arc<Lease>,
    pub start: Start,
    pub steps: Arc<[Step]>,
    /// By the ids of the filter's tests and of the outputs.
    pub expressions: Vec<Expression>,
    pub outputs: Vec<Test>,
    /// At least one.
    pub bindings: Vec<api::Bindings>,
    pub filter_is_lookup: bool,
}

impl Query {
    pub fn new(
        engine: &Arc<Engine>,
        lease: Arc<Lease>,
        filter: Option<api::Filter>,
        mut bindings: Vec<api::Bindings>,
        outputs: Vec<api::Expression>,
    ) -> Result<Self> {
        let filter = filter.unwrap_or_default();
        let start = match filter.start {
            None => Start::AllDocuments,
            Some(filter::Start::UriParameter(index)) => Start::UriParameter(index as usize),
            Some(filter::Start::Given(set)) => Start::Given(given(&lease, set)?),
        };
        let mut translator = Translator {
            engine,
            expressions: Vec::new(),
            is_lookup: true,
        };
        let steps = translator.path(filter.path)?;
        let filter_is_lookup = translator.is_lookup;
        let outputs = outputs
            .into_iter()
            .map(|output| translator.expression(output, None));
        let outputs = outputs.collect::<Result<_>>()?;
        if bindings.is_empty() {
            bindings.push(api::Bindings::default());
        }
        let mut query = Self {
            engine: Arc::clone(engine),
            lease,
            start,
            steps: steps.into(),
            expressions: translator.expressions,
            outputs,
            bindings,
            filter_is_lookup,
        };
        query.filter_is_lookup = filter_is_lookup && query.looks_up_rare_words_only()?;
        Ok(query)
    }

    /// Whether the lists of some words are short, by what the largest segment has of them.
    fn are_rare(&self, words: &[&Word]) -> Result<bool> {
        let nodes = |position: &usize| u64::from(self.segment(*position).index.node_count());
        let largest = (0..self.segments()).max_by_key(nodes);
        let Some(largest) = largest.filter(|_| !words.is_empty()) else {
            return Ok(true);
        };
        let (reader, mut entries) = (self.lease.reader(largest), 0);
        for word in words {
            entries += word
                .entries(&reader)?
                .map_or(u64::from(u32::MAX), u64::from);
        }
        let all_nodes: u64 = (0..self.segments()).map(|it| nodes(&it)).sum();
        Ok(entries.saturating_mul(all_nodes) <= MOST_ENTRIES_OF_A_LOOKUP * nodes(&largest))
    }

    fn looks_up_rare_words_only(&self) -> Result<bool> {
        let is_of_words = |it: &&Expression| it.lookup.is_some_and(|it| is_of_words(it.kind()));
        let mut expressions = self.expressions.iter().filter(is_of_words).peekable();
        let ([bindings], Some(_)) = (self.bindings.as_slice(), expressions.peek()) else {
            return Ok(expressions.next().is_none());
        };
        let lookups: Vec<_> = expressions
            .map(|it| lookup_of(it, bindings, true))
            .collect();
        let mut words = Vec::new();
        let are_plain =
            (lookups.iter()).all(|it| it.as_ref().is_some_and(|it| it.add_words(&mut words)));
        Ok(are_plain && self.are_rare(&words)?)
    }

    /// Says that the filter's nodes are searched.
    pub fn add_search(&mut self, search: &TextSearch) -> Result<()> {
        let mut words: Vec<_> = search.terms.iter().flat_map(|term| &term.words).collect();
        let is_plain = (search.lookup.as_ref()).is_none_or(|it| it.add_words(&mut words));
        self.filter_is_lookup = self.filter_is_lookup && is_plain && self.are_rare(&words)?;
        Ok(())
    }

    pub fn segments(&self) -> usize {
        self.lease.snapshot.segments.len()
    }

    pub fn segment(&self, segment_position: usize) -> &StoredSegment {
        &self.lease.snapshot.segments[segment_position].stored
    }

    /// Whether the filter is likely to take only microseconds.
    pub fn is_lookup(&self) -> bool {
        self.filter_is_lookup && self.segments() * self.bindings.len() <= MOST_SEGMENTS_OF_A_LOOKUP
    }

    /// The bindings, in runs that each make a task.
    pub fn binding_runs(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let count = self.bindings.len();
        let starts = (0..count).step_by(BINDINGS_IN_A_TASK);
        starts.map(move |start| start..count.min(start + BINDINGS_IN_A_TASK))
    }
}

fn is_of_words(kind: LookupKind) -> bool {
    use LookupKind::{ContainsText, ContainsWords, MatchesSearch, MayMatchSearch};
    matches!(
        kind,
        ContainsText | ContainsWords | MatchesSearch | MayMatchSearch
    )
}

fn given(lease: &Lease, set: api::NodeSet) -> Result<Vec<Selection>> {
    let mut parts = vec![Vec::new(); lease.snapshot.segments.len()];
    for part in set.parts {
        let segment_position = lease.position_of(part.segment)?;
        let rows = RoaringBitmap::deserialize_from(part.rows.as_slice());
        let rows = rows.map_err(NodeError::bad_request)?;
        let count = lease.snapshot.segments[segment_position]
            .stored
            .index
            .rows_of(part.path);
        if count.is_none() || rows.max() >= count {
            return Err(NodeError::bad_request("no such node in the segment"));
        }
        parts[segment_position].push((part.path, RowSet::List(rows.iter().collect())));
    }
    Ok(parts.into_iter().map(Selection::from_parts).collect())
}

struct Translator<'engine> {
    engine: &'engine Engine,
    expressions: Vec<Expression>,
    is_lookup: bool,
}

fn missing(what: &str) -> NodeError {
    NodeError::bad_request(format_args!("{what} is missing or unknown"))
}

impl Translator<'_> {
    fn path(&mut self, path: Option<api::Path>) -> Result<Vec<Step>> {
        let steps = path.unwrap_or_default().steps;
        steps.into_iter().map(|step| self.step(step)).collect()
    }

    fn step(&mut self, step: api::Step) -> Result<Step> {
        match step.kind.ok_or_else(|| missing("a step"))? {
            step::Kind::Axis(step) => {
                let axis = Axis::ALL.into_iter().find(|axis| axis.name() == step.axis);
                Ok(Step::Axis {
                    axis: axis.ok_or_else(|| missing("an axis"))?,
                    test: node_test(step.test.unwrap_or_default())?,
                    conditions: self.conditions(step.conditions)?,
                })
            }
            step::Kind::Set(step) => {
                let operation = match step.operation() {
                    api::SetOperation::Union => SetOperation::Union,
                    api::SetOperation::Intersect => SetOperation::Intersect,
                    api::SetOperation::Except => SetOperation::Except,
                    api::SetOperation::Unspecified => return Err(missing("a set operation")),
                };
                let operands = step.operands.into_iter().map(|path| self.path(Some(path)));
                Ok(Step::Set {
                    operation,
                    operands: operands.collect::<Result<_>>()?,
                })
            }
        }
    }

    fn conditions(&mut self, conditions: Vec<api::Condition>) -> Result<Vec<Condition>> {
        conditions
            .into_iter()
            .map(|condition| self.condition(condition))
            .collect()
    }

    fn condition(&mut self, condition: api::Condition) -> Result<Condition> {
        Ok(
            match condition.kind.ok_or_else(|| missing("a condition"))? {
                condition::Kind::All(all) => Condition::All(self.conditions(all.conditions)?),
                condition::Kind::Any(any) => Condition::Any(self.conditions(any.conditions)?),
                condition::Kind::None(none) => {
                    self.is_lookup = false;
                    Condition::None(self.conditions(none.conditions)?)
                }
                condition::Kind::Exists(path) => Condition::Exists(self.path(Some(path))?),
                condition::Kind::Position(position) => Condition::Position {
                    first: position.first,
                    last: position.last,
                    from_end: position.from_end,
                },
                condition::Kind::Test(test) => {
                    let expression = test.expression.ok_or_else(|| missing("an expression"))?;
                    let is_by_path = !expression.reads_node
                        && expression.columns.iter().all(|it| {
                            it.names_only && it.path.as_ref().is_none_or(|it| it.steps.is_empty())
                        });
                    self.is_lookup &= test.lookup.map_or(is_by_path, |lookup| {
                        matches!(lookup.kind(), LookupKind::Equal | LookupKind::StartsWith)
                            || is_of_words(lookup.kind())
                    });
                    Condition::Test(self.expression(expression, test.lookup)?)
                }
            },
        )
    }

    fn expression(
        &mut self,
        expression: api::Expression,
        lookup: Option<api::Lookup>,
    ) -> Result<Test> {
        let mut columns = Vec::new();
        for column in expression.columns {
            columns.push(Column {
                uri: match column.uri() {
                    api::UriKind::Unspecified => None,
                    api::UriKind::Document => Some(UriKind::Document),
                    api::UriKind::Base => Some(UriKind::Base),
                },
                up: column.up,
                steps: self.path(column.path)?,
                count_only: column.count_only,
                names_only: column.names_only,
                field: column.field.map(|field| FieldUse {
                    name: field.name,
                    part: field.part.map(|part| part as usize),
                    is_computed: field.computed,
                }),
            });
        }
        let program = self.engine.programs.compile(expression.text)?;
        let field = columns.first().and_then(|column| column.field.clone());
        self.expressions.push(Expression {
            program,
            lookup,
            field,
            first_parameter: expression.first_parameter as usize,
            uri: columns.first().and_then(|column| column.uri),
        });
        Ok(Test {
            id: self.expressions.len() - 1,
            columns,
            reads_node: expression.reads_node,
        })
    }
}

fn node_test(test: api::NodeTest) -> Result<NodeTest> {
    let Some(kind) = test.kind else {
        return Ok(NodeTest::Any);
    };
    let kind = Kind::from_number(kind).ok_or_else(|| missing("a kind of node"))?;
    Ok(match (test.namespace, test.local) {
        (None, None) => NodeTest::Kind(kind),
        (None, Some(local)) => NodeTest::Local(kind, local.into()),
        (Some(namespace), None) => NodeTest::Namespace(kind, namespace.into()),
        (Some(namespace), Some(local)) => NodeTest::Name(kind, QName::new("", &namespace, &local)),
    })
}
