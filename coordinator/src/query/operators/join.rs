//! A join: an operator that a loop runs again and again fetches the keys of all its nodes, and from
//! then on finds each run's nodes among those. Equal texts are found by hash, and all else by binary
//! search.
//!
//! The table is built only once the loop has shown itself long enough. A value that it cannot
//! compare exactly as the query would is left to the shards.

use std::cell::{OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use foldhash::HashMap;
use tamarack_planner::{Action, Join};
use tamarack_proto::shard::{EvaluateMode, FilterOutput, Parameter};
use tamarack_xquery::value::{
    Atomic, AtomicType, Collation, Comparer, Comparison, Item, Sequence, Text, cast_text,
    sorted_indexes,
};
use tamarack_xquery::{Result, memory_for_buffers};

use super::Run;
use super::arguments::{is_lenient, unsuitable};
use super::sources::{Located, Sets, with_steps};
use crate::query::pages::Rows;
use crate::query::store::Filters;

/// Without an index, a run costs about as much as the table.
const SCANS_BEFORE_TABLE: u64 = 3;
/// A lookup costs about as much as this many of the table's rows.
const ROWS_FOR_A_LOOKUP: u64 = 16;
/// Fewer lookups than this are not worth a request for the table's size.
const LOOKUPS_BEFORE_TABLE: u64 = 64;
/// A map's entry holds a node, which must be read.
const ENTRIES_FOR_A_LOOKUP: u64 = 2;
/// What a row takes while the table is built. A table that would not fit in memory is never built.
const ROW_BYTES: u64 = 256;

/// How far the loop has come with one set of fixed arguments.
#[derive(Default)]
pub struct Progress {
    fixed: Vec<Parameter>,
    runs: u64,
    rows: Option<u64>,
    table: Option<Rc<Table>>,
    has_failed: bool,
}

/// Keys of one type in ascending order, each with the index of its node.
type Sorted = Vec<(Atomic, u32)>;
/// The keys with equal ones together, and where each text is.
type Hashed = (Rc<Sorted>, HashMap<Text, Range<usize>>);

struct Table {
    nodes: Vec<Located>,
    keys: Sorted,
    /// The keys' type, which is untyped if they are the text of stored nodes.
    kind: AtomicType,
    has_one_key_each: bool,
    /// The keys as each type that they have been compared with.
    views: RefCell<Vec<(AtomicType, Rc<Sorted>)>>,
    /// If they are texts.
    hashed: OnceCell<Hashed>,
}

/// The nodes that one run finds.
pub struct Matches<'plan> {
    join: &'plan Join,
    table: Rc<Table>,
    ranges: Vec<(Rc<Sorted>, Range<usize>)>,
}

impl Matches<'_> {
    fn nodes(&self) -> impl Iterator<Item = u32> {
        self.ranges
            .iter()
            .flat_map(|(keys, range)| &keys[range.clone()])
            .map(|(_, node)| *node)
    }

    /// The number of the source's nodes, unless further steps lead to them.
    pub fn count(&self) -> Option<u64> {
        self.join
            .steps
            .is_empty()
            .then(|| match self.ranges.as_slice() {
                [(_, range)] if self.table.has_one_key_each => range.len() as u64,
                _ => self.nodes().collect::<foldhash::HashSet<_>>().len() as u64,
            })
    }

    pub fn into_filters(self) -> Filters {
        let mut sets = Sets::default();
        self.nodes()
            .for_each(|node| sets.insert(&self.table.nodes[node as usize]));
        with_steps(sets.into_filters(), &self.join.steps)
    }
}

/// The type as which untyped text is compared with a value of another.
fn common_type(kind: AtomicType) -> Result<AtomicType> {
    match kind.primitive() {
        _ if kind.is_numeric() => Ok(AtomicType::Double),
        AtomicType::UntypedAtomic | AtomicType::String => Ok(AtomicType::String),
        primitive @ (AtomicType::Date | AtomicType::DateTime | AtomicType::Time) => Ok(primitive),
        _ => Err(unsuitable()),
    }
}

impl Table {
    fn view(&self, kind: AtomicType, comparer: Comparer<'_>) -> Result<Rc<Sorted>> {
        if let Some((_, known)) = self.views.borrow().iter().find(|(known, _)| *known == kind) {
            return Ok(Rc::clone(known));
        }
        let converted = self.keys.iter().filter_map(|(key, node)| match key {
            Atomic::Untyped(text) if kind != AtomicType::String => {
                Some((cast_text(text, kind).ok()?, *node))
            }
            key => Some((key.clone(), *node)),
        });
        let keys: Sorted = converted.filter(|(key, _)| !key.is_nan()).collect();
        let order = sorted_indexes(keys.len(), |left, right| {
            comparer.order(&keys[left].0, &keys[right].0)
        })?;
        let view = Rc::new(order.into_iter().map(|index| keys[index].clone()).collect());
        self.views.borrow_mut().push((kind, Rc::clone(&view)));
        Ok(view)
    }

    fn hash(&self) -> Hashed {
        let mut ranges: HashMap<Text, Range<usize>> = HashMap::default();
        for (key, _) in &self.keys {
            ranges.entry(key.to_text()).or_default().end += 1;
        }
        let mut start = 0;
        for range in ranges.values_mut() {
            (*range, start) = (start..start, start + range.end);
        }
        let mut keys = self.keys.clone();
        for key in &self.keys {
            let range = ranges.entry(key.0.to_text()).or_default();
            keys[range.end].clone_from(key);
            range.end += 1;
        }
        (Rc::new(keys), ranges)
    }

    fn search(
        &self,
        join: &Join,
        probe: &Item,
        comparer: Comparer<'_>,
    ) -> Result<Option<(Rc<Sorted>, Range<usize>)>> {
        let value = probe.atomize_one()?;
        let (kind, value) = match (self.kind, value) {
            (_, Atomic::Converted(_)) => return Err(unsuitable()),
            (AtomicType::UntypedAtomic, value) if join.is_general => {
                (common_type(value.atomic_type())?, value)
            }
            (AtomicType::UntypedAtomic, value) => (AtomicType::String, value),
            (kind, Atomic::Untyped(text)) if join.is_general => {
                match cast_text(&text, common_type(kind)?) {
                    Err(_) if is_lenient(probe) => return Ok(None),
                    value => (kind, value?),
                }
            }
            typed => typed,
        };
        if let (Comparison::Equal, AtomicType::String, Some(text)) =
            (join.comparison, kind, value.as_text())
        {
            let (keys, ranges) = self.hashed.get_or_init(|| self.hash());
            return Ok(ranges
                .get(text)
                .map(|range| (Rc::clone(keys), range.clone())));
        }
        let keys = self.view(kind, comparer)?;
        let Some((first, _)) = keys.first().filter(|_| !value.is_nan()) else {
            return Ok(None);
        };
        // All keys are of one type, so if the value can be compared with one, it can with all.
        comparer.order(first, &value)?;
        let below = || {
            keys.partition_point(|(key, _)| {
                comparer.order(key, &value).is_ok_and(|order| order.is_lt())
            })
        };
        let up_to = || {
            keys.partition_point(|(key, _)| {
                comparer.order(key, &value).is_ok_and(|order| order.is_le())
            })
        };
        let range = match join.comparison {
            Comparison::Equal => below()..up_to(),
            Comparison::Less => 0..below(),
            Comparison::LessOrEqual => 0..up_to(),
            Comparison::Greater => up_to()..keys.len(),
            Comparison::GreaterOrEqual => below()..keys.len(),
            Comparison::NotEqual => return Err(unsuitable()),
        };
        Ok(Some((keys, range)))
    }
}

/// An error of the query only means that the join is not used.
pub fn unless_unsuitable<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.is_catchable() => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl<'query> Run<'query> {
    pub(super) fn has_table(&self) -> bool {
        self.state.join.borrow().table.is_some()
    }

    /// The table, if it is worth having with this many more runs.
    fn table(&self, join: &Join, more_runs: usize) -> Result<Option<Rc<Table>>> {
        let mut progress = self.state.join.borrow_mut();
        let fixed = join
            .fixed
            .iter()
            .map(|&argument| &self.bindings.parameters[argument]);
        if !fixed.clone().eq(&progress.fixed) {
            *progress = Progress {
                fixed: fixed.cloned().collect(),
                ..Progress::default()
            };
        }
        progress.runs += more_runs as u64;
        let fewest_runs = if join.is_indexed {
            LOOKUPS_BEFORE_TABLE
        } else {
            SCANS_BEFORE_TABLE
        };
        if self.operator.stands_for_a_map {
            let is_long = progress.runs >= LOOKUPS_BEFORE_TABLE
                && progress.runs * ENTRIES_FOR_A_LOOKUP
                    >= self.size_of_table(join, &mut progress)?;
            return if is_long { Err(unsuitable()) } else { Ok(None) };
        }
        if progress.table.is_some() || progress.has_failed || progress.runs < fewest_runs {
            return Ok(progress.table.clone());
        }
        let built = unless_unsuitable(self.build_if_due(join, &mut progress))?;
        progress.has_failed = built.is_none();
        progress.table = built.flatten().map(Rc::new);
        Ok(progress.table.clone())
    }

    fn size_of_table(&self, join: &Join, progress: &mut Progress) -> Result<u64> {
        let size = match progress.rows {
            Some(size) => size,
            None => self.counts(
                self.resolve(&join.table)?,
                false,
                std::slice::from_ref(&self.bindings),
            )?[0],
        };
        progress.rows = Some(size);
        Ok(size)
    }

    fn build_if_due(&self, join: &Join, progress: &mut Progress) -> Result<Option<Table>> {
        let size = self.size_of_table(join, progress)?;
        if size * ROW_BYTES > 2 * memory_for_buffers() as u64
            || (join.is_indexed && progress.runs * ROWS_FOR_A_LOOKUP < size)
        {
            return Ok(None);
        }
        let filters = self.resolve(&join.table)?;
        let nodes = self.nodes_from_end(filters.clone(), FilterOutput::First, usize::MAX)?;
        let rows = self.gathered(
            filters,
            &self.request(EvaluateMode::Rows, std::slice::from_ref(&join.key)),
            Rows::all,
        )?;
        let (mut keys, mut kind, mut has_one_key_each) = (Sorted::new(), None, true);
        for row in &rows {
            let node = nodes
                .partition_point(|(_, node)| node.place.unwrap_or_default().order() < row.order());
            for (index, item) in row.items(0).enumerate() {
                let item = item?;
                let key = item.atomize_one()?;
                let own = key.atomic_type();
                // Untyped text that is not a stored node's would raise an error if it could not be
                // cast.
                if *kind.get_or_insert(own) != own
                    || matches!(key, Atomic::Converted(_))
                    || (own == AtomicType::UntypedAtomic && !is_lenient(&item))
                {
                    return Err(unsuitable());
                }
                has_one_key_each &= index == 0;
                keys.push((key, node as u32));
            }
        }
        let kind = kind.unwrap_or(AtomicType::UntypedAtomic);
        Ok(Some(Table {
            nodes,
            keys,
            kind,
            has_one_key_each,
            views: RefCell::default(),
            hashed: OnceCell::new(),
        }))
    }

    fn matches(
        &self,
        join: &'query Join,
        table: &Rc<Table>,
        probes: &Sequence,
    ) -> Result<Option<Matches<'query>>> {
        let comparer = Comparer::new(&Collation::Codepoint, self.timezone);
        let ranges = probes
            .iter()
            .filter_map(|probe| table.search(join, &probe, comparer).transpose());
        let ranges = unless_unsuitable(ranges.collect())?;
        Ok(ranges.map(|ranges| Matches {
            join,
            table: Rc::clone(table),
            ranges,
        }))
    }

    /// This run's nodes, if a table has them.
    pub(super) fn joined(&self) -> Result<Option<Matches<'query>>> {
        let Some(join) = &self.operator.join else {
            return Ok(None);
        };
        self.table(join, 1)?.map_or(Ok(None), |table| {
            self.matches(join, &table, &self.arguments[join.probe])
        })
    }

    /// The number of nodes of each run of a batch, if that is what is wanted and a table has them
    /// all.
    pub(super) fn joined_counts(&self, runs: &[Vec<Sequence>]) -> Result<Option<Vec<u64>>> {
        let Some(join) = &self.operator.join else {
            return Ok(None);
        };
        let Some(table) = self
            .table(join, runs.len())?
            .filter(|_| matches!(self.operator.action, Action::Count | Action::Exists))
        else {
            return Ok(None);
        };
        // The fixed arguments are the same throughout one run of the query's loop.
        let count = |arguments: &Vec<Sequence>| {
            Ok(self
                .matches(join, &table, &arguments[join.probe])?
                .and_then(|matches| matches.count()))
        };
        runs.iter().map(count).collect()
    }
}
